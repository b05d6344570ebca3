use chrono::{Datelike, Days, NaiveDate, TimeDelta, Utc};
use panjika_model::{Month, SchoolCode, today};
use serde_json::{Value, json};

use super::{SITE, assert_agreed, days_ago, erase, figures, outcomes, pupils};
use crate::fixtures::{child, each, enrol, text, with};
use crate::harness::{Client, Reply, http};

fn taken(reply: &Value) -> Value {
    json!(["created", "updated", "unchanged", "superseded", "rejected"].map(|count| &reply[count]))
}

async fn marks(client: &Client, school: SchoolCode, month: Month) -> Vec<String> {
    each(
        &client
            .items(&format!("schools/{school}/attendance?month={month}"))
            .await,
        "marks",
    )
}

fn last_month() -> Month {
    Month::of(Month::current().first_day() - Days::new(1))
}

async fn device(school: SchoolCode) -> Client {
    let account = json!({"email": null, "name": "Gate reader", "role": "device", "scope": format!("school:{school}")});
    let account = SITE
        .client(&format!("school:{school}"))
        .post("accounts", account)
        .await
        .expect(201);
    let form = [
        ("grant_type", "client_credentials"),
        ("client_id", &text(&account["id"])),
        ("client_secret", &text(&account["client_secret"])),
    ];
    let granted = Reply::to(
        http()
            .post(format!("{}/api/v2/oauth/token", SITE.url))
            .form(&form),
    )
    .await;
    Client::new(&SITE.url, &text(&granted.expect(200)["access_token"]))
}

#[tokio::test]
async fn late_repeated_and_corrected_marks_come_out_right() {
    let [school, other] = SITE.fresh_schools("HR").await;
    let (client, device, day) = (
        SITE.client(&format!("school:{school}")),
        device(school).await,
        days_ago(1),
    );
    let [anu, bina, charu] = pupils(school, ["Anu", "Bina", "Charu"]).await;
    let [stranger] = pupils(other, ["Stranger"]).await;
    enrol(
        &client,
        with(child(school, "Zoya"), json!({"current_class": 7})),
    )
    .await;
    let call = format!("schools/{school}/attendance?date={day}&class=6");
    let on_the_day = async || {
        String::from_iter(
            marks(&client, school, Month::of(day))
                .await
                .iter()
                .map(|marks| &marks[day.day0() as usize..][..1]),
        )
    };
    let mark = |pen: &str, status: &str, minutes_ago: i64| json!({"pen": pen, "date": day, "status": status, "marked_at": Utc::now() - TimeDelta::minutes(minutes_ago)});
    let send = async |marks: &[Value]| {
        device
            .post("attendance/batch", json!({"marks": marks}))
            .await
            .expect(200)
    };

    client
        .put(
            &call,
            json!({"default": "present", "marks": {&stranger: "absent"}}),
        )
        .await
        .expect(422);
    client
        .put(
            &format!("{call}&section=Z"),
            json!({"default": "present", "marks": {&anu: "absent"}}),
        )
        .await
        .expect(422);
    assert_eq!(on_the_day().await, "----");
    let morning = [mark(&anu, "present", 60), mark(&bina, "absent", 60)];
    assert_eq!(taken(&send(&morning).await), json!([2, 0, 0, 0, 0]));
    assert_eq!(taken(&send(&morning).await), json!([0, 0, 2, 0, 0]));
    let corrected = client
        .put(
            &call,
            json!({"default": "present", "marks": {&charu: "leave"}}),
        )
        .await
        .expect(200);
    assert_eq!(taken(&corrected), json!([1, 1, 1, 0, 0]));
    // A reader that was offline is heard after the teacher, and a mark that the teacher confirmed stays too.
    let late = [
        morning[1].clone(),
        mark(&anu, "absent", 30),
        mark(&stranger, "present", 5),
        mark(&anu, "absent", -60),
        mark("UP-1", "present", 5),
    ];
    let late = send(&late).await;
    assert_eq!(taken(&late), json!([0, 0, 0, 2, 3]));
    assert_eq!(
        each(late["problems"].as_array().unwrap(), "code"),
        ["not_enrolled", "bad_date", "bad_value"]
    );
    assert_eq!(
        each(late["problems"].as_array().unwrap(), "index"),
        ["2", "3", "4"]
    );
    assert_eq!(on_the_day().await, "PPL-");
    for status in ["absent", "present", "unmarked"] {
        client
            .put(&call, json!({"marks": {&bina: status}}))
            .await
            .expect(200);
    }
    assert_eq!(on_the_day().await, "P-L-");
    device.get(&format!("students/{anu}")).await.expect(403);
    device
        .post(
            "attendance/batch",
            json!({"marks": vec![json!({}); 10_001]}),
        )
        .await
        .expect(413);
    client
        .put(
            &format!(
                "schools/{school}/attendance?date={}",
                today() + Days::new(1)
            ),
            json!({"default": "present"}),
        )
        .await
        .expect(422);

    // The old school's marks still count up to the day that the child left, and no further.
    SITE.client("national")
        .post(
            &format!("students/{bina}/transfers"),
            json!({"to_school": other}),
        )
        .await
        .expect(201);
    assert_eq!(
        taken(&send(&[mark(&bina, "absent", -1)]).await),
        json!([1, 0, 0, 0, 0])
    );
    let backdate = format!(
        "UPDATE ended_enrolments SET ended_on = ended_on - 3 WHERE pen = '{bina}';
         UPDATE students SET started_on = started_on - 3 WHERE pen = '{bina}'"
    );
    SITE.database("HR")
        .await
        .batch_execute(&backdate)
        .await
        .unwrap();
    assert_eq!(
        taken(&send(&[mark(&bina, "present", -2)]).await),
        json!([0, 0, 0, 0, 1])
    );

    assert_eq!(
        client.read(&format!("students/{anu}/export")).await["attendance"][0]["present"],
        1
    );
    erase(&anu).await;
    let rolls = SITE
        .database("HR")
        .await
        .query_one("SELECT string_agg(pens, '') FROM attendance_rolls", &[])
        .await;
    assert_eq!(
        rolls.unwrap().get::<_, &str>(0),
        format!("{:16}{bina}{charu}", "")
    );
    for area in [format!("school:{school}"), "state:HR".into()] {
        let figures = figures("attendance", format!("{area}&month={}", Month::of(day))).await;
        let expected = json!({"counts": {"present": 1, "absent": 1, "leave": 1, "school_days": 1}, "ratios": {"present_percent": 50.0}});
        assert_eq!(figures["by_period"], json!({day.to_string(): expected}));
    }
    assert_agreed("HR");
}

#[tokio::test]
async fn a_months_register_is_read_as_clerks_keep_it() {
    let [school] = SITE.fresh_schools("RJ").await;
    let (client, month) = (SITE.client(&format!("school:{school}")), last_month());
    let [asha] = pupils(school, ["Asha Meena"]).await;
    for (name, number) in [
        ("Kiran Devi", "011"),
        ("Kiran Devi", "012"),
        ("Lata Jain", "013"),
    ] {
        let father = format!(
            "Father {}",
            if number == "011" { "Mohan" } else { "Suresh" }
        );
        enrol(
            &client,
            with(
                child(school, name),
                json!({"admission_number": number, "father_name": father}),
            ),
        )
        .await;
    }
    let title = format!(
        "Attendance register for {} {},,",
        chrono::Month::try_from(month.first_day().month() as u8)
            .unwrap()
            .name(),
        month.first_day().year()
    );
    let register = format!(
        "{title}\nRoll No,Adm. No.,Student Name,1,2,3,4,5,Total Present\n,,,M,T,W,T,F,\n\
         1,,Asha Meena,P,A,H,L,✓,2\n2,13,Lata Jain,1,0,,p,?x,2\n3,,Kiran Devi,P,P,,P,P,4\n4,11,Somebody Else,P,P,,P,P,4\n5,,Nobody Here,P,P,,P,P,4\n,,Total,5,3,,4,4,"
    );
    assert_eq!(
        client
            .upload("attendance?dry_run=true", register.clone())
            .await["created"],
        2
    );
    let refused = [
        "rejected ambiguous",
        "rejected different_child",
        "rejected not_enrolled",
    ];
    assert_eq!(
        outcomes(&client, "attendance", register.clone()).await,
        [&["created", "created bad_value"][..], &refused].concat()
    );
    let first_days = async || {
        Vec::from_iter(
            marks(&client, school, month)
                .await
                .iter()
                .map(|marks| marks[..6].to_owned()),
        )
    };
    assert_eq!(first_days().await, ["PA-LP-", "------", "------", "PA-P--"]);
    let again = client.upload("attendance", register).await;
    let workbook = client
        .get(&format!("uploads/{}/result.xlsx", text(&again["id"])))
        .await
        .body;
    assert_eq!(
        outcomes(&client, "attendance", workbook).await[..2],
        ["unchanged", "unchanged bad_value"]
    );

    let dated = format!(
        "PEN,02/{0},06/{0}\n{asha},P,A",
        format_args!(
            "{:02}/{}",
            month.first_day().month(),
            month.first_day().year()
        )
    );
    assert_eq!(outcomes(&client, "attendance", dated).await, ["updated"]);
    assert_eq!(first_days().await[0], "PP-LPA");
    for (what, unclear) in [
        ("attendance".into(), "PEN,1,2"),
        (format!("attendance?month={month}"), "PEN,1,1"),
        (format!("attendance?month={month}"), "PEN,Status,Remark"),
    ] {
        let sent = client
            .send_file(&what, format!("{unclear}\n{asha},P,A"))
            .await
            .expect(202);
        assert_eq!(client.wait(&sent).await["status"], "needs_mapping");
    }
    assert_eq!(
        figures("attendance", format!("state:RJ&month={month}")).await["counts"],
        json!({"present": 5, "absent": 2, "leave": 1, "school_days": 5})
    );
    assert_agreed("RJ");
}

#[tokio::test]
async fn warnings_give_their_reasons_and_implausible_schools_are_flagged() {
    let [school, perfect] = SITE.fresh_schools("CG").await;
    let district = SITE.client(&format!("district:{}", school.default_district()));
    let [steady, gone, slipping] = pupils(school, ["Steady", "Gone", "Slipping"]).await;
    let old =
        json!({"date_of_birth": format!("{}-01-01", panjika_model::Year::current().start() - 14)});
    let old = enrol(&district, with(child(school, "Older"), old)).await;
    let class = pupils(perfect, ["Aarti", "Babli", "Chanda", "Deepa"]).await;
    let mark = |school, pen: &String, day: NaiveDate, present| json!({"school_udise_code": school, "pen": pen, "date": day, "status": if present { "present" } else { "absent" }, "marked_at": Utc::now()});
    let mut marks = Vec::new();
    for ago in (0..60).step_by(2) {
        let children = [
            (&steady, ago % 20 != 2),
            (&gone, ago >= 20),
            (&slipping, ago >= 30 || ago % 4 == 0),
        ];
        marks.extend(children.map(|(pen, present)| mark(school, pen, days_ago(ago), present)));
    }
    for day in last_month().first_day().iter_days().take(28) {
        marks.extend(class.iter().map(|pen| mark(perfect, pen, day, true)));
    }
    assert_eq!(
        district
            .post("attendance/batch", json!({"marks": marks}))
            .await
            .expect(200)["created"],
        marks.len()
    );

    let listed = district.items("attendance/at-risk?limit=1").await;
    assert_eq!(
        Value::from_iter(
            listed
                .iter()
                .map(|child| (text(&child["pen"]), child["reasons"].clone()))
        ),
        json!({gone: {"long_absence": 10, "falling_attendance": 67}, slipping: {"falling_attendance": 47}, old: {"over_age": 3}})
    );
    assert_eq!(
        district
            .items("attendance/at-risk?reason=long_absence")
            .await
            .len(),
        1
    );
    let flags = district
        .items(&format!(
            "attendance/flags?month={}&area=school:{perfect}",
            last_month()
        ))
        .await;
    assert_eq!(
        [each(&flags, "pattern"), each(&flags, "days")],
        [["always_present", "marked_on_sundays"], ["28", "4"]]
    );
    let one_away = last_month()
        .first_day()
        .iter_days()
        .take(28)
        .map(|day| mark(perfect, &class[0], day, false));
    district
        .post(
            "attendance/batch",
            json!({"marks": Vec::from_iter(one_away)}),
        )
        .await
        .expect(200);
    let flags = district
        .items(&format!("attendance/flags?month={}", last_month()))
        .await;
    let of = |code: SchoolCode| {
        each(
            &Vec::from_iter(
                flags
                    .iter()
                    .filter(|flag| flag["school_udise_code"] == code.as_str())
                    .cloned(),
            ),
            "pattern",
        )
    };
    assert_eq!(of(perfect), ["marked_on_sundays", "same_every_day"]);
    assert!(
        of(school)
            .iter()
            .all(|pattern| pattern == "marked_on_sundays")
    );
}
