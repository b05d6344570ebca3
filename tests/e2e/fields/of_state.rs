//! A state's own fields, from their definition to a child's erasure.

use panjika_model::{Role, Year};
use serde_json::{Value, json};

use crate::fixtures::{born, child, counts, each, enrol, text, with};
use crate::harness::{Client, Profile, Site};
use crate::workbooks::cells;

async fn define(admin: &Client, field: Value) -> String {
    text(&admin.post("states/TN/fields", field).await.expect(201)["name"])
}

#[tokio::test]
async fn a_states_field_is_uploaded_exported_and_erased_and_no_other_state_sees_it() {
    let site = Site::start("state-fields", Profile::Small);
    let [school] = site.fresh_schools("TN").await;
    let [abroad] = site.fresh_schools("KL").await;
    let [admin, kerala, nation] =
        ["state:TN", "state:KL", "national"].map(|scope| site.client(scope));
    let clerk = site.client_as(Role::DataEntry, &format!("school:{school}"));
    let house = json!({"kind": "students", "label": "House", "type": "choice", "values": ["Kaveri", "Vaigai", "None"]});
    kerala
        .post("states/TN/fields", house.clone())
        .await
        .expect(404);
    assert_eq!(define(&admin, house.clone()).await, "tn_house");
    assert_eq!(define(&admin, house).await, "tn_house");
    let standard = json!({"kind": "students", "label": "Blood group", "type": "text"});
    admin.post("states/TN/fields", standard).await.expect(422);
    let renamed = json!({"label": "Blood group"});
    admin
        .patch("states/TN/fields/tn_house", renamed)
        .await
        .expect(422);
    let fare = json!({"kind": "students", "label": "Bus fare", "type": "number", "yearly": true});
    assert_eq!(define(&admin, fare).await, "tn_bus_fare");

    let last_year = Year::current().previous();
    let roster = |rows: &str| {
        format!(
            "Name,DOB,Gender,Class,HOUSE,Bus fare (Rs)\n{}",
            rows.replace("BORN", &born())
        )
    };
    let file = roster(
        "Kavin S,BORN,M,5,kaveri,\"1,200.50\"\nNila R,BORN,F,5,None,0\nOviya M,BORN,F,5,Thames,",
    );
    let upload = clerk
        .upload(&format!("students?year={last_year}"), file)
        .await;
    assert_eq!(counts(&upload), [3, 0, 0, 0]);
    let rows = clerk.rows(&upload).await;
    assert_eq!(rows[2]["problems"][0]["field"], "tn_house");
    let students = clerk.items("students?").await;
    assert_eq!(each(&students, "tn_house"), ["Kaveri", "None", "null"]);
    assert_eq!(each(&students, "tn_bus_fare"), ["1200.5", "0", "null"]);

    let pen = text(&rows[0]["pen"]);
    let record = format!("students/{pen}");
    let update = clerk
        .upload("students", format!("PEN,House\n{pen},Vaigai"))
        .await;
    assert_eq!(
        clerk.rows(&update).await[0]["changes"],
        json!([{"field": "tn_house", "from": "Kaveri", "to": "Vaigai"}])
    );
    clerk
        .wait(
            &clerk
                .post(&format!("uploads/{}/undo", text(&update["id"])), json!({}))
                .await
                .expect(202),
        )
        .await;
    assert_eq!(clerk.read(&record).await["tn_house"], "Kaveri");
    clerk
        .patch(&record, json!({"tn_house": "Thames"}))
        .await
        .expect(422);
    let sent_back = clerk
        .put(&record, clerk.read(&record).await)
        .await
        .expect(200);
    assert_eq!(sent_back["data_version"], 3);

    // The next year starts without the yearly field, and the last keeps it.
    clerk
        .upload(
            &format!("students?year={}", Year::current()),
            format!("PEN,Class\n{pen},6"),
        )
        .await;
    let now = clerk.read(&record).await;
    assert_eq!(
        json!([now["tn_house"], now["tn_bus_fare"]]),
        json!(["Kaveri", null])
    );
    let export = clerk
        .get(&format!("students/export?layout=udise&year={last_year}"))
        .await
        .body;
    let exported = cells(&export);
    let last_two = |row: &Vec<String>| row[row.len() - 2..].join(" ");
    assert_eq!(
        Vec::from_iter(exported.iter().map(last_two)),
        ["tn_house tn_bus_fare", "Kaveri 1200.5", "None 0", " "]
    );
    assert_eq!(
        counts(&clerk.upload("students", export).await),
        [0, 0, 3, 0]
    );

    // A required field holds up only a new child, and a retired one nobody.
    let change = async |change| {
        admin
            .patch("states/TN/fields/tn_house", change)
            .await
            .expect(200)
    };
    change(json!({"required": true})).await;
    clerk
        .post("students", child(school, "Yazhini K"))
        .await
        .expect(422);
    let older = format!("students/{}", text(&rows[2]["pen"]));
    let as_a_form_sends = json!({"tn_house": null, "section": "B"});
    clerk.patch(&older, as_a_form_sends).await.expect(200);
    let without = clerk
        .upload(
            "students",
            roster("Yazhini K,BORN,F,6,,\nOviya M,BORN,F,5,,"),
        )
        .await;
    assert_eq!(counts(&without), [0, 0, 1, 1]);
    let fix = json!({"items": [{"sheet": without["sheets"][0]["name"], "row": 2, "cells": {"tn_house": "Vaigai"}}]});
    clerk
        .post(&format!("uploads/{}/fixes", text(&without["id"])), fix)
        .await;
    assert_eq!(counts(&clerk.wait(&without).await), [1, 0, 1, 0]);
    change(json!({"retired": true})).await;
    enrol(&clerk, child(school, "Iniya P")).await;
    assert_eq!(clerk.read(&record).await["tn_house"], "Kaveri");
    change(json!({"retired": false, "required": false})).await;

    let stranger = with(child(abroad, "Anu Nair"), json!({"tn_house": "Kaveri"}));
    for client in [&kerala, &nation] {
        client.post("students", stranger.clone()).await.expect(422);
        let upload = client
            .upload(
                "students",
                format!(
                    "UDISE Code,Name,DOB,Gender,Class,tn_house\n{abroad},Anu Nair,{},F,6,Kaveri",
                    born()
                ),
            )
            .await;
        assert_eq!(upload["rejected"], 0);
    }
    kerala.get("fields?state=TN").await.expect(404);
    nation
        .post(&format!("{record}/transfers"), json!({"to_school": abroad}))
        .await
        .expect(201);
    for route in [
        "fields".into(),
        "fields?format=csv".into(),
        format!("students?school={abroad}"),
        format!("students/export?format=csv&school={abroad}"),
        format!("{record}/history"),
        format!("{record}/enrolments"),
        format!("{record}/export"),
    ] {
        let reply = kerala.get(&route).await;
        assert_eq!(reply.status, 200, "{route}");
        assert!(
            !String::from_utf8(reply.body).unwrap().contains("tn_"),
            "{route}"
        );
    }
    assert_eq!(
        nation.read(&format!("{record}/history")).await["items"][0]["tn_house"],
        "Kaveri"
    );

    let stored = async || {
        let mut found = 0;
        for state in ["tn", "kl"] {
            let copies = "SELECT FROM (TABLE students UNION ALL TABLE student_versions UNION ALL TABLE departures) AS copies
                          WHERE pen = $1 AND state_fields IS NOT NULL
                          UNION ALL SELECT FROM past_enrolments WHERE pen = $1 AND fields ? 'tn_bus_fare'";
            found += site
                .database(state)
                .await
                .query(copies, &[&pen])
                .await
                .unwrap()
                .len();
        }
        found
    };
    assert!(stored().await >= 4);
    let asked = kerala
        .post(
            &format!("{record}/erasure"),
            json!({"reason": "The father asked."}),
        )
        .await
        .expect(201);
    nation
        .post(&format!("erasures/{}/approve", asked["id"]), json!({}))
        .await
        .expect(200);
    assert_eq!(stored().await, 0);
}

#[tokio::test]
async fn a_states_fields_of_schools_and_teachers_are_uploaded_kept_by_year_and_exported() {
    let site = Site::start("state-fields-of-staff", Profile::Small);
    let [school] = site.fresh_schools("TN").await;
    let [abroad] = site.fresh_schools("KL").await;
    let [admin, nation] = ["state:TN", "national"].map(|scope| site.client(scope));
    let lamps =
        json!({"kind": "schools", "label": "Solar lamps", "type": "number", "yearly": true});
    assert_eq!(define(&admin, lamps).await, "tn_solar_lamps_yearly");
    define(
        &admin,
        json!({"kind": "teachers", "label": "Cadre", "type": "text", "required": true}),
    )
    .await;

    let last_year = Year::current().previous();
    for (year, lamps) in [(Year::current(), 9), (last_year, 4)] {
        let list = admin
            .upload(
                &format!("schools?year={year}"),
                format!("UDISE Code,Solar lamps\n{school},{lamps}"),
            )
            .await;
        assert_eq!(counts(&list), [0, 1, 0, 0]);
    }
    let record = format!("schools/{school}");
    assert_eq!(
        admin.read(&format!("{record}?year={last_year}")).await["tn_solar_lamps_yearly"],
        4
    );
    let sent_back = admin
        .put(&record, admin.read(&record).await)
        .await
        .expect(200);
    assert_eq!(sent_back["tn_solar_lamps_yearly"], 9);
    nation
        .patch(
            &format!("schools/{abroad}"),
            json!({"tn_solar_lamps_yearly": 1}),
        )
        .await
        .expect(422);

    let teacher = json!({"full_name": "Selvi Arumugam", "date_of_birth": "1981-05-21", "gender": "F", "school_udise_code": school});
    admin.post("teachers", teacher.clone()).await.expect(422);
    let details = json!({"tn_cadre": "BT", "classes_taught": 3, "qualifications": ["B.Ed"], "class_teacher_of": -1});
    let added = admin
        .post("teachers", with(teacher, details))
        .await
        .expect(201);
    let staff = format!(
        "UDISE Code,Name,DOB,Gender,Cadre\n{school},Murugan Velu,22/06/1979,M,SGT\n{school},Latha Kannan,23/07/1985,F,"
    );
    let upload = admin.upload("teachers", staff).await;
    assert_eq!(
        (counts(&upload), &upload["warned"]),
        ([2, 0, 0, 0], &json!(1))
    );

    for (kind, last_column, rows) in [
        ("schools", "tn_solar_lamps_yearly 9", 1),
        ("teachers", "tn_cadre  BT SGT", 3),
    ] {
        let file = admin.get(&format!("{kind}/export")).await.body;
        let mut column = Vec::from_iter(cells(&file).into_iter().filter_map(|mut row| row.pop()));
        column[1..].sort();
        assert_eq!(column.join(" "), last_column);
        assert_eq!(
            counts(&admin.upload(kind, file).await),
            [0, 0, rows, 0],
            "{kind}"
        );
    }

    let transfer = format!("teachers/{}/transfers", text(&added["teacher_id"]));
    let moved = nation
        .post(&transfer, json!({"to_school": abroad}))
        .await
        .expect(200);
    assert_eq!(
        json!([moved["state_code"], moved["tn_cadre"]]),
        json!(["KL", null])
    );
}
