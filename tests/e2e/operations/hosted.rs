//! An installation whose Kerala is hosted as an operator would have it: under a plain role.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use panjika_infra::{Service, Services};
use serde_json::json;

use crate::fixtures::{child, enrol};
use crate::harness::{Client, Profile, Site, connect, eventually, start_services};

pub(super) const PASSPHRASE: &str = "a phrase that is long enough";

/// Returns all that the command printed.
#[track_caller]
pub(super) fn says(output: Output, code: i32, expected: &str) -> String {
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(
        output.status.code() == Some(code) && said.contains(expected),
        "{}: {said}",
        output.status
    );
    said
}

pub(super) fn command(site: &Site, words: &str) -> Command {
    let mut command = site.command();
    command
        .args(words.split(' '))
        .env("PANJIKA_BACKUP_PASSPHRASE", PASSPHRASE);
    command
}

pub(super) fn run(site: &Site, words: &str) -> Output {
    command(site, words).output().unwrap()
}

/// A PATH on which `program` runs `script` when it is aimed at a `$database`. There, `real` runs the real one.
pub(super) fn path_with(site: &Site, program: &str, script: &str) -> String {
    let (file, real) = (
        site.folder.join(program),
        Services::postgres_programs().unwrap(),
    );
    let script = script.replace("real", &format!("{program} \"$@\""));
    let text = format!(
        "#!/bin/sh\nPATH='{}':$PATH\n[ \"$2\" = --dbname ] || exec {program} \"$@\"\ndatabase=$3\n{script}\n",
        real.display()
    );
    std::fs::write(&file, text).unwrap();
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o755)).unwrap();
    format!(
        "{}:{}",
        site.folder.display(),
        std::env::var("PATH").unwrap()
    )
}

/// A server with the plain roles `register` and `exporter`.
pub(super) struct Host(pub(super) Services);

impl Host {
    pub(super) async fn start(name: &str) -> Self {
        let host = Self(start_services(
            &format!("{name}-host"),
            &[Service::Postgres],
        ));
        let roles = "CREATE ROLE register LOGIN CREATEDB PASSWORD 'secret';
                     CREATE ROLE exporter LOGIN PASSWORD 'secret' IN ROLE pg_monitor";
        host.administer("postgres", roles).await;
        host
    }

    pub(super) fn port(&self) -> u16 {
        let url = self.0.postgres_url("");
        url.rsplit([':', '/']).nth(1).unwrap().parse().unwrap()
    }

    pub(super) fn url(&self, role: &str, database: &str) -> String {
        let port = self.port();
        format!("postgresql://{role}:secret@127.0.0.1:{port}/{database}")
    }

    pub(super) async fn administer(&self, database: &str, statements: &str) {
        let superuser = connect(&self.0.postgres_url(database)).await;
        superuser.batch_execute(statements).await.unwrap();
    }

    pub(super) async fn databases(&self) -> Vec<String> {
        let superuser = connect(&self.0.postgres_url("postgres")).await;
        let ours = "SELECT datname::text FROM pg_database WHERE datname LIKE 'panjika%' ORDER BY 1";
        let rows = superuser.query(ours, &[]).await.unwrap();
        rows.iter().map(|row| row.get(0)).collect()
    }
}

/// A site with Kerala on the server `far`, and one child there.
pub(super) struct Hosted {
    pub(super) site: Site,
    pub(super) client: Client,
    pub(super) record: String,
}

impl Hosted {
    pub(super) async fn start(name: &str, url: &str) -> Self {
        let site = Site::with_kerala_at(name, Profile::Small, url);
        site.restart(&["api", "relay"]);
        let (client, [school]) = (site.client("national"), site.fresh_schools("KL").await);
        let record = format!("students/{}", enrol(&client, child(school, "Asha")).await);
        Self {
            site,
            client,
            record,
        }
    }

    pub(super) fn run(&self, words: &str) -> Output {
        run(&self.site, words)
    }

    /// Waits until the child can be edited, and returns the section that she was in.
    pub(super) async fn edit(&self, section: &str) -> serde_json::Value {
        let answer = async |reply: crate::harness::Reply| match reply.status {
            503 => Err(format!("{} is not served", self.record)),
            _ => Ok(reply.expect(200)),
        };
        let before = eventually(async || answer(self.client.get(&self.record).await).await).await;
        let change = json!({"section": section});
        eventually(async || answer(self.client.patch(&self.record, change.clone()).await).await)
            .await;
        before["section"].clone()
    }
}
