use panjika_model::{Role, Year};
use reqwest::Method;
use serde_json::json;

use crate::agreement::engine;
use crate::fixtures::{SMALL, born, child, counts, each, enrol, text, with};
use crate::harness::{Profile, Reply, Site, eventually};

crate::on_both_profiles!(an_erasure_needs_two_people_and_leaves_the_pen_and_the_counts);

#[tokio::test]
async fn only_an_administrator_sees_a_whole_mobile_number() {
    let [school] = SMALL.fresh_schools("TR").await;
    let (clerk, head) = (
        SMALL.client_as(Role::DataEntry, &format!("school:{school}")),
        SMALL.client(&format!("school:{school}")),
    );
    let pen = enrol(
        &clerk,
        with(child(school, "Masked Deb"), json!({"mobile": "9876500125"})),
    )
    .await;
    let record = format!("students/{pen}");
    for path in [
        &record,
        &format!("{record}/history"),
        "students",
        "students/export?format=csv",
        &format!("search/students?q={pen}"),
    ] {
        let [masked, whole] = [clerk.get(path).await, head.get(path).await]
            .map(|reply| String::from_utf8(reply.body).unwrap());
        assert!(
            masked.contains("XXXXXX0125")
                && !masked.contains("9876500125")
                && whole.contains("9876500125"),
            "{path}"
        );
    }
    Reply::to(
        clerk
            .request(Method::PUT, &record)
            .json(&clerk.read(&record).await),
    )
    .await
    .expect(200);
    assert_eq!(
        counts(
            &clerk
                .upload("students", clerk.get("students/export").await.body)
                .await
        ),
        [0, 0, 1, 0]
    );
    assert_eq!(head.read(&record).await["mobile"], "9876500125");
}

#[tokio::test]
async fn an_old_upload_loses_its_file_and_results_and_keeps_its_counts() {
    let [school] = SMALL.fresh_schools("TR").await;
    let client = SMALL.client(&format!("school:{school}"));
    let file = format!("Name,DOB,Gender,Class\nKept Child,{},F,6", born());
    let waiting = client
        .wait(
            &client
                .send_file("students", "Name,X,Y\nAsha,1,2")
                .await
                .expect(202),
        )
        .await;
    let [old, fresh, waiting] = [
        client.upload("students", file.clone()).await,
        client.upload("students", file).await,
        waiting,
    ]
    .map(|upload| text(&upload["id"]));
    let national = SMALL.database("national").await;
    let age = format!(
        "UPDATE uploads SET created_at = created_at - interval '31 days', finished_at = finished_at - interval '31 days' WHERE id IN ('{old}', '{waiting}')"
    );
    national.batch_execute(&age).await.unwrap();
    let _jobs = SMALL.add_process(&["jobs"]);
    let expired = eventually(async || {
        Some(client.read(&format!("uploads/{old}")).await)
            .filter(|upload| upload["expired"] == true)
            .ok_or("kept".into())
    })
    .await;
    assert_eq!(counts(&expired), [1, 0, 0, 0]);
    for part in ["rows", "result.xlsx"] {
        assert_eq!(
            client
                .get(&format!("uploads/{old}/{part}"))
                .await
                .expect(410)["code"],
            "expired"
        );
        assert_eq!(
            client.get(&format!("uploads/{fresh}/{part}")).await.status,
            200
        );
    }
    assert_eq!(
        client.read(&format!("uploads/{waiting}")).await["error"]["code"],
        "expired"
    );
    let left = format!(
        "SELECT FROM upload_files FULL JOIN upload_results USING (upload_id) WHERE upload_id IN ('{old}', '{waiting}')"
    );
    assert!(national.query(&left, &[]).await.unwrap().is_empty());
}

async fn an_erasure_needs_two_people_and_leaves_the_pen_and_the_counts(site: &Site) {
    let ([old], [new]) = (
        site.fresh_schools("SK").await,
        site.fresh_schools("MZ").await,
    );
    let (national, district) = (
        site.client("national"),
        site.client(&format!("district:{}", new.default_district())),
    );
    let (school, years) = (
        site.client(&format!("school:{new}")),
        [Year::current().previous(), Year::current()],
    );
    let details = json!({"father_name": "Forgotten Father", "mobile": "9876500126", "aadhaar": "999900000016", "academic_year": years[0]});
    let pen = enrol(&national, with(child(old, "Forgotten Lepcha"), details)).await;
    let record = format!("students/{pen}");
    national
        .post(
            &format!("schools/{old}/progression?year={}", years[0]),
            json!({"default": "promoted"}),
        )
        .await
        .expect(200);
    let consent = |given| json!({"purpose": "record", "by": "father", "given": given});
    national
        .post(&format!("{record}/consents"), consent(true))
        .await
        .expect(200);
    national
        .post(&format!("{record}/transfers"), json!({"to_school": new}))
        .await
        .expect(201);
    assert_eq!(
        school.read(&record).await["consents"]["record"]["given"],
        true
    );
    assert_eq!(
        school
            .post(&format!("{record}/consents"), consent(false))
            .await
            .expect(200)["consents"]["record"]["given"],
        false
    );

    let twice = enrol(&school, child(new, "Forgotten Twice")).await;
    let pair = "INSERT INTO duplicates (first_pen, second_pen, evidence) VALUES ($1, $2, '{}') RETURNING id";
    let pair: i64 = site
        .database("national")
        .await
        .query_one(pair, &[&twice, &pen])
        .await
        .unwrap()
        .get(0);
    school
        .post(&format!("duplicates/{pair}/merge"), json!({"keep": pen}))
        .await
        .expect(200);

    let whole = school.read(&format!("{record}/export")).await;
    assert_eq!(whole["student"], school.read(&record).await);
    assert_eq!(
        each(whole["history"].as_array().unwrap(), "data_version"),
        ["1", "2", "3", "4", "5"]
    );
    assert_eq!(
        json!([
            whole["closed_years"][0]["outcome"],
            whole["transfers"][0]["status"]
        ]),
        json!(["promoted", "completed"])
    );
    assert!(
        each(whole["audit"].as_array().unwrap(), "action").contains(&"consent.withdraw".to_owned())
    );

    let figures = async || {
        site.settle().await;
        let mut figures = Vec::new();
        for (school, year) in [old, new].into_iter().zip(years) {
            let counted = national
                .read(&format!(
                    "analytics/district/{}/enrollment?year={year}",
                    school.default_district()
                ))
                .await;
            figures.push(json!([
                counted["total"],
                counted["by_gender"]["F"],
                counted["with_aadhaar"]
            ]));
        }
        figures
    };
    assert_eq!(figures().await, vec![json!([1, 1, 1]); 2]);
    let asked = district
        .post(
            &format!("{record}/erasure"),
            json!({"reason": "Forgotten Father asked."}),
        )
        .await
        .expect(201);
    let approve = format!("erasures/{}/approve", asked["id"]);
    for unfit in [&district, &school] {
        assert_eq!(
            unfit.post(&approve, json!({})).await.expect(403)["code"],
            "second_person"
        );
    }
    school.read(&record).await;
    // Another test's national upload may hold it up.
    eventually(async || {
        let erasure = national.post(&approve, json!({})).await.expect(200);
        (erasure["status"] == "done")
            .then_some(())
            .ok_or(erasure.to_string())
    })
    .await;

    for path in [
        record.clone(),
        format!("{record}/history"),
        format!("{record}/export"),
        format!("students/{twice}"),
    ] {
        assert_eq!(national.get(&path).await.expect(410)["code"], "erased");
    }
    school
        .post(&format!("{record}/restore"), json!({}))
        .await
        .expect(410);
    assert_eq!(
        counts(
            &school
                .upload("students", format!("PEN,Section\n{pen},A"))
                .await
        ),
        [0, 0, 0, 1]
    );
    assert_eq!(national.search(&pen, "").await["items"], json!([]));
    assert!(
        each(&school.items(&format!("{record}/audit?")).await, "action")
            .contains(&"student.erase".to_owned())
    );
    assert_eq!(figures().await, vec![json!([1, 1, 1]); 2]);
    assert_eq!(
        school
            .read(&format!("analytics/school/{new}/summary"))
            .await["total"],
        0
    );
    for database in ["SK", "MZ", "national"] {
        let holding = super::secrets::rows_of(site, database)
            .await
            .into_iter()
            .filter(|row| row.to_lowercase().contains("forgot"));
        assert_eq!(holding.collect::<Vec<_>>(), [""; 0]);
    }
    if site.profile == Profile::Full {
        let document = engine("GET", &format!("{}/_doc/{pen}", site.name), None).await;
        assert_eq!(
            json!([document["_source"]["name"], document["_source"]["key"]]),
            json!(["", []])
        );
    }
}

#[tokio::test]
async fn a_birth_date_cannot_be_found_by_trying_them_all() {
    let [old, new] = SMALL.fresh_schools("NL").await;
    let pen = enrol(&SMALL.client("national"), child(old, "Guessed Ao")).await;
    let (guesser, route) = (
        SMALL.client(&format!("school:{new}")),
        format!("students/{pen}/transfers"),
    );
    let ask = async |born: String| {
        guesser
            .post(&route, json!({"to_school": new, "date_of_birth": born}))
            .await
            .status
    };
    for day in 1..=20 {
        assert_eq!(
            [ask(born()).await, ask(format!("2001-01-{day:02}")).await],
            [201, 404]
        );
    }
    assert_eq!(ask(born()).await, 403);
}

#[tokio::test]
async fn only_its_sender_can_map_a_files_column_to_a_number_that_is_shown_whole() {
    let [school] = SMALL.fresh_schools("NL").await;
    let file = format!(
        "Name,DOB,Gender,Class,Mobile\nRemapped Ao,{},F,6,9876500131",
        born()
    );
    let sender = SMALL.client(&format!("school:{school}"));
    let route = format!(
        "uploads/{}/mapping",
        text(&sender.upload("students?dry_run=true", file).await["id"])
    );
    let answer = json!({"columns": [{"column": "E", "field": "admission_number"}]});
    SMALL
        .client_as(Role::DataEntry, "state:NL")
        .post(&route, answer.clone())
        .await
        .expect(403);
    sender.post(&route, answer).await.expect(202);
}
