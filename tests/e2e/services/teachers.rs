use serde_json::{Value, json};

use super::profiles::portal_page;
use super::{SITE, assert_agreed, differences, figures, outcomes, pupils};
use crate::fixtures::{child, counts, each, enrol, text};
use crate::harness::{Site, eventually};
use crate::orders::crash_at;

crate::on_both_profiles!(teachers_and_marks_reach_the_dashboard);

async fn teachers_and_marks_reach_the_dashboard(site: &Site) {
    let [school] = site.fresh_schools("AN").await;
    let client = site.client(&format!("school:{school}"));
    client.upload("teachers", LIST).await;
    enrol(&client, child(school, "Simran Gill")).await;
    client
        .put(
            &format!("schools/{school}/attendance"),
            json!({"default": "present"}),
        )
        .await
        .expect(200);
    let state = site.client("state:AN");
    eventually(async || {
        let (teachers, marks) = (
            state.read("analytics/services/teachers").await,
            state.read("analytics/services/attendance").await,
        );
        let counted = json!([teachers["counts"]["teachers"], marks["counts"]["present"]]);
        (counted == json!([2, 1]))
            .then_some(())
            .ok_or(counted.to_string())
    })
    .await;
}

const LIST: &str = "List of teaching staff\n\
    S.No.,Name of Teacher,Emp. Code,D.O.B.,Sex,Level Taught,Subjects,Qualification,Class Teacher\n\
    1,Harpreet Kaur,007,21/03/1984,Female,Middle,\"Maths, Science\",\"B.Sc, B.Ed\",VI\n\
    2,Gurdeep Singh,,02/11/1979,M,Primary,Punjabi,M.A.,\n\
    3,Young Helper,9,02/11/2020,M,,,,\n\
    4,No Birthday,10,,M,,,,";

#[tokio::test]
async fn a_list_sent_twice_gives_each_teacher_one_id_and_the_ratios() {
    let [school, other] = SITE.fresh_schools("PB").await;
    let (client, district) = (
        SITE.client(&format!("school:{school}")),
        SITE.client(&format!("district:{}", school.default_district())),
    );
    let pens = pupils(school, ["Simran Gill", "Jasleen Gill", "Noor Sandhu"]).await;
    assert!(
        client
            .rows(&client.upload("teachers?dry_run=true", LIST).await)
            .await[0]["id"]
            .is_null()
    );
    assert_eq!(client.items("teachers?").await, Vec::<Value>::new());
    assert_eq!(
        outcomes(&client, "teachers", LIST).await,
        [
            "created",
            "created",
            "rejected bad_date",
            "rejected required"
        ]
    );
    let again = client
        .upload(
            "teachers",
            LIST.replace("007", "7")
                .replace("Gurdeep Singh", "Shri Gurdeep Singh"),
        )
        .await;
    assert_eq!(counts(&again), [0, 2, 0, 2]);
    let workbook = client
        .get(&format!("uploads/{}/result.xlsx", text(&again["id"])))
        .await
        .body;
    assert_eq!(
        counts(&client.upload("teachers", workbook).await),
        [0, 0, 2, 2]
    );
    assert_eq!(
        outcomes(&client, "teachers", "Employee Code,Name\n7,Somebody Else").await,
        ["rejected different_teacher"]
    );
    let id = text(&client.rows(&again).await[0]["id"]);
    let path = format!("teachers/{id}");

    let class = client.read(&format!("{path}/class")).await;
    assert_eq!(
        json!([class["count"], class["pupils"][0]["pen"]]),
        json!([3, pens[1]])
    );
    let verified = district
        .post(
            &format!("{path}/qualifications/verify"),
            json!({"title": "BEd"}),
        )
        .await
        .expect(200);
    assert!(text(&verified["qualifications"][1]["verified_by"]).starts_with("tester at district"));
    assert_eq!(
        client.patch(&path, verified.clone()).await.expect(200),
        verified
    );
    assert_eq!(
        outcomes(&client, "teachers", "Employee Code,Qualification\n7,M.Sc").await,
        ["updated"]
    );
    client
        .patch(&path, json!({"designation": "TGT", "data_version": 1}))
        .await
        .expect(412);
    client
        .patch(&path, json!({"school_udise_code": other}))
        .await
        .expect(422);
    client
        .post(
            &format!("{path}/training"),
            json!({"title": "First aid", "hours": 8}),
        )
        .await
        .expect(200);
    for area in [
        format!("school:{school}"),
        format!("district:{}", school.default_district()),
        "state:PB".into(),
    ] {
        let figures = figures("teachers", area).await;
        assert_eq!(
            figures["ratios"],
            json!({"pupils_per_teacher": 1.5, "pupils_per_teacher.upper_primary": 3.0})
        );
        assert_eq!(
            json!(
                ["teachers", "verified", "trained", "gender.F"]
                    .map(|name| &figures["counts"][name])
            ),
            json!([2, 1, 1, 1])
        );
    }
    assert_eq!(
        figures("teachers", "national").await["by_area"]["PB"]["ratios"]["pupils_per_teacher"],
        1.5
    );
    let changed = client
        .post(
            &format!("{path}/qualifications"),
            json!({"title": "B.Ed", "institution": "Another"}),
        )
        .await
        .expect(200);
    assert_eq!(
        changed["qualifications"],
        json!([{"title": "B.Sc"}, {"title": "B.Ed", "institution": "Another"}, {"title": "M.Sc"}])
    );

    client
        .post(&format!("{path}/transfers"), json!({"to_school": other}))
        .await
        .expect(404);
    let moved = district
        .post(&format!("{path}/transfers"), json!({"to_school": other}))
        .await
        .expect(200);
    assert_eq!(
        json!(each(
            moved["postings"].as_array().unwrap(),
            "school_udise_code"
        )),
        json!([school, other])
    );
    assert!(moved["class_teacher_of"].is_null());
    client.get(&path).await.expect(404);
    assert_eq!(
        outcomes(&client, "teachers", LIST).await[0],
        "rejected posted_elsewhere"
    );
    assert_eq!(
        each(
            &district.items(&format!("{path}/history?")).await,
            "data_version"
        ),
        ["1", "2", "3", "4", "5", "6", "7"]
    );
    district
        .patch(&path, json!({"service": "retired"}))
        .await
        .expect(200);
    assert_eq!(
        figures("teachers", "state:PB").await["counts"]["teachers"],
        1
    );
    assert_agreed("PB");
}

#[tokio::test]
async fn a_new_code_or_spelling_is_the_same_teacher_and_a_reused_code_is_not() {
    let [school, other] = SITE.fresh_schools("AR").await;
    let client = SITE.client("state:AR");
    let load = async |rows: &str| {
        outcomes(
            &client,
            &format!("teachers?school={school}"),
            format!("Emp Code,Name,DOB,Sex\n{rows}"),
        )
        .await
    };
    assert_eq!(
        load(
            "9,Anita Verma,26/05/1975,F\n,Imran Siddiqui,17/11/1990,M\n9,Anita Verma,15/08/1995,F"
        )
        .await,
        ["created", "created", "rejected repeated_code"]
    );
    assert_eq!(
        load("9,A. Verma,22/01/1992,M").await,
        ["rejected different_teacher"]
    );
    assert_eq!(
        load("NEW-9,Anita Verma,26/05/1975,F\n,इमरान सिद्दीकी,17/11/1990,M").await,
        ["updated", "updated"]
    );
    let namesake = json!({"full_name": "Anita Verma", "date_of_birth": "1975-05-26", "gender": "F", "school_udise_code": other});
    let added = client.post("teachers", namesake).await.expect(201);
    assert_eq!(added["warnings"][0]["code"], "possible_duplicate");
    let path = format!("teachers/{}", text(&added["teacher_id"]));
    client
        .patch(&path, json!({"joined_on": "1970-01-01"}))
        .await
        .expect(422);
    client
        .post(
            &format!("{path}/training"),
            json!({"title": "Later", "completed_on": "2190-01-01"}),
        )
        .await
        .expect(422);
}

#[tokio::test]
async fn a_move_between_states_survives_a_crash_at_each_step() {
    let ([home], [away]) = (
        SITE.fresh_schools("NL").await,
        SITE.fresh_schools("MN").await,
    );
    let client = SITE.client("national");
    let teacher = json!({"full_name": "Imli Ao", "date_of_birth": "1985-01-31", "gender": "F", "school_udise_code": home});
    let id = text(&client.post("teachers", teacher.clone()).await.expect(201)["teacher_id"]);
    let (path, transfers) = (format!("teachers/{id}"), format!("teachers/{id}/transfers"));
    let counted = async || {
        json!([
            figures("teachers", "state:NL").await["counts"]["teachers"],
            figures("teachers", "state:MN").await["counts"]["teachers"]
        ])
    };

    crash_at(
        &SITE,
        "teacher-intended",
        &transfers,
        json!({"to_school": away}),
    )
    .await;
    assert_eq!(
        client
            .post(&transfers, json!({"to_school": away}))
            .await
            .expect(200)["state_code"],
        "MN"
    );
    assert_eq!(counted().await, json!([null, 1]));
    assert_eq!(
        client.post("teachers", teacher.clone()).await.expect(409)["code"],
        "posted_elsewhere"
    );
    SITE.client("state:NL").get(&path).await.expect(404);

    crash_at(
        &SITE,
        "teacher-arrived",
        &transfers,
        json!({"to_school": home}),
    )
    .await;
    assert_eq!(counted().await, json!([1, null]));
    assert_eq!(
        client.post("teachers", teacher).await.expect(200)["teacher_id"],
        id
    );
    assert_agreed("MN");

    // As after a restore to before the arrival.
    client
        .post(&transfers, json!({"to_school": away}))
        .await
        .expect(200);
    SITE.database("MN")
        .await
        .batch_execute("DELETE FROM teachers; DELETE FROM record_versions")
        .await
        .unwrap();
    assert!(
        differences("NL", &["--repair"])
            .concat()
            .contains("lost_record")
    );
    assert_eq!(
        client.read(&path).await["postings"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
    differences("MN", &["--repair"]);
    assert_eq!(counted().await, json!([null, 1]));

    // As after a restore of the other state, to before the teacher left it.
    let back = "DELETE FROM teachers; INSERT INTO teachers SELECT * FROM record_versions WHERE data_version = 1; DELETE FROM record_versions";
    SITE.database("NL").await.batch_execute(back).await.unwrap();
    assert!(
        differences("MN", &["--repair"])
            .concat()
            .contains("doubled_record")
    );
    differences("NL", &["--repair"]);
    assert_eq!(
        json!([counted().await, client.read(&path).await["state_code"]]),
        json!([[null, 1], "MN"])
    );
    assert_agreed("MN");
}

#[tokio::test]
async fn a_teacher_of_two_levels_counts_in_the_ratio_of_both() {
    let [school] = SITE.fresh_schools("JH").await;
    let client = SITE.client(&format!("school:{school}"));
    pupils(school, ["Mita Das", "Rina Roy"]).await;
    let file = "Name of Teacher,D.O.B.,Sex,Type of Teacher,Classes Taught,Academic Qualification,Professional Qualification\n\
        Anita Deb,21/03/1984,F,1,7,5,3\n\
        Bimal Saha,22/04/1979,M,3,2,4,10";
    assert_eq!(outcomes(&client, "teachers", file).await, ["created"; 2]);
    assert_eq!(outcomes(&client, "teachers", file).await, ["unchanged"; 2]);
    let teachers = client.items("teachers?").await;
    let anita = teachers.iter().find(|it| it["gender"] == "F").unwrap();
    let names = [
        "teacher_type",
        "classes_taught",
        "level",
        "academic_qualification",
        "professional_qualification",
    ];
    let coded = |teacher: &Value| json!(names.map(|name| &teacher[name]));
    assert_eq!(
        coded(anita),
        json!([
            "head_teacher",
            "upper_primary_and_secondary",
            "secondary",
            "postgraduate",
            "b_ed"
        ])
    );
    for area in [format!("school:{school}"), "state:JH".into()] {
        let figures = figures("teachers", area).await;
        let measures = [
            "teachers",
            "level.upper_primary",
            "also_teaches.upper_primary",
            "level.secondary",
        ];
        assert_eq!(
            measures.map(|name| figures["counts"][name].clone()),
            [2, 1, 1, 1]
        );
        assert_eq!(figures["ratios"]["pupils_per_teacher.upper_primary"], 1.0);
    }
    assert_agreed("JH");
    let dashboard = portal_page(&client, &format!("services/teachers?area=school:{school}")).await;
    let (_, row) = dashboard.split_once(">Upper primary</th>").unwrap();
    let (row, _) = row.split_once("</tr>").unwrap();
    assert_eq!(row.matches(">2</td>").count(), 2, "{row}");

    let labelled = file.replace(
        "F,1,7,5,3",
        "F,6-Principal,3-Primary and Upper Primary,7-Ph.D.,4-M.Ed. or equivalent",
    );
    let labelled = labelled.lines().take(2).collect::<Vec<_>>().join("\n");
    assert_eq!(outcomes(&client, "teachers", labelled).await, ["updated"]);
    let path = format!("teachers/{}", text(&anita["teacher_id"]));
    assert_eq!(
        coded(&client.read(&path).await),
        json!([
            "principal",
            "primary_and_upper_primary",
            "upper_primary",
            "ph_d",
            "m_ed"
        ])
    );
    let form = portal_page(&client, &format!("{path}/edit")).await;
    assert!(form.contains(r#"value="ph_d" selected>Ph.D."#) && !form.contains(r#"name="level""#));
    let edited = client
        .patch(&path, json!({"level": "secondary"}))
        .await
        .expect(200);
    assert_eq!(edited["warnings"][0]["code"], "contradiction");
    let page = portal_page(&client, &path).await;
    assert!(page.contains("Primary and upper primary") && page.contains("does not agree"));
    assert_agreed("JH");
}
