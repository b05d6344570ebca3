//! TLS from clients to us, and from us to Postgres and Redis.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::harness::{Process, eventually, free_port};

/// Writes `NAME.pem` and `NAME.key`: a certificate for localhost that is its own authority.
fn certify(folder: &Path, name: &str) -> [String; 2] {
    let files =
        ["pem", "key"].map(|kind| folder.join(format!("{name}.{kind}")).display().to_string());
    let request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
    let made = Command::new("openssl")
        .args(request.split_whitespace())
        .args(["-out", &files[0], "-keyout", &files[1]])
        .output();
    assert!(made.unwrap().status.success());
    files
}

#[tokio::test]
async fn every_link_can_use_tls_and_verifies_the_certificate() {
    let site = super::limits::site().await;
    let ([certificate, key], [unrelated, _]) = (
        certify(&site.folder, "server"),
        certify(&site.folder, "unrelated"),
    );
    let postgres = site.database("national").await;
    for (setting, value) in [
        ("ssl_cert_file", certificate.as_str()),
        ("ssl_key_file", &key),
        ("ssl", "on"),
    ] {
        postgres
            .batch_execute(&format!("ALTER SYSTEM SET {setting} = '{value}'"))
            .await
            .unwrap();
    }
    postgres
        .batch_execute("SELECT pg_reload_conf()")
        .await
        .unwrap();
    let (plain, port) = (site.services.redis_url(), free_port().to_string());
    let settings = [
        "tls-cert-file",
        &certificate,
        "tls-key-file",
        &key,
        "tls-auth-clients",
        "no",
        "tls-port",
        &port,
    ];
    let mut redis = redis::Client::open(plain.as_str()).unwrap();
    redis::cmd("CONFIG")
        .arg("SET")
        .arg(&settings)
        .exec(&mut redis)
        .unwrap();
    let redis =
        format!("{}:{port}", plain.rsplit_once(':').unwrap().0).replace("redis:", "rediss:");

    let trusting = |authority: &str| {
        let mut command = site.command();
        command
            .env("PANJIKA_REDIS_URL", &redis)
            .env("PANJIKA_REDIS_CA_FILE", authority)
            .env("PANJIKA_POSTGRES_MAIN_CA_FILE", authority);
        command
    };
    let up = |authority: &str| {
        let status = trusting(authority)
            .args(["status", "--json"])
            .output()
            .unwrap();
        let status: Value = serde_json::from_slice(&status.stdout).unwrap();
        ["national", "redis"].map(|part| status["up"][part] == true)
    };
    eventually(async || {
        Some(())
            .filter(|()| up(&certificate) == [true; 2])
            .ok_or("no TLS yet".into())
    })
    .await;
    assert_eq!(up(&unrelated), [false; 2]);

    let (address, mut serve) = (format!("127.0.0.1:{}", free_port()), trusting(&certificate));
    serve
        .args(["serve", "--roles", "api"])
        .env("PANJIKA_LISTEN", &address)
        .env("PANJIKA_TLS_CERTIFICATE", &certificate)
        .env("PANJIKA_TLS_KEY", &key);
    let _process = Process::start(&mut serve, &site.folder.join("panjika.log"));
    let authority = reqwest::Certificate::from_pem(&std::fs::read(&certificate).unwrap()).unwrap();
    let client = reqwest::Client::builder()
        .no_proxy()
        .add_root_certificate(authority)
        .build()
        .unwrap();
    let ready = async || {
        client
            .get(format!("https://{address}/ready"))
            .send()
            .await?
            .error_for_status()
    };
    let reply = eventually(async || ready().await.map_err(|error| format!("{error:?}"))).await;
    assert!(reply.headers().contains_key("strict-transport-security"));
    assert!(
        client
            .get(format!("http://{address}/ready"))
            .send()
            .await
            .is_err()
    );
}
