//! Compares a reply with the recorded one. It may have new keys and new last columns, and no other change.

use std::io::Cursor;
use std::mem::discriminant;

use calamine::{Reader, Xlsx};
use serde_json::{Map, Value};

/// What differs, each with its place. Under a key in `varies`, only the type is compared.
pub(super) fn differences(
    place: &str,
    recorded: &Value,
    today: &Value,
    varies: &[Value],
) -> Vec<String> {
    match (recorded, today) {
        (Value::Object(recorded), Value::Object(today)) => {
            let compare = |(key, recorded): (&String, &Value)| match today.get(key) {
                None => vec![format!("{place}.{key} has gone")],
                Some(today)
                    if varies.iter().any(|name| name == key)
                        && discriminant(recorded) == discriminant(today) =>
                {
                    Vec::new()
                }
                Some(today) => differences(&format!("{place}.{key}"), recorded, today, varies),
            };
            recorded.iter().flat_map(compare).collect()
        }
        (Value::Array(recorded), Value::Array(today)) if recorded.len() == today.len() => {
            let compare = |(index, (recorded, today))| {
                differences(&format!("{place}[{index}]"), recorded, today, varies)
            };
            recorded
                .iter()
                .zip(today)
                .enumerate()
                .flat_map(compare)
                .collect()
        }
        _ if recorded == today => Vec::new(),
        _ => vec![format!("{place} was {recorded}, and is {today}")],
    }
}

/// A CSV file or a workbook's first sheet, in a form for [`differences`]: each column's cells by
/// its header, and the headers by their positions.
pub(super) fn table(file_name: &str, bytes: &[u8]) -> Value {
    let rows: Vec<Vec<String>> = if file_name.ends_with(".csv") {
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .from_reader(bytes);
        let cells =
            |row: csv::Result<csv::StringRecord>| row.unwrap().iter().map(String::from).collect();
        reader.records().map(cells).collect()
    } else {
        let mut workbook = Xlsx::new(Cursor::new(bytes)).unwrap();
        let sheet = workbook.worksheet_range_at(0).unwrap().unwrap();
        let cells = |row: &[calamine::Data]| row.iter().map(ToString::to_string).collect();
        sheet.rows().map(cells).collect()
    };
    let (headers, body) = rows.split_first().expect("a table has headers");
    let mut table = Map::new();
    for (position, header) in headers.iter().enumerate() {
        table.insert(format!("column {}", position + 1), header.as_str().into());
        table.insert(
            header.clone(),
            body.iter().map(|row| row[position].as_str()).collect(),
        );
    }
    table.into()
}

#[test]
fn only_new_keys_and_new_last_columns_are_allowed() {
    use serde_json::json;

    let recorded = json!({"items": [{"pen": "A", "section": null}], "as_of": "then"});
    for (today, breaks) in [
        (
            json!({"items": [{"pen": "A", "section": null, "new": 1}], "as_of": "now"}),
            0,
        ),
        (
            json!({"items": [{"pen": "B", "section": null}], "as_of": "now"}),
            1,
        ),
        (json!({"items": [{"pen": "A"}], "as_of": "now"}), 1),
        (json!({"items": [], "as_of": 5}), 2),
    ] {
        assert_eq!(
            differences("", &recorded, &today, &[json!("as_of")]).len(),
            breaks,
            "{today}"
        );
    }
    let recorded = table("roster.csv", b"pen,name\nA,Asha");
    for (today, allowed) in [
        ("pen,name,new\nA,Asha,1", true),
        ("pen,new,name\nA,1,Asha", false),
        ("pen,name\nA,Usha", false),
    ] {
        let found = differences("", &recorded, &table("roster.csv", today.as_bytes()), &[]);
        assert_eq!(found.is_empty(), allowed, "{today}");
    }
}
