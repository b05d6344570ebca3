use std::io::Cursor;

use calamine::{Reader, Xlsx};
use serde_json::json;

use crate::fixtures::{born, child, counts, each, enrol, text, with};
use crate::harness::Site;

crate::on_both_profiles!(
    a_result_workbook_is_corrected_and_sent_again,
    an_export_uploads_back_unchanged
);

pub(crate) fn cells(workbook: &[u8]) -> Vec<Vec<String>> {
    let sheet = Xlsx::new(Cursor::new(workbook))
        .unwrap()
        .worksheet_range_at(0)
        .unwrap()
        .unwrap();
    sheet
        .rows()
        .map(|row| row.iter().map(ToString::to_string).collect())
        .collect()
}

async fn a_result_workbook_is_corrected_and_sent_again(site: &Site) {
    let ([school], born) = (site.fresh_schools("AS").await, born());
    let client = site.client(&format!("school:{school}"));
    let file = format!(
        "Name,DOB,Gender,Class,Aadhaar,Mobile\nAsha,{born},F,6,,\nBina,31/02/2014,F,6,999900000059,9000000005"
    );
    let upload = client.upload("students", file).await;
    let result = cells(
        &client
            .get(&format!("uploads/{}/result.xlsx", text(&upload["id"])))
            .await
            .body,
    );
    assert!(result[1].contains(&text(&client.rows(&upload).await[0]["pen"])));
    let refused = result[2].join("|");
    assert!(
        refused.contains("is not a date")
            && !refused.contains("999900000059")
            && !refused.contains("9000000005"),
        "{refused}"
    );

    let mut corrected = rust_xlsxwriter::Workbook::new();
    let rows = result.iter().map(|row| {
        row.iter()
            .map(|cell| if cell == "31/02/2014" { &born } else { cell })
    });
    corrected
        .add_worksheet()
        .write_row_matrix(0, 0, rows)
        .unwrap();
    assert_eq!(
        counts(
            &client
                .upload("students", corrected.save_to_buffer().unwrap())
                .await
        ),
        [1, 0, 1, 0]
    );
    let students = client.items("students?").await;
    assert_eq!(
        [each(&students, "aadhaar"), each(&students, "mobile")],
        [["null", "XXXX-XXXX-0059"], ["null", "9000000005"]]
    );
}

async fn an_export_uploads_back_unchanged(site: &Site) {
    let [school] = site.fresh_schools("AS").await;
    let client = site.client(&format!("school:{school}"));
    let everything = json!({
        "udise_pen": "18000000001", "apaar_id": "180000000001", "father_name": "+Mohan, \"M\"", "mother_name": "लक्ष्मी", "guardian_name": "@Usha",
        "enrollment_date": "2026-04-01", "category": "ST", "section": "A", "admission_number": "007", "aadhaar": "999900000063",
        "mobile": "9000000006", "cwsn": true, "midday_meal": false, "free_textbooks": true, "uniform_received": false, "scholarship_amount": "0.10",
    });
    enrol(&client, with(child(school, "=SUM(A1)"), everything)).await;
    enrol(
        &client,
        with(
            child(school, "Tara"),
            json!({"current_class": -2, "gender": "O"}),
        ),
    )
    .await;
    for format in ["xlsx", "csv"] {
        let file = client
            .get(&format!("students/export?format={format}"))
            .await
            .body;
        match format {
            "xlsx" => assert!(cells(&file).concat().contains(&"=SUM(A1)".to_owned())),
            _ => assert!(
                String::from_utf8_lossy(&file)
                    .split([',', '\n'])
                    .all(|cell| !cell.trim_start_matches('"').starts_with(['=', '+', '@']))
            ),
        }
        assert_eq!(
            counts(&client.upload("students", file).await),
            [0, 0, 2, 0],
            "{format}"
        );
    }
    let template = client.get("uploads/template.xlsx").await.body;
    assert_eq!(client.upload("students", template).await["rows"], 0);
}
