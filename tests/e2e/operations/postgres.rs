//! Postgres as operators have it: a plain role beside others, extensions, a pooler, a provider's TLS.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use panjika_infra::Services;
use serde_json::Value;

use super::hosted::{Host, Hosted, command, says};
use crate::harness::{Process, connect, eventually, free_port, scratch};

/// What monitoring agents and replication tools have an administrator run in each database.
const ADDITIONS: &str = "CREATE EXTENSION pg_stat_statements;
    CREATE VIEW slow_queries AS SELECT * FROM pg_stat_statements;
    CREATE SCHEMA monitoring;
    CREATE FUNCTION monitoring.statements() RETURNS SETOF pg_stat_statements
        LANGUAGE sql SECURITY DEFINER AS 'SELECT * FROM pg_stat_statements';
    CREATE TABLE monitoring.samples (id serial, at timestamptz);
    CREATE FUNCTION on_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
    CREATE EVENT TRIGGER log_ddl ON sql_drop EXECUTE FUNCTION on_ddl();
    CREATE PUBLICATION for_warehouse FOR TABLE shard WITH (publish = insert)";

/// PgBouncer with its default settings, but for `more`. Also returns its URL.
pub(super) async fn pgbouncer(name: &str, host: &Host, more: &str) -> (Process, String) {
    let (folder, port) = (scratch(name), free_port());
    let settings = format!(
        "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}
unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n{more}\n",
        host.port()
    );
    std::fs::write(folder.join("pgbouncer.ini"), settings).unwrap();
    std::fs::write(folder.join("users"), "\"register\" \"secret\"\n").unwrap();
    let mut command = Command::new("pgbouncer");
    if folder.metadata().unwrap().uid() == 0 {
        command.args(["--user", "nobody"]);
    }
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
    command
        .arg("pgbouncer.ini")
        .env("PATH", path)
        .current_dir(&folder);
    let process = Process::start(&mut command, &folder.join("log"));
    eventually(async || {
        std::net::TcpStream::connect(("127.0.0.1", port)).map_err(|e| e.to_string())
    })
    .await;
    let url = format!("postgresql://register:secret@127.0.0.1:{port}/postgres");
    (process, url)
}

#[tokio::test]
async fn another_roles_session_stops_a_move_and_not_the_state() {
    let host = Host::start("exporter").await;
    let rig = Hosted::start("exporter", &host.url("register", "postgres")).await;
    assert_eq!(rig.site.doctor("postgres.far", &[]), [""; 0]);
    let _exporter = connect(&host.url("exporter", "panjika_kl")).await;
    let grant = "GRANT pg_signal_backend TO register";
    let said = says(rig.run("shard move KL --to main"), 2, grant);
    assert!(said.contains("KL is serving on \"far\""), "{said}");
    rig.edit("A").await;

    let limit = "ALTER ROLE register NOCREATEDB CONNECTION LIMIT 30";
    host.administer("postgres", limit).await;
    let findings = rig.site.doctor("postgres.far", &[]);
    let cures = ["ALTER ROLE register CREATEDB", "CONNECTION LIMIT", grant];
    assert_eq!(findings.len(), cures.len(), "{findings:?}");
    for (finding, cure) in findings.iter().zip(cures) {
        assert!(finding.contains(cure), "{finding}");
    }
    host.administer("postgres", &format!("{grant}; {}", cures[0]))
        .await;
    says(rig.run("shard move KL --to main"), 0, "KL is on \"main\"");
    assert_eq!(rig.edit("B").await, "A");

    let old = host.databases().await.remove(0);
    assert!(old.starts_with("panjika_kl_old_"), "{old}");
    says(rig.run("status"), 0, &format!("{old} on \"far\""));
    says(rig.run("old-databases list"), 0, &old);
    says(
        rig.run("old-databases drop panjika_kl"),
        2,
        "nothing was dropped",
    );
    says(rig.run("old-databases drop --all"), 0, "Dropped");
    assert_eq!(host.databases().await, [""; 0]);
    assert_eq!(rig.edit("C").await, "B");
}

#[tokio::test]
async fn a_backup_restores_through_pgbouncer_beside_an_administrators_extension() {
    let host = Host::start("pooled").await;
    let (_pooler, url) = pgbouncer("pooled-session", &host, "").await;
    let rig = Hosted::start("pooled", &url).await;
    host.administer("panjika_kl", ADDITIONS).await;
    rig.edit("Saved").await;
    says(rig.run("backup saved"), 0, "monitoring.samples");
    rig.edit("Later").await;

    // Its session appears during the restore, too late to be seen at the start.
    let late = format!(
        "real; psql {} -c 'SELECT pg_sleep(600)' >/dev/null 2>&1 </dev/null &
         until [ $(psql --dbname postgres -Atc \"SELECT count(*) FROM pg_stat_activity WHERE usename = 'exporter'\") = 1 ]; do sleep 0.1; done",
        host.url("exporter", "panjika_kl")
    );
    let mut restore = command(&rig.site, "restore saved --state KL");
    restore.env(
        "PATH",
        super::hosted::path_with(&rig.site, "pg_restore", &late),
    );
    let said = says(restore.output().unwrap(), 2, "the role \"exporter\"");
    assert!(said.contains("restore saved --state KL --config"), "{said}");
    assert_eq!(rig.edit("Still").await, "Later");
    assert_eq!(host.databases().await, ["panjika_kl"]);

    let end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'exporter'";
    host.administer("postgres", end).await;
    let restored = rig.run("restore saved --state KL");
    says(restored, 0, "extension pg_stat_statements");
    assert_eq!(rig.edit("Again").await, "Saved");

    assert_eq!(rig.site.doctor("postgres.far", &[]), [""; 0]);
    let (_other, url) = pgbouncer("pooled-transaction", &host, "pool_mode = transaction").await;
    let findings = rig
        .site
        .doctor("postgres.far", &[("PANJIKA_POSTGRES_FAR_URL", &url)]);
    assert!(findings[0].contains("pool_mode = session"), "{findings:?}");
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_state_moves_out_and_in_through_pgbouncer() {
    let host = Host::start("pooled-move").await;
    let (_pooler, url) = pgbouncer("pooled-move-session", &host, "").await;
    let rig = Hosted::start("pooled-move", &url).await;
    rig.edit("A").await;
    says(rig.run("shard move KL --to main"), 0, "verified");
    assert_eq!(rig.edit("B").await, "A");
    says(rig.run("shard move KL --to far"), 0, "verified");
    assert_eq!(rig.edit("C").await, "B");
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_state_with_an_administrators_additions_moves_to_a_plain_role() {
    let host = Host::start("extension").await;
    let rig = Hosted::start("extension", &host.url("register", "postgres")).await;
    says(rig.run("shard move KL --to main"), 0, "verified");
    let superuser = rig.site.database("KL").await;
    superuser
        .batch_execute("CREATE EXTENSION pg_stat_statements; CREATE EXTENSION pg_trgm")
        .await
        .unwrap();
    rig.edit("A").await;
    let said = says(rig.run("shard move KL --to far"), 0, "pg_stat_statements");
    assert!(!said.contains("pg_trgm"), "{said}");
    assert_eq!(rig.edit("B").await, "A");
}

/// An authority, and a certificate from it for `localhost` alone.
fn certify(folder: &Path, name: &str) -> [String; 3] {
    let [authority, authority_key, certificate, key] = ["ca.pem", "ca.key", "pem", "key"]
        .map(|kind| folder.join(format!("{name}.{kind}")).display().to_string());
    let server = format!(
        "-subj /CN=db -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE \
         -CA {authority} -CAkey {authority_key} -out {certificate} -keyout {key}"
    );
    let own = format!("-subj /CN={name} -out {authority} -keyout {authority_key}");
    for request in [own, server] {
        let made = Command::new("openssl")
            .args("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(' '))
            .args(request.split_whitespace())
            .output();
        assert!(made.as_ref().unwrap().status.success(), "{made:?}");
    }
    [authority, certificate, key]
}

#[tokio::test]
async fn a_providers_url_is_taken_as_it_is() {
    let host = Host::start("provider").await;
    let plain = host.url("register", "postgres");
    let rig = Hosted::start("provider", &plain).await;
    let [authority, certificate, key] = certify(&rig.site.folder, "provider");
    let [unrelated, ..] = certify(&rig.site.folder, "unrelated");
    for setting in [
        format!("ssl_cert_file = '{certificate}'"),
        format!("ssl_key_file = '{key}'"),
        "ssl = on".into(),
    ] {
        host.administer("postgres", &format!("ALTER SYSTEM SET {setting}"))
            .await;
    }
    host.administer("postgres", "SELECT pg_reload_conf()").await;
    let run = |words: &str, host: &str, query: &str| {
        let url = format!("{}?{query}", plain.replace("127.0.0.1", host));
        let mut command = command(&rig.site, words);
        command.env("PANJIKA_POSTGRES_FAR_URL", url);
        command.output().unwrap()
    };
    let is_trusted = |host: &str, mode: &str, roots: &str| {
        let query = format!("sslmode={mode}&sslrootcert={roots}");
        let status = run("status", host, &query);
        assert_ne!(status.status.code(), Some(2), "{status:?}");
        status.status.success()
    };
    eventually(async || {
        let is_up = is_trusted("localhost", "verify-full", &authority);
        is_up.then_some(()).ok_or("no TLS yet".into())
    })
    .await;
    assert!(!is_trusted("127.0.0.1", "verify-full", &authority));
    assert!(!is_trusted("localhost", "verify-full", "system"));
    assert!(!is_trusted("localhost", "verify-ca", &unrelated));
    says(run("status", "localhost", "sslmode=on"), 2, "verify-full");
    // Postgres's own tools are given the same.
    let query = format!("sslmode=verify-ca&sslrootcert={authority}");
    let moved = run("shard move KL --to main", "127.0.0.1", &query);
    says(moved, 0, "verified");
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn newer_tools_make_no_backup_that_cannot_be_restored() {
    let newer =
        std::env::var("PANJIKA_TEST_NEWER_POSTGRES").expect("infra/check-operations sets it");
    let host = Host::start("newer").await;
    let rig = Hosted::start("newer", &host.url("register", "postgres")).await;
    let path = format!("{newer}:{}", std::env::var("PATH").unwrap());
    let with_newer = |words: &str| {
        let mut command = command(&rig.site, words);
        command.env("PATH", &path).output().unwrap()
    };
    rig.edit("Saved").await;
    says(with_newer("backup saved"), 0, "all 37");
    // The server's own version was found, though it is not first on the PATH.
    let dump = rig.site.folder.join("saved/kl.dump");
    let own = Services::postgres_programs().unwrap().join("pg_restore");
    let listed = Command::new(own).arg("--list").arg(&dump).output().unwrap();
    assert!(listed.status.success(), "{listed:?}");

    // A backup that the first release made with the newer tools.
    let dumped = Command::new(Path::new(&newer).join("pg_dump"))
        .args([
            "--format=custom",
            "--exclude-table-data=audit_witness",
            "--file",
        ])
        .arg(&dump)
        .arg(host.url("register", "panjika_kl"))
        .status();
    assert!(dumped.unwrap().success());
    let file = rig.site.folder.join("saved/backup.json");
    let mut manifest: Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
    manifest["bytes"]["kl.dump"] = dump.metadata().unwrap().len().into();
    manifest.as_object_mut().unwrap().remove("contents");
    std::fs::write(file, manifest.to_string()).unwrap();
    rig.edit("Later").await;
    says(with_newer("restore saved --state KL"), 0, "Restored KL");
    assert_eq!(rig.edit("Again").await, "Saved");
}
