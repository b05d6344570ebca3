//! A file for another year, and the small files that a second upload once got wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use panjika_model::{SchoolCode, Year};
use serde_json::{Value, json};

use crate::agreement::assert_rollups_equal_shards;
use crate::fixtures::{SMALL, child, counts, each, enrol, public_data, text};
use crate::harness::{Client, Profile, Site};

/// A school, as its clerk uses it.
struct Clerk {
    client: Client,
    school: SchoolCode,
}

fn case(name: &str) -> Vec<u8> {
    std::fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("sheets/tests/cases")
            .join(name),
    )
    .unwrap()
}

async fn undo(client: &Client, upload: &Value) -> Value {
    let path = format!("uploads/{}/undo", text(&upload["id"]));
    let job = client
        .wait(&client.post(&path, json!({})).await.expect(202))
        .await;
    assert_eq!(job["status"], "done", "{job}");
    job
}

impl Clerk {
    fn of(school: SchoolCode) -> Self {
        Self {
            client: SMALL.client(&format!("school:{school}")),
            school,
        }
    }

    async fn new() -> Self {
        let [school] = SMALL.fresh_schools("HR").await;
        Self::of(school)
    }

    async fn send(&self, name: &str, query: &str) -> Value {
        let sent = self
            .client
            .send_file(&format!("students?{query}"), case(name))
            .await;
        self.client.wait(&sent.expect(202)).await
    }

    async fn promote(&self) {
        let path = format!("schools/{}/progression?year=2025-26", self.school);
        self.client
            .post(&path, json!({"default": "promoted"}))
            .await
            .expect(200);
    }

    async fn roster(&self, query: &str, field: &str) -> Vec<String> {
        each(
            &self
                .client
                .items(&format!("students?school={}&{query}", self.school))
                .await,
            field,
        )
    }

    /// The classes of 2025-26 and of 2026-27.
    async fn classes(&self) -> [String; 2] {
        [
            self.roster("year=2025-26", "current_class").await.join(" "),
            self.roster("year=2026-27", "current_class").await.join(" "),
        ]
    }
}

#[tokio::test]
async fn an_old_roster_does_not_undo_a_promotion() {
    let clerk = Clerk::new().await;
    clerk.send("old-roster.csv", "year=2025-26").await;
    clerk.promote().await;
    let asked = clerk.send("old-roster.csv", "").await;
    assert_eq!(asked["questions"][0]["code"], "year", "{asked}");
    assert_eq!(
        counts(&clerk.send("old-roster.csv", "year=2025-26").await),
        [0, 0, 3, 0]
    );
    assert_eq!(clerk.classes().await, ["6 6 6", "7 7 7"]);
}

#[tokio::test]
async fn next_years_file_and_the_progression_promote_once_in_either_order() {
    for file_first in [true, false] {
        let clerk = Clerk::new().await;
        clerk.send("double-promotion-1.csv", "year=2025-26").await;
        if !file_first {
            clerk.promote().await;
        }
        assert_eq!(
            clerk.send("double-promotion-2.csv", "").await["status"],
            "done"
        );
        clerk.promote().await;
        assert_eq!(clerk.classes().await, ["6 6 6", "7 7 7"]);
    }
}

#[tokio::test]
async fn an_earlier_year_at_another_school_lists_the_child_wherever_they_go() {
    let [earlier, present] = SMALL.fresh_schools("HR").await;
    let [far] = SMALL.fresh_schools("KL").await;
    let nation = SMALL.client("national");
    let pen = enrol(&nation, child(present, "Ira Pehle")).await;
    let year = Year::current().previous();
    let file = format!("PEN,Name,Class\n{pen},Ira Pehle,5");
    let sent = nation
        .upload(&format!("students?school={earlier}&year={year}"), file)
        .await;
    assert_eq!(counts(&sent), [0, 1, 0, 0]);
    let clerk = Clerk::of(earlier);
    let query = format!("year={year}");
    assert_eq!(clerk.roster(&query, "full_name").await, ["Ira Pehle"]);
    let transfer = json!({"to_school": far});
    nation
        .post(&format!("students/{pen}/transfers"), transfer)
        .await
        .expect(201);
    nation
        .patch(&format!("students/{pen}"), json!({"full_name": "Ira Baad"}))
        .await
        .expect(200);
    assert_eq!(clerk.roster(&query, "full_name").await, ["Ira Pehle"]);
}

#[tokio::test]
async fn two_years_files_can_be_undone_oldest_first() {
    let clerk = Clerk::new().await;
    let first = clerk.send("double-promotion-1.csv", "year=2025-26").await;
    let second = clerk.send("double-promotion-2.csv", "").await;
    assert_eq!(counts(&undo(&clerk.client, &first).await), [0, 0, 0, 3]);
    undo(&clerk.client, &second).await;
    assert_eq!(counts(&undo(&clerk.client, &first).await), [0, 0, 0, 3]);
    let again = format!("uploads/{}/undo?again=true", text(&first["id"]));
    for _ in 0..2 {
        let job = clerk.client.post(&again, json!({})).await.expect(202);
        assert_eq!(counts(&clerk.client.wait(&job).await), [0, 3, 0, 0]);
    }
    assert_eq!(clerk.classes().await, ["", ""]);
}

#[tokio::test]
async fn a_sheet_for_each_year_gives_each_child_both_years() {
    let clerk = Clerk::new().await;
    let first = clerk.send("year-sheets.xlsx", "").await;
    assert_eq!(counts(&first), [2, 2, 0, 0]);
    assert_eq!(
        counts(&clerk.send("year-sheets.xlsx", "").await),
        [0, 0, 4, 0]
    );
    assert_eq!(clerk.classes().await, ["5 5", "6 6"]);
    undo(&clerk.client, &first).await;
    assert_eq!(clerk.classes().await, ["", ""]);
}

#[tokio::test]
async fn corrections_double_nobody_and_lose_no_name() {
    for (files, field, expected) in [
        (
            &["near-name-1.csv", "near-name-2.csv"][..],
            "full_name",
            &["Asha Rani Verma", "Vikarm Rao"][..],
        ),
        (
            &["parent-placeholder-1.csv", "parent-placeholder-2.csv"],
            "father_name",
            &["Mohan Lal", "Mohan Lal"],
        ),
        (
            &["name-shortened-1.csv", "name-shortened-2.csv"],
            "full_name",
            &["Vikram Rao"],
        ),
        (
            &["name-shortened-1.csv", "name-shortened-2.csv"],
            "father_name",
            &["Suresh Rao"],
        ),
        (
            &["two-children-one.csv", "two-children-one.csv"],
            "full_name",
            &["Kavya R", "Kavya S"],
        ),
    ] {
        let clerk = Clerk::new().await;
        for file in files {
            assert_eq!(clerk.send(file, "").await["rejected"], 0, "{file}");
        }
        assert_eq!(clerk.roster("", field).await, expected, "{files:?}");
    }
}

#[tokio::test]
async fn a_move_from_outside_the_scope_becomes_a_request() {
    let [old, new] = SMALL.fresh_schools("HR").await.map(Clerk::of);
    let file = |class| {
        format!("Name,DOB,Gender,Class,UDISE PEN\nMeena Devi,25/03/2014,F,{class},26000000016\n")
    };
    old.client.upload("students?year=2025-26", file(5)).await;
    let waiting = async || old.client.items("transfers?status=requested").await;

    let asked = new.client.upload("students?year=2026-27", file(6)).await;
    let row = &new.client.rows(&asked).await[0];
    assert_eq!(row["pen"], Value::Null);
    assert_eq!(
        each(row["problems"].as_array().unwrap(), "code"),
        ["enrolled_elsewhere", "transfer_requested"]
    );
    undo(&new.client, &asked).await;
    assert_eq!(waiting().await.len(), 0);

    for _ in 0..2 {
        new.client.upload("students?year=2026-27", file(6)).await;
    }
    let requests = waiting().await;
    assert_eq!(requests.len(), 1);
    let approve = format!("transfers/{}/approve", text(&requests[0]["id"]));
    old.client.post(&approve, json!({})).await.expect(200);
    assert_eq!(
        counts(&new.client.upload("students?year=2026-27", file(6)).await),
        [0, 0, 1, 0]
    );
    assert_eq!(
        [old.classes().await, new.classes().await],
        [["5", ""], ["", "6"]]
    );
}

/// A district's figures for 2025-26 and 2026-27.
async fn figures(site: &Site, client: &Client) -> [Value; 2] {
    site.settle().await;
    assert_rollups_equal_shards(site).await;
    let mut both = [Value::Null, Value::Null];
    for (figures, year) in both.iter_mut().zip(["2025-26", "2026-27"]) {
        *figures = client
            .read(&format!("analytics/district/3313/enrollment?year={year}"))
            .await;
        figures.as_object_mut().unwrap().remove("as_of");
    }
    both
}

#[tokio::test]
async fn one_file_turns_a_districts_year_and_can_be_undone() {
    let Some((last, next)) =
        public_data("district/2025-26.csv").zip(public_data("district/2026-27.csv"))
    else {
        return;
    };
    let site = Site::start("district", Profile::Small);
    let client = site.client("district:3313");
    let first = client
        .upload("students?register_schools=true", last.clone())
        .await;
    assert_eq!(counts(&first), [2400, 0, 0, 0]);
    let before = figures(&site, &client).await;
    assert_eq!(before[0]["total"], 2400);

    let turn = async || {
        client
            .upload("students?register_schools=true", next.clone())
            .await
    };
    let second = turn().await;
    assert_eq!(counts(&second), [200, 2290, 0, 0]);
    let mut passages = BTreeMap::new();
    for row in client
        .rows(&second)
        .await
        .iter()
        .filter(|row| row["outcome"] == "updated")
    {
        let changed = each(row["changes"].as_array().unwrap(), "field");
        let has = |field: &str| changed.iter().any(|name| name == field);
        let passage = if has("school_udise_code") {
            "moved"
        } else if has("current_class") {
            "promoted"
        } else {
            "repeating"
        };
        *passages.entry(passage).or_insert(0) += 1;
    }
    assert_eq!(
        Vec::from_iter(passages),
        [("moved", 380), ("promoted", 1841), ("repeating", 69)]
    );
    let after = figures(&site, &client).await;
    assert_eq!(after[0], before[0]);
    assert_eq!(
        [&after[1]["total"], &after[1]["benefits"]["scholarship"]],
        [2490, 1215]
    );

    let listed = String::from_utf8(next.clone()).unwrap();
    let absent = client
        .items(&format!(
            "uploads/{}/absent?limit=1000",
            text(&second["id"])
        ))
        .await;
    let absent = BTreeSet::from_iter(each(&absent, "udise_pen"));
    assert_eq!(absent.len(), 68);
    assert!(absent.iter().all(|id| !listed.contains(id)));

    assert_eq!(counts(&undo(&client, &second).await), [0, 2490, 0, 0]);
    assert_eq!(figures(&site, &client).await, before);
    assert_eq!(counts(&turn().await), [200, 2290, 0, 0]);
    assert_eq!(
        counts(&client.upload("students", last).await),
        [0, 0, 2400, 0]
    );
    assert_eq!(counts(&turn().await), [0, 0, 2490, 0]);
    assert_eq!(figures(&site, &client).await, after);
}
