//! What the undo of a roster takes back, what it leaves, and when it is refused.

use panjika_infra::sample;
use panjika_model::{Role, SchoolCode, Year};
use serde_json::{Value, json};

use super::{ask, finish, preview, reread, summary, undo};
use crate::fixtures::{SMALL, born, counts, each, text};
use crate::harness::Client;

/// Each row is a name, an admission number and a section.
fn roster(rows: &[&str]) -> String {
    let rows = rows.iter().map(|row| format!("\n{row},{},F,6", born()));
    let header = "Name,Admission No,Section,Date of Birth,Gender,Class".to_owned();
    std::iter::once(header).chain(rows).collect()
}

async fn enrolled(client: &Client, school: SchoolCode) -> Vec<String> {
    let students = client.items(&format!("students?school={school}")).await;
    let line = |it: &Value| format!("{} {}", text(&it["full_name"]), text(&it["section"]));
    let mut lines = Vec::from_iter(students.iter().map(line));
    lines.sort();
    lines
}

#[tokio::test]
async fn a_preview_says_what_the_undo_then_does_and_later_edits_stay() {
    let [school] = SMALL.fresh_schools("UP").await;
    let clerk = SMALL.client_as(Role::DataEntry, &format!("school:{school}"));
    let first = roster(&["Asha Rao,1,A", "Meena Devi,2,A", "Zoya Khan,3,A"]);
    clerk.upload("students", first).await;
    let wrong = roster(&[
        "Asha Rao,1,B",
        "Meena Devi,2,B",
        "Zoya Khan,3,A",
        "Lata Joshi,4,B",
    ]);
    let wrong = clerk.upload("students", wrong).await;
    let pens = each(&clerk.rows(&wrong).await, "pen");
    clerk
        .patch(&format!("students/{}", pens[1]), json!({"section": "C"}))
        .await
        .expect(200);
    let expected = [
        "2 updated section",
        "3 rejected edited_since",
        "4 unchanged",
        "5 updated status",
    ];

    let before = enrolled(&clerk, school).await;
    let job = preview(&clerk, &wrong).await;
    assert_eq!(
        json!([job["undoes"], job["dry_run"]]),
        json!([wrong["id"], true])
    );
    assert_eq!(summary(&clerk, &job).await, expected);
    assert_eq!(enrolled(&clerk, school).await, before);
    let upload = reread(&clerk, &wrong).await;
    assert_eq!(
        json!([upload["undone_by"], upload["can_undo"]]),
        json!([null, true])
    );

    let confirm = format!("uploads/{}/confirm", text(&job["id"]));
    let job = finish(&clerk, clerk.post(&confirm, json!({})).await).await;
    assert_eq!(counts(&job), [0, 2, 1, 1]);
    assert_eq!(summary(&clerk, &job).await, expected);
    assert_eq!(
        enrolled(&clerk, school).await,
        ["Asha Rao A", "Meena Devi C", "Zoya Khan A"]
    );
    let upload = reread(&clerk, &wrong).await;
    assert_eq!(
        json!([upload["undone_by"], upload["can_undo"]]),
        json!([job["id"], false])
    );
    let audited = "SELECT count(*) FROM audit WHERE action = 'upload.undo' AND subject = $1";
    let national = SMALL.database("national").await;
    let audited = national.query_one(audited, &[&text(&wrong["id"])]).await;
    assert_eq!(audited.unwrap().get::<_, i64>(0), 1);
}

#[tokio::test]
async fn undoing_twice_leaves_the_children_of_the_same_file_sent_again() {
    let [school] = SMALL.fresh_schools("UP").await;
    let clerk = SMALL.client(&format!("school:{school}"));
    let district = SMALL.client(&format!("district:{}", school.default_district()));
    let file = sample::students_csv(sample::students(7_100_000..7_100_020, &[school]));
    let upload = clerk.upload("students", file.clone()).await;
    let (one, other) = tokio::join!(undo(&clerk, &upload), undo(&district, &upload));
    assert_eq!((&one["id"], counts(&one)), (&other["id"], [0, 20, 0, 0]));
    assert!(enrolled(&clerk, school).await.is_empty());

    let again = clerk.upload("students", file).await;
    assert_eq!(counts(&again), [20, 0, 0, 0]);
    assert_eq!(undo(&clerk, &upload).await["id"], one["id"]);
    assert_eq!(enrolled(&clerk, school).await.len(), 20);
    let previewed = ask(&clerk, &upload, "dry_run=true").await.expect(409);
    assert_eq!(previewed["code"], "undone");
}

#[tokio::test]
async fn a_child_whom_two_chunks_wrote_is_previewed_as_the_undo_finds_them() {
    let [school] = SMALL.fresh_schools("UP").await;
    let clerk = SMALL.client(&format!("school:{school}"));
    let row = |class: u8, year: Year| format!("Asha Rao,1,{},F,{class},{year},{school}\n", born());
    let year = Year::current();
    let file = [
        "Name,Admission No,Date of Birth,Gender,Class,Academic Year,UDISE Code\n".into(),
        row(5, year.previous()),
        // Rows of another state, which are refused, fill the first chunk.
        format!("Lata Joshi,,{},F,6,{year},32010100101\n", born()).repeat(2000),
        row(6, year),
    ];
    let upload = clerk.upload("students", file.concat()).await;
    assert_eq!(counts(&upload), [1, 1, 0, 2000]);

    let job = preview(&clerk, &upload).await;
    assert_eq!(counts(&job), [0, 2, 0, 0]);
    let previewed = summary(&clerk, &job).await;
    assert_eq!(
        summary(&clerk, &undo(&clerk, &upload).await).await,
        previewed
    );
    assert!(enrolled(&clerk, school).await.is_empty());
}

#[tokio::test]
async fn an_undone_childs_marks_leave_the_figures() {
    let [school] = SMALL.fresh_schools("MP").await;
    let client = SMALL.client(&format!("school:{school}"));
    client.upload("students", roster(&["Asha Rao,1,A"])).await;
    let wrong = client
        .upload("students", roster(&["Bela Das,2,A", "Charu Sen,3,A"]))
        .await;
    let call = format!(
        "schools/{school}/attendance?date={}&class=6",
        panjika_model::today()
    );
    client
        .put(&call, json!({"default": "present"}))
        .await
        .expect(200);
    let present = async || {
        SMALL.settle().await;
        let figures = format!("analytics/services/attendance?area=school:{school}");
        client.read(&figures).await["counts"]["present"].clone()
    };
    assert_eq!(present().await, 3);
    assert_eq!(counts(&undo(&client, &wrong).await), [0, 2, 0, 0]);
    assert_eq!(present().await, 1);
}

#[tokio::test]
async fn the_absent_who_were_marked_as_left_come_back() {
    let [school] = SMALL.fresh_schools("UP").await;
    let clerk = SMALL.client(&format!("school:{school}"));
    let first = roster(&["Asha Rao,1,A", "Meena Devi,2,A"]);
    clerk.upload("students", first).await;
    let second = clerk.upload("students", roster(&["Asha Rao,1,B"])).await;
    let leaving = json!({"all": true, "action": "leave", "left_on": panjika_model::today(), "leaving_reason": "other"});
    let absent = format!("uploads/{}/absent", text(&second["id"]));
    clerk.post(&absent, leaving).await.expect(200);
    assert_eq!(enrolled(&clerk, school).await, ["Asha Rao B"]);

    let job = undo(&clerk, &second).await;
    assert_eq!(each(&clerk.rows(&job).await, "row"), ["2", "0"]);
    assert_eq!(
        enrolled(&clerk, school).await,
        ["Asha Rao A", "Meena Devi A"]
    );
}

#[tokio::test]
async fn an_undo_that_cannot_be_done_is_refused_with_its_reason() {
    let [school, other] = SMALL.fresh_schools("UP").await;
    let scope = format!("school:{school}");
    let clerk = SMALL.client(&scope);
    let file = roster(&["Asha Rao,1,A"]);
    let refusal =
        async |upload: &Value, status| text(&ask(&clerk, upload, "").await.expect(status)["code"]);
    let previewed = clerk.upload("students?dry_run=true", file.clone()).await;
    assert_eq!(refusal(&previewed, 409).await, "cannot_undo");
    let payments = clerk.send_file("payments", "Reference,Status\nnone,paid");
    let payments = clerk.wait(&payments.await.expect(202)).await;
    assert_eq!(refusal(&payments, 409).await, "cannot_undo");
    let unmapped = clerk.send_file("students", "Name,Gender,Class\nAsha Rao,F,6");
    let unmapped = clerk.wait(&unmapped.await.expect(202)).await;
    assert_eq!(refusal(&unmapped, 409).await, "not_done");

    let upload = clerk.upload("students", file).await;
    let neighbour = SMALL.client(&format!("school:{other}"));
    ask(&neighbour, &upload, "").await.expect(404);
    let viewer = SMALL.client_as(Role::Viewer, &scope);
    ask(&viewer, &upload, "").await.expect(403);
    ask(&clerk, &upload, "dryrun=true").await.expect(400);

    let year = format!("year={}&area={scope}", Year::current());
    let certify = format!("certifications?{year}");
    clerk.post(&certify, json!({})).await.expect(200);
    assert_eq!(refusal(&upload, 409).await, "year_certified");
    assert_eq!(enrolled(&clerk, school).await, ["Asha Rao A"]);
    let reopen = format!("certifications/reopen?{year}");
    let reason = json!({"reason": "A wrong file"});
    clerk.post(&reopen, reason).await.expect(200);
    let job = undo(&clerk, &upload).await;
    assert!(enrolled(&clerk, school).await.is_empty());

    assert_eq!(refusal(&job, 409).await, "cannot_undo");
    let workbook = format!("uploads/{}/result.xlsx", text(&job["id"]));
    assert_eq!(clerk.get(&workbook).await.expect(409)["code"], "no_file");
}
