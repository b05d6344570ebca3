use panjika_model::Topic::Teachers as TEACHERS;
use panjika_model::{Answer, Caller, Scope, Stated, TeacherId};
use panjika_registry::RecordRow;
use panjika_router::Paging;
use panjika_services::Teachers;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{Sent, Site, changes, rows_of, said, state};

/// Each line is a name, a birth date, a gender and perhaps an employee code.
fn list(lines: &[&str]) -> Value {
    let names = ["full_name", "date_of_birth", "gender", "employee_code"];
    let row = |line: &&str| Value::from_iter(names.into_iter().zip(line.split(", ")));
    lines.iter().map(row).collect()
}

fn id(sent: &Sent, row: usize) -> TeacherId {
    sent.rows[row].id.as_ref().unwrap().parse().unwrap()
}

async fn names(site: &Site) -> Vec<String> {
    let area = Scope::State(state());
    let page = Teachers(&site.registry).list(area, area, "serving", &Paging::ALL);
    let teachers = page.await.unwrap().items;
    let mut names = Vec::from_iter(
        teachers
            .iter()
            .map(|teacher| teacher.values.text("full_name").to_owned()),
    );
    names.sort();
    names
}

async fn edit(site: &Site, id: TeacherId, values: Value) {
    let edit = (crate::values(values), Vec::new());
    let teachers = Teachers(&site.registry);
    teachers
        .edit(&Caller::system(), id, edit, None)
        .await
        .unwrap();
}

async fn answer(site: &Site, line: &str, answer: Answer) -> Sent {
    let rows = rows_of(list(&[line]));
    let row = RecordRow {
        answer: Some(answer),
        ..RecordRow::new(&rows[0])
    };
    site.load((Uuid::now_v7(), 0), TEACHERS, false, &[row])
        .await
}

#[tokio::test]
async fn an_undone_teacher_is_nowhere_and_frees_the_code() {
    for has_notes in [true, false] {
        let site = Site::new().await;
        site.send(TEACHERS, list(&["Anita Verma, 1975-05-26, F, 1"]))
            .await;
        let before = site.figures(TEACHERS).await;
        let file = list(&[
            "Anita Verma, 1975-05-26, M, 1",
            "Ravi Nair, 1990-01-02, M, 2",
        ]);
        let sent = site.send(TEACHERS, file).await;
        let sent = if has_notes {
            sent
        } else {
            sent.without_notes()
        };
        assert_eq!(changes(&sent.rows[0]), json!([["gender", "F", "M"]]));
        assert_eq!(site.undo(&sent).await, ["updated", "updated"]);
        assert_eq!(site.undo(&sent).await, ["unchanged", "unchanged"]);
        assert_eq!(site.figures(TEACHERS).await, before);
        assert_eq!(names(&site).await, ["Anita Verma"]);
        let undone = id(&sent, 1);
        assert!(
            Teachers(&site.registry)
                .get(Scope::National, undone)
                .await
                .is_err()
        );

        // A result workbook still has the undone id.
        let mut corrected = list(&[
            "Imran Siddiqui, 1988-11-17, M, 2",
            "Ravi Nair, 1990-01-02, M, 3",
        ]);
        corrected[1]["teacher_id"] = undone.to_string().into();
        let again = site.send(TEACHERS, corrected.clone()).await;
        assert_eq!(said(&again.rows), ["created", "created"]);
        assert_ne!(id(&again, 1), undone);
        assert_eq!(
            said(&site.send(TEACHERS, corrected).await.rows),
            ["unchanged", "unchanged"]
        );
    }
}

#[tokio::test]
async fn uploads_of_teachers_are_undone_in_turn_but_for_edits() {
    let site = Site::new().await;
    let mut file = list(&[
        "Anita Verma, 1975-05-26, F, 1",
        "Ravi Nair, 1990-01-02, M, 2",
    ]);
    let first = site.send(TEACHERS, file.clone()).await;
    for row in 0..2 {
        file[row]["designation"] = "TGT".into();
        file[row]["qualifications"] = json!(["B.Ed"]);
    }
    let second = site.send(TEACHERS, file).await;
    edit(&site, id(&first, 0), json!({"designation": "PGT"})).await;
    let undone = site.try_undo(&second).await.unwrap();
    assert_eq!(said(&undone), ["updated edited_since", "updated"]);
    assert_eq!(
        changes(&undone[0]),
        json!([["qualifications", [{"title": "B.Ed"}], null]])
    );
    assert_eq!(
        site.undo(&first).await,
        ["rejected edited_since", "updated"]
    );
    assert_eq!(names(&site).await, ["Anita Verma"]);
}

#[tokio::test]
async fn confirming_teachers_keeps_an_edit_made_since_the_preview() {
    let site = Site::new().await;
    let mut file = list(&["Anita Verma, 1975-05-26, F"]);
    let first = site.send(TEACHERS, file.clone()).await;
    file[0]["designation"] = "TGT".into();
    let preview = site.preview(TEACHERS, file.clone()).await;
    edit(&site, id(&first, 0), json!({"full_name": "Kavita Joshi"})).await;
    let sent = site.confirm(&preview, file).await;
    assert_eq!(said(&sent.rows), ["updated edited_since_preview"]);
    assert_eq!(
        changes(&sent.rows[0]),
        json!([["designation", null, "TGT"]])
    );
    assert_eq!(names(&site).await, ["Kavita Joshi"]);
}

#[tokio::test]
async fn a_corrected_list_with_no_codes_doubles_nobody_and_takes_nobodys_record() {
    let site = Site::new().await;
    let first = [
        "Harpreet Kaur, 1984-03-21, F",
        "Gurdeep Singh, 1979-11-02, M",
        "Suresh Kumar Yadav, 1970-07-15, M",
        "Meena Sharma, 1981-06-04, F",
        "Ramesh Gupta, 1992-09-09, M",
    ];
    let first = site.send(TEACHERS, list(&first)).await;
    let second = [
        "Harpreet Kaur, 1984-03-22, F",
        "Gurdeep Pal Singh, 1979-11-02, M",
        "Suresh Kumar Y., 1970-07-15, M",
        "Meena Shrama, 1981-06-04, F",
        // A twin, ahead of the row that is the known teacher's.
        "Rajesh Gupta, 1992-09-09, M",
        "Ramesh Gupta, 1992-09-09, M",
    ];
    let second = site.send(TEACHERS, list(&second)).await;
    assert_eq!(
        said(&second.rows),
        [
            "rejected doubtful_match",
            "updated",
            "unchanged shorter_name",
            "updated",
            "created possible_duplicate",
            "unchanged"
        ]
    );
    assert_eq!(
        [1, 2, 3, 5].map(|row| id(&second, row)),
        [1, 2, 3, 4].map(|row| id(&first, row))
    );
    assert!(names(&site).await.contains(&"Suresh Kumar Yadav".into()));
}

#[tokio::test]
async fn a_doubtful_teacher_waits_for_an_answer_which_lasts() {
    let site = Site::new().await;
    let known = ["Ramesh Gupta, 1992-09-09, M", "Sunita Rao, 1985-02-11, F"];
    let known = site.send(TEACHERS, list(&known)).await;
    let lines = ["Rajesh Gupta, 1992-09-09, M", "Sunita Menon, 1985-02-11, F"];
    let held = site.send(TEACHERS, list(&lines)).await;
    assert_eq!(said(&held.rows), ["rejected doubtful_match"; 2]);
    assert_eq!(held.rows[0].candidate_ids, [id(&known, 0).to_string()]);

    for expected in ["created possible_duplicate", "unchanged"] {
        assert_eq!(
            said(&answer(&site, lines[0], Answer::New).await.rows),
            [expected]
        );
    }
    let same = answer(&site, lines[1], Answer::Same(id(&known, 1).0)).await;
    assert_eq!(said(&same.rows), ["updated"]);
    assert_eq!(
        said(&site.send(TEACHERS, list(&lines)).await.rows),
        ["unchanged"; 2]
    );
    assert_eq!(
        names(&site).await,
        ["Rajesh Gupta", "Ramesh Gupta", "Sunita Menon"]
    );
}

#[tokio::test]
async fn a_new_code_with_a_corrected_name_is_held() {
    let site = Site::new().await;
    site.send(TEACHERS, list(&["Meena Sharma, 1981-06-04, F, 1"]))
        .await;
    let held = site
        .send(TEACHERS, list(&["Meena Rani Sharma, 1981-06-04, F, 2"]))
        .await;
    assert_eq!(said(&held.rows), ["rejected doubtful_match"]);
}

#[tokio::test]
async fn a_known_name_with_another_birth_date_is_held_unless_that_teacher_has_a_row() {
    let site = Site::new().await;
    let [known, other] = ["Meena Sharma, 1981-06-04, F", "Meena Sharma, 1990-11-23, F"];
    site.send(TEACHERS, list(&[known])).await;
    let alone = site.send(TEACHERS, list(&[other])).await;
    assert_eq!(said(&alone.rows), ["rejected doubtful_match"]);
    let both = site.send(TEACHERS, list(&[other, known])).await;
    assert_eq!(said(&both.rows), ["created", "unchanged"]);
}

#[tokio::test]
async fn two_rows_that_fit_one_teacher_alike_are_both_held() {
    let site = Site::new().await;
    site.send(TEACHERS, list(&["Meena Sharma, 1981-06-04, F"]))
        .await;
    let lines = [
        "Meena Kumari Sharma, 1981-06-04, F",
        "Meena Rani Sharma, 1981-06-04, F",
    ];
    let held = site.send(TEACHERS, list(&lines)).await;
    assert_eq!(said(&held.rows), ["rejected doubtful_match"; 2]);
}
