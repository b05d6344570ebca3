//! Files in which everybody has one birth date. The crates' tests count their work.

use futures_util::future::join_all;
use panjika_infra::sample;

use super::{SITE, while_others_look_up};
use crate::fixtures::{born, counts};

#[tokio::test]
async fn three_previews_of_a_thousand_teachers_with_one_birth_date_stall_nobody() {
    let schools: [_; 3] = SITE.fresh_schools("MH").await;
    let preview = async |school| {
        let rows = (0..1000).map(|number| {
            let [name, ..] = sample::student(number, school);
            format!("{name},01/01/1980,F,E{number}\n")
        });
        let file = format!(
            "Teacher Name,Date of Birth,Gender,Employee Code\n{}",
            String::from_iter(rows)
        );
        let client = SITE.client(&format!("school:{school}"));
        counts(&client.upload("teachers?dry_run=true", file).await)
    };
    let previews = while_others_look_up("MH", join_all(schools.map(preview))).await;
    assert_eq!(previews, [[1000, 0, 0, 0]; 3]);
}

#[tokio::test]
async fn namesakes_who_are_sent_again_are_not_doubled_and_stall_nobody() {
    let [school] = SITE.fresh_schools("RJ").await;
    let client = SITE.client(&format!("school:{school}"));
    let rows = (0..300).map(|number| {
        let [father, mother] =
            [1, 2].map(|column| sample::student(number * 2 + column, school)[column].clone());
        format!("Pooja Kumari,{},F,6,{father},{mother}\n", born())
    });
    let header = "Student Name,Date of Birth,Gender,Class,Father's Name,Mother's Name";
    let file = format!("{header}\n{}", String::from_iter(rows));
    let send = async || counts(&client.upload("students", file.clone()).await);
    let sent = while_others_look_up("RJ", async { [send().await, send().await] }).await;
    assert_eq!(sent, [[300, 0, 0, 0], [0, 0, 300, 0]]);
}
