//! A district's whole UDISE+ file, in and out again.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::fixtures::{counts, public_data, text};
use crate::harness::{Profile, Site};
use crate::workbooks::cells;

/// What the API should give for a cell. It is worked out apart from the code lists.
fn expected(field: &str, cell: &str) -> Value {
    let day_first = |date: &str| Vec::from_iter(date.rsplit('/')).join("-");
    let classes = [
        "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII",
    ];
    match (field, cell) {
        (_, "" | "9-NA") => Value::Null,
        (_, "1-Yes" | "Yes") => true.into(),
        (_, "2-No" | "No") => false.into(),
        ("current_class" | "last_year_class", _) => {
            json!(classes.iter().position(|class| *class == cell).unwrap() + 1)
        }
        ("date_of_birth" | "enrollment_date", _) => day_first(cell).into(),
        ("gender", _) => cell[..1].into(),
        ("aadhaar", _) => format!("XXXX-XXXX-{}", &cell[8..]).into(),
        ("category", "1-GENERAL") => "GEN".into(),
        ("category", _) => cell[2..].into(),
        ("minority", "7-NA") => "none".into(),
        ("minority" | "medium" | "stream", _) => {
            cell.split_once('-').unwrap().1.to_lowercase().into()
        }
        ("mother_tongue" | "aadhaar_validation", _) => cell.to_lowercase().into(),
        ("languages" | "subjects", _) => cell.split('_').collect(),
        ("rte_amount" | "scholarship_amount", _) => format!("{cell}.00").into(),
        (
            "impairment_percent"
            | "last_year_marks"
            | "last_year_days_attended"
            | "height_cm"
            | "weight_kg",
            _,
        ) => cell.parse().unwrap(),
        (_, "3-Hearing impairment") => "hearing".into(),
        (_, "1-Studied at Current/Same School") => "same_school".into(),
        (_, "2-Studied at Other School") => "other_school".into(),
        (_, "3-Anganwadi/ECCE Centre") => "anganwadi".into(),
        (_, "1-Promoted/Passed") => "passed".into(),
        (_, "3-Not Promoted/Repeater") => "not_promoted".into(),
        (_, "Free Text Book, Free Uniforms") => json!(["textbooks", "uniforms"]),
        (_, "Hearing Aid") => json!(["hearing_aid"]),
        (_, "2 - Between 1-3 Kms") => "from_1_to_3_km".into(),
        (_, "3 - Secondary or Equivalent") => "secondary".into(),
        _ => cell.into(),
    }
}

fn rows_of(file: &[u8]) -> Vec<Vec<String>> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(file);
    reader.deserialize().map(Result::unwrap).collect()
}

#[tokio::test]
async fn a_districts_file_maps_whole_reads_back_and_exports_unchanged() {
    let Some(file) = public_data("district/2026-27.csv") else {
        return;
    };
    let site = Site::start("district-file", Profile::Small);
    let state = site.client("state:TN");
    state
        .upload("schools", public_data("schools/tamil-nadu.csv").unwrap())
        .await;
    let client = site.client("district:3313");
    let upload = client.upload("students", file.clone()).await;
    assert_eq!(counts(&upload), [2490, 0, 0, 0]);

    let rows = rows_of(&file);
    let columns = upload["sheets"][0]["columns"].as_array().unwrap();
    let unmapped = columns.iter().filter(|column| column["field"].is_null());
    assert_eq!(
        Vec::from_iter(unmapped.map(|column| text(&column["header"]))),
        ["Block", "School Name"]
    );

    let mut stored = HashMap::new();
    for row in &rows[1..] {
        if !stored.contains_key(&row[7]) {
            for student in client
                .items(&format!("students?school={}&limit=500", row[2]))
                .await
            {
                stored.insert(text(&student["udise_pen"]), student);
            }
        }
        for (column, cell) in columns.iter().zip(row) {
            let field = match column["field"].as_str() {
                Some("pen") => "udise_pen",
                Some(field) => field,
                None => continue,
            };
            assert_eq!(
                stored[&row[7]][field],
                expected(field, cell),
                "{field} of {}",
                row[7]
            );
        }
    }
    let by_state_id = client.search(&rows[1][8], "").await;
    assert_eq!(by_state_id["items"][0]["udise_pen"], rows[1][7]);

    let export = "students/export?district=3313&layout=udise";
    let workbook = client.get(export).await;
    assert!(
        !workbook.headers.contains_key("content-length"),
        "it is streamed"
    );
    let as_csv = client.get(&format!("{export}&format=csv")).await.body;
    let exported = rows_of(&as_csv);
    assert_eq!(exported, cells(&workbook.body));
    assert_eq!(exported[0][..70], rows[0]);
    let first = exported.iter().find(|row| row[7] == rows[1][7]).unwrap();
    assert_eq!(first[..4], rows[1][..4]);
    for again in [workbook.body, as_csv, file] {
        assert_eq!(
            counts(&client.upload("students", again).await),
            [0, 0, 2490, 0]
        );
    }

    // A block's officer has the block's part of the file, and sees by school what is lacking.
    let block = text(&client.read(&format!("schools/{}", rows[1][2])).await["block_code"]);
    let officer = site.client(&format!("block:{block}"));
    let of_block = rows.iter().filter(|row| row[1] == rows[1][1]).count();
    let exported = rows_of(
        &officer
            .get("students/export?layout=udise&format=csv")
            .await
            .body,
    );
    assert_eq!(exported.len() - 1, of_block);
    let by_school = officer.items("completeness?limit=200").await;
    let students: u64 = by_school
        .iter()
        .map(|school| school["students"].as_u64().unwrap())
        .sum();
    assert_eq!(students as usize, of_block);

    // Each year keeps its own values, whichever file comes first.
    let last_year = public_data("district/2025-26.csv").unwrap();
    client.upload("students", last_year.clone()).await;
    let then = rows_of(&last_year);
    let then = then[1..]
        .iter()
        .find(|row| stored.contains_key(&row[7]))
        .unwrap();
    let roster = client
        .items(&format!("students?school={}&year=2025-26", then[2]))
        .await;
    let child = roster
        .iter()
        .find(|child| child["udise_pen"] == then[7])
        .unwrap();
    assert_eq!(child["height_cm"], expected("height_cm", &then[65]));
    let now = client.read(&format!("students/{}", then[7])).await;
    assert_eq!(now["height_cm"], stored[&then[7]]["height_cm"]);
    assert_ne!(now["height_cm"], child["height_cm"]);
}
