//! An area's audit log is whole, though it is read from two databases.

use serde_json::json;

use super::{SITE, audit_is_copied, holds, lists};
use crate::fixtures::{born, child, each, enrol};

#[tokio::test]
async fn what_a_school_did_on_another_shard_is_listed_without_asking_it() {
    let site = &*SITE;
    let [school] = site.fresh_schools("RJ").await;
    let [far] = site.fresh_schools("GA").await;
    let pen = enrol(&site.client("national"), child(far, "Anita Naik")).await;
    let scope = format!("school:{school}");
    let own = site.client(&scope);
    let ask = json!({"to_school": school, "date_of_birth": born()});
    let path = format!("students/{pen}/transfers");
    own.post(&path, ask).await.expect(201);
    let query = "audit?action=transfer.requested";
    audit_is_copied(site).await;
    lists(&own, query, "scope", &[&scope]).await;

    let goa = site.database("GA").await;
    goa.batch_execute("BEGIN; LOCK audit_log").await.unwrap();
    let district = format!("district:{}", school.default_district());
    for reader in [&scope, &district, "state:RJ"] {
        for filter in [String::new(), format!("&actor=tester at {scope}")] {
            let list = site.client(reader).read(&format!("{query}{filter}")).await;
            assert_eq!(
                json!([list["items"][0]["pens"], list["missing_states"]]),
                json!([[pen], null])
            );
        }
    }
    goa.batch_execute("ROLLBACK").await.unwrap();
    lists(&site.client("state:GA"), query, "scope", &[]).await;
}

/// The plain query on the view is the oracle.
#[tokio::test]
async fn every_filter_pages_through_the_same_entries_as_a_plain_query() {
    let site = &*SITE;
    let schools: [_; 9] = site.fresh_schools("MZ").await;
    let [joined, elsewhere] = site.fresh_schools("MZ").await;
    let district = schools[0].default_district();
    let moved = json!({"district_code": district});
    let nation = site.client("national");
    let path = format!("schools/{joined}");
    nation.patch(&path, moved).await.expect(200);
    let mut scopes = Vec::from_iter(schools.iter().map(|code| format!("school:{code}")));
    scopes.extend([format!("school:{joined}"), format!("district:{district}")]);
    let in_district = scopes.clone();
    scopes.extend([format!("school:{elsewhere}"), "state:MZ".into()]);

    holds(site, "MZ", "SELECT FROM audit_log").await;
    let shard = site.database("MZ").await;
    let past = "CREATE TABLE audit_log_past PARTITION OF audit_log FOR VALUES FROM ('2000-01-01') TO (now() - interval '70 days')";
    shard.batch_execute(past).await.unwrap();
    let plant = "INSERT INTO audit_log
        SELECT (lpad(to_hex((extract(epoch FROM at) * 1000)::bigint), 12, '0') || left(md5(n::text), 20))::uuid, at,
               (ARRAY['ann', 'ann b'])[n % 2 + 1], NULL, ($1::text[])[n % 13 + 1], 'MZ', NULL,
               (ARRAY['read', 'export', 'login'])[n % 3 + 1], 'planted', '{}', '', chained_at, 0, ''
        FROM generate_series(1, 234) AS n, LATERAL (SELECT now() - n / 117 * interval '100 days') AS month (chained_at),
             LATERAL (SELECT chained_at - n * interval '1 ms') AS made (at)";
    shard.execute(plant, &[&scopes]).await.unwrap();
    audit_is_copied(site).await;

    let plain = "SELECT id::text FROM audit WHERE subject = 'planted' AND scope = ANY($1)
                 AND $2 IN (actor, '') AND $3 IN (action, '') ORDER BY id DESC";
    for (reader, reach) in [
        (&scopes[0], &scopes[..1]),
        (&in_district[10], &in_district[..]),
        (&scopes[12], &scopes[..]),
    ] {
        let client = site.client(reader);
        for actor in ["", "ann"] {
            for action in ["", "read", "export"] {
                let query = format!("audit?limit=25&actor={actor}&action={action}");
                let mut listed = client.items(&query).await;
                listed.retain(|entry| entry["subject"] == "planted");
                let rows = shard.query(plain, &[&reach, &actor, &action]).await;
                let wanted: Vec<String> = rows.unwrap().iter().map(|row| row.get("id")).collect();
                assert!(!wanted.is_empty());
                assert_eq!(each(&listed, "id"), wanted, "{reader} {query}");
            }
        }
    }
}
