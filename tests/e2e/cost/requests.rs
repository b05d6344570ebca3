//! Holds every page and every list, at every level, to its line in `requests.txt`.

use std::collections::BTreeSet;
use std::path::Path;

use super::country::{BLOCK, CLUSTER, Children, DISTRICT, SCHOOL, furnish};
use super::meter::{Cost, Meter};
use super::{audit_is_copied, page};
use crate::harness::{Client, Profile, Site, eventually, metrics};

/// Rows by which any count may grow. A table of a few rows is rightly read whole, and the test's own
/// requests add entries to the audit log.
const SLACK: u64 = 40;

struct Request {
    line: String,
    /// `page /schools/{code}` or `api /schools/{code}`.
    route: String,
    path: String,
    /// Such as `grows: state national: why`.
    exceptions: Vec<String>,
}

impl Request {
    fn parse(line: &str) -> Self {
        let cells = Vec::from_iter(line.split('|').map(str::trim));
        let words = Vec::from_iter(cells[0].split(' '));
        let fill = |part| match str::starts_with(part, '{') {
            true => words[2],
            false => part,
        };
        let path = Vec::from_iter(words[1].split('/').map(fill)).join("/");
        Self {
            line: cells[..cells.len().min(2)].join(" ").trim().into(),
            route: words[..2].join(" "),
            path: format!("{path}?{}", cells.get(1).unwrap_or(&"")),
            exceptions: cells.iter().skip(2).map(|&cell| cell.into()).collect(),
        }
    }

    fn is_excused(&self, rule: &str, level: &str) -> bool {
        self.exceptions.iter().any(|exception| {
            let parts = Vec::from_iter(exception.splitn(3, ": "));
            assert_eq!(parts.len(), 3, "{exception} needs a reason");
            parts[0] == rule && parts[1].split(' ').any(|listed| listed == level)
        })
    }

    async fn status(&self, site: &Site, client: &Client, scope: &str) -> u16 {
        let path = self.path.replace("$AREA_PATH", &scope.replace(':', "/"));
        let path = path.replace("$AREA", scope);
        if self.route.starts_with("page") {
            page(site, client, &path).await.status
        } else {
            client.get(&path[1..]).await.status
        }
    }
}

/// The API's from its OpenAPI document, and the portal's from its source.
async fn routes(site: &Site) -> BTreeSet<String> {
    let mut routes = BTreeSet::new();
    let document = Client::new(&site.url, "").read("openapi.json").await;
    for (path, methods) in document["paths"].as_object().unwrap() {
        if methods["get"].is_object() {
            routes.insert(format!("api {}", path.trim_start_matches("/api/v2")));
        }
    }
    let pages = Path::new(env!("CARGO_MANIFEST_DIR")).join("web/src/pages");
    for file in std::fs::read_dir(pages).unwrap() {
        let source = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let starts = source.split(".route(").skip(1);
        for start in starts.chain(source.split("\n    (").skip(1)) {
            if let Some(rest) = start.trim_start().strip_prefix("\"/") {
                routes.insert(format!("page /{}", rest.split('"').next().unwrap()));
            }
        }
    }
    routes
}

struct Measured<'a> {
    request: &'a Request,
    level: String,
    status: u16,
    cost: Cost,
}

async fn measure<'a>(site: &Site, meter: &mut Meter, requests: &'a [Request]) -> Vec<Measured<'a>> {
    // A new process has no plans from before the data grew, and with this role it runs no jobs.
    site.restart(&["api"]);
    metrics(&site.url).await;
    let mut measured = Vec::new();
    for scope in [
        &format!("school:{SCHOOL}"),
        &format!("cluster:{CLUSTER}"),
        &format!("block:{BLOCK}"),
        &format!("district:{DISTRICT}"),
        "state:UP",
        "national",
    ] {
        let client = site.client(scope);
        for request in requests {
            meter.read();
            let status = request.status(site, &client, scope).await;
            measured.push(Measured {
                request,
                level: scope.split(':').next().unwrap().into(),
                status,
                cost: meter.read(),
            });
        }
    }
    measured
}

fn faults(before: &Measured<'_>, after: &Measured<'_>) -> Vec<String> {
    let Measured { request, level, .. } = after;
    let asked = after.cost.databases();
    let asks_others = match level.as_str() {
        "national" => !asked.is_subset(&before.cost.databases()),
        _ => !asked.is_subset(&["up", "national"].into()),
    };
    let rows = [before, after].map(|measured| measured.cost.rows());
    let mut faults = Vec::new();
    if after.status != before.status || after.status >= 500 {
        faults.push(format!("answers {}, then {}", before.status, after.status));
    }
    if asks_others && !request.is_excused("asks", level) {
        faults.push(format!("asks {} databases", asked.len()));
    }
    if rows[1] > rows[0] * 3 / 2 + SLACK && !request.is_excused("grows", level) {
        faults.push(format!("reads {rows:?} rows: {}", after.cost.costliest()));
    }
    let named = |fault| format!("{} ({level}) {fault}", request.line);
    faults.into_iter().map(named).collect()
}

/// What the job `prune` reads on its first pass, when nothing has expired.
async fn pruning(site: &Site, meter: &mut Meter) -> Cost {
    let _jobs = site.add_process(&["jobs"]);
    let mut cost = Cost::default();
    let is_pruning = |text: &str| {
        let parts = [
            "created_at <",
            "audit_log_",
            "AS partition",
            "DELETE FROM audit_copies",
        ];
        parts.iter().any(|part| text.contains(part))
    };
    eventually(async || {
        let statements = meter.read().0.into_iter();
        cost.0
            .extend(statements.filter(|one| is_pruning(&one.text)));
        // Looking for the audit log's oldest month is the last step but one.
        let ended = cost
            .0
            .iter()
            .filter(|one| one.text.contains("AS partition"));
        (ended.count() >= 37)
            .then_some(())
            .ok_or("prune has not run".into())
    })
    .await;
    metrics(&site.url).await;
    let statements = meter.read().0.into_iter();
    cost.0
        .extend(statements.filter(|one| is_pruning(&one.text)));
    cost.0
        .retain(|one| ["up", "national"].contains(&one.database.as_str()));
    cost
}

#[tokio::test]
async fn a_request_costs_what_its_answer_does() {
    let site = Site::start("counted", Profile::Small);
    let lines = include_str!("requests.txt").lines();
    let lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    let (skipped, lines): (Vec<&str>, _) = lines.partition(|line| line.starts_with("skip "));
    let ids = furnish(&site).await;
    let with_ids = |line: &str| {
        let line = ids
            .iter()
            .fold(line.to_owned(), |line, (name, id)| line.replace(name, id));
        Request::parse(&line)
    };
    let requests = Vec::from_iter(lines.into_iter().map(with_ids));
    let listed = requests.iter().map(|request| request.route.clone());
    let listed = BTreeSet::from_iter(listed.chain(skipped.iter().map(|line| line[5..].into())));
    let routes = routes(&site).await;
    let differing = Vec::from_iter(listed.symmetric_difference(&routes));
    assert!(
        differing.is_empty(),
        "list each route once it exists: {differing:?}"
    );

    audit_is_copied(&site).await;
    site.restart(&["api"]);
    let mut children = Children::default();
    children.add_home();
    children.add_the_rest(0..1);
    children.store(&site).await;
    let mut meter = Meter::attach(&site).await;
    let before = measure(&site, &mut meter, &requests).await;
    children.add_the_rest(1..10);
    children.store(&site).await;
    let after = measure(&site, &mut meter, &requests).await;

    let mut found = Vec::new();
    for (before, after) in before.iter().zip(&after) {
        let Measured {
            request,
            level,
            status,
            cost,
        } = after;
        let (rows, databases) = ([before.cost.rows(), cost.rows()], cost.databases().len());
        println!(
            "{level:8} {status} {databases:2} databases {rows:?} rows {}",
            request.line
        );
        found.extend(faults(before, after));
    }
    for request in &requests {
        let is_served = |one: &Measured<'_>| one.request.line == request.line && one.status == 200;
        if !after.iter().any(is_served) {
            found.push(format!("{} is served at no level", request.line));
        }
    }
    let pruning = pruning(&site, &mut meter).await;
    println!("prune reads {} rows", pruning.rows());
    if pruning.rows() > 500 {
        found.push(format!("prune reads {}", pruning.costliest()));
    }
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}
