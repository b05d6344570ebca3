//! An erased child is gone from every upload, and no upload that was sent before brings them back.

use std::io::Cursor;

use calamine::{Reader, Xlsx};
use panjika_access::Vault;
use panjika_model::SchoolCode;
use panjika_sheets::{Kind, Options, check};
use serde_json::{Value, json};

use crate::fixtures::{SMALL, born, child, counts, each, enrol, text, with};
use crate::harness::{Client, Profile, Site, eventually};

const HEADER: &str = "Name,Father,DOB,Gender,Class,Section,Admission No";

fn path(upload: &Value, part: &str) -> String {
    format!("uploads/{}{part}", text(&upload["id"]))
}

async fn then(client: &Client, upload: &Value, action: &str) -> Value {
    let job = client.post(&path(upload, action), json!({})).await;
    client.wait(&job.expect(202)).await
}

/// Asks for an erasure, and returns the path that approves it.
async fn ask(site: &Site, school: SchoolCode, pen: &str) -> String {
    let district = site.client(&format!("district:{}", school.default_district()));
    let reason = json!({"reason": "The father asked."});
    let asked = district
        .post(&format!("students/{pen}/erasure"), reason)
        .await;
    format!("erasures/{}/approve", asked.expect(201)["id"])
}

async fn until_done(site: &Site, pen: &str) {
    eventually(async || {
        let done = site.client("national").items("erasures?status=done").await;
        let is_done = each(&done, "pen").iter().any(|erased| erased == pen);
        is_done.then_some(()).ok_or(format!("{pen} is not erased"))
    })
    .await;
}

async fn erase(site: &Site, school: SchoolCode, pen: &str) {
    let approve = ask(site, school, pen).await;
    site.client("national")
        .post(&approve, json!({}))
        .await
        .expect(200);
    until_done(site, pen).await;
}

/// All that the routes show of an upload.
async fn shown(client: &Client, upload: &Value) -> String {
    let mut shown = String::new();
    for part in ["", "/rows", "/review", "/fixes", "/absent"] {
        let reply = client.get(&path(upload, part)).await;
        assert!(reply.status < 500, "{part}");
        shown += &String::from_utf8(reply.body).unwrap();
    }
    let workbook = client.get(&path(upload, "/result.xlsx")).await;
    if workbook.status == 200 {
        for (_, sheet) in Xlsx::new(Cursor::new(workbook.body)).unwrap().worksheets() {
            shown.extend(sheet.used_cells().map(|(.., cell)| format!("{cell} ")));
        }
    }
    shown
}

/// All that the databases keep of the uploads from a school, decrypted.
async fn stored(site: &Site, school: SchoolCode) -> String {
    let vault = Vault::watching(&site.folder.join("keys.json")).unwrap();
    let national = site.database("national").await;
    let ids = "SELECT array(SELECT id::text FROM uploads WHERE scope = $1)";
    let ids = national
        .query_one(ids, &[&format!("school:{school}")])
        .await;
    let ids: Vec<String> = ids.unwrap().get(0);
    let of_national = "SELECT * FROM (
        SELECT id, 'upload ' || id || ' survey', survey_sealed FROM uploads WHERE survey_sealed IS NOT NULL
        UNION ALL SELECT id, format('upload %s piece %s of %s bytes', id, piece, file_bytes), piece_sealed
                  FROM upload_files JOIN uploads ON id = upload_id
        UNION ALL SELECT upload_id, format('upload %s %s', upload_id, chunk), rows_sealed FROM upload_results
        UNION ALL SELECT upload_id, format('upload %s fix %s %s', upload_id, row_number, sheet), fix_sealed FROM upload_fixes
        ) AS sealed WHERE id::text = ANY($1)";
    let of_shard = format!(
        "SELECT upload_id, format('chunk %s %s {}', upload_id, chunk), results_sealed
         FROM upload_chunks WHERE upload_id::text = ANY($1)",
        school.state()
    );
    let shard = site.database(school.state().as_str()).await;
    let mut rows = national.query(of_national, &[&ids]).await.unwrap();
    rows.extend(shard.query(&of_shard, &[&ids]).await.unwrap());
    let mut stored = String::new();
    for row in rows {
        let context: &str = row.get(1);
        let bytes = vault.open(context, row.get(2)).unwrap().to_vec();
        stored += &String::from_utf8_lossy(&bytes);
        if context.contains("piece") {
            stored += &format!("{:?}", check(bytes, Options::new(Kind::Students)));
        }
    }
    stored
}

async fn names(client: &Client) -> Vec<String> {
    let mut names = each(&client.items("students?").await, "full_name");
    names.sort();
    names
}

#[tokio::test]
async fn a_child_is_gone_from_files_results_samples_and_fixes_and_a_namesake_is_not() {
    let ([school], born) = (SMALL.fresh_schools("GA").await, born());
    let client = SMALL.client(&format!("school:{school}"));
    let hers = format!("Asha Naik,Wiped Naik,{born},F,6,A,7101");
    let namesake = format!("Asha Naik,Suresh Kamat,{born},F,6,A,7102");
    let roster =
        format!("{HEADER}\n{hers}\n{namesake}\nRavi Gaonkar,Dinesh Gaonkar,{born},M,6,A,7103");

    let older_preview = client.upload("students?dry_run=true", roster.clone()).await;
    let first = client.upload("students", roster).await;
    assert_eq!(counts(&first), [3, 0, 0, 0]);
    let pen = text(&client.rows(&first).await[0]["pen"]);
    let renaming = format!("PEN,Name,Section\n{pen},Asha Wipedale Naik,B");
    let renamed = client.upload("students", renaming).await;
    assert_eq!(counts(&renamed), [0, 1, 0, 0]);
    let refused = format!(
        "Name,Father,DOB,Gender,Class\nAsha Naik,Wiped Naik,{born},F,99\nUsha Parab,Mohan Parab,{born},F,99"
    );
    let refused = client.upload("students", refused).await;
    let still_wrong =
        json!({"items": [{"sheet": "Sheet1", "row": 2, "cells": {"mother_name": "Wiped Mother"}}]});
    client
        .post(&path(&refused, "/fixes"), still_wrong)
        .await
        .expect(200);
    let unmapped = format!(
        "Aa,Bb,Cc,Gender,Class\nAsha Naik,Wiped Naik,{born},F,6\nMeena Dessai,Ajay Dessai,{born},F,6"
    );
    let waiting = client
        .wait(&client.send_file("students", unmapped).await.expect(202))
        .await;
    assert_eq!(waiting["status"], "needs_mapping");
    let uploads = [&older_preview, &first, &renamed, &refused, &waiting];
    for upload in uploads {
        assert!(shown(&client, upload).await.contains("Wiped"), "{upload}");
    }

    erase(&SMALL, school, &pen).await;
    for upload in uploads {
        let shown = shown(&client, upload).await;
        assert!(!shown.contains("Wiped"), "{shown}");
    }
    let kept = stored(&SMALL, school).await;
    assert!(
        !kept.contains("Wiped") && kept.contains("Suresh Kamat"),
        "{kept}"
    );
    assert!(shown(&client, &first).await.contains("Suresh Kamat"));
    assert_eq!(counts(&client.read(&path(&first, "")).await), [3, 0, 0, 0]);
    assert_eq!(client.read(&path(&refused, "")).await["to_fix"], 1);
    assert_eq!(
        each(&client.items(&path(&refused, "/fixes?")).await, "row"),
        ["3"]
    );

    // None of them can bring her back.
    let confirmed = then(&client, &older_preview, "/confirm").await;
    assert_eq!(
        (counts(&confirmed), &confirmed["to_fix"]),
        ([0, 0, 2, 1], &json!(0))
    );
    assert_eq!(
        client.rows(&confirmed).await[0]["problems"][0]["code"],
        "erased"
    );
    let columns = [
        ("A", "full_name"),
        ("B", "father_name"),
        ("C", "date_of_birth"),
    ];
    let columns = columns.map(|(column, field)| json!({"column": column, "field": field}));
    let mapped = client
        .post(&path(&waiting, "/mapping"), json!({"columns": columns}))
        .await;
    assert_eq!(
        counts(&client.wait(&mapped.expect(202)).await),
        [1, 0, 0, 1]
    );
    let workbook = client.get(&path(&first, "/result.xlsx")).await.body;
    assert_eq!(
        counts(&client.upload("students", workbook).await)[..2],
        [0, 0]
    );
    let undo = then(&client, &renamed, "/undo").await;
    assert_eq!(undo["status"], "done");
    client.get(&format!("students/{pen}")).await.expect(410);
    assert_eq!(
        names(&client).await,
        ["Asha Naik", "Meena Dessai", "Ravi Gaonkar"]
    );
    assert!(!stored(&SMALL, school).await.contains("Wiped"));
}

#[tokio::test]
async fn the_record_that_an_undone_upload_made_of_the_child_is_erased_too() {
    let [school] = SMALL.fresh_schools("GA").await;
    let client = SMALL.client(&format!("school:{school}"));
    let roster = format!("{HEADER}\nLeela Velip,Wiped Velip,{},F,6,A,7201", born());
    let mistake = client.upload("students", roster.clone()).await;
    let undone = text(&client.rows(&mistake).await[0]["pen"]);
    then(&client, &mistake, "/undo").await;
    let again = client.upload("students", roster).await;
    let pen = text(&client.rows(&again).await[0]["pen"]);
    assert_ne!(pen, undone);

    erase(&SMALL, school, &pen).await;
    let kept = stored(&SMALL, school).await;
    assert!(!kept.contains("Wiped") && !kept.contains("Leela"), "{kept}");
    client.get(&format!("students/{undone}")).await.expect(410);
}

#[tokio::test]
async fn earlier_enrolments_are_exported_and_then_keep_only_their_counts() {
    let [school] = SMALL.fresh_schools("GA").await;
    let client = SMALL.client(&format!("school:{school}"));
    let year = panjika_model::Year::current().previous();
    let more = json!({"academic_year": year, "admission_number": "WIPED-9"});
    let pen = enrol(&client, with(child(school, "Tara Sawant"), more)).await;
    let close = format!("schools/{school}/progression?year={year}");
    client
        .post(&close, json!({"default": "promoted"}))
        .await
        .expect(200);
    let whole = client.read(&format!("students/{pen}/export")).await;
    let enrolments = whole["enrolments"].as_array().unwrap();
    assert_eq!(each(enrolments, "current_class"), ["6", "7"]);
    assert_eq!(enrolments[0]["admission_number"], "WIPED-9");

    erase(&SMALL, school, &pen).await;
    let kept = "SELECT past::text FROM past_enrolments AS past WHERE pen = $1";
    let kept = SMALL
        .database("GA")
        .await
        .query(kept, &[&pen])
        .await
        .unwrap();
    assert_eq!(kept.len(), 2);
    assert!(
        kept.iter()
            .all(|row| !row.get::<_, &str>(0).contains("WIPED"))
    );
}

#[tokio::test]
async fn an_erasure_waits_for_a_running_upload_redacts_a_queued_one_and_survives_a_crash() {
    let site = Site::start("erasure", Profile::Small);
    let [school] = site.fresh_schools("GA").await;
    let client = site.client(&format!("school:{school}"));
    let father = json!({"father_name": "Wiped Shet"});
    let pen = enrol(&client, with(child(school, "Gita Shet"), father)).await;
    site.restart(&["api"]);
    let roster = format!(
        "{HEADER}\nGita Shet,Wiped Shet,{0},F,6,A,\nRavi Gaonkar,Dinesh Gaonkar,{0},M,6,A,",
        born()
    );
    let running = client
        .send_file("students", roster.clone())
        .await
        .expect(202);
    let queued = client.send_file("students", roster).await.expect(202);
    let national = site.database("national").await;
    let lease = async |upload: &Value, status: &str, due: &str| {
        let id = text(&upload["id"]);
        let set = format!(
            "UPDATE uploads SET status = '{status}', due_at = now() + '{due}' WHERE id = '{id}'"
        );
        national.batch_execute(&set).await.unwrap();
    };
    lease(&running, "running", "1 hour").await;
    lease(&queued, "queued", "1 hour").await;

    let approve = ask(&site, school, &pen).await;
    let approved = site.client("national").post(&approve, json!({})).await;
    assert_eq!(approved.expect(200)["status"], "approved");
    lease(&running, "running", "0 s").await;
    let crash = [("PANJIKA_CRASH_AT", "erasure-records")];
    let (mut crashing, _) = site.add_process_with(&["uploads", "jobs"], &crash);
    eventually(async || crashing.has_ended().then_some(()).ok_or("alive".into())).await;
    client.get(&format!("students/{pen}")).await.expect(410);

    site.restart(&[]);
    until_done(&site, &pen).await;
    lease(&queued, "queued", "0 s").await;
    assert_eq!(counts(&client.wait(&running).await), [1, 1, 0, 0]);
    assert_eq!(counts(&client.wait(&queued).await), [0, 0, 1, 1]);
    assert_eq!(names(&client).await, ["Ravi Gaonkar"]);
    assert!(!stored(&site, school).await.contains("Wiped"));
    let left =
        "SELECT FROM erasures WHERE trace_sealed IS NOT NULL UNION ALL SELECT FROM erasure_uploads";
    assert!(national.query(left, &[]).await.unwrap().is_empty());
}
