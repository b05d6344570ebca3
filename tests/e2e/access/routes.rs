//! Walks every route of the OpenAPI document, and holds each to its line in `routes.txt`.

use std::collections::{BTreeSet, HashMap};

use chrono::{TimeDelta, Utc};
use panjika_access::{KeyFile, Tokens, Vault};
use panjika_model::{Caller, Month, Role, SchoolCode, Scope, Year, today};
use reqwest::multipart::{Form, Part};
use serde_json::{Value, json};

use crate::fixtures::{born, child, enrol, text};
use crate::harness::{Client, Reply, Site};

crate::on_both_profiles!(every_route_keeps_its_rule);

const LEVELS: [&str; 6] = [
    "school", "cluster", "block", "district", "state", "national",
];

#[derive(Debug)]
struct Route {
    name: String,
    path: String,
    role: String,
    level: usize,
    refuses: bool,
    body: String,
}

impl Route {
    fn parse(line: &str) -> Self {
        let cells: Vec<&str> = line.split('|').map(str::trim).chain([""; 5]).collect();
        let words: Vec<&str> = cells[0].split(' ').collect();
        let parts = words[1].split('/').map(|part| {
            if part.starts_with('{') {
                words[2]
            } else {
                part
            }
        });
        Self {
            name: words[..2].join(" "),
            path: format!("{}?{}", &parts.collect::<Vec<_>>().join("/")[1..], cells[4]),
            role: cells[1].into(),
            level: LEVELS
                .iter()
                .position(|level| *level == cells[2])
                .unwrap_or(0),
            refuses: cells[3] == "refused",
            body: cells[5].into(),
        }
    }

    fn admits(&self, role: Role) -> bool {
        role >= self.role.parse().unwrap() && (self.role != "device" || role != Role::Viewer)
    }

    async fn call(&self, client: &Client) -> Reply {
        let request = client.request(
            self.name.split(' ').next().unwrap().parse().unwrap(),
            &self.path,
        );
        let reply = Reply::to(if self.body.contains(';') {
            request.multipart(Form::new().part(
                "file",
                Part::text(self.body.replace(';', "\n")).file_name("file"),
            ))
        } else {
            request.body(self.body.clone())
        })
        .await;
        if reply.status == 202 && self.name.ends_with("bulk-upload") {
            client
                .wait(&serde_json::from_slice(&reply.body).unwrap())
                .await;
        }
        reply
    }
}

fn code(reply: &Reply) -> Value {
    serde_json::from_slice::<Value>(&reply.body).unwrap_or_default()["code"].clone()
}

/// One of everything in one school. Returns the ids by name, and the scopes outside it.
async fn furnish(site: &Site) -> (Vec<(&'static str, String)>, [String; 6]) {
    let [school, asking, neighbour, near] = site.fresh_schools("MP").await;
    // The outsiders: a block of the same district, and a cluster of the same block.
    let mut placed = Vec::new();
    for (code, block, cluster) in [
        (school, "Hills", "Canary Wharf"),
        (near, "Hills", "Lakeside"),
        (neighbour, "Plains", "Riverside"),
    ] {
        let names = json!({"block": block, "cluster": cluster});
        let school = site
            .client("national")
            .patch(&format!("schools/{code}"), names)
            .await
            .expect(200);
        placed.push(["block_code", "cluster_code"].map(|field| text(&school[field])));
    }
    let [far] = site.fresh_schools("MP").await;
    let (own, district) = (
        site.client(&format!("school:{school}")),
        school.default_district(),
    );
    let mut pens = Vec::new();
    for name in ["Canary Rao", "Canary Das", "Canary Jain", "Canary Sen"] {
        pens.push(enrol(&own, child(school, name)).await);
    }
    crate::search::finds(&own, "Canary Rao", "", &pens[0]).await;
    let upload = own
        .upload(
            "students",
            format!(
                "Name,DOB,Gender,Class\nCanary Pal,{},M,6\nCanary Roy,,M,6",
                born()
            ),
        )
        .await;
    let ask = json!({"to_school": asking, "date_of_birth": born()});
    let transfer = site
        .client(&format!("school:{asking}"))
        .post(&format!("students/{}/transfers", pens[2]), ask)
        .await;
    let erasure = own
        .post(
            &format!("students/{}/erasure", pens[3]),
            json!({"reason": "Canary asked."}),
        )
        .await;
    let account = json!({"email": null, "name": "Canary Program", "role": "viewer", "scope": format!("school:{school}")});
    let account = own.post("accounts", account).await;

    let national = site.database("national").await;
    let insert = async |statement: String| {
        national
            .query_one(&statement, &[])
            .await
            .unwrap()
            .get::<_, i64>(0)
            .to_string()
    };
    let (first, second) = (
        pens[..2].iter().min().unwrap(),
        pens[..2].iter().max().unwrap(),
    );
    let pair = insert(format!(
        "INSERT INTO duplicates (first_pen, second_pen, evidence, state, district, school)
         VALUES ('{first}', '{second}', '{{}}', 'MP', '{district}', '{school}') RETURNING id"
    ));
    let finding = json!({"kind": "shared_mobile", "subject": first, "detail": "Canary", "district": district,
                         "is_difference": false, "repaired": false});
    let run = insert(format!(
        "WITH run AS (INSERT INTO reconciliations (repair, finished_at) VALUES (false, now()) RETURNING id)
         INSERT INTO findings (run, state, district, finding) SELECT id, 'MP', '{district}', '{finding}' FROM run RETURNING run"
    ));
    let mut ids = vec![
        ("$SCHOOL", school.to_string()),
        ("$DISTRICT", district.to_string()),
        ("$BLOCK", placed[0][0].clone()),
        ("$CLUSTER", placed[0][1].clone()),
        ("$STATE", "MP".into()),
        ("$UNUSED", format!("{district}9999998")),
        ("$SPARE", format!("{district}9999999")),
        ("$PEN", pens[0].clone()),
        ("$CHILD", child(school, "Canary Rao").to_string()),
        ("$UPLOAD", text(&upload["id"])),
        ("$TRANSFER", text(&transfer.expect(201)["id"])),
        ("$ERASURE", erasure.expect(201)["id"].to_string()),
        ("$ACCOUNT", text(&account.expect(201)["id"])),
        ("$PAIR", pair.await),
        ("$RUN", run.await),
    ];
    ids.extend(furnish_services(site, school, &pens[0]).await);
    (
        ids,
        [
            format!("school:{neighbour}"),
            format!("cluster:{}", placed[1][1]),
            format!("cluster:{}", placed[2][1]),
            format!("block:{}", placed[2][0]),
            format!("district:{}", far.default_district()),
            "state:UP".into(),
        ],
    )
}

async fn furnish_services(
    site: &Site,
    school: SchoolCode,
    pen: &str,
) -> [(&'static str, String); 7] {
    let own = site.client(&format!("school:{school}"));
    own.patch(
        &format!("schools/{school}"),
        json!({"latitude": 23, "longitude": 77}),
    )
    .await
    .expect(200);
    let staff = json!({"full_name": "Canary Bose", "date_of_birth": "1980-01-01", "gender": "F", "school_udise_code": school});
    let teacher = own.post("teachers", staff.clone()).await.expect(201);
    let scheme = json!({"code": "WALK", "name": "Walk", "amount": "1", "states": ["MP"]});
    site.client("state:MP")
        .post("scholarships/schemes", scheme.clone())
        .await
        .expect(200);
    let preview =
        json!({"scheme": "WALK", "period": Year::current(), "area": format!("school:{school}")});
    let run = own
        .post("scholarships/runs", preview.clone())
        .await
        .expect(201);
    // This site has no certificate, so the outcome of a check is planted, with its share in the figures.
    let check = format!(
        "INSERT INTO verifications VALUES (now(), 1, NULL, '{pen}', '{school}', 'tester', '{{\"outcome\": \"verified\"}}')"
    );
    site.database("MP")
        .await
        .batch_execute(&check)
        .await
        .unwrap();
    let share = format!(
        "INSERT INTO figures VALUES ('verifications', '', 'MP', '{}', 'verified', 1)",
        school.default_district()
    );
    site.database("national")
        .await
        .batch_execute(&share)
        .await
        .unwrap();
    let mark = json!({"pen": pen, "school_udise_code": school, "date": today(), "status": "absent", "marked_at": Utc::now()});
    [
        ("$STAFF", staff.to_string()),
        ("$TEACHER", text(&teacher["teacher_id"])),
        ("$SCHEME", scheme.to_string()),
        ("$PREVIEW", preview.to_string()),
        ("$AWARDS", text(&run["id"])),
        ("$MARK", mark.to_string()),
        ("$MONTH", Month::current().to_string()),
    ]
}

/// Each route with the least role that the document gives it.
async fn documented(nobody: &Client) -> BTreeSet<(String, String)> {
    assert!(
        String::from_utf8(nobody.get("docs").await.body)
            .unwrap()
            .contains("swagger-ui")
    );
    let document = nobody.read("openapi.json").await;
    for reference in document
        .to_string()
        .split("\"#/components/schemas/")
        .skip(1)
    {
        let name = reference.split('"').next().unwrap();
        assert!(
            document["components"]["schemas"][name].is_object(),
            "{name} is not defined"
        );
    }
    let mut routes = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let name = format!(
                "{} {}",
                method.to_uppercase(),
                path.trim_start_matches("/api/v2")
            );
            routes.insert((
                name,
                operation["x-least-role"]
                    .as_str()
                    .unwrap_or("no rule")
                    .into(),
            ));
        }
    }
    routes
}

/// A read that documents `block` shows nothing of the school when it is narrowed to another block, and
/// any other refuses the parameter.
async fn filters_are_applied_or_refused(
    site: &Site,
    routes: &[Route],
    own: &str,
    other: &str,
    theirs: &[String],
) {
    let national = site.client("national");
    let document = national.read("openapi.json").await;
    let other = other.replace(':', "=");
    for route in routes {
        let Some(name) = route.name.strip_prefix("GET ") else {
            continue;
        };
        let parameters = &document["paths"][format!("/api/v2{name}")]["get"]["parameters"];
        let takes = |name: &str| {
            parameters
                .as_array()
                .into_iter()
                .flatten()
                .any(|one| one["name"] == name)
        };
        let inside = national.get(&format!("{}&block={own}", route.path)).await;
        let outside = national.get(&format!("{}&{other}", route.path)).await;
        let said = String::from_utf8_lossy(&outside.body);
        assert_eq!(takes("block"), takes("cluster"), "{route:?}");
        assert!(takes("block") || !takes("district"), "{route:?}");
        if takes("block") {
            assert_eq!(inside.status, 200, "{route:?}");
            assert!(matches!(outside.status, 200 | 404), "{route:?}: {said}");
            assert!(
                !theirs.iter().any(|text| said.contains(text)),
                "{route:?}: {said}"
            );
        } else {
            assert_eq!([inside.status, outside.status], [400; 2], "{route:?}");
        }
    }
}

async fn every_route_keeps_its_rule(site: &Site) {
    let (ids, outside) = furnish(site).await;
    let id = |name: &str| ids.iter().find(|(key, _)| *key == name).unwrap().1.clone();
    let table = ids.iter().fold(
        include_str!("routes.txt").to_owned(),
        |table, (name, id)| table.replace(name, id),
    );
    let mut routes: Vec<Route> = table
        .lines()
        .filter(|line| line.contains('/') && !line.starts_with('#'))
        .map(Route::parse)
        .collect();
    let stated: BTreeSet<_> = routes
        .iter()
        .map(|route| (route.name.clone(), route.role.clone()))
        .collect();
    let documented = documented(&Client::new(&site.url, "")).await;
    assert_eq!(
        Vec::from_iter(stated.symmetric_difference(&documented)),
        Vec::<&(String, String)>::new()
    );

    let caller = Caller::operator("tester", Scope::National);
    let expired = site
        .tokens
        .issue(&caller, Utc::now() - TimeDelta::hours(9))
        .unwrap();
    let stranger = Tokens::new(
        Vault::new(&KeyFile::generate(true).unwrap())
            .unwrap()
            .into(),
    );
    let foreign = stranger.issue(&caller, Utc::now()).unwrap();
    routes.retain(|route| route.role != "public");
    for route in &routes {
        for (token, why) in [
            ("", "no_token"),
            (&expired, "token_expired"),
            (&foreign, "bad_token"),
        ] {
            let reply = route.call(&Client::new(&site.url, token)).await;
            assert_eq!((reply.status, code(&reply)), (401, json!(why)), "{route:?}");
        }
    }

    routes.retain(|route| route.role != "any");
    let inside = [
        format!("school:{}", id("$SCHOOL")),
        format!("cluster:{}", id("$CLUSTER")),
        format!("block:{}", id("$BLOCK")),
        format!("district:{}", id("$DISTRICT")),
        "state:MP".into(),
        "national".into(),
    ];
    let (national, watched) = (
        site.client("national"),
        [
            format!("students?school={}", id("$SCHOOL")),
            format!("schools/{}", id("$SCHOOL")),
            format!("schools/{}/attendance", id("$SCHOOL")),
            format!("teachers/{}", id("$TEACHER")),
            format!("meals?area=school:{}", id("$SCHOOL")),
        ],
    );
    let look = || futures_util::future::join_all(watched.iter().map(|path| national.read(path)));
    let before = look().await;
    // Signing a token for each of thousands of calls would take most of the time.
    let mut clients = HashMap::new();
    let mut client = |role: Role, scope: &str| -> Client {
        let known = clients.entry(format!("{role} {scope}"));
        known.or_insert_with(|| site.client_as(role, scope)).clone()
    };
    let theirs = [
        "Canary".to_owned(),
        id("$PEN"),
        id("$UPLOAD"),
        id("$SCHOOL"),
    ];
    filters_are_applied_or_refused(site, &routes, &id("$BLOCK"), &outside[3], &theirs).await;
    for route in &routes {
        for &role in Role::ALL {
            let too_low = !route.admits(role);
            let below = &inside[..if route.refuses { route.level } else { 0 }];
            for scope in outside.iter().chain(if too_low { &inside } else { below }) {
                let reply = route.call(&client(role, scope)).await;
                let said = String::from_utf8_lossy(&reply.body);
                let kept = match reply.status {
                    403 if too_low => code(&reply) == "role_too_low",
                    // What a block or a cluster cannot read looks as if it were not there.
                    403 => {
                        !(route.name.starts_with("GET")
                            && scope.parse::<Scope>().unwrap().is_subdistrict())
                    }
                    404 => !too_low,
                    200 | 202 => !too_low && !route.refuses,
                    _ => false,
                };
                assert!(
                    kept && !theirs.iter().any(|text| said.contains(text)),
                    "{role} of {scope}, {route:?}: {} {said}",
                    reply.status
                );
            }
        }
    }
    assert_eq!(look().await, before);

    for route in &routes {
        for &role in Role::ALL.iter().filter(|role| route.admits(**role)) {
            for scope in &inside[route.level..] {
                let reply = route.call(&client(role, scope)).await;
                let said = String::from_utf8_lossy(&reply.body);
                // A write that was just made by another caller may be refused, but not for who is asking.
                let served = matches!(reply.status, 200..=202)
                    || (!route.name.starts_with("GET") && matches!(reply.status, 409 | 422));
                assert!(
                    served,
                    "{role} of {scope}, {route:?}: {} {said}",
                    reply.status
                );
            }
        }
    }
}
