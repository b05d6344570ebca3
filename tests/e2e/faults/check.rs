//! What clients were told, beside what the shards hold.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use panjika_model::SchoolCode;
use serde_json::Value;

use super::rig::{Part, STATES};
use crate::harness::{Site, eventually};
use crate::orders::rules;

pub(super) struct Outage {
    pub(super) part: Part,
    pub(super) from: Instant,
    pub(super) until: Instant,
}

pub(super) struct Probe {
    pub(super) process: usize,
    pub(super) state: usize,
    pub(super) from: Instant,
    pub(super) until: Instant,
    pub(super) served: bool,
}

impl Probe {
    fn during<'a>(&self, outages: &'a [Outage]) -> impl Iterator<Item = &'a Outage> {
        outages
            .iter()
            .filter(|outage| outage.from <= self.until && self.from <= outage.until)
    }

    fn is_excused(&self, outages: &[Outage]) -> bool {
        self.during(outages)
            .any(|outage| outage.part.serves(self.process, self.state))
    }
}

/// Something that a client was told: so many of these rows are on the shards.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Promise {
    /// What it is called if it is broken.
    kind: &'static str,
    /// What follows `FROM`.
    rows: String,
    count: usize,
}

impl Promise {
    pub(super) fn new(kind: &'static str, rows: String, count: usize) -> Self {
        Self { kind, rows, count }
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    /// Those whose children are followed version by version.
    schools: Vec<String>,
    pub(super) promises: BTreeSet<Promise>,
    /// How often each of the other things was done.
    pub(super) counts: BTreeMap<&'static str, usize>,
    /// Each child's PEN, by a number one below their first admission number.
    pub(super) children: BTreeMap<usize, String>,
    /// Accepted uploads, with the number of their first child.
    pub(super) uploads: Vec<(usize, Value)>,
    /// A PEN, a version, and its section.
    pub(super) edits: Vec<(String, i32, String)>,
    /// By id: the PEN and the new school.
    pub(super) transfers: BTreeMap<String, (String, String)>,
    pub(super) probes: Vec<Probe>,
    /// Requests that timed out or got 503.
    pub(super) untold: usize,
}

impl Ledger {
    pub(super) fn of(schools: &[SchoolCode]) -> Self {
        Self {
            schools: schools.iter().map(SchoolCode::to_string).collect(),
            ..Self::default()
        }
    }

    /// The probes that failed though nothing that they need was harmed.
    pub(super) fn unserved(&self, outages: &[Outage]) -> Vec<String> {
        let failed = self
            .probes
            .iter()
            .filter(|probe| !probe.served && !probe.is_excused(outages));
        failed
            .map(|probe| {
                let parts: Vec<Part> = probe.during(outages).map(|outage| outage.part).collect();
                format!(
                    "{} through process {} after {:?}, during {parts:?}",
                    STATES[probe.state],
                    probe.process,
                    probe.until - probe.from
                )
            })
            .collect()
    }

    pub(super) fn summary(&self, outages: &[Outage]) -> String {
        let bystanders = self
            .probes
            .iter()
            .filter(|probe| probe.during(outages).next().is_some() && !probe.is_excused(outages));
        format!(
            "{} uploads, {} children, {} edits, {} transfers, {:?}, {} writes unanswered, {} probes of unaffected states during faults",
            self.uploads.len(),
            self.children.len(),
            self.edits.len(),
            self.transfers.len(),
            self.counts,
            self.untold,
            bystanders.count()
        )
    }
}

struct Version {
    number: i32,
    school: String,
    section: Option<String>,
    admission: Option<String>,
    status: String,
    present: bool,
}

/// Every stored version of every child, oldest first, once all uploads and moves have ended.
async fn histories(site: &Site, schools: &[String]) -> BTreeMap<String, Vec<Version>> {
    eventually(async || {
        let busy = "SELECT id::text FROM uploads WHERE status IN ('queued', 'running')";
        let uploads = site
            .database("national")
            .await
            .query(busy, &[])
            .await
            .unwrap()
            .len();
        (uploads == 0)
            .then_some(())
            .ok_or(format!("{uploads} uploads"))
    })
    .await;
    rules::until_finished(site, &STATES).await;
    let mut histories = BTreeMap::<String, Vec<Version>>::new();
    for state in STATES {
        let versions = "SELECT pen, data_version, school_udise_code, section, admission_number, status, present
                        FROM (SELECT *, false AS present FROM student_versions UNION ALL SELECT *, true FROM students) AS versions
                        WHERE school_udise_code = ANY($1) ORDER BY data_version";
        for row in site
            .database(state)
            .await
            .query(versions, &[&schools])
            .await
            .unwrap()
        {
            histories.entry(row.get(0)).or_default().push(Version {
                number: row.get(1),
                school: row.get(2),
                section: row.get(3),
                admission: row.get(4),
                status: row.get(5),
                present: row.get(6),
            });
        }
    }
    histories
}

/// Every difference, each starting with its kind.
pub(super) async fn check(site: &Site, ledger: &Ledger) -> Vec<String> {
    assert!(!ledger.uploads.is_empty() && !ledger.edits.is_empty() && !ledger.transfers.is_empty());
    let histories = histories(site, &ledger.schools).await;
    let mut faults = rules::broken(site, &STATES).await;
    let shards = [
        site.database(STATES[0]).await,
        site.database(STATES[1]).await,
    ];
    for Promise { kind, rows, count } in &ledger.promises {
        let mut found = 0;
        for shard in &shards {
            found += shard
                .execute(&format!("SELECT FROM {rows}"), &[])
                .await
                .unwrap();
        }
        if found != *count as u64 {
            faults.push(format!("{kind}: {found} and not {count} in {rows}"));
        }
    }
    let mut pens = BTreeSet::new();
    let history = |pen: &String| histories.get(pen).map_or(&[][..], Vec::as_slice);
    for (number, pen) in &ledger.children {
        let versions = history(pen);
        let present: Vec<&Version> = versions.iter().filter(|version| version.present).collect();
        let fault = match present[..] {
            _ if !pens.insert(pen) => "PEN given twice",
            [] => "lost child",
            [_, _, ..] => "child in two places",
            [only] if only.status != "active" => "child not enrolled",
            [only]
                if !versions
                    .iter()
                    .map(|version| version.number)
                    .eq(1..=only.number) =>
            {
                "broken history"
            }
            _ if versions[0].admission != Some(format!("{:05}", number + 1)) => {
                "another child's PEN"
            }
            _ => continue,
        };
        faults.push(format!("{fault}: {pen}"));
    }
    let unknown = histories.keys().filter(|pen| !pens.contains(pen));
    faults.extend(unknown.map(|pen| format!("doubled child: {pen}")));
    for (pen, number, section) in &ledger.edits {
        if !history(pen)
            .iter()
            .any(|version| version.number == *number && version.section.as_ref() == Some(section))
        {
            faults.push(format!("lost edit: {pen} version {number}"));
        }
    }
    let mut sent = BTreeMap::<&(String, String), usize>::new();
    ledger
        .transfers
        .values()
        .for_each(|way| *sent.entry(way).or_default() += 1);
    for ((pen, school), times) in sent {
        let arrivals = history(pen)
            .windows(2)
            .filter(|pair| pair[0].school != *school && pair[1].school == *school);
        if arrivals.count() < times {
            faults.push(format!("lost transfer: {pen} to {school}"));
        }
    }
    faults
}

/// Damages the shards in each of the ways that the checker is there to find.
pub(super) async fn notices_what_is_planted(site: &Site, ledger: &Ledger) {
    let (edited, version, _) = ledger.edits.last().unwrap();
    let (moved, school) = ledger.transfers.values().next().unwrap();
    let (first, last) = (
        ledger.children.values().next().unwrap(),
        ledger.children.values().last().unwrap(),
    );
    for (kind, damage) in [
        (
            "lost edit",
            format!(
                "UPDATE @ SET section = 'x' WHERE pen = '{edited}' AND data_version = {version}"
            ),
        ),
        (
            "lost transfer",
            format!(
                "UPDATE @ SET school_udise_code = '' WHERE pen = '{moved}' AND school_udise_code = '{school}'"
            ),
        ),
        (
            "half a merge",
            format!("UPDATE @ SET status = 'merged', merged_into = '{first}' WHERE pen = '{last}'"),
        ),
        (
            "wrong roll after recodes",
            "UPDATE @ SET status = 'left' WHERE school_udise_code IN (SELECT recoded_to FROM schools UNION SELECT udise_code FROM schools WHERE created_at > (SELECT min(created_at) FROM students))".into(),
        ),
        ("lost payment", "DELETE FROM payments".into()),
        ("lost child", format!("DELETE FROM @ WHERE pen = '{last}'")),
        (
            "doubled child",
            format!(
                "CREATE TEMP TABLE twin AS SELECT * FROM @ WHERE pen = '{first}';
             UPDATE twin SET pen = 'twin', aadhaar_digest = NULL; INSERT INTO @ SELECT * FROM twin"
            ),
        ),
    ] {
        for (state, table) in STATES
            .into_iter()
            .flat_map(|state| [(state, "students"), (state, "student_versions")])
        {
            site.database(state)
                .await
                .batch_execute(&damage.replace('@', table))
                .await
                .unwrap();
        }
        let faults = check(site, ledger).await;
        assert!(
            faults.iter().any(|fault| fault.starts_with(kind)),
            "{kind} is not among {faults:?}"
        );
    }
}
