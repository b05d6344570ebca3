use panjika_model::Month;
use serde_json::{Value, json};

use super::{SITE, assert_agreed, days_ago, figures, outcomes, pupils};
use crate::fixtures::{counts, text};
use crate::harness::Client;

async fn undo(client: &Client, upload: &Value) -> Value {
    let path = format!("uploads/{}/undo", text(&upload["id"]));
    client
        .wait(&client.post(&path, json!({})).await.expect(202))
        .await
}

#[tokio::test]
async fn undoing_each_kind_gives_the_dashboards_their_figures_back() {
    let [school] = SITE.fresh_schools("GA").await;
    let client = SITE.client(&format!("school:{school}"));
    pupils(school, ["Asha Naik", "Lata Naik"]).await;
    let month = Month::of(days_ago(40));
    let [first, second] = [1, 7].map(|number| month.day(number).unwrap());
    for (topic, right, wrong) in [
        (
            "teachers",
            "Emp Code,Name,DOB,Sex\n1,Anita Verma,26/05/1975,F".into(),
            "Emp Code,Name,DOB,Sex\n1,Anita Verma,26/05/1975,M\n2,Ravi Nair,17/11/1990,M".into(),
        ),
        (
            "attendance",
            format!("Month,Name,1,2\n{month},Asha Naik,P,P"),
            format!("Month,Name,1,2,3\n{month},Asha Naik,A,P,P\n{month},Lata Naik,P,P,A"),
        ),
        (
            "meals",
            format!("Date,Meals Served\n{first},1"),
            format!("Date,Meals Served\n{first},2\n{second},1"),
        ),
    ] {
        let shown = async || {
            let mut shown = Vec::new();
            for area in [format!("school:{school}"), "state:GA".into()] {
                let figures = figures(topic, format!("{area}&month={month}")).await;
                shown.extend(["counts", "by_area", "by_period"].map(|part| figures[part].clone()));
            }
            shown
        };
        client.upload(topic, right).await;
        let before = shown().await;
        let sent = client.upload(topic, wrong.clone()).await;
        assert_eq!(counts(&sent), [1, 1, 0, 0], "{topic}");
        assert_ne!(shown().await, before, "{topic}");
        assert_eq!(counts(&undo(&client, &sent).await), [0, 2, 0, 0], "{topic}");
        assert_eq!(shown().await, before, "{topic}");
        let again = client.upload(topic, wrong).await;
        assert_eq!(counts(&again), [1, 1, 0, 0], "{topic}");
        undo(&client, &again).await;
    }
    assert_agreed("GA");
}

#[tokio::test]
async fn a_held_teacher_is_answered_and_undone_with_the_upload() {
    let [school] = SITE.fresh_schools("LD").await;
    let client = SITE.client(&format!("school:{school}"));
    let list = |born| format!("Name,DOB,Sex\nAnita Verma,{born},F");
    let first = client.upload("teachers", list("26/05/1975")).await;
    let id = text(&client.rows(&first).await[0]["id"]);
    let sent = client.upload("teachers", list("27/05/1975")).await;
    let row = client.rows(&sent).await.remove(0);
    assert_eq!(
        json!([sent["held"], row["candidate_ids"]]),
        json!([1, [id]])
    );

    let answer = json!({"items": [{"sheet": row["sheet"], "row": row["row"], "answer": "same"}]});
    let fixes = format!("uploads/{}/fixes", text(&sent["id"]));
    client.post(&fixes, answer).await.expect(200);
    assert_eq!(
        outcomes(&client, "teachers", list("27/05/1975")).await,
        ["unchanged"]
    );
    undo(&client, &sent).await;
    let teacher = client.read(&format!("teachers/{id}")).await;
    assert_eq!(teacher["date_of_birth"], "1975-05-26");
}
