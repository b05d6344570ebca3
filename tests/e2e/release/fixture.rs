//! Restores the release's backup, and repeats the requests that the release answered.

use std::collections::HashMap;
use std::process::Command;

use reqwest::multipart::{Form, Part};
use serde_json::{Value, json};

use super::additions::{differences, table};
use super::{assert_no_breaks, released, released_json, released_lines};
use crate::fixtures::text;
use crate::harness::{Client, Profile, Reply, Site, http, scratch};

const NAME: &str = "release";

fn restore(passphrase: &str) -> Site {
    std::fs::copy(released("keys.json"), scratch(NAME).join("keys.json")).unwrap();
    let site = Site::unprepared(NAME, Profile::Small, |_| String::new());
    let unpacked = Command::new("tar")
        .arg("-xf")
        .arg(released("backup.tar.xz"))
        .arg("--no-same-owner")
        .current_dir(&site.folder)
        .status();
    assert!(unpacked.unwrap().success());
    let mut restore = site.command();
    restore
        .args(["restore", "backup"])
        .env("PANJIKA_BACKUP_PASSPHRASE", passphrase);
    let restored = restore.output().unwrap();
    assert!(restored.status.success(), "{restored:?}");
    // A restore ends by repairing what it finds. Only the new, empty Redis should need that.
    let report = String::from_utf8(restored.stdout).unwrap();
    let mut repairs = report.lines().filter(|line| line.ends_with("Repaired."));
    assert!(
        repairs.all(|line| line.contains("missing_claims")),
        "{report}"
    );
    site
}

struct Replay<'a> {
    site: &'a Site,
    totp_url: String,
    tokens: HashMap<String, String>,
    /// What `{upload}` stands for in a request: the last one that was accepted.
    last_upload: String,
    breaks: Vec<String>,
}

impl Replay<'_> {
    /// From the command, as when recording, so that it has the same holder's name.
    fn token(&mut self, scope: &str) -> String {
        let issue = || {
            let arguments = match scope.split_once(':') {
                Some((role, code)) => vec!["token", "--role", role, "--scope", code],
                None => vec!["token", "--role", scope],
            };
            self.site.run_ok(&arguments).trim().to_owned()
        };
        self.tokens
            .entry(scope.into())
            .or_insert_with(issue)
            .clone()
    }

    fn totp_code(&self) -> String {
        let app = totp_rs::Totp::from_url(&self.totp_url).unwrap();
        app.generate(chrono::Utc::now().timestamp() as u64)
            .to_string()
    }

    async fn send(&mut self, exchange: &Value) -> Reply {
        let line = text(&exchange["request"]).replace("{upload}", &self.last_upload);
        // The release ignored this filter, so what it answered is the question without it.
        let line = line.replace(
            "analytics/national/states?year=2026-27",
            "analytics/national/states",
        );
        let (method, path) = line.split_once(' ').unwrap();
        let api: reqwest::Url = format!("{}/api/v2/", self.site.url).parse().unwrap();
        let mut request = http()
            .request(method.parse().unwrap(), api.join(path).unwrap())
            .bearer_auth(self.token(&text(&exchange["scope"])));
        if let Some(mut body) = exchange.get("body").cloned() {
            if body["code"] == "{totp}" {
                body["code"] = self.totp_code().into();
            }
            request = request.json(&body);
        }
        if let Some(form) = exchange.get("form") {
            request = request.form(form);
        }
        if let Some(name) = exchange["file"].as_str() {
            let file = Part::bytes(std::fs::read(released(name)).unwrap()).file_name("roster");
            request = request.multipart(Form::new().part("file", file));
        }
        Reply::to(request).await
    }

    async fn wait_for_upload(&mut self, id: &Value) {
        let client = Client::new(&self.site.url, &self.token("national"));
        client.wait(&json!({"id": id})).await;
        self.site.settle().await;
        self.last_upload = text(id);
    }

    async fn repeat(&mut self, exchange: &Value) {
        let request = text(&exchange["request"]);
        let reply = self.send(exchange).await;
        let content_type = reply.headers["content-type"].to_str().unwrap();
        if exchange["status"] != reply.status || exchange["content_type"] != content_type {
            let body = String::from_utf8_lossy(&reply.body);
            return self.breaks.push(format!(
                "{request}: now {} {content_type} {body}",
                reply.status
            ));
        }
        let (recorded, today) = match exchange["saved_as"].as_str() {
            Some(name) => (
                table(name, &std::fs::read(released(name)).unwrap()),
                table(name, &reply.body),
            ),
            None if reply.status == 202 => {
                return self.wait_for_upload(&reply.expect(202)["id"]).await;
            }
            None => (
                exchange["reply"].clone(),
                serde_json::from_slice(&reply.body).unwrap(),
            ),
        };
        let varies = exchange["varies"].as_array().unwrap();
        self.breaks.extend(differences(
            &format!("{request}: "),
            &recorded,
            &today,
            varies,
        ));
    }
}

/// No process has the role `jobs`, which would delete the fixture's uploads and entries as they age.
#[tokio::test]
async fn the_releases_backup_gives_the_same_replies_and_its_uploads_finish() {
    let fixture = released_json("fixture.json");
    let site = restore(&text(&fixture["passphrase"]));
    let mut replay = Replay {
        site: &site,
        totp_url: text(&fixture["totp_url"]),
        tokens: HashMap::new(),
        last_upload: String::new(),
        breaks: Vec::new(),
    };

    site.restart(&["api", "relay"]);
    site.settle().await;
    for exchange in released_lines("replies-at-rest.jsonl") {
        replay.repeat(&exchange).await;
    }

    // The release's free text has become a block.
    let token = site.run_ok(&["token", "--role", "block", "--scope", "092501"]);
    let schools = Client::new(&site.url, token.trim()).items("schools?").await;
    assert_eq!(crate::fixtures::each(&schools, "block"), ["North"]);

    site.restart(&["api", "relay", "uploads"]);
    replay.wait_for_upload(&fixture["unfinished_upload"]).await;
    for exchange in released_lines("replies-resumed.jsonl") {
        replay.repeat(&exchange).await;
    }
    assert_no_breaks(&replay.breaks);

    site.run_ok(&["reconcile"]);
    site.run_ok(&["audit", "verify"]);
}
