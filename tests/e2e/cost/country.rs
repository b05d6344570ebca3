//! One school with one of everything, in a country that SQL fills and then grows.

use std::ops::Range;

use panjika_model::{Month, Pen, SchoolCode, State, Year, today};
use serde_json::{Value, json};

use crate::fixtures::{born, child, each, enrol, text, with};
use crate::harness::Site;

pub(super) const SCHOOL: &str = "09010000001";
pub(super) const DISTRICT: &str = "0901";
pub(super) const BLOCK: &str = "090100";
pub(super) const CLUSTER: &str = "0901009001";
const IN_KERALA: &str = "32010000001";

/// Makes the school's records through the API. Returns their ids by name.
pub(super) async fn furnish(site: &Site) -> Vec<(&'static str, String)> {
    let nation = site.client("national");
    let mut others = Vec::new();
    for code in [SCHOOL, IN_KERALA] {
        let school = json!({"udise_code": code, "name": "Lotus School", "latitude": 23, "longitude": 77,
                   "block": "Lotus Block", "cluster": "Lotus Cluster"});
        nation.post("schools", school).await.expect(201);
        let code: SchoolCode = code.parse().unwrap();
        others.push(enrol(&nation, child(code, "Ravi Kumar")).await);
    }
    let field = json!({"kind": "students", "label": "Counted", "type": "flag"});
    nation.post("states/UP/fields", field).await.expect(201);
    let own = site.client(&format!("school:{SCHOOL}"));
    let made = async |path: &str, body: Value| own.post(path, body).await.expect(201);
    let roster = format!(
        "Name,DOB,Gender,Class\nAsha Pal,{0},F,6\nMeena Sen,{0},F,6\nNo Birthday,,M,6",
        born()
    );
    let upload = own.upload("students", roster).await;
    let pens = each(&own.rows(&upload).await, "pen");
    let ids = json!({"udise_pen": "21000000001"});
    enrol(&own, with(child(SCHOOL.parse().unwrap(), "Tara Das"), ids)).await;
    // No list shows this child, so the test's own requests add little to their audit entries.
    let quiet = enrol(&own, child(SCHOOL.parse().unwrap(), "Zoya Khan")).await;
    assert!(
        own.delete(&format!("students/{quiet}/archive"))
            .await
            .status
            < 300
    );
    let ask = json!({"to_school": SCHOOL, "date_of_birth": born()});
    let transfer = made(&format!("students/{}/transfers", others[1]), ask).await;
    let reason = json!({"reason": "Asked."});
    made(&format!("students/{}/erasure", pens[1]), reason).await;
    let account = json!({"email": null, "name": "Program", "role": "viewer", "scope": format!("school:{SCHOOL}")});
    let account = made("accounts", account).await;
    let teacher = json!({"full_name": "Uma Bose", "date_of_birth": "1980-01-01", "gender": "F",
                         "school_udise_code": SCHOOL, "class_teacher_of": 6});
    let teacher = made("teachers", teacher).await;
    let marks = json!({"default": "present"});
    let attendance = format!("schools/{SCHOOL}/attendance");
    own.put(&attendance, marks).await.expect(200);
    let meal = json!({"school_udise_code": SCHOOL, "date": today(), "meals_served": 1});
    made("meals", meal).await;
    let scheme = json!({"code": "WALK", "name": "Walk", "amount": "1"});
    let saved = nation.post("scholarships/schemes", scheme).await;
    saved.expect(200);
    let run =
        json!({"scheme": "WALK", "period": Year::current(), "area": format!("school:{SCHOOL}")});
    let run = text(&made("scholarships/runs", run).await["id"]);
    let approve = format!("scholarships/runs/{run}/approve");
    nation.post(&approve, json!({})).await.expect(200);
    let house = json!({"kind": "students", "label": "House", "type": "text"});
    nation.post("states/UP/fields", house).await.expect(201);
    site.settle().await;

    let check = format!(
        r#"INSERT INTO verifications VALUES (now(), 1, NULL, '{}', '{SCHOOL}', 'tester', '{{"outcome": "verified"}}')"#,
        pens[0]
    );
    let shard = site.database("UP").await;
    shard.batch_execute(&check).await.unwrap();
    let pair = format!(
        "INSERT INTO reconciliations (repair, finished_at) VALUES (false, now());
         INSERT INTO duplicates (first_pen, second_pen, evidence, state, district, school)
         VALUES (least('{0}', '{1}' COLLATE \"C\"), greatest('{0}', '{1}' COLLATE \"C\"), '{{}}', 'UP', '{DISTRICT}', '{SCHOOL}')",
        pens[0], pens[1]
    );
    let national = site.database("national").await;
    national.batch_execute(&pair).await.unwrap();
    vec![
        ("$SCHOOL", SCHOOL.into()),
        ("$BLOCK", BLOCK.into()),
        ("$CLUSTER", CLUSTER.into()),
        ("$DISTRICT", DISTRICT.into()),
        ("$PEN", pens[0].clone()),
        ("$QUIET", quiet),
        ("$UPLOAD", text(&upload["id"])),
        ("$TRANSFER", text(&transfer["id"])),
        ("$ACCOUNT", text(&account["id"])),
        ("$TEACHER", text(&teacher["teacher_id"])),
        ("$AWARDS", run),
        ("$MONTH", Month::current().to_string()),
        ("$YEAR", Year::current().to_string()),
        ("$LAST_YEAR", Year::current().previous().to_string()),
    ]
}

/// Children to add, each with a school and how many years ago they left it. 0 is for the enrolled.
#[derive(Default)]
pub(super) struct Children {
    added: u32,
    rows: Vec<Value>,
}

impl Children {
    pub(super) fn add(&mut self, school: &str, children: u32, years_ago: u32) {
        let state = school.parse::<SchoolCode>().unwrap().state();
        for n in self.added + 1..=self.added + children {
            let pen = Pen::new(state, 2001, n);
            self.rows.push(json!({"n": n, "pen": pen, "school": school, "state": state, "years_ago": years_ago}));
        }
        self.added += children;
    }

    /// The present of the school and its district, which never grows.
    pub(super) fn add_home(&mut self) {
        self.add(SCHOOL, 120, 0);
        for number in 2..12 {
            self.add(&format!("{DISTRICT}{number:07}"), 20, 0);
        }
    }

    /// For each step: a year further into the district's past, and more schools everywhere else.
    pub(super) fn add_the_rest(&mut self, steps: Range<u32>) {
        for step in steps {
            self.add(SCHOOL, 120, step + 1);
            self.add(&format!("{DISTRICT}0000002"), 60, step + 1);
            for district in (902..922).chain(3201..3206) {
                for number in 0..4 {
                    self.add(&format!("{district:04}{step:02}{number:02}999"), 8, 0);
                }
            }
        }
    }

    /// Gives each of them rows in every table that a request reads.
    pub(super) async fn store(&mut self, site: &Site) {
        let rows = Value::from(std::mem::take(&mut self.rows));
        let year = Year::current().start();
        let children = format!(
            "CREATE TEMPORARY TABLE children AS
             SELECT *, left(school, 4) AS district, {year} - years_ago AS year,
                    now() - years_ago * interval '100 days' - interval '1 hour' + n * interval '10 ms' AS at
             FROM jsonb_to_recordset($1) AS given (n integer, pen text, school text, state text, years_ago integer)
             WHERE $2 IN (state, 'national')"
        );
        let store = async |name: &str, script: &str| {
            let database = site.database(name).await;
            database.execute(&children, &[&rows, &name]).await.unwrap();
            for script in [include_str!("grow_both.sql"), script, "ANALYZE"] {
                database.batch_execute(script).await.unwrap();
            }
        };
        let [up, kerala]: [State; 2] = ["UP", "KL"].map(|state| state.parse().unwrap());
        tokio::join!(
            store(up.as_str(), include_str!("grow_shard.sql")),
            store(kerala.as_str(), include_str!("grow_shard.sql")),
            store("national", include_str!("grow_national.sql")),
        );
    }
}
