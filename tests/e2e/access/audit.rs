use std::collections::BTreeSet;

use chrono::{Months, Utc};
use panjika_access::{Audit, Entry, Vault};
use panjika_model::Caller;
use panjika_router::{Database, Server, ShardMap, Shards};
use serde_json::{Value, json};

use super::{login, open_account, sign_in};
use crate::fixtures::{SMALL, born, child, each, enrol, text};
use crate::harness::{Client, Profile, Site, eventually};

/// Waits until the list holds each of `wanted`, an actor and an action.
async fn lists(client: &Client, path: &str, wanted: &[(&str, &str)]) -> Vec<Value> {
    eventually(async || {
        let entries = client.items(&format!("{path}?limit=7")).await;
        let seen: BTreeSet<_> = each(&entries, "actor")
            .into_iter()
            .zip(each(&entries, "action"))
            .collect();
        let all = wanted
            .iter()
            .all(|(actor, action)| seen.contains(&(actor.to_string(), action.to_string())));
        if all {
            Ok(entries)
        } else {
            Err(format!("{seen:?}"))
        }
    })
    .await
}

#[tokio::test]
async fn the_log_says_who_did_what_and_who_has_seen_a_child() {
    let (site, email) = (&*SMALL, "audited@example.org");
    let ([school], [away]) = (
        site.fresh_schools("JH").await,
        site.fresh_schools("GA").await,
    );
    let (scope, outside) = (format!("school:{school}"), format!("school:{away}"));
    open_account(site, email, "data_entry", &scope).await;
    login(&site.url, email, json!({"password": "wrong"}))
        .await
        .expect(401);
    let clerk = sign_in(site, email).await;
    let pen = enrol(&clerk, child(school, "Audited Munda")).await;
    clerk
        .upload(
            "students",
            format!("Name,DOB,Gender,Class\nOther Child,{},M,6", born()),
        )
        .await;
    clerk
        .patch(&format!("students/{pen}"), json!({"section": "A"}))
        .await
        .expect(200);
    clerk.search("Audited Munda", "").await;
    clerk.get("students/export").await;
    site.client("state:JH")
        .read(&format!("students?school={school}"))
        .await;
    site.client(&outside)
        .get(&format!("students/{pen}"))
        .await
        .expect(404);

    let own = [
        "login.failed",
        "login",
        "student.create",
        "upload.send",
        "upload.chunk",
        "student.edit",
        "search",
        "export",
    ];
    let entries = lists(
        &site.client(&scope),
        "audit",
        &own.map(|action| (email, action)),
    )
    .await;
    assert!(
        entries
            .iter()
            .all(|entry| entry["scope"] == scope && entry["address"] == "127.0.0.1"),
        "{entries:?}"
    );
    assert!(!json!(entries).to_string().contains("Munda"));

    site.client("national")
        .post(
            &format!("students/{pen}/transfers"),
            json!({"to_school": away}),
        )
        .await
        .expect(201);
    site.client("state:GA")
        .read(&format!("students/{pen}"))
        .await;
    let outsider = format!("tester at {outside}");
    let seen = [
        (email, "student.create"),
        (email, "search"),
        (email, "export"),
        ("tester at state:JH", "read"),
        (&outsider, "refused"),
        ("tester at national", "transfer.arrive"),
        ("tester at state:GA", "read"),
    ];
    let entries = lists(
        &site.client(&outside),
        &format!("students/{pen}/audit"),
        &seen,
    )
    .await;
    assert!(entries.iter().all(|entry| entry["pens"] == json!([pen])));
}

fn faults(site: &Site) -> Vec<String> {
    let output = site.run(&["audit", "verify", "--json"]);
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(output.status.success(), report["intact"] == true);
    let databases = report["databases"].as_object().unwrap().iter();
    databases
        .flat_map(|(name, verdict)| {
            verdict["faults"]
                .as_array()
                .unwrap()
                .iter()
                .map(move |fault| format!("{name}: {}", text(fault)))
        })
        .collect()
}

fn audit_of(site: &Site) -> Audit {
    let server = Server {
        url: site.services.postgres_url("postgres"),
        connections: 4,
        waiting: 10,
        ca_file: None,
    };
    let placement = Database::all()
        .map(|database| (database, String::new()))
        .collect();
    let shards = Shards::new(&ShardMap {
        servers: [(String::new(), server)].into(),
        placement,
        prefix: "panjika_".into(),
    });
    Audit::new(
        shards.unwrap(),
        Vault::watching(&site.folder.join("keys.json"))
            .unwrap()
            .into(),
    )
}

#[tokio::test]
async fn tampering_is_found_and_only_seven_years_end_an_entry() {
    let site = Site::prepare("audit", Profile::Small, |_| String::new());
    // No process chains anything, so that the positions below are certain.
    site.restart(&["api"]);
    let head = "the log ends at entry 2, and its head does not: it names entry 3";
    let cases = [
        ("AP", "UPDATE audit_log SET actor = 'someone else' WHERE position = 2", "entry 2 has been altered or forged"),
        ("AS", "DELETE FROM audit_log WHERE position = 2", "entries 2 to 2 have been removed"),
        ("BR", "DELETE FROM audit_log WHERE position = 1", "entries 1 to 1 have been removed"),
        ("DL", "DELETE FROM audit_log WHERE position = 3", head),
        (
            "GA",
            "DELETE FROM audit_log WHERE position = 1; UPDATE audit_head SET start_position = 1",
            "the head has been altered",
        ),
        (
            "GJ",
            "DELETE FROM audit_log; DELETE FROM audit_head; INSERT INTO audit_head DEFAULT VALUES",
            "entries 1 to 3 are gone",
        ),
        (
            "HP",
            "INSERT INTO audit_pending SELECT id, at, 'forger', account, scope, state, address, action, subject, pens, mac
             FROM audit_log LIMIT 1",
            "entry 4 has been altered or forged",
        ),
    ];
    for state in cases.iter().map(|case| case.0).chain(["KL"]) {
        site.fresh_schools::<3>(state).await;
    }
    assert_eq!(faults(&site), [""; 0]);
    assert!(
        site.database("AP")
            .await
            .batch_execute(cases[0].1)
            .await
            .is_err(),
        "it is append-only"
    );

    let audit = audit_of(&site);
    for (months, dropped) in [(84, false), (85, true), (85, false)] {
        assert_eq!(
            audit
                .expire(
                    Database::Shard("KL".parse().unwrap()),
                    Utc::now() + Months::new(months)
                )
                .await
                .unwrap(),
            dropped
        );
    }
    site.fresh_schools::<1>("KL").await;
    assert_eq!(
        site.database("KL")
            .await
            .query("SELECT FROM audit", &[])
            .await
            .unwrap()
            .len(),
        1
    );
    // A batch goes in pieces, which must make one chain.
    let reader = Caller::operator("reader", "state:MH".parse().unwrap());
    for batch in [40, 41, 1000] {
        (0..batch).for_each(|_| audit.record_later(Entry::new(&reader, "read")));
        audit.flush().await;
    }
    let stored = site.database("MH").await;
    let stored = stored.query("SELECT DISTINCT id FROM audit_log", &[]).await;
    assert_eq!(stored.unwrap().len(), 1081);
    assert_eq!(faults(&site), [""; 0]);

    for (state, tamper, _) in cases {
        site.database(state)
            .await
            .batch_execute(&format!("SET session_replication_role = replica; {tamper}"))
            .await
            .unwrap();
    }
    let found = faults(&site);
    for (state, _, fault) in cases {
        assert!(
            found.contains(&format!("{state}: {fault}")),
            "{state}: {found:?}"
        );
    }
    // Later entries do not cover a fault up.
    for (state, ..) in cases {
        site.fresh_schools::<4>(state).await;
    }
    let blamed: BTreeSet<String> = faults(&site)
        .iter()
        .map(|fault| fault[..2].to_owned())
        .collect();
    assert_eq!(Vec::from_iter(blamed), cases.map(|case| case.0));
}
