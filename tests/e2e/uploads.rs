use std::collections::BTreeSet;

use futures_util::future::join_all;
use panjika_infra::sample;
use panjika_model::State;
use serde_json::json;

use crate::fixtures::{born, counts, each, text};
use crate::harness::{Site, xlsx};

crate::on_both_profiles!(
    one_file_lands_on_all_36_shards,
    the_same_file_creates_nobody_also_when_copies_arrive_at_once,
    good_rows_load_and_bad_ones_are_placed_and_explained,
    a_later_file_updates_and_blank_cells_erase_nothing,
    a_corrected_name_is_the_one_that_the_next_file_finds,
    a_dry_run_foretells_the_upload_and_writes_nothing,
    only_a_district_or_higher_registers_unknown_schools,
    a_question_is_answered_without_the_file_and_remembered,
    what_cannot_be_a_roster_is_refused_with_the_reason,
);

async fn one_file_lands_on_all_36_shards(site: &Site) {
    let client = site.client("national");
    let schools: Vec<_> = State::all().map(|state| sample::school(state, 0)).collect();
    assert_eq!(
        counts(
            &client
                .upload("schools", sample::schools_csv(schools.iter().copied()))
                .await
        ),
        [36, 0, 0, 0]
    );
    let upload = client
        .upload(
            "students",
            xlsx((0..108).map(|number| sample::student(number, schools[number % 36]))),
        )
        .await;
    let pens = each(&client.rows(&upload).await, "pen");
    let id: uuid::Uuid = text(&upload["id"]).parse().unwrap();
    for state in State::all() {
        let stored = site
            .database(state.as_str())
            .await
            .query("SELECT pen FROM students WHERE upload_id = $1", &[&id])
            .await
            .unwrap();
        let expected: BTreeSet<String> = pens
            .iter()
            .skip(state.index())
            .step_by(36)
            .cloned()
            .collect();
        assert_eq!(
            stored
                .iter()
                .map(|row| row.get(0))
                .collect::<BTreeSet<String>>(),
            expected
        );
        assert!(expected.len() == 3 && expected.iter().all(|pen| pen.starts_with(state.as_str())));
    }
}

async fn the_same_file_creates_nobody_also_when_copies_arrive_at_once(site: &Site) {
    let schools = site.fresh_schools::<3>("RJ").await;
    let client = site.client("state:RJ");
    let file = sample::students_csv(sample::students(1000..3500, &schools));
    let uploads = join_all([(); 3].map(|()| client.upload("students", file.clone()))).await;
    assert_eq!(
        uploads.iter().map(|upload| counts(upload)[0]).sum::<u64>(),
        2500
    );
    let again = client.upload("students", file).await;
    assert_eq!(counts(&again), [0, 0, 2500, 0]);
    let pens = each(&client.rows(&again).await, "pen");
    assert_eq!(BTreeSet::from_iter(&pens).len(), 2500);
    for upload in &uploads {
        assert_eq!(each(&client.rows(upload).await, "pen"), pens);
    }
}

async fn good_rows_load_and_bad_ones_are_placed_and_explained(site: &Site) {
    let ([school], born) = (site.fresh_schools("BR").await, born());
    let client = site.client(&format!("school:{school}"));
    let file = format!(
        "Name,D.O.B.,Gender,Class,Aadhaar\nAsha,{born},F,6,999900000044\nBina,31/02/2014,F,6,\n\
         Chetan,{born},M,6,999900000045\nDev,{born},M,12,\nEsha,{born},F,6,999900000044\n"
    );
    let upload = client.upload("students", file).await;
    assert_eq!(
        (counts(&upload), &upload["warned"]),
        ([3, 0, 0, 2], &json!(2))
    );
    let rows = client.rows(&upload).await;
    let found: Vec<_> = rows
        .iter()
        .map(|row| {
            json!([
                row["row"],
                row["outcome"],
                row["problems"][0]["column"],
                row["problems"][0]["severity"]
            ])
        })
        .collect();
    let expected = json!([
        [2, "created", null, null],
        [3, "rejected", "B", "error"],
        [4, "created", "E", "warning"],
        [5, "created", "B", "warning"],
        [6, "rejected", "E", "error"]
    ]);
    assert_eq!(json!(found), expected);
    assert!(text(&rows[1]["problems"][0]["message"]).contains("row 3, \"D.O.B.\": 31/02/2014"));
    assert_eq!(
        each(&client.items("students?").await, "aadhaar"),
        ["XXXX-XXXX-0044", "null", "null"]
    );
    assert_eq!(
        each(
            &client
                .items(&format!(
                    "uploads/{}/rows?outcome=rejected&limit=1",
                    text(&upload["id"])
                ))
                .await,
            "row"
        ),
        ["3", "6"]
    );
}

async fn a_later_file_updates_and_blank_cells_erase_nothing(site: &Site) {
    let ([school], born) = (site.fresh_schools("BR").await, born());
    let client = site.client("state:BR");
    let header = "Name,Date of Birth,Gender,Class,Father Name,Mobile,Admission No";
    let what = format!("students?school={school}");
    let first = client
        .upload(
            &what,
            format!("{header}\nAsha Rao,{born},F,6,Mohan Rao,9000000001,0101"),
        )
        .await;
    let second = client
        .upload(&what, format!("{header}\nAsha Rao,{born},F,7,,,101"))
        .await;
    let pen = text(&client.rows(&first).await[0]["pen"]);
    let third = client
        .upload("students", format!("PEN,Section\n{pen},B"))
        .await;
    assert_eq!([counts(&second), counts(&third)], [[0, 1, 0, 0]; 2]);

    let history = client.items(&format!("students/{pen}/history?")).await;
    assert_eq!(
        each(&history, "upload_id"),
        each(&[first, second, third], "id")
    );
    let kept = [
        "current_class",
        "father_name",
        "mobile",
        "admission_number",
        "section",
    ]
    .map(|field| &history[2][field]);
    assert_eq!(
        json!(kept),
        json!([7, "Mohan Rao", "9000000001", "0101", "B"])
    );
}

async fn a_corrected_name_is_the_one_that_the_next_file_finds(site: &Site) {
    let ([school], born) = (site.fresh_schools("BR").await, born());
    let (client, what) = (site.client("state:BR"), format!("students?school={school}"));
    let file = |pen: &str, name: &str| {
        format!("PEN,Name,Date of Birth,Gender,Class\n{pen},{name},{born},F,6")
    };
    let first = client.upload(&what, file("", "Asha Rao")).await;
    let pen = text(&client.rows(&first).await[0]["pen"]);
    let corrected = client.upload(&what, file(&pen, "Meera Rao")).await;
    let again = client.upload(&what, file("", "Meera Rao")).await;
    assert_eq!(
        [counts(&corrected), counts(&again)],
        [[0, 1, 0, 0], [0, 0, 1, 0]]
    );
}

async fn a_dry_run_foretells_the_upload_and_writes_nothing(site: &Site) {
    let schools = site.fresh_schools::<1>("GJ").await;
    let client = site.client("state:GJ");
    // The first child comes again in a later chunk.
    let file = sample::students_csv(
        sample::students(4000..6100, &schools).chain([sample::student(4000, schools[0])]),
    );
    let dry = client.upload("students?dry_run=true", file.clone()).await;
    assert!(
        client
            .rows(&dry)
            .await
            .iter()
            .all(|row| row["pen"].is_null())
    );
    assert!(
        client
            .items(&format!("students?school={}", schools[0]))
            .await
            .is_empty()
    );
    assert_eq!(
        [
            counts(&dry),
            counts(&client.upload("students", file.clone()).await)
        ],
        [[2100, 0, 1, 0]; 2]
    );
    assert_eq!(
        client
            .send_file("students?dryrun=true", "x")
            .await
            .expect(400)["fields"][0]["field"],
        "dryrun"
    );
}

async fn only_a_district_or_higher_registers_unknown_schools(site: &Site) {
    let [known] = site.fresh_schools("GJ").await;
    let (district, new) = (
        known.default_district(),
        format!("{}0000001", known.default_district()),
    );
    let client = site.client(&format!("district:{district}"));
    let file = format!(
        "Name,Date of Birth,Gender,Class,UDISE Code\nAsha,{0},F,6,{new}\nBina,{0},F,6,24010000001",
        born()
    );
    let codes = async |upload| {
        client
            .rows(&upload)
            .await
            .iter()
            .map(|row| row["problems"][0]["code"].clone())
            .collect::<Vec<_>>()
    };

    assert_eq!(
        json!(codes(client.upload("students", file.clone()).await).await),
        json!(["unknown_school", "out_of_scope"])
    );
    site.client(&format!("school:{new}"))
        .send_file("students?register_schools=true", file.clone())
        .await
        .expect(403);
    client
        .upload("students?register_schools=true&dry_run=true", file.clone())
        .await;
    client.get(&format!("schools/{new}")).await.expect(404);
    assert_eq!(
        json!(codes(client.upload("students?register_schools=true", file).await).await),
        json!([null, "out_of_scope"])
    );
    assert_eq!(
        client.read(&format!("schools/{new}")).await["provisional"],
        true
    );
    site.client("national")
        .get("schools/24010000001")
        .await
        .expect(404);
}

async fn a_question_is_answered_without_the_file_and_remembered(site: &Site) {
    let [school, other] = site.fresh_schools("OD").await;
    let client = site.client(&format!("school:{school}"));
    let file = |name: &str| {
        format!(
            "Name,Gender,Class,Date 1,Date 2\n{name},F,6,{},2021-04-23\n",
            born()
        )
    };
    let waiting = client
        .wait(&client.send_file("students", file("Asha")).await.expect(202))
        .await;
    assert_eq!(
        json!([
            waiting["status"],
            waiting["rows"],
            waiting["questions"][0]["field"]
        ]),
        json!(["needs_mapping", 0, "date_of_birth"])
    );
    assert!(
        waiting["questions"][0]["candidates"]
            .to_string()
            .contains(&born())
    );

    let path = format!("uploads/{}/mapping", text(&waiting["id"]));
    client
        .post(
            &path,
            json!({"columns": [{"column": "D", "field": "birthday"}]}),
        )
        .await
        .expect(422);
    let answer = json!({"columns": [{"column": "D", "field": "date_of_birth"}]});
    assert_eq!(
        counts(
            &client
                .wait(&client.post(&path, answer.clone()).await.expect(202))
                .await
        ),
        [1, 0, 0, 0]
    );
    client.post(&path, answer).await.expect(409);

    assert_eq!(
        counts(&client.upload("students", file("Bina")).await),
        [1, 0, 0, 0]
    );
    assert_eq!(
        each(&client.items("students?").await, "date_of_birth"),
        [born(), born()]
    );
    let stranger = site.client(&format!("school:{other}"));
    assert_eq!(
        stranger
            .wait(
                &stranger
                    .send_file("students", file("Bina"))
                    .await
                    .expect(202)
            )
            .await["status"],
        "needs_mapping"
    );
}

async fn what_cannot_be_a_roster_is_refused_with_the_reason(site: &Site) {
    let client = site.client("national");
    let failed = client
        .wait(
            &client
                .send_file("students", "%PDF-1.7\n1 0 obj")
                .await
                .expect(202),
        )
        .await;
    assert!(
        failed["status"] == "failed" && text(&failed["error"]["message"]).contains("PDF"),
        "{failed}"
    );
    assert_eq!(
        client
            .send_file("students", vec![b'x'; panjika_sheets::MAX_FILE_BYTES + 1])
            .await
            .expect(413)["code"],
        "too_large"
    );
    assert_eq!(
        client
            .post("students/bulk-upload", json!({}))
            .await
            .expect(400)["code"],
        "bad_form"
    );
}

#[tokio::test]
async fn a_draft_takes_each_piece_once_and_its_preview_is_confirmed_once() {
    let site = &*crate::fixtures::SMALL;
    let ([school], draft) = (site.fresh_schools("AR").await, uuid::Uuid::new_v4());
    let (client, other) = (
        site.client(&format!("school:{school}")),
        site.client("state:AR"),
    );
    let file = format!("Name,DOB,Gender,Class\nTaba Yami,{},F,6", born());
    let add = async |client: &crate::harness::Client, piece: std::ops::Range<usize>| {
        let request = client.request(
            reqwest::Method::PUT,
            &format!("drafts/{draft}?offset={}", piece.start),
        );
        crate::harness::Reply::to(request.body(file[piece].to_owned()))
            .await
            .expect(200)["received"]
            .clone()
    };
    for (piece, received) in [
        (0..10, 10),
        (0..10, 10),
        (20..30, 10),
        (10..file.len(), file.len()),
    ] {
        assert_eq!(add(&client, piece).await, received);
    }
    assert_eq!(add(&other, 0..0).await, 0);
    let submit = format!("students/bulk-upload?draft={draft}&dry_run=true");
    other.post(&submit, json!({})).await.expect(422);
    let twice =
        futures_util::future::join_all([(); 2].map(|()| client.post(&submit, json!({})))).await;
    let [upload, same] = <[_; 2]>::try_from(Vec::from_iter(
        twice.into_iter().map(|reply| reply.expect(202)),
    ))
    .unwrap();
    assert_eq!(upload["id"], same["id"]);
    assert_eq!(
        client.post(&submit, json!({})).await.expect(202)["id"],
        upload["id"]
    );
    assert_eq!(counts(&client.wait(&upload).await), [1, 0, 0, 0]);
    assert_eq!(client.items("students?").await.len(), 0);
    for _ in 0..2 {
        client
            .post(
                &format!("uploads/{}/confirm", text(&upload["id"])),
                json!({}),
            )
            .await
            .expect(202);
        assert_eq!(counts(&client.wait(&upload).await), [1, 0, 0, 0]);
    }
    assert_eq!(
        each(&client.items("students?").await, "pen"),
        each(&client.rows(&upload).await, "pen")
    );
    client
        .post(
            &format!("uploads/{}/mapping", text(&upload["id"])),
            json!({}),
        )
        .await
        .expect(409);
}
