//! When each kind of damage is found.

use std::collections::BTreeSet;

use chrono::Days;
use panjika_model::{SchoolCode, Year, today};
use serde_json::{Value, json};

use super::{RARELY, fill, night, schools, sql};
use crate::agreement::engine;
use crate::fixtures::{JVMS_IN_USE, engine_answers, has_jvm, text};
use crate::harness::{Profile, Site};
use crate::reconcile::found;

const UP: [&str; 2] = ["--state", "UP"];
const REPAIR_UP: [&str; 3] = ["--state", "UP", "--repair"];

/// Twelve schools of ten children in UP, and one in Kerala to which the four lowest PENs have moved.
struct Register {
    site: Site,
    schools: Vec<SchoolCode>,
    kerala: SchoolCode,
    /// In order.
    pens: Vec<String>,
}

impl Register {
    async fn start(name: &str) -> Self {
        let profile = if has_jvm() {
            Profile::Full
        } else {
            Profile::Small
        };
        let site = Site::start(name, profile);
        let up = schools(&site, "UP", 0..12).await;
        let kerala = schools(&site, "KL", 0..1).await[0];
        let mut pens = fill(&site, 0..120, &up).await;
        pens.sort();
        if profile == Profile::Full {
            engine_answers(&site).await;
        }
        let register = Self {
            site,
            schools: up,
            kerala,
            pens,
        };
        for pen in &register.pens[..4] {
            register.move_to_kerala(pen).await;
        }
        register
    }

    async fn move_to_kerala(&self, pen: &str) {
        let client = self.site.client("national");
        let to = json!({"to_school": self.kerala});
        client
            .post(&format!("students/{pen}/transfers"), to)
            .await
            .expect(201);
    }

    /// Pays a school's children, and returns the PEN of the last payment.
    async fn pay(&self, school: SchoolCode) -> String {
        let national = self.site.client("national");
        let scheme = json!({"code": "ALL", "name": "For all", "amount": "10"});
        national
            .post("scholarships/schemes", scheme)
            .await
            .expect(200);
        let run = json!({"scheme": "ALL", "period": Year::current()});
        let clerk = self.site.client(&format!("school:{school}"));
        let run = clerk.post("scholarships/runs", run).await.expect(201);
        let approve = format!("scholarships/runs/{}/approve", text(&run["id"]));
        national.post(&approve, json!({})).await.expect(200);
        let last = "SELECT body ->> 'pen' FROM payments ORDER BY key DESC LIMIT 1";
        let shard = self.site.database("UP").await;
        shard.query_one(last, &[]).await.unwrap().get(0)
    }

    async fn edit(&self, pen: &str, section: &str) -> Value {
        let client = self.site.client("national");
        let edit = json!({"section": section});
        client
            .patch(&format!("students/{pen}"), edit)
            .await
            .expect(200)
    }

    /// Returns the finding to expect, if there is an index.
    async fn delete_document(&self, pen: &str) -> Option<String> {
        if self.site.profile == Profile::Small {
            return None;
        }
        engine("DELETE", &format!("{}/_doc/{pen}", self.site.name), None).await;
        Some(format!("missing_document {pen}"))
    }

    fn differences(&self, nights: u32, more: &[&str]) -> Vec<String> {
        let report = night(&self.site, nights, more);
        assert_eq!(report["not_checked"], json!([]));
        found(&report, "findings")
    }
}

fn wrong_rollup(school: SchoolCode) -> String {
    format!("wrong_rollup {}", school.default_district())
}

#[tokio::test]
async fn damage_to_what_changed_is_found_that_night_and_until_it_is_repaired() {
    let _shared = JVMS_IN_USE.read().await;
    let register = Register::start("changed-damage").await;
    let Register {
        site,
        schools,
        pens,
        ..
    } = &register;
    let client = site.client("national");
    assert_eq!(
        night(site, RARELY, &[])["coverage"],
        "full",
        "the first night"
    );

    register.move_to_kerala(&pens[119]).await;
    let paid = register.pay(schools[9]).await;
    let edited = register.edit(&pens[100], "C").await;
    site.settle().await;
    let damage = format!(
        "DELETE FROM pointers WHERE pen = '{}';
         DELETE FROM scholarship_claims WHERE pen = '{paid}';
         UPDATE students SET cwsn = cwsn IS NOT TRUE WHERE pen = '{}'",
        pens[119], pens[100]
    );
    sql(site, "UP", &damage).await;
    let mut planted = vec![
        format!("unclaimed_payment {paid}"),
        format!("wrong_pointer {}", pens[119]),
        format!("wrong_rollup {}", text(&edited["district_code"])),
    ];
    planted.extend(register.delete_document(&pens[100]).await);
    planted.sort();
    assert_eq!(register.differences(RARELY, &[]), planted);
    assert_eq!(register.differences(RARELY, &["--repair"]), planted);
    assert_eq!(register.differences(RARELY, &UP), [""; 0]);

    // One mismatch has the whole state recounted, so each kind of figure has a night of its own.
    let marks = json!({"default": "present"});
    let meal = json!({"school_udise_code": schools[10], "date": today(), "meals_served": 3});
    let cases = [
        (
            "national",
            "UPDATE figures SET value = value + 1 WHERE topic = 'attendance'",
            schools[11],
        ),
        (
            "UP",
            "UPDATE meals SET body = body || '{\"meals_served\": 4}'",
            schools[10],
        ),
    ];
    for (database, damage, school) in cases {
        let reply = match database {
            "national" => {
                client
                    .put(&format!("schools/{school}/attendance"), marks.clone())
                    .await
            }
            _ => client.post("meals", meal.clone()).await,
        };
        assert!(reply.status < 300);
        site.settle().await;
        sql(site, database, damage).await;
        assert_eq!(
            register.differences(RARELY, &REPAIR_UP),
            [wrong_rollup(school)]
        );
    }

    let last = night(site, RARELY, &UP);
    let runs = client.items("reconciliations?limit=100").await;
    let covered = |run: &Value| {
        json!([
            run["clean"],
            run["coverage"],
            run["full_check_nights"],
            run["checked_since"]
        ])
    };
    let first = runs.last().unwrap();
    assert_eq!(
        covered(first),
        json!([true, "full", RARELY, first["started_at"]])
    );
    assert_eq!(runs[0]["id"], last["id"]);
    assert_eq!(
        json!([runs[0]["clean"], runs[0]["coverage"]]),
        json!([true, "partial"])
    );
    let after_one_night = &runs[runs.len() - 2];
    assert_eq!(
        covered(after_one_night),
        json!([false, "partial", RARELY, first["started_at"]])
    );
}

#[tokio::test]
async fn other_damage_is_found_within_the_stated_nights_whatever_is_missed() {
    const NIGHTS: u32 = 4;
    let _shared = JVMS_IN_USE.read().await;
    let register = Register::start("rolling-damage").await;
    let Register {
        site,
        schools,
        pens,
        ..
    } = &register;
    let paid = register.pay(schools[9]).await;
    site.settle().await;
    site.run_ok(&["reconcile"]);

    // All of it lies in the last night's share.
    let plant = async || {
        let damage = format!(
            "DELETE FROM scholarship_claims WHERE pen = '{paid}';
             UPDATE students SET cwsn = cwsn IS NOT TRUE WHERE school_udise_code = '{}'",
            schools[11]
        );
        sql(site, "UP", &damage).await;
        BTreeSet::from([
            format!("unclaimed_payment {paid}"),
            wrong_rollup(schools[11]),
        ])
    };
    let mut planted = plant().await;
    planted.extend(register.delete_document(&pens[110]).await);
    let nights = [(); NIGHTS as usize].map(|()| register.differences(NIGHTS, &REPAIR_UP));
    let early = nights[0].iter().filter(|found| !found.contains("document"));
    assert_eq!(early.count(), 0, "a night is not a full check");
    assert_eq!(BTreeSet::from_iter(nights.concat()), planted);

    let planted = Vec::from_iter(plant().await);
    let missed = format!(
        "UPDATE reconciliation_progress
         SET progress = regexp_replace(progress::text, '\"date\": \"[^\"]*\"', '\"date\": \"{}\"', 'g')::jsonb",
        today() - Days::new(NIGHTS.into())
    );
    sql(site, "national", &missed).await;
    assert_eq!(
        register.differences(NIGHTS, &REPAIR_UP),
        planted,
        "after missed nights"
    );

    register.edit(&pens[100], "C").await;
    site.settle().await;
    let planted = Vec::from_iter(plant().await);
    sql(site, "UP", "DELETE FROM outbox").await;
    assert_eq!(
        register.differences(RARELY, &REPAIR_UP),
        planted,
        "after the log was pruned"
    );

    // What a restore of UP leaves. Nothing has changed in Kerala, whose record has lost its pointer.
    site.run_ok(&["reconcile", "--state", "KL"]);
    sql(
        site,
        "UP",
        &format!("DELETE FROM pointers WHERE pen = '{}'", pens[3]),
    )
    .await;
    panjika_stream::advance_position(&site.database("UP").await)
        .await
        .unwrap();
    assert_eq!(
        register.differences(RARELY, &["--repair"]),
        [format!("wrong_pointer {}", pens[3])],
        "after a restore"
    );
}
