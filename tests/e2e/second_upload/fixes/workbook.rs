//! Correcting and answering rows in the result workbook.

use serde_json::{Value, json};

use super::{
    HEADER, NO_DATE, born_later, children, fix, held, listed, named, path, reread, run, school,
};
use crate::fixtures::{born, counts};
use crate::harness::Client;
use crate::workbooks::cells;

/// The upload's result workbook, with a copy of its first row for each set of changes.
async fn corrected(client: &Client, upload: &Value, copies: &[&[(&str, &str)]]) -> Vec<u8> {
    let result = cells(&client.get(&path(upload, "/result.xlsx")).await.body);
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, &result[0]).unwrap();
    for (number, changes) in (1..).zip(copies) {
        let mut row = result[1].clone();
        for (header, text) in *changes {
            row[result[0].iter().position(|other| other == header).unwrap()] = text.to_string();
        }
        sheet.write_row(number, 0, row).unwrap();
    }
    workbook.save_to_buffer().unwrap()
}

async fn refused(client: &Client) -> Value {
    let file = format!("{HEADER}\nAsha Verma,{NO_DATE},F,6,Mohan Verma");
    client.upload("students", file).await
}

#[tokio::test]
async fn a_corrected_row_that_is_sent_twice_is_one_child() {
    let client = school().await;
    let upload = refused(&client).await;
    let wrong = corrected(&client, &upload, &[&[("date_of_birth", &born_later())]]).await;
    let right = corrected(&client, &upload, &[&[("date_of_birth", &born())]]).await;
    let second = client.upload("students", wrong).await;
    assert_eq!(
        counts(&client.upload("students", right).await),
        [0, 1, 0, 0]
    );
    assert_eq!(children(&client).await, named(&["Asha Verma"]));

    let row = &listed(&client, &upload, "fixed").await[0];
    assert_eq!(row["fixed_in"], second["id"]);
    assert_eq!(counts(&reread(&client, &upload).await), [0, 0, 1, 0]);
    let renamed = json!({"row": 2, "cells": {"full_name": "Usha Verma"}});
    assert_eq!(fix(&client, &upload, renamed).await["pen"], row["pen"]);
    assert_eq!(children(&client).await, named(&["Usha Verma"]));
}

#[tokio::test]
async fn copies_of_a_workbook_that_arrive_together_make_one_child() {
    let client = school().await;
    let upload = held(&client, "").await;
    let file = corrected(&client, &upload, &[&[("answer", "new child")]]).await;
    let copies = (0..4).map(|_| client.upload("students", file.clone()));
    futures_util::future::join_all(copies).await;
    assert_eq!(
        children(&client).await,
        named(&["Priya Sharma", "Riya Sharma"])
    );
}

#[tokio::test]
async fn a_previews_workbook_and_its_confirmation_make_one_child() {
    let client = school().await;
    let file = format!("{HEADER}\nAsha Verma,{NO_DATE},F,6,Mohan Verma");
    let preview = client.upload("students?dry_run=true", file).await;
    fix(
        &client,
        &preview,
        json!({"row": 2, "cells": {"date_of_birth": "soon"}}),
    )
    .await;
    let file = corrected(&client, &preview, &[&[("date_of_birth", &born())]]).await;
    client.upload("students", file).await;
    assert_eq!(
        counts(&run(&client, &preview, "confirm").await),
        [0, 0, 1, 0]
    );
    assert_eq!(children(&client).await, named(&["Asha Verma"]));
}

#[tokio::test]
async fn a_row_that_is_refused_twice_is_fixed_in_both_uploads_until_that_is_undone() {
    let client = school().await;
    let first = refused(&client).await;
    let second = client
        .upload("students", corrected(&client, &first, &[&[]]).await)
        .await;
    let file = corrected(&client, &second, &[&[("date_of_birth", &born())]]).await;
    let third = client.upload("students", file.clone()).await;
    let left = async || {
        [
            reread(&client, &first).await,
            reread(&client, &second).await,
        ]
        .map(|upload| upload["to_fix"].clone())
    };
    assert_eq!(left().await, [0, 0]);
    run(&client, &third, "undo").await;
    assert_eq!(left().await, [1, 1]);
    assert_eq!(counts(&client.upload("students", file).await), [1, 0, 0, 0]);
}

#[tokio::test]
async fn a_copied_or_overtyped_row_takes_over_no_record() {
    let client = school().await;
    let upload = refused(&client).await;
    let born = born();
    let later = born_later();
    let asha = [("date_of_birth", &*born)];
    let brother = [
        ("full_name", "Deepak Verma"),
        ("gender", "M"),
        ("date_of_birth", &later),
    ];
    let stranger = [
        ("full_name", "Tara Singh"),
        ("father_name", "Gopal Singh"),
        asha[0],
    ];
    let with_copy = corrected(&client, &upload, &[&brother, &asha]).await;
    let overtyped = corrected(&client, &upload, &[&stranger]).await;
    assert_eq!(
        counts(&client.upload("students", with_copy.clone()).await),
        [2, 0, 0, 0]
    );
    assert_eq!(
        counts(&client.upload("students", with_copy).await),
        [0, 0, 2, 0]
    );
    assert_eq!(
        counts(&client.upload("students", overtyped).await),
        [1, 0, 0, 0]
    );
    let students = client.items("students?").await;
    assert_eq!(
        listed(&client, &upload, "fixed").await[0]["pen"],
        students[0]["pen"]
    );
    assert_eq!(students[0]["full_name"], "Asha Verma");
}

#[tokio::test]
async fn a_token_means_nothing_in_another_scope() {
    let client = school().await;
    let upload = refused(&client).await;
    let changes = [("date_of_birth", &*born()), ("school_udise_code", "")];
    let file = corrected(&client, &upload, &[&changes]).await;
    assert_eq!(
        counts(&school().await.upload("students", file).await),
        [1, 0, 0, 0]
    );
    assert_eq!(reread(&client, &upload).await["to_fix"], 1);
}

#[tokio::test]
async fn a_held_row_is_answered_in_the_workbook() {
    let client = school().await;
    let upload = held(&client, "").await;
    let result = cells(&client.get(&path(&upload, "/result.xlsx")).await.body);
    assert!(
        result[1].concat().contains(": Riya Sharma, born"),
        "{result:?}"
    );
    let answered = async |answer| corrected(&client, &upload, &[&[("answer", answer)]]).await;
    let [unclear, same, new] = [
        answered("yes").await,
        answered("Same").await,
        answered("new child").await,
    ];
    let brother = [
        ("full_name", "Deepak Sharma"),
        ("gender", "M"),
        ("date_of_birth", &born_later()),
        ("answer", "same child"),
    ];
    let overtyped = corrected(&client, &upload, &[&brother]).await;

    let preview = client.upload("students?dry_run=true", overtyped).await;
    assert_eq!(counts(&preview), [1, 0, 0, 0]);
    assert_eq!(
        client.rows(&preview).await[0]["problems"][0]["code"],
        "answer_ignored"
    );
    assert_eq!(client.upload("students", unclear).await["held"], 1);
    client.upload("students", same).await;
    assert_eq!(children(&client).await, named(&["Priya Sharma"]));
    assert_eq!(reread(&client, &upload).await["held"], 0);
    for _ in 0..2 {
        client.upload("students", new.clone()).await;
        assert_eq!(
            children(&client).await,
            named(&["Priya Sharma", "Riya Sharma"])
        );
    }
}

#[tokio::test]
async fn a_changed_answer_is_previewed_as_it_is_then_saved() {
    let client = school().await;
    let upload = held(&client, "").await;
    let same = corrected(&client, &upload, &[&[("answer", "same child")]]).await;
    let new = corrected(&client, &upload, &[&[("answer", "new child")]]).await;
    let twins = &["Priya Sharma", "Riya Sharma"][..];
    for (file, expected, names) in [
        (&same, [0, 1, 0, 0], &twins[..1]),
        (&new, [1, 0, 0, 0], twins),
        (&new, [0, 0, 1, 0], twins),
        (&same, [0, 1, 0, 0], &twins[..1]),
    ] {
        let preview = client.upload("students?dry_run=true", file.clone()).await;
        assert_eq!(counts(&preview), expected);
        let done = run(&client, &preview, "confirm").await;
        assert_eq!((counts(&done), &done["warned"]), (expected, &json!(0)));
        assert_eq!(children(&client).await, named(names));
    }
}

#[tokio::test]
async fn an_answer_stands_if_the_other_would_be_refused() {
    let client = school().await;
    let upload = held(&client, "").await;
    let same = corrected(&client, &upload, &[&[("answer", "same child")]]).await;
    fix(&client, &upload, json!({"row": 2, "answer": "new"})).await;
    let leave = json!({"all": true, "action": "leave", "left_on": panjika_model::today(), "leaving_reason": "other"});
    client
        .post(&path(&upload, "/absent"), leave)
        .await
        .expect(200);

    let refused = fix(&client, &upload, json!({"row": 2, "answer": "same"})).await;
    assert_eq!(
        [&refused["answer"], &refused["problems"][0]["code"]],
        ["new", "not_enrolled"]
    );
    assert_eq!(counts(&client.upload("students", same).await), [0, 0, 0, 1]);
    assert_eq!(children(&client).await, named(&["Priya Sharma"]));
}
