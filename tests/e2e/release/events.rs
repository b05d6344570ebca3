//! The release's event batches decode to the values that its own schema gives.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use panjika_stream::event::change::Record;
use panjika_stream::event::{Change, ChangeBatch, Share, Student, StudentChange};
use prost::Message;
use serde_json::{Value, json};

use super::{assert_no_breaks, released_lines};
use crate::fixtures::text;

/// Leaves out what protobuf does: fields that are absent, empty, zero or false.
fn present(mut message: Value) -> Value {
    let defaults = [json!(null), json!(""), json!(0), json!(false), json!({})];
    let fields = message.as_object_mut().unwrap();
    fields.retain(|_, value| !defaults.contains(value));
    message
}

/// The named fields of a message as JSON. A field with `=> function` is an optional message.
macro_rules! fields {
    ($message:ident: $($name:ident $(=> $convert:ident)?),+) => {
        present(json!({$((stringify!($name)): $message.$name $(.as_ref().map($convert))?),+}))
    };
}

fn student(student: &Student) -> Value {
    fields!(student: status, full_name, date_of_birth, gender, category, school_udise_code,
        district_code, current_class, cwsn, midday_meal, free_textbooks, uniform_received,
        has_aadhaar, scholarship_paise, academic_year, repeater, outcome)
}

fn student_change(change: &StudentChange) -> Value {
    fields!(change: pen, before => student, after => student)
}

fn share(share: &Share) -> Value {
    fields!(share: school_udise_code, district_code, period, counts)
}

fn change(change: &Change) -> Value {
    let (name, record) = match &change.record {
        Some(Record::Student(record)) => ("student", student_change(record)),
        Some(Record::ClosedYear(record)) => ("closed_year", student_change(record)),
        Some(Record::School(record)) => (
            "school",
            fields!(record: udise_code, name, district_code, provisional, closed, recoded_to),
        ),
        Some(Record::District(record)) => ("district", fields!(record: district_code, name)),
        Some(Record::Service(service)) => (
            "service",
            fields!(service: topic, key, record, before => share, after => share),
        ),
        other => panic!("the release wrote no {other:?}"),
    };
    present(json!({"version": change.version, name: record}))
}

#[test]
fn the_releases_batches_decode_to_the_same_values() {
    let mut breaks = Vec::new();
    for (line, recorded) in (1..).zip(released_lines("events.jsonl")) {
        let bytes = BASE64_STANDARD.decode(text(&recorded["base64"])).unwrap();
        let batch = ChangeBatch::decode(bytes.as_slice()).unwrap();
        let today: Value = batch.changes.iter().map(change).collect();
        let recorded = &recorded["decoded"]["changes"];
        if today != *recorded {
            breaks.push(format!("batch {line} was {recorded}, and is {today}"));
        }
    }
    assert_no_breaks(&breaks);
}
