//! The rows that a quiet night reads, as Postgres counts them.

use std::collections::BTreeMap;

use panjika_infra::sample;
use panjika_model::{SchoolCode, today};
use serde_json::json;

use super::{RARELY, count, fill, night, schools, sql};
use crate::fixtures::{child, enrol};
use crate::harness::{Process, Profile, Site, eventually};

fn serve(site: &Site) -> Process {
    site.spawn(site.url.trim_start_matches("http://"), &[], &[])
}

/// By table. A session reports its counts as it ends, so no process may be running.
async fn rows_read(site: &Site) -> BTreeMap<String, i64> {
    eventually(async || {
        let sessions =
            "pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
        match count(site, "national", sessions).await {
            0 => Ok(()),
            open => Err(format!("{open} sessions are open")),
        }
    })
    .await;
    let read = "SELECT relname::text,
                       (seq_tup_read + (SELECT coalesce(sum(idx_tup_read), 0) FROM pg_stat_user_indexes WHERE relid = tables.relid))::bigint
                FROM pg_stat_user_tables AS tables
                WHERE relname NOT LIKE 'reconciliation%' AND relname <> 'refinery_schema_history'";
    let mut counts = BTreeMap::new();
    for database in ["UP", "national"] {
        let rows = site
            .database(database)
            .await
            .query(read, &[])
            .await
            .unwrap();
        counts.extend(rows.iter().map(|row| (row.get(0), row.get(1))));
    }
    counts
}

async fn rows_read_by(site: &Site, run: impl FnOnce()) -> BTreeMap<String, i64> {
    let before = rows_read(site).await;
    run();
    let mut after = rows_read(site).await;
    after.retain(|table, rows| {
        *rows -= before[table];
        *rows > 0
    });
    after
}

/// Gives the schools from `first` on these earlier years, each with a month of marks and meals, and payments.
async fn add_years(site: &Site, first: SchoolCode, years_ago: &str) {
    let years = format!("generate_series({years_ago}) AS ago");
    let month = "date_trunc('month', now() - make_interval(years => ago))::date";
    let days = format!(
        "{years}, generate_series(0, 9) AS number, LATERAL (SELECT {month} + number AS day) AS days"
    );
    let history = format!(
        "INSERT INTO past_enrolments
         SELECT pen, academic_year - ago, school_udise_code, district_code, current_class, gender, category,
                false, true, true, false, true, 50000, false, 'promoted', 1
         FROM students, {years} WHERE school_udise_code >= '{first}' ON CONFLICT DO NOTHING;
         SELECT open_attendance({month}) FROM {years};
         INSERT INTO attendance_days SELECT day, udise_code, 'PPAL', '' FROM schools, {days}
         WHERE udise_code >= '{first}' ON CONFLICT DO NOTHING;
         INSERT INTO meals SELECT now(), 1, NULL, day || '/' || udise_code, udise_code, '', jsonb_build_object('date', day, 'meals_served', 2)
         FROM schools, {days} WHERE udise_code >= '{first}' ON CONFLICT DO NOTHING;
         INSERT INTO payments
         SELECT now(), 1, NULL, ago || '/' || pen, school_udise_code, '',
                jsonb_build_object('pen', pen, 'scheme', 'OLD', 'period', ago::text, 'status', 'paid', 'amount', '10.50')
         FROM students, {years} WHERE school_udise_code >= '{first}' AND current_class = 12 ON CONFLICT DO NOTHING;
         INSERT INTO scholarship_claims SELECT body ->> 'pen', 'OLD', body ->> 'period', body ->> 'period' FROM payments
         ON CONFLICT DO NOTHING"
    );
    sql(site, "UP", &history).await;
}

/// After a full check, one school has an ordinary day. Returns the rows that the night reads.
async fn quiet_night(
    site: &Site,
    school: SchoolCode,
    pen: &str,
    round: u32,
) -> BTreeMap<String, i64> {
    site.run_ok(&["reconcile", "--repair"]);
    let server = serve(site);
    let client = site.client("national");
    enrol(
        &client,
        child(school, ["Asha Rao", "Mina Das"][round as usize]),
    )
    .await;
    let edit = json!({"mother_name": (["Geeta Devi", "Sita Devi"][round as usize])});
    client
        .patch(&format!("students/{pen}"), edit)
        .await
        .expect(200);
    let marks = json!({"default": (["present", "absent"][round as usize])});
    client
        .put(&format!("schools/{school}/attendance"), marks)
        .await
        .expect(200);
    let meal = json!({"school_udise_code": school, "date": today(), "meals_served": round});
    assert!(client.post("meals", meal).await.status < 300);
    site.settle().await;
    drop(server);
    for database in ["UP", "national"] {
        sql(site, database, "VACUUM ANALYZE").await;
    }
    rows_read_by(site, || {
        let report = night(site, RARELY, &[]);
        assert_eq!(
            json!([report["clean"], report["coverage"], report["findings"]]),
            json!([true, "partial", []]),
            "{}",
            report["not_checked"]
        );
    })
    .await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_quiet_night_reads_no_more_when_students_and_years_grow_tenfold() {
    let site = Site::prepare("quiet-night", Profile::Small, |_| String::new());
    // These tables are a few pages long, and the planner would rightly read them whole.
    for database in ["up", "national"] {
        let prefer_indexes = format!("ALTER DATABASE panjika_{database} SET enable_seqscan = off");
        sql(&site, "national", &prefer_indexes).await;
    }
    let server = serve(&site);
    let first = schools(&site, "UP", 0..3).await;
    let pens = fill(&site, 0..450, &first).await;
    let teachers = sample::teachers_csv(first.iter().copied());
    site.client("national").upload("teachers", teachers).await;
    drop(server);
    // The night's share is the first school and the districts beside it, which do not grow.
    add_years(&site, first[2], "1, 1").await;
    let small = quiet_night(&site, first[2], &pens[400], 0).await;

    let server = serve(&site);
    let more = schools(&site, "UP", 3..30).await;
    let file = sample::students_csv(sample::students(450..4500, &more));
    site.client("national").upload("students", file).await;
    drop(server);
    add_years(&site, first[2], "1, 10").await;
    let large = quiet_night(&site, first[2], &pens[400], 1).await;
    let full = rows_read_by(&site, || drop(site.run_ok(&["reconcile", "--state", "UP"]))).await;

    let [small_sum, large_sum, full_sum] =
        [&small, &large, &full].map(|rows| rows.values().sum::<i64>());
    let counts = format!("{small_sum}: {small:?}\n{large_sum}: {large:?}\n{full_sum}: {full:?}");
    assert!(small["students"] >= 150, "{counts}");
    assert!(large_sum < small_sum * 3 / 2, "{counts}");
    assert!(large_sum < full_sum / 10, "{counts}");
}
