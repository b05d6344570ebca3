use futures_util::future::join_all;
use panjika_model::{SchoolCode, Year};
use serde_json::{Value, json};

use super::{SITE, assert_agreed, differences, figures, outcomes, pupils};
use crate::fixtures::{child, each, enrol, text, with};
use crate::orders::crash_at;

/// The run's path.
async fn preview(scheme: &str, school: SchoolCode) -> String {
    let run = SITE
        .client(&format!("school:{school}"))
        .post(
            "scholarships/runs",
            json!({"scheme": scheme, "period": Year::current()}),
        )
        .await;
    format!("scholarships/runs/{}", text(&run.expect(201)["id"]))
}

async fn reasons(run: &str) -> Value {
    let children = SITE
        .client("national")
        .items(&format!("{run}/children?limit=2"))
        .await;
    children
        .iter()
        .map(|child| (text(&child["pen"]), child["reasons"].clone()))
        .collect()
}

/// The payments that it makes.
async fn approve(run: &str) -> Value {
    SITE.client("national")
        .post(&format!("{run}/approve"), json!({}))
        .await
        .expect(200)["totals"]["pending"]
        .take()
}

#[tokio::test]
async fn a_run_goes_from_its_preview_to_the_banks_results() {
    let [school] = SITE.fresh_schools("GJ").await;
    let (state, district) = (
        SITE.client("state:GJ"),
        SITE.client(&format!("district:{}", school.default_district())),
    );
    let scheme = json!({"code": "sc-girls", "name": "For girls", "amount": "1000.10", "categories": ["SC"], "genders": ["F"], "least_attendance": 75});
    state
        .post(
            "scholarships/schemes",
            with(scheme.clone(), json!({"amount": 1000.1})),
        )
        .await
        .expect(422);
    state
        .post("scholarships/schemes", scheme.clone())
        .await
        .expect(200);
    SITE.client("state:GA")
        .post("scholarships/schemes", scheme.clone())
        .await
        .expect(403);
    let mut pens = Vec::new();
    for (name, more) in [
        ("Ami", json!({})),
        ("Bela", json!({})),
        ("Chhaya", json!({})),
        ("Dev", json!({"gender": "M", "category": null})),
        ("Esha", json!({})),
    ] {
        pens.push(
            enrol(
                &state,
                with(with(child(school, name), json!({"category": "SC"})), more),
            )
            .await,
        );
    }
    state
        .put(
            &format!("schools/{school}/attendance"),
            json!({"default": "present", "marks": {&pens[4]: "absent"}}),
        )
        .await
        .expect(200);

    let stale = preview("SC-GIRLS", school).await;
    state
        .post(
            "scholarships/schemes",
            with(scheme.clone(), json!({"frequency": "monthly"})),
        )
        .await
        .expect(422);
    state
        .post(
            "scholarships/schemes",
            with(scheme, json!({"highest_class": 8})),
        )
        .await
        .expect(200);
    assert_eq!(
        state
            .post(&format!("{stale}/approve"), json!({}))
            .await
            .expect(409)["code"],
        "stale_preview"
    );
    let run = district
        .post(
            "scholarships/runs",
            json!({"scheme": "SC-GIRLS", "period": Year::current()}),
        )
        .await
        .expect(201);
    assert_eq!(
        run["totals"],
        json!({"considered": 5, "eligible": 3, "amount": "3000.30", "pending": 0, "paid": 0, "failed": 0, "withdrawn": 0})
    );
    let run = format!("scholarships/runs/{}", text(&run["id"]));
    assert_eq!(
        reasons(&run).await,
        json!({&pens[0]: [], &pens[1]: [], &pens[2]: [], &pens[3]: ["no_category", "gender"], &pens[4]: ["attendance"]})
    );
    assert_eq!(
        district
            .post(&format!("{run}/approve"), json!({}))
            .await
            .expect(403)["code"],
        "second_person"
    );
    assert_eq!([approve(&run).await, approve(&run).await], [3, 3]);
    assert_eq!(district.items("scholarships/runs?limit=1").await.len(), 2);

    let file = async || {
        let file =
            String::from_utf8(district.get(&format!("{run}/payment-file")).await.body).unwrap();
        Vec::from_iter(
            file.lines()
                .skip(1)
                .map(|line| Vec::from_iter(line.split(',').map(str::to_owned))),
        )
    };
    let lines = file().await;
    assert_eq!(
        lines[0][1..],
        [
            &pens[0],
            "Ami",
            school.as_str(),
            "SC-GIRLS",
            &Year::current().to_string(),
            "1000.10"
        ]
    );
    let [paid, failed, short] = [0, 1, 2].map(|line| &lines[line][0]);
    let results = format!(
        "Customer Ref No,Amount,Transaction Status,UTR,Remarks\n{paid},\"1,000.10\",SUCCESS,N123,\n{failed},1000.1,Returned,,Account closed\n\
         {short},1000,Success,,\n{},1000.10,Success,,",
        paid.replace("-L1-", "-L9-")
    );
    assert_eq!(
        outcomes(&district, "payments", results.clone()).await,
        [
            "updated",
            "updated",
            "rejected bad_value",
            "rejected unknown_record"
        ]
    );
    assert_eq!(
        outcomes(
            &district,
            "payments",
            format!("Reference,Status\n{paid},Failed")
        )
        .await,
        ["rejected already_decided"]
    );
    assert_eq!(
        figures("scholarships", "state:GJ").await["by_period"]
            [format!("SC-GIRLS/{}", Year::current())]["counts"],
        json!({"paid": 1, "paid_paise": 100_010, "failed": 1, "failed_paise": 100_010, "pending": 1, "pending_paise": 100_010})
    );
    district
        .post(&format!("{run}/retry"), json!({}))
        .await
        .expect(200);
    assert_eq!(
        outcomes(&district, "payments", results).await[..2],
        ["unchanged", "unchanged"]
    );
    assert_eq!(
        Vec::from_iter(file().await.iter().map(|line| line[0].clone())),
        [failed.replace("-A1", "-A2"), short.clone()]
    );
    assert_eq!(
        each(
            district.read(&format!("students/{}/export", pens[0])).await["payments"]
                .as_array()
                .unwrap(),
            "bank_reference"
        ),
        ["N123"]
    );

    // The attempt that was given up turns out to have been paid.
    let late = format!(
        "Reference,PEN,Status\n{failed},{},Success\n{failed},,Success\n{},,Success\n{short},,Pending",
        pens[0],
        failed.replace("-A1", "-A2")
    );
    assert_eq!(
        outcomes(&district, "payments", late).await,
        [
            "rejected bad_value",
            "updated paid_late",
            "rejected already_decided",
            "unchanged"
        ]
    );
    assert_eq!(file().await.len(), 1);

    // A record that changes after the preview is judged again.
    state
        .patch(
            &format!("students/{}", pens[3]),
            json!({"gender": "F", "category": "SC"}),
        )
        .await
        .expect(200);
    let run = preview("SC-GIRLS", school).await;
    assert_eq!(reasons(&run).await[&pens[3]], json!([]));
    state
        .patch(&format!("students/{}", pens[3]), json!({"category": "ST"}))
        .await
        .expect(200);
    assert_eq!(
        json!([approve(&run).await, reasons(&run).await[&pens[3]]]),
        json!([0, ["category"]])
    );
    assert_agreed("GJ");
}

#[tokio::test]
async fn nobody_is_paid_twice_across_races_crashes_transfers_and_merges() {
    let ([first, second], [away]) = (
        SITE.fresh_schools("TR").await,
        SITE.fresh_schools("MZ").await,
    );
    let client = SITE.client("national");
    client
        .post(
            "scholarships/schemes",
            json!({"code": "ONCE", "name": "For all", "amount": "5", "states": ["TR", "MZ"]}),
        )
        .await
        .expect(200);
    let [mover, leaver, double] = pupils(first, ["Mover Roy", "Leaver Roy", "Double Roy"]).await;
    let transfer = async |pen: &str| {
        client
            .post(
                &format!("students/{pen}/transfers"),
                json!({"to_school": away}),
            )
            .await
            .expect(201)
    };

    let runs = [
        preview("ONCE", first).await,
        preview("ONCE", first).await,
        preview("ONCE", first).await,
    ];
    transfer(&leaver).await;
    let made = join_all(runs.iter().map(|run| approve(run))).await;
    assert_eq!(
        made.iter()
            .map(|count| count.as_u64().unwrap())
            .sum::<u64>(),
        2
    );
    assert_eq!(reasons(&runs[0]).await[&leaver], json!(["left_school"]));

    transfer(&mover).await;
    let run = preview("ONCE", away).await;
    assert_eq!(
        reasons(&run).await,
        json!({&mover: ["already_paid"], &leaver: []})
    );
    crash_at(
        &SITE,
        "scholarship-claimed",
        &format!("{run}/approve"),
        json!({}),
    )
    .await;
    assert_eq!(approve(&preview("ONCE", away).await).await, 0);
    crate::orders::becomes(&client, &run, "status", "approved").await;
    assert_eq!(approve(&run).await, 1);

    let [kept] = pupils(second, ["Double Roy"]).await;
    let before_the_merge = preview("ONCE", second).await;
    let pair = "INSERT INTO duplicates (first_pen, second_pen, evidence) VALUES (least($1, $2), greatest($1, $2), '{}')
                ON CONFLICT (first_pen, second_pen) DO UPDATE SET evidence = '{}' RETURNING id";
    let pair: i64 = SITE
        .database("national")
        .await
        .query_one(pair, &[&double, &kept])
        .await
        .unwrap()
        .get(0);
    client
        .post(&format!("duplicates/{pair}/merge"), json!({"keep": kept}))
        .await
        .expect(200);
    assert_eq!(
        reasons(&preview("ONCE", second).await).await,
        json!({&kept: ["already_paid"]})
    );
    assert_eq!(approve(&before_the_merge).await, 0);
    client
        .post(&format!("duplicates/{pair}/undo"), json!({}))
        .await
        .expect(200);
    assert_eq!(approve(&preview("ONCE", second).await).await, 1);
    client
        .post(&format!("duplicates/{pair}/merge"), json!({"keep": kept}))
        .await
        .expect(200);
    assert_agreed("TR");
    let twice =
        "SELECT finding ->> 'subject' FROM findings WHERE finding ->> 'kind' = 'paid_twice'";
    assert_eq!(
        SITE.database("national")
            .await
            .query_one(twice, &[])
            .await
            .unwrap()
            .get::<_, &str>(0),
        kept
    );

    // As after the PEN's own shard has gone back to a backup.
    SITE.database("TR")
        .await
        .execute("DELETE FROM scholarship_claims WHERE pen = $1", &[&leaver])
        .await
        .unwrap();
    assert!(
        differences("MZ", &["--repair"])
            .concat()
            .contains("unclaimed_payment")
    );
    assert_eq!(
        reasons(&preview("ONCE", away).await).await[&leaver],
        json!(["already_paid"])
    );
}
