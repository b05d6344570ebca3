//! What children lack, the grid that fills it, and counting a state's own field.

use panjika_model::{Role, SchoolCode, Year};
use serde_json::{Value, json};

use crate::fixtures::{SMALL, child, each, enrol, text, with};
use crate::harness::{Client, Reply};

/// A school's clerk, and the PENs of children who have these values.
async fn school_with<const N: usize>(
    school: SchoolCode,
    values: [Value; N],
) -> (Client, [String; N]) {
    let clerk = SMALL.client_as(Role::DataEntry, &format!("school:{school}"));
    let names = ["Asha Rao", "Bina Das", "Chitra Jain", "Devika Sen"];
    let mut pens = Vec::new();
    for (name, values) in names.into_iter().zip(values) {
        pens.push(enrol(&clerk, with(child(school, name), values)).await);
    }
    (clerk, pens.try_into().unwrap())
}

async fn define(state: &str, field: Value) -> String {
    let administrator = SMALL.client(&format!("state:{state}"));
    let path = format!("states/{state}/fields");
    text(&administrator.post(&path, field).await.expect(201)["name"])
}

fn cells(cells: &[(&String, i64, Value)]) -> Value {
    let cell =
        |(pen, seen, value): &(_, _, _)| json!({"pen": pen, "data_version": seen, "value": value});
    json!({"cells": Vec::from_iter(cells.iter().map(cell))})
}

/// Each fault of a refused grid, as `PEN.field code`.
fn faults(reply: Reply) -> Vec<String> {
    let problem = reply.expect(422);
    let fault = |fault: &Value| format!("{} {}", text(&fault["field"]), text(&fault["code"]));
    problem["fields"]
        .as_array()
        .unwrap()
        .iter()
        .map(fault)
        .collect()
}

async fn versions(clerk: &Client, pen: &str, field: &str) -> Vec<String> {
    let history = format!("students/{pen}/history?limit=10");
    each(&clerk.items(&history).await, field)
}

#[tokio::test]
async fn the_counts_agree_with_the_children_who_lack_each_field() {
    let [school, empty] = SMALL.fresh_schools("LD").await;
    let yearly = json!({"kind": "students", "label": "Boat pass", "type": "flag", "yearly": true});
    let pass = define("LD", yearly).await;
    let island = json!({"kind": "students", "label": "Island", "type": "text"});
    let island = define("LD", island).await;
    let (clerk, [asha, bina, chitra, gone]) = school_with(
        school,
        [
            json!({&pass: false, "cwsn": true, "disability_certificate": true, "guardian_name": "Lata Rao", "aadhaar": "999900000016"}),
            json!({&island: "Agatti", "rte_admitted": true, "state_scholarship": true, "last_year_status": "same_school", "last_year_result": "passed"}),
            json!({"current_class": 11, "bpl": true, "last_year_status": "not_studying"}),
            json!({}),
        ],
    )
    .await;
    let archived = clerk.delete(&format!("students/{gone}/archive")).await;
    archived.expect(200);
    let withdrawal = json!({"purpose": "contact", "given": false, "by": "mother"});
    let consents = format!("students/{bina}/consents");
    assert!(clerk.post(&consents, withdrawal).await.status < 300);

    let path = format!("schools/{school}/completeness");
    let counts = clerk.read(&path).await;
    let children = clerk.items(&format!("{path}/children?limit=2")).await;
    assert_eq!(each(&children, "pen"), [&*asha, &bina, &chitra]);
    let fields = counts["fields"].as_array().unwrap();
    for field in fields {
        let lacks = |child: &&Value| child["lacks"].as_array().unwrap().contains(&field["field"]);
        assert_eq!(
            field["lacking"],
            children.iter().filter(lacks).count(),
            "{field}"
        );
    }
    let of = |name: &str| fields.iter().find(|field| field["field"] == name).unwrap();
    for (name, expected, lacking) in [
        ("stream", 1, 1),
        ("impairment_percent", 1, 1),
        ("mobile", 2, 2),
        ("cwsn", 3, 2),
        ("mainstreamed", 0, 0),
        (&pass, 3, 2),
        (&island, 3, 2),
    ] {
        assert_eq!(
            [&of(name)["expected"], &of(name)["lacking"]],
            [expected, lacking],
            "{name}"
        );
    }
    assert_eq!(of("mainstreamed")["percent_filled"], Value::Null);
    let by_class = of("cwsn")["classes"].as_array().unwrap();
    assert_eq!(each(by_class, "class"), ["6", "11"]);
    assert_eq!(each(by_class, "percent_filled"), ["50.0", "0.0"]);
    let lacking = format!("{path}/children?field=cwsn&class=6&lacking=true");
    assert_eq!(each(&clerk.items(&lacking).await, "pen"), [&*bina]);

    // Filling all that one child lacks, and all that the answers then ask for, completes the record.
    let record = format!("students/{chitra}");
    for _ in 0..4 {
        let [child] = &clerk.items(&format!("{path}/children?class=11")).await[..] else {
            panic!("class 11 has one child");
        };
        let mut values =
            json!({&pass: true, &island: "Agatti", "enrollment_date": panjika_model::today()});
        for field in panjika_model::catalogue::STUDENT {
            if child["lacks"]
                .as_array()
                .unwrap()
                .contains(&field.name.into())
                && values[field.name].is_null()
            {
                values[field.name] = match field.shape.parse(field.shape.example()).unwrap() {
                    secret if field.shape.is_secret() => secret.exposed().into(),
                    value => value.to_json(),
                };
            }
        }
        clerk.patch(&record, values).await.expect(200);
    }
    let counts = clerk.read(&path).await;
    assert_eq!([&counts["students"], &counts["complete"]], [3, 1]);

    let district = format!("district:{}", school.default_district());
    let officer = SMALL.client_as(Role::DataEntry, &district);
    let schools = officer.items("completeness?limit=1").await;
    assert_eq!(
        each(&schools, "udise_code"),
        [school.as_str(), empty.as_str()]
    );
    for figure in [
        "students",
        "complete",
        "expected",
        "lacking",
        "percent_filled",
    ] {
        assert_eq!(schools[0][figure], counts[figure], "{figure}");
    }
    assert_eq!(schools[1]["percent_filled"], Value::Null);
    assert_eq!(clerk.items("completeness?limit=5").await, schools[..1]);
    let file = String::from_utf8(officer.get("completeness?format=csv").await.body).unwrap();
    let column = file
        .lines()
        .next()
        .unwrap()
        .split(',')
        .position(|name| name == pass);
    let column = file
        .lines()
        .map(|line| line.split(',').nth(column.unwrap()).unwrap());
    assert_eq!(Vec::from_iter(column), [&*pass, "1", ""]);

    let state = SMALL.client("state:LD");
    for (client, path, status) in [
        (&state, "completeness".to_owned(), 422),
        (&clerk, format!("completeness?area={district}"), 404),
        (&clerk, format!("schools/{empty}/completeness"), 404),
        (&clerk, "completeness?year=2020-21".into(), 400),
        (&clerk, format!("{path}?class=6"), 400),
        (&clerk, format!("{path}/children?gender=F"), 400),
        (&clerk, format!("{path}/children?field=shoe_size"), 404),
    ] {
        assert_eq!(client.get(&path).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn a_grid_is_previewed_saved_once_and_taken_back() {
    let [school] = SMALL.fresh_schools("SK").await;
    let values = [
        json!({}),
        json!({"category": "OBC"}),
        json!({"category": "ST"}),
    ];
    let (clerk, [asha, bina, chitra]) = school_with(school, values).await;
    let grid = format!("schools/{school}/grid?field=category");
    let body = cells(&[&asha, &bina, &chitra].map(|pen| (pen, 1, json!("ST"))));
    let summary = |reply: &Value| [reply["updated"].clone(), reply["unchanged"].clone()];

    let preview = clerk
        .patch(&format!("{grid}&dry_run=true"), body.clone())
        .await;
    assert_eq!(summary(&preview.expect(200)), [2, 1]);
    assert_eq!(versions(&clerk, &asha, "category").await, ["null"]);

    let taps = tokio::join!(clerk.patch(&grid, body.clone()), clerk.patch(&grid, body));
    let mut taps = [taps.0.expect(200), taps.1.expect(200)];
    taps.sort_by_key(|tap| tap["updated"].as_i64());
    assert_eq!(taps.each_ref().map(summary), [[0, 3], [2, 1]]);
    assert_eq!(versions(&clerk, &bina, "category").await, ["OBC", "ST"]);
    assert_eq!(versions(&clerk, &chitra, "category").await, ["ST"]);
    SMALL.settle().await;
    let figures = clerk
        .read(&format!("analytics/school/{school}/summary"))
        .await;
    assert_eq!(figures["by_category"]["ST"], 3);
    let administrator = SMALL.client("state:SK");
    crate::harness::eventually(async || {
        let audit = administrator
            .items(&format!("students/{bina}/audit?limit=50"))
            .await;
        let is_audited = each(&audit, "action").contains(&"student.edit".into());
        is_audited.then_some(()).ok_or(format!("{audit:?}"))
    })
    .await;

    let back = |change: &Value| json!({"pen": change["pen"], "data_version": change["data_version"], "value": change["from"]});
    let back = Vec::from_iter(taps[1]["changes"].as_array().unwrap().iter().map(back));
    clerk.patch(&grid, json!({"cells": back})).await.expect(200);
    assert_eq!(
        versions(&clerk, &asha, "category").await,
        ["null", "ST", "null"]
    );
    assert_eq!(
        versions(&clerk, &bina, "category").await,
        ["OBC", "ST", "OBC"]
    );

    let certify = format!(
        "certifications?year={}&area=school:{school}",
        Year::current()
    );
    assert!(administrator.post(&certify, json!({})).await.status < 300);
    let counted = clerk.patch(&grid, cells(&[(&asha, 3, json!("SC"))])).await;
    assert_eq!(faults(counted), [format!("{asha}.category year_certified")]);
}

#[tokio::test]
async fn a_grid_names_every_bad_cell_and_saves_none() {
    let [school, other] = SMALL.fresh_schools("SK").await;
    let (clerk, [asha, bina, chitra]) =
        school_with(school, [json!({}), json!({}), json!({})]).await;
    let (_, [stranger]) = school_with(other, [json!({"state_student_id": "GRID-7"})]).await;
    let grid = |field: &str| format!("schools/{school}/grid?field={field}");
    for (pen, edit) in [
        (&asha, json!({"weight_kg": 30})),
        (&bina, json!({"height_cm": 140})),
    ] {
        clerk
            .patch(&format!("students/{pen}"), edit)
            .await
            .expect(200);
    }

    let heights = [(&asha, 131), (&bina, 132), (&chitra, 13), (&stranger, 134)];
    let heights = heights.map(|(pen, height)| (pen, 1, json!(height)));
    assert_eq!(
        faults(clerk.patch(&grid("height_cm"), cells(&heights)).await),
        [
            format!("{bina}.height_cm stale_version"),
            format!("{chitra}.height_cm bad_value"),
            format!("{stranger}.height_cm not_enrolled"),
        ]
    );
    assert_eq!(versions(&clerk, &asha, "height_cm").await, ["null", "null"]);
    clerk
        .patch(&grid("height_cm"), cells(&heights[..1]))
        .await
        .expect(200);
    let record = clerk.read(&format!("students/{asha}")).await;
    assert_eq!([&record["height_cm"], &record["weight_kg"]], [131, 30]);

    for (field, ids, refused) in [
        ("state_student_id", ["GRID-7", "GRID-8"], vec![&asha]),
        ("state_student_id", ["GRID-8", "GRID-8"], vec![&asha, &bina]),
        (
            "aadhaar",
            ["999900000016", "9999 0000 0016"],
            vec![&asha, &bina],
        ),
    ] {
        let body = cells(&[(&asha, 1, json!(ids[0])), (&bina, 1, json!(ids[1]))]);
        let taken = refused.iter().map(|pen| format!("{pen}.{field} id_taken"));
        assert_eq!(
            faults(clerk.patch(&grid(field), body).await),
            Vec::from_iter(taken)
        );
    }

    let stream = cells(&[(&asha, 1, json!("science"))]);
    let saved = clerk
        .patch(&grid("stream"), stream.clone())
        .await
        .expect(200);
    assert_eq!(
        saved["changes"][0]["warnings"][0]["code"],
        "stream_too_early"
    );
    for (query, status) in [
        ("current_class", 422),
        ("left_on", 422),
        ("tn_house", 404),
        ("stream&class=6", 400),
    ] {
        assert_eq!(
            clerk.patch(&grid(query), stream.clone()).await.status,
            status,
            "{query}"
        );
    }
    let pens =
        (0..101).map(|serial| panjika_model::Pen::new(school.state(), 2020, serial).to_string());
    let pens = Vec::from_iter(pens);
    for body in [
        cells(&Vec::from_iter(
            pens.iter().map(|pen| (pen, 1, json!(true))),
        )),
        cells(&[(&asha, 1, json!(true)), (&asha, 1, json!(false))]),
        json!({"cells": [{"pen": asha, "data_version": 1}]}),
    ] {
        assert_eq!(
            faults(clerk.patch(&grid("bpl"), body).await),
            ["cells bad_value"]
        );
    }
}

#[tokio::test]
async fn a_grid_shows_secrets_masked_and_leaves_a_mask_as_it_is() {
    let [school] = SMALL.fresh_schools("SK").await;
    let (clerk, [asha, bina]) =
        school_with(school, [json!({"mobile": "9000000012"}), json!({})]).await;
    let list = format!("schools/{school}/completeness/children?field=mobile");
    assert_eq!(
        each(&clerk.items(&list).await, "value"),
        ["XXXXXX0012", "null"]
    );

    let grid = format!("schools/{school}/grid?field=mobile");
    let body = cells(&[
        (&asha, 1, json!("XXXXXX0012")),
        (&bina, 1, json!("9000000034")),
    ]);
    let saved = clerk.patch(&grid, body).await.expect(200);
    assert_eq!(
        each(saved["changes"].as_array().unwrap(), "to"),
        ["XXXXXX0034"]
    );
    let altered = clerk
        .patch(&grid, cells(&[(&asha, 1, json!("XXXXXX0013"))]))
        .await;
    assert_eq!(faults(altered), [format!("{asha}.mobile bad_value")]);
    let whole = SMALL.client("state:SK").items(&list).await;
    assert_eq!(each(&whole, "value"), ["9000000012", "9000000034"]);
}

#[tokio::test]
async fn a_states_field_is_counted_in_that_state_only() {
    let [school, neighbour] = SMALL.fresh_schools("LA").await;
    let [far] = SMALL.fresh_schools("LA").await;
    let house = json!({"kind": "students", "label": "House", "type": "choice", "values": ["Red", "Blue", "Green"], "yearly": true});
    let house = define("LA", house).await;
    let heated = define(
        "LA",
        json!({"kind": "schools", "label": "Heated", "type": "flag", "yearly": true}),
    )
    .await;
    let badge = define(
        "LA",
        json!({"kind": "teachers", "label": "Badge", "type": "text"}),
    )
    .await;
    let (clerk, [asha, _]) = school_with(school, [json!({}), json!({})]).await;
    school_with(neighbour, [json!({&house: "Red"}), json!({&house: "Blue"})]).await;
    school_with(far, [json!({&house: "Green"})]).await;
    let grid = format!("schools/{school}/grid?field={house}");
    clerk
        .patch(&grid, cells(&[(&asha, 1, json!("Red"))]))
        .await
        .expect(200);
    let teacher = json!({"full_name": "Sonam Dolma", "date_of_birth": "1980-01-01", "gender": "F", "school_udise_code": school});
    clerk
        .post("teachers", with(teacher, json!({&badge: "B-1"})))
        .await
        .expect(201);
    clerk
        .patch(&format!("schools/{school}"), json!({&heated: false}))
        .await
        .expect(200);

    let district = format!("district:{}", school.default_district());
    let officer = SMALL.client_as(Role::DataEntry, &district);
    let of = |value: Value, count: i64| json!({"value": value, "count": count});
    let houses = |counts: [i64; 3]| {
        let named = ["Red", "Blue", "Green"].into_iter().zip(counts);
        Value::from_iter(named.map(|(name, count)| of(name.into(), count)))
    };
    for (client, field, stated, not_stated, values) in [
        (&officer, &house, 3, 1, houses([2, 1, 0])),
        (&clerk, &house, 1, 1, houses([1, 0, 0])),
        (
            &officer,
            &heated,
            1,
            1,
            json!([of(true.into(), 0), of(false.into(), 1)]),
        ),
        (&officer, &badge, 1, 0, Value::Null),
    ] {
        let counts = client.read(&format!("fields/{field}/counts")).await;
        assert_eq!(
            [&counts["stated"], &counts["not_stated"]],
            [stated, not_stated],
            "{field}"
        );
        assert_eq!(counts["values"], values, "{field}");
    }

    let path = format!("fields/{house}/counts");
    for (client, path, status) in [
        (
            SMALL.client("national"),
            format!("{path}?area={district}"),
            200,
        ),
        (
            SMALL.client("national"),
            format!("{path}?area=district:0925"),
            404,
        ),
        (
            SMALL.client("state:UP"),
            format!("{path}?area={district}"),
            404,
        ),
        (SMALL.client("district:0925"), path.clone(), 404),
        (SMALL.client("state:LA"), path.clone(), 422),
        (SMALL.client_as(Role::Viewer, &district), path.clone(), 403),
        (clerk.clone(), format!("{path}?area={district}"), 404),
        (clerk.clone(), format!("{path}?gender=F"), 400),
        (clerk.clone(), "fields/gender/counts".into(), 404),
    ] {
        assert_eq!(client.get(&path).await.status, status, "{path}");
    }
}
