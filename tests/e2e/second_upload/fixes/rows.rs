//! Correcting a refused row's cells.

use panjika_infra::sample;
use serde_json::{Value, json};

use super::{
    HEADER, NO_DATE, body, born_later, children, fix, listed, named, path, reread, run, school,
    send,
};
use crate::fixtures::{SMALL, born, counts, each, text};

fn dated(row: u32, born: &str) -> Value {
    json!({"row": row, "cells": {"date_of_birth": born}})
}

fn refused_asha() -> String {
    format!("{HEADER},Aadhaar,Mobile\nAsha,{NO_DATE},F,6,Mohan,,9000000005")
}

#[tokio::test]
async fn an_upload_shows_what_is_still_to_fix() {
    let client = school().await;
    let any = SMALL.fresh_schools::<1>("MP").await;
    let students = sample::students(0..75, &any).enumerate();
    let name = sample::STUDENT_HEADER
        .iter()
        .position(|header| header.contains("Name"))
        .unwrap();
    let rows = students.map(|(index, row)| {
        let date = if index < 25 { NO_DATE.into() } else { born() };
        format!("\n{},{date},F,6,,{index}1", row[name])
    });
    let file = format!("{HEADER},Admission No{}", String::from_iter(rows));
    let upload = client.upload("students", file).await;
    assert_eq!(upload["to_fix"], 25);

    let fixes = Vec::from_iter((2..22).map(|row| dated(row, &born())));
    let fixed = send(&client, &upload, fixes.into()).await.expect(200);
    assert_eq!(
        each(fixed["items"].as_array().unwrap(), "state"),
        ["fixed"; 20]
    );
    let now = reread(&client, &upload).await;
    assert_eq!((counts(&now), &now["to_fix"]), ([70, 0, 0, 5], &json!(5)));
    let open = listed(&client, &upload, "open").await;
    assert_eq!(each(&open, "row"), ["22", "23", "24", "25", "26"]);
    assert!(
        open[0]["cells"]
            .as_array()
            .unwrap()
            .contains(&json!(["date_of_birth", NO_DATE]))
    );
    assert_eq!(
        client.rows(&upload).await[0]["pen"],
        fixed["items"][0]["pen"]
    );

    let still_bad = fix(&client, &upload, dated(22, "soon")).await;
    assert_eq!(
        (&still_bad["state"], &still_bad["problems"][0]["code"]),
        (&json!("to_fix"), &json!("bad_date"))
    );
    for (set_aside, left) in [(true, 4), (true, 4), (false, 5)] {
        fix(&client, &upload, json!({"row": 23, "set_aside": set_aside})).await;
        assert_eq!(reread(&client, &upload).await["to_fix"], left);
        assert_eq!(listed(&client, &upload, "open").await.len(), left);
    }
    let workbook = client.get(&path(&upload, "/result.xlsx")).await.body;
    assert_eq!(
        counts(&client.upload("students", workbook).await),
        [0, 0, 70, 5]
    );
}

#[tokio::test]
async fn a_row_that_is_fixed_again_corrects_its_child_and_is_undone_with_its_upload() {
    let client = school().await;
    let file = refused_asha().replace(",,", ",999900000071,");
    let upload = client.upload("students", file).await;
    let first = fix(&client, &upload, dated(2, &born_later())).await;
    assert!(!first.to_string().contains("9000000005"), "{first}");
    let cells = json!({"date_of_birth": born(), "full_name": "Usha", "aadhaar": "XXXX-XXXX-0071"});
    let second = fix(&client, &upload, json!({"row": 2, "cells": cells})).await;
    assert_eq!(
        (&second["pen"], &second["outcome"]),
        (&first["pen"], &json!("created"))
    );
    assert_eq!(children(&client).await, named(&["Usha"]));
    let child = client
        .read(&format!("students/{}", text(&first["pen"])))
        .await;
    assert_eq!(
        [&child["aadhaar"], &child["mobile"]],
        ["XXXX-XXXX-0071", "9000000005"]
    );

    let refused = fix(&client, &upload, dated(2, NO_DATE)).await;
    assert_eq!(
        [&refused["state"], &refused["outcome"]],
        ["fixed", "rejected"]
    );
    fix(
        &client,
        &upload,
        json!({"row": 2, "cells": {"father_name": ""}}),
    )
    .await;
    assert_eq!(
        each(&client.items("students?").await, "father_name"),
        ["null"]
    );
    assert_eq!(counts(&reread(&client, &upload).await), [1, 0, 0, 0]);

    assert_eq!(counts(&run(&client, &upload, "undo").await), [0, 1, 0, 0]);
    assert_eq!(children(&client).await, [""; 0]);
    send(&client, &upload, json!([dated(2, &born())]))
        .await
        .expect(409);
}

#[tokio::test]
async fn fixes_at_once_and_after_a_crash_make_one_child() {
    let client = school().await;
    let upload = client.upload("students", refused_asha()).await;
    let dates = [born(), born(), born_later(), born()];
    let taps = dates
        .iter()
        .map(|born| fix(&client, &upload, dated(2, born)));
    let mut pens = each(&futures_util::future::join_all(taps).await, "pen");
    pens.dedup();
    assert_eq!((pens.len(), children(&client).await.len()), (1, 1));

    let client = school().await;
    let upload = client.upload("students", refused_asha()).await;
    let (_doomed, url) = SMALL.add_process_with(&["api"], &[("PANJIKA_CRASH_AT", "fix-written")]);
    let request = client
        .at(&url)
        .request(reqwest::Method::POST, &path(&upload, "/fixes"));
    let request = request.json(&body(&upload, json!([dated(2, &born_later())])));
    assert!(request.send().await.is_err());
    assert_eq!(children(&client).await.len(), 1);
    fix(&client, &upload, dated(2, &born())).await;
    assert_eq!(children(&client).await, named(&["Asha"]));
    assert_eq!(counts(&reread(&client, &upload).await), [1, 0, 0, 0]);
}

#[tokio::test]
async fn a_fixed_row_does_not_take_the_child_of_another_row() {
    let client = school().await;
    let file = format!(
        "{HEADER}\nRiya Sharma,{},F,6,Mohan\nPriya Sharma,{NO_DATE},F,6,Mohan",
        born()
    );
    let upload = client.upload("students", file).await;
    assert_eq!(
        fix(&client, &upload, dated(3, &born())).await["outcome"],
        "created"
    );
    assert_eq!(
        children(&client).await,
        named(&["Priya Sharma", "Riya Sharma"])
    );
}

#[tokio::test]
async fn a_previews_fixes_are_carried_out_when_it_is_confirmed() {
    let client = school().await;
    let file = format!(
        "{}\nBina,{NO_DATE},F,6,Sohan,,\nTara,{},F,6,Gopal,,",
        refused_asha(),
        born()
    );
    let upload = client.upload("students?dry_run=true", file).await;
    let items = json!([dated(2, &born_later()), {"row": 3, "set_aside": true}]);
    send(&client, &upload, items).await.expect(200);
    let tried = fix(&client, &upload, dated(2, &born())).await;
    assert_eq!(
        (&tried["state"], &tried["pen"]),
        (&json!("fixed"), &json!(null))
    );
    assert_eq!(counts(&reread(&client, &upload).await), [2, 0, 0, 1]);
    assert_eq!(children(&client).await, [""; 0]);

    let done = run(&client, &upload, "confirm").await;
    assert_eq!((counts(&done), &done["to_fix"]), ([2, 0, 0, 1], &json!(0)));
    assert_eq!(children(&client).await, named(&["Asha", "Tara"]));
    assert_eq!(
        client.rows(&upload).await[1]["problems"][0]["code"],
        "bad_date"
    );
    let pen = &listed(&client, &upload, "fixed").await[0]["pen"];
    assert_eq!(
        &fix(&client, &upload, dated(2, &born_later())).await["pen"],
        pen
    );
    assert_eq!(
        fix(&client, &upload, dated(3, &born())).await["state"],
        "fixed"
    );
}

#[tokio::test]
async fn a_day_of_meals_that_is_fixed_again_leaves_no_wrong_day_behind() {
    let client = school().await;
    let upload = client
        .upload("meals", format!("Date,Meals served\n{NO_DATE},4"))
        .await;
    let today = panjika_model::today();
    for day in [today.pred_opt().unwrap(), today] {
        let fixed = fix(&client, &upload, json!({"row": 2, "cells": {"date": day}})).await;
        assert_eq!(
            [&fixed["state"], &fixed["outcome"]],
            ["fixed", "created"],
            "{fixed}"
        );
    }
    let again = format!(
        "Date,Meals served\n{},4\n{today},4",
        today.pred_opt().unwrap()
    );
    assert_eq!(counts(&client.upload("meals", again).await), [1, 0, 1, 0]);
}

#[tokio::test]
async fn a_request_with_a_bad_item_fixes_nothing() {
    let client = school().await;
    let file = format!("{}\nTara,{},F,6,Gopal,,", refused_asha(), born());
    let upload = client.upload("students", file).await;
    for bad in [
        dated(2, &born()),
        dated(3, &born()),
        dated(4_000_000_000, &born()),
        json!({"row": 9, "colour": "red"}),
    ] {
        send(&client, &upload, json!([dated(2, &born()), bad]))
            .await
            .expect(422);
    }
    for bad in [
        json!({"row": 2, "cells": {"colour": "red"}}),
        json!({"row": 2, "answer": "new"}),
    ] {
        send(&client, &upload, json!([bad])).await.expect(422);
    }
    send(&school().await, &upload, json!([dated(2, &born())]))
        .await
        .expect(404);
    assert_eq!(children(&client).await, named(&["Tara"]));
}
