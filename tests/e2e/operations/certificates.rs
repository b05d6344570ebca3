//! Renewing the server's certificate while it runs, SIGHUP, and what `panjika doctor` says of certificates.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use crate::fixtures::{SMALL, public_data};
use crate::harness::{Process, eventually, free_port, panjika, scratch};

/// The files of a certificate for 127.0.0.1 that is its own authority.
pub(super) struct Pair {
    pub(super) certificate: String,
    pub(super) key: String,
}

impl Pair {
    /// It is kept in `folder/name`. With negative `days` it has expired.
    pub(super) fn new(folder: &Path, name: &str, days: i32) -> Self {
        let folder = folder.join(name);
        fs::create_dir(&folder).unwrap();
        for words in [
            "req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout tls.key -out request \
             -subj /CN=test -addext subjectAltName=IP:127.0.0.1",
            &format!(
                "x509 -req -in request -key tls.key -copy_extensions copy -days {days} -out tls.crt"
            ),
        ] {
            let mut openssl = Command::new("openssl");
            let made = openssl
                .args(words.split(' '))
                .current_dir(&folder)
                .output()
                .unwrap();
            assert!(made.status.success(), "{made:?}");
        }
        Self::within(&folder)
    }

    fn within(folder: &Path) -> Self {
        let [certificate, key] =
            ["tls.crt", "tls.key"].map(|name| folder.join(name).display().to_string());
        Self { certificate, key }
    }

    fn settings(&self) -> [(&str, &str); 2] {
        [
            ("PANJIKA_TLS_CERTIFICATE", &self.certificate),
            ("PANJIKA_TLS_KEY", &self.key),
        ]
    }

    /// Asks whether the server is ready, on a new connection that trusts only this certificate.
    fn client(&self, address: &str) -> impl AsyncFn() -> Result<(), String> + use<> {
        let authority = reqwest::Certificate::from_pem(&fs::read(&self.certificate).unwrap());
        let authority = authority.unwrap();
        let url = format!("https://{address}/ready");
        async move || {
            let client = reqwest::Client::builder()
                .no_proxy()
                .tls_built_in_root_certs(false)
                .add_root_certificate(authority.clone());
            let reply = client.build().unwrap().get(&url).send().await;
            let ready = reply.and_then(reqwest::Response::error_for_status);
            ready.map(drop).map_err(|error| format!("{error:?}"))
        }
    }
}

/// Waits for a line of the log that has all these words.
async fn logged(log: &Path, words: &[&str]) {
    eventually(async || {
        let log = fs::read_to_string(log).unwrap();
        let has_all = |line: &str| words.iter().all(|word| line.contains(word));
        log.lines()
            .any(has_all)
            .then_some(())
            .ok_or(format!("{words:?} is not logged"))
    })
    .await;
}

#[tokio::test]
async fn a_renewed_certificate_is_loaded_and_a_broken_one_is_not() {
    let folder = scratch("renewal");
    let address = format!("127.0.0.1:{}", free_port());
    let pairs = ["first", "second", "third"].map(|name| Pair::new(&folder, name, 2));
    let [first, second, third] = pairs.each_ref().map(|pair| pair.client(&address));
    symlink("first", folder.join("live")).unwrap();
    let live = Pair::within(&folder.join("live"));
    let log = folder.join("log");
    let mut serve = SMALL.command();
    serve
        .args(["serve", "--roles", "api"])
        .env("PANJIKA_LISTEN", &address)
        .envs(live.settings());
    let process = Process::start(&mut serve, &log);
    eventually(&first).await;

    // As Kubernetes and certbot do it: a link is pointed at the new files.
    symlink("second", folder.join("next")).unwrap();
    fs::rename(folder.join("next"), folder.join("live")).unwrap();
    eventually(&second).await;
    assert!(first().await.is_err());

    // As a copy does it: half the certificate, then the rest, then the key.
    let certificate = fs::read(&pairs[2].certificate).unwrap();
    for (written, complaint) in [
        (&certificate[..certificate.len() / 2], "cannot read PEM"),
        (&certificate[..], "cannot be used together"),
    ] {
        fs::write(&live.certificate, written).unwrap();
        process.signal("HUP");
        logged(
            &log,
            &["WARN", complaint, "live/tls.crt", "\"on_signal\":true"],
        )
        .await;
        second().await.unwrap();
    }
    fs::copy(&pairs[2].key, &live.key).unwrap();
    process.signal("HUP");
    logged(&log, &["loaded the TLS certificate", "\"on_signal\":true"]).await;
    third().await.unwrap();
    assert!(process.stop("TERM").success());
}

#[tokio::test]
async fn sighup_stops_dev_and_not_serve() {
    let (mut serve, url) = SMALL.add_process_with(&["api"], &[]);
    serve.signal("HUP");
    eventually(async || {
        assert!(!serve.has_ended(), "SIGHUP stopped it");
        let log = fs::read_to_string(SMALL.folder.join("panjika.log")).unwrap();
        log.contains("SIGHUP reloads")
            .then_some(())
            .ok_or("not logged".into())
    })
    .await;
    SMALL.client("national").at(&url).read("auth/me").await;

    let folder = scratch("closed-terminal");
    let log = folder.join("log");
    let mut dev = panjika();
    dev.args(["dev", "--empty", "--port", "0"])
        .current_dir(&folder);
    let dev = Process::start(&mut dev, &log);
    logged(&log, &["Starting"]).await;
    assert!(dev.stop("HUP").success());
}

#[test]
fn doctor_checks_the_servers_certificate() {
    let folder = scratch("doctor-tls");
    let [good, ending, expired] =
        [90, 2, -1].map(|days| Pair::new(&folder, &format!("for{days}"), days));
    let doctor = |pair: &Pair, more: &[(&str, &str)]| {
        SMALL.doctor("tls", &[&pair.settings(), more].concat())
    };
    assert_eq!(doctor(&good, &[]), [""; 0]);
    let found = doctor(
        &ending,
        &[("PANJIKA_PUBLIC_URL", "https://register.example")],
    );
    assert!(
        found[0].starts_with("fault: The certificate is not for register.example"),
        "{found:?}"
    );
    assert!(
        found[1].starts_with("warning: The certificate expires"),
        "{found:?}"
    );
    let found = doctor(&expired, &[]).concat();
    assert!(
        found.starts_with("fault: The certificate expired"),
        "{found}"
    );
    let found = doctor(
        &Pair {
            key: ending.key,
            ..good
        },
        &[],
    )
    .concat();
    assert!(
        found.starts_with("fault: ") && found.contains("cannot be used together"),
        "{found}"
    );
}

#[test]
fn doctor_wants_aadhaars_files_readable_and_the_newest_signer_valid() {
    let folder = scratch("doctor-aadhaar");
    let [present, past] = [90, -1].map(|days| Pair::new(&folder, &format!("for{days}"), days));
    let mut old = past.certificate;
    if let Some(uidais) = public_data("aadhaar/uidai_prod_cdup.cer") {
        fs::write(folder.join("uidai.cer"), uidais).unwrap();
        old += &format!(",{}", folder.join("uidai.cer").display());
    }
    let doctor = |more: &str| {
        SMALL.doctor(
            "aadhaar",
            &[("PANJIKA_AADHAAR_CERTIFICATES", &format!("{old},{more}"))],
        )
    };
    assert_eq!(doctor(&present.certificate), [""; 0]);
    let found = doctor(&present.key);
    assert!(
        found[0].starts_with("fault: ") && found[0].contains(&present.key),
        "{found:?}"
    );
    assert!(
        found[1].starts_with("warning: The newest signer expired"),
        "{found:?}"
    );
}
