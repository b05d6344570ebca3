//! Blocks and clusters: loading them, working in them, and changing them.

mod changes;
mod lists;
mod portal;
mod scopes;

use panjika_model::{SchoolCode, Year};
use serde_json::{Value, json};

use crate::fixtures::{born, counts, each, text};
use crate::harness::{Client, Site};

/// A district of four schools. Athoor has the first two in Sempatti and the third in no cluster, and
/// Natham has the last.
struct District {
    code: String,
    admin: Client,
    schools: [SchoolCode; 4],
    athoor: String,
    natham: String,
    sempatti: String,
}

impl District {
    async fn new(site: &Site) -> Self {
        let schools: [SchoolCode; 4] = site.fresh_schools("CG").await;
        let code = schools[0].default_district().to_string();
        let admin = site.client(&format!("district:{code}"));
        let [a, b, c, d] = schools;
        let list = format!(
            "UDISE Code,Block,Cluster\n{a},Athoor,Sempatti\n{b},ATHOOR,sempatti\n{c},Athoor,\n{d},Natham,Sirugudi"
        );
        assert_eq!(
            counts(&admin.upload("schools", named(&list)).await),
            [0, 4, 0, 0]
        );
        let first = admin.read(&format!("schools/{a}")).await;
        let last = admin.read(&format!("schools/{d}")).await;
        Self {
            athoor: text(&first["block_code"]),
            sempatti: text(&first["cluster_code"]),
            natham: text(&last["block_code"]),
            code,
            admin,
            schools,
        }
    }

    /// Gives each school one child, who was there last year too. Returns their PENs.
    async fn enrol_two_years(&self) -> Vec<String> {
        let last_year = Year::current().previous();
        let names = ["Kavya Rao", "Meena Das", "Sunita Jain", "Zoya Sen"];
        let rows = self
            .schools
            .iter()
            .zip(names)
            .map(|(school, name)| format!("\n{school},{name},{},F,5", born()));
        let roster = format!(
            "UDISE Code,Name,DOB,Gender,Class{}",
            String::from_iter(rows)
        );
        let upload = self
            .admin
            .upload(&format!("students?year={last_year}"), roster)
            .await;
        for school in self.schools {
            let close = format!("schools/{school}/progression?year={last_year}");
            self.admin
                .post(&close, json!({"default": "promoted"}))
                .await
                .expect(200);
        }
        each(&self.admin.rows(&upload).await, "pen")
    }

    async fn school(&self, index: usize) -> Value {
        self.admin
            .read(&format!("schools/{}", self.schools[index]))
            .await
    }

    async fn blocks(&self) -> Vec<String> {
        let mut names = each(&self.admin.items("blocks?limit=1").await, "name");
        names.sort();
        names
    }
}

/// A list of schools with the column of names that it must have.
fn named(list: &str) -> String {
    let names = std::iter::once("School Name").chain(std::iter::repeat("Test School"));
    list.lines()
        .zip(names)
        .map(|(row, name)| format!("{row},{name}\n"))
        .collect()
}

/// An area's children last year, this year and now. `area` is such as `block/331301`.
async fn totals(client: &Client, area: &str) -> [u64; 3] {
    let mut totals = [0; 3];
    let years = [Year::current().previous(), Year::current()].map(|year| format!("year={year}"));
    for (total, year) in totals.iter_mut().zip([&years[0], &years[1], ""]) {
        let figures = client
            .read(&format!("analytics/{area}/enrollment?{year}"))
            .await;
        *total = figures["total"].as_u64().unwrap();
    }
    totals
}

/// Such as `Athoor 3, Natham 1`.
async fn ranking(client: &Client, path: &str) -> String {
    let ranking = client.read(&format!("analytics/{path}")).await;
    let part = |item: &Value| {
        format!(
            "{} {}",
            item["name"].as_str().unwrap_or("none"),
            item["total"]
        )
    };
    let mut parts = Vec::from_iter(ranking["items"].as_array().unwrap().iter().map(part));
    parts.sort();
    parts.join(", ")
}
