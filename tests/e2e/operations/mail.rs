//! Mail through a real server that wants STARTTLS and a login, as a provider's does.

use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use super::certificates::Pair;
use crate::fixtures::{SMALL, text};
use crate::harness::{Client, Process, eventually, free_port, scratch};

struct MailServer {
    process: Process,
    output: PathBuf,
    url: String,
    authority: String,
}

impl MailServer {
    async fn start() -> Self {
        let port = free_port();
        let folder = scratch(&format!("smtp-{port}"));
        let pair = Pair::new(&folder, "smtp", 2);
        let output = folder.join("output");
        let mut python = Command::new("/usr/bin/python3");
        python.args(["-u", "-c", include_str!("smtp.py"), &port.to_string()]);
        let process = Process::start(python.args([&pair.certificate, &pair.key]), &output);
        eventually(async || {
            let printed = std::fs::read_to_string(&output).unwrap();
            printed.contains("listening\n").then_some(()).ok_or(printed)
        })
        .await;
        Self {
            process,
            output,
            url: format!("smtp://app:hush@127.0.0.1:{port}?tls=required"),
            authority: pair.certificate,
        }
    }

    fn settings(&self) -> [(&str, &str); 4] {
        [
            ("PANJIKA_MAIL_URL", &self.url),
            ("PANJIKA_MAIL_FROM", "Register <register@example.org>"),
            ("PANJIKA_PUBLIC_URL", "https://register.example"),
            ("SSL_CERT_FILE", &self.authority),
        ]
    }

    fn inbox(&self) -> Vec<Value> {
        let printed = std::fs::read_to_string(&self.output).unwrap();
        let messages = printed.lines().filter(|line| line.starts_with('{'));
        messages
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

async fn invite(url: &str, email: &str) -> Value {
    let account =
        json!({"email": email, "name": "Test Holder", "role": "viewer", "scope": "national"});
    SMALL
        .client("national")
        .at(url)
        .post("accounts", account)
        .await
        .expect(201)
}

#[tokio::test]
async fn mail_has_the_headers_and_the_greeting_that_providers_ask_for() {
    let server = MailServer::start().await;
    let (_process, url) = SMALL.add_process_with(&["api"], &server.settings());
    for email in ["headers-1@example.org", "headers-2@example.org"] {
        let account = invite(&url, email).await;
        assert_eq!([account.get("link"), account.get("mail_error")], [None; 2]);
    }
    let [first, second] = <[Value; 2]>::try_from(server.inbox()).unwrap();
    assert_eq!(
        json!([
            first["greeting"],
            first["MIME-Version"],
            first["Content-Type"]
        ]),
        json!(["register.example", "1.0", "text/plain; charset=\"utf-8\""])
    );
    assert!(text(&first["Message-ID"]).ends_with("@register.example>"));
    assert_ne!(first["Message-ID"], second["Message-ID"]);
    assert!(first["Date"].is_string());
    assert!(text(&first["text"]).contains("https://register.example/reset?token="));
}

#[tokio::test]
async fn only_the_administrator_is_told_that_mail_failed_and_given_the_link() {
    let server = MailServer::start().await;
    let (_process, url) = SMALL.add_process_with(&["api"], &server.settings());
    let account = invite(&url, "refused@example.org").await;
    let link = text(&account["link"]);
    assert!(
        account["mail_error"]
            .to_string()
            .contains("Not wanted here"),
        "{account}"
    );
    let anybody = Client::new(&url, "");
    let choice = json!({"token": link.split_once("token=").unwrap().1, "new_password": "tamarind kite monsoon ledger"});
    anybody
        .post("auth/password-reset/confirm", choice)
        .await
        .expect(204);
    let forgot = anybody.post(
        "auth/password-reset",
        json!({"email": "refused@example.org"}),
    );
    assert_eq!(forgot.await.expect(202), Value::Null);

    invite(&url, "outage@example.org").await;
    let mut reset = SMALL.command();
    reset
        .args(["accounts", "reset", "--email", "outage@example.org"])
        .envs(server.settings());
    drop(server);
    let output = reset.output().unwrap();
    let [printed, warned] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(
        output.status.success() && printed.contains("/reset?token="),
        "{output:?}"
    );
    assert!(
        warned.contains("not mailed") && warned.contains("mail.url"),
        "{warned}"
    );
    assert!(!warned.contains("hush"));
}

#[tokio::test]
async fn doctor_logs_in_to_the_mail_server_and_sends_nothing() {
    let server = MailServer::start().await;
    let doctor = |more: &[(&str, &str)]| {
        let found = SMALL.doctor("mail", &[&server.settings(), more].concat());
        assert!(!found.concat().contains("hush"));
        found.join("\n")
    };
    assert_eq!(doctor(&[]), "");
    for (from, to, expected) in [
        (
            "hush",
            "hush-hush",
            "fault: The mail server refused the login",
        ),
        ("?tls=required", "", "fault: The mail server does not offer"),
    ] {
        let found = doctor(&[("PANJIKA_MAIL_URL", &server.url.replace(from, to))]);
        assert!(found.starts_with(expected), "{found}");
    }
    assert!(server.inbox().is_empty());
    server.process.signal("STOP");
    assert!(doctor(&[]).starts_with("fault: The mail server did not answer"));
}
