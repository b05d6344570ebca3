//! The census's fields of one child: who sees them, and what an old client does to them.

use panjika_model::Role;
use panjika_model::catalogue::{OF_LEAVING, STUDENT};
use serde_json::{Value, json};

use crate::fixtures::{SMALL, born, child, counts, each, enrol, text, with};
use crate::workbooks::cells;

const CONTACTS: [(&str, &str, &str); 3] = [
    ("address", "14 Kunjaban Lane, Agartala", "XXXXXXXX"),
    ("email", "deb.family@example.invalid", "XXXXXXXX"),
    ("alternate_mobile", "9111100042", "XXXXXX0042"),
];

/// A value for every field that the first release did not have.
fn later_fields() -> Value {
    let later = STUDENT
        .iter()
        .filter(|field| field.since > 1 && !OF_LEAVING.contains(&field.name));
    let example =
        |field: &panjika_model::Field| field.shape.parse(field.shape.example()).unwrap().to_json();
    let fields = Value::from_iter(later.map(|field| (field.name, example(field))));
    with(
        fields,
        Value::from_iter(CONTACTS.map(|(name, whole, _)| (name, whole))),
    )
}

#[tokio::test]
async fn a_record_that_is_read_and_sent_back_loses_nothing() {
    let [school] = SMALL.fresh_schools("TR").await;
    let scope = format!("school:{school}");
    let head = SMALL.client(&scope);
    let clerk = SMALL.client_as(Role::DataEntry, &scope);
    let later = later_fields();
    let pen = enrol(&clerk, with(child(school, "Mitali Deb"), later.clone())).await;
    let record = format!("students/{pen}");

    for client in [&head, &clerk] {
        // One client sends back all that it read, and another only the fields that it knows.
        let read = client.read(&record).await;
        assert_eq!(
            client.put(&record, read.clone()).await.expect(200)["data_version"],
            1
        );
        let mut known = read;
        known
            .as_object_mut()
            .unwrap()
            .retain(|name, _| later.get(name).is_none());
        assert_eq!(
            client.put(&record, known).await.expect(200)["data_version"],
            1
        );
    }
    let stored = head.read(&record).await;
    for (name, value) in later.as_object().unwrap() {
        assert_eq!(stored[name], *value, "{name}");
    }
    assert_eq!(
        [&stored["free_textbooks"], &stored["uniform_received"]],
        [true, false]
    );
    let edited = clerk
        .patch(&record, json!({"benefits": ["2"], "medium": "16-Tamil"}))
        .await
        .expect(200);
    assert_eq!(
        json!([
            edited["benefits"],
            edited["medium"],
            edited["free_textbooks"],
            edited["uniform_received"]
        ]),
        json!([["uniforms"], "tamil", false, true])
    );
    let refused = clerk
        .patch(
            &record,
            json!({"address": "XXXXXXXX, Ward 5", "height_cm": 12}),
        )
        .await
        .expect(422);
    assert_eq!(
        each(refused["fields"].as_array().unwrap(), "field"),
        ["address", "height_cm"]
    );
    let mobile = |number| clerk.patch(&record, json!({"alternate_mobile": number}));
    mobile("9111100042").await.expect(200);
    mobile("XXXXXX0042").await.expect(200);
    let refused = mobile("XXXXXX0043").await.expect(422);
    assert_eq!(refused["fields"][0]["reason"], "mask_changed");
}

#[tokio::test]
async fn contacts_are_encrypted_and_masked_and_survive_a_refused_row() {
    let [school] = SMALL.fresh_schools("TR").await;
    let scope = format!("school:{school}");
    let clerk = SMALL.client_as(Role::DataEntry, &scope);
    let wholes = CONTACTS.map(|(_, whole, _)| whole);
    let file = format!(
        "Name,DOB,Gender,Class,Mobile,Address,Email ID,Alternate Mobile No.,Blood Group\nRupa Deb,31/02/2014,F,6,9000000041,\"{}\",AB-",
        wholes.join("\",\"")
    );
    let mut shown = String::new();
    let mut file = file.into_bytes();
    // The second workbook must carry what the first did, beside the number that is typed again.
    for (typed, retyped) in [("XXXXXX0041", "9000000043"), ("31/02/2014", &born())] {
        let upload = clerk.upload("students", file).await;
        assert_eq!(counts(&upload), [0, 0, 0, 1]);
        let route = format!("uploads/{}", text(&upload["id"]));
        let result = cells(&clerk.get(&format!("{route}/result.xlsx")).await.body);
        shown += &format!(
            "{upload} {result:?} {}",
            clerk.read(&format!("{route}/fixes")).await
        );
        let mut corrected = csv::Writer::from_writer(Vec::new());
        for row in result {
            corrected
                .write_record(
                    row.iter()
                        .map(|cell| if cell == typed { retyped } else { cell }),
                )
                .unwrap();
        }
        file = corrected.into_inner().unwrap();
    }
    let upload = clerk.upload("students", file).await;
    let pen = text(&clerk.rows(&upload).await[0]["pen"]);
    let record = format!("students/{pen}");
    let [masked, whole] = [
        clerk.read(&record).await,
        SMALL.client(&scope).read(&record).await,
    ];
    assert_eq!(whole["mobile"], "9000000043");
    let export = clerk
        .get("students/export?format=csv&layout=udise")
        .await
        .body;
    shown += str::from_utf8(&export).unwrap();
    assert_eq!(
        counts(&clerk.upload("students", export).await),
        [0, 0, 1, 0]
    );

    let shard = SMALL.database("tr").await;
    let row = "SELECT students::text FROM students WHERE pen = $1";
    let row: String = shard.query_one(row, &[&pen]).await.unwrap().get(0);
    for (name, value, mask) in CONTACTS {
        assert_eq!([&masked[name], &whole[name]], [mask, value]);
        let in_hex = String::from_iter(value.bytes().map(|byte| format!("{byte:02x}")));
        assert!(
            !shown.contains(value) && !row.contains(value) && !row.contains(&in_hex),
            "{name}"
        );
    }
}

#[tokio::test]
async fn health_and_disability_stay_out_of_events_and_logs() {
    let [school] = SMALL.fresh_schools("TR").await;
    let client = SMALL.client(&format!("school:{school}"));
    let details = json!({"cwsn": true, "impairment": "thalassemia", "cwsn_aids": ["wheelchair"]});
    enrol(&client, with(child(school, "Sumita Barman"), details)).await;
    let shard = SMALL.database("tr").await;
    let events =
        "SELECT count(*) FROM outbox WHERE position(convert_to($1, 'UTF8') IN changes) > 0";
    let log = SMALL.log().await;
    for (word, is_there) in [
        ("Sumita Barman", true),
        ("thalassemia", false),
        ("wheelchair", false),
    ] {
        let found: i64 = shard.query_one(events, &[&word]).await.unwrap().get(0);
        assert_eq!(found > 0, is_there, "{word}");
        assert!(!log.contains(word), "{word}");
    }
}

#[tokio::test]
async fn values_that_are_unlikely_together_are_saved_with_warnings() {
    let [school] = SMALL.fresh_schools("TR").await;
    let client = SMALL.client("state:TR");
    let classes = json!({"lowest_class": 1, "highest_class": 5});
    client
        .patch(&format!("schools/{school}"), classes)
        .await
        .expect(200);
    let codes = [
        "stream_too_early",
        "impairment_without_cwsn",
        "class_not_taught",
    ];
    let codes_in = |problems: &Value| each(problems.as_array().unwrap(), "code");

    let unlikely = with(
        child(school, "Anjali Reang"),
        json!({"stream": "arts", "impairment": 3}),
    );
    let created = client.post("students", unlikely).await.expect(201);
    assert_eq!(codes_in(&created["warnings"]), codes);
    let record = format!("students/{}", text(&created["pen"]));
    assert_eq!(
        codes_in(&client.read(&format!("{record}/warnings")).await["items"]),
        codes
    );
    assert_eq!(
        client.put(&record, created).await.expect(200)["stream"],
        "arts"
    );

    let file = format!(
        "Name,DOB,Gender,Class,Academic Stream,CWSN,Type of Impairments\nBimal Jamatia,{},M,6,Science,No,2",
        born()
    );
    let upload = client
        .upload(&format!("students?school={school}"), file)
        .await;
    assert_eq!(counts(&upload), [1, 0, 0, 0]);
    assert_eq!(codes_in(&client.rows(&upload).await[0]["problems"]), codes);
}

#[tokio::test]
async fn the_states_id_alone_finds_a_child_in_a_file_a_register_and_a_search() {
    let [school, other] = SMALL.fresh_schools("TR").await;
    let client = SMALL.client(&format!("school:{school}"));
    // It has the form of a UDISE+ PEN, as some states' ids do.
    let id = "16770000123";
    let pen = enrol(
        &client,
        with(
            child(school, "Purnima Das"),
            json!({"state_student_id": id}),
        ),
    )
    .await;
    let update = client
        .upload("students", format!("EMIS No,Height\n{id},131.5 cm"))
        .await;
    assert_eq!(counts(&update), [0, 1, 0, 0]);
    let found = client.search(id, "").await;
    assert_eq!(
        json!([found["items"][0]["pen"], found["items"][0]["height_cm"]]),
        json!([pen, 131.5])
    );
    let elsewhere = SMALL
        .client(&format!("school:{other}"))
        .search(id, "")
        .await;
    assert_eq!(elsewhere["items"], json!([]));

    let month = panjika_model::Month::of(panjika_model::today());
    let register = client
        .upload(
            &format!("attendance?month={month}"),
            format!("EMIS No,1,2,3\n{id},P,,"),
        )
        .await;
    let rows = client.rows(&register).await;
    assert_eq!(
        json!([rows[0]["outcome"], rows[0]["pen"]]),
        json!(["created", pen])
    );
}
