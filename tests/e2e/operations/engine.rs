//! A search engine that is busy, slow or secured, and builds of its index that are cut short.

use std::collections::HashMap;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{Method, StatusCode, Uri};
use axum::{Json, Router};
use panjika_infra::{Service, Services, Setup, sample};
use serde_json::{Value, json};

use super::brokers::{assert_findings, is_held_up, lock_students};
use crate::agreement::{assert_index_equals_shards, engine};
use crate::fixtures::{JVMS_IN_USE, has_jvm};
use crate::harness::{JVMS, Process, Profile, Reply, Site, eventually, free_port, http, scratch};
use crate::traffic::Traffic;

/// What the stand-in in front of the real engine answers with 429.
#[derive(Clone, Copy)]
enum Rejects {
    /// The first request to each path, and every third document three times.
    Some,
    /// Every bulk request once this many documents have passed.
    After(usize),
}

struct BusyEngine {
    rejects: Rejects,
    /// By path, or by document.
    tries: HashMap<String, usize>,
    passed: usize,
    rejected: usize,
}

type Shared = Arc<Mutex<BusyEngine>>;

impl BusyEngine {
    /// Also returns its URL.
    async fn start(rejects: Rejects) -> (Shared, String) {
        let busy = Arc::new(Mutex::new(Self {
            rejects,
            tries: HashMap::new(),
            passed: 0,
            rejected: 0,
        }));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let app = Router::new()
            .fallback(answer)
            .layer(DefaultBodyLimit::disable())
            .with_state(busy.clone());
        tokio::spawn(axum::serve(listener, app).into_future());
        (busy, url)
    }

    fn count_try(&mut self, what: &str) -> usize {
        let tries = self.tries.entry(what.into()).or_default();
        *tries += 1;
        *tries
    }

    /// `None` rejects the request. Otherwise says which of a bulk request's documents pass.
    fn admit(&mut self, path: &str, documents: &[&[&str]]) -> Option<Vec<bool>> {
        let rejects = self.rejects;
        let admitted = match rejects {
            Rejects::Some if self.count_try(path) == 1 => None,
            Rejects::Some => Some(Vec::from_iter(documents.iter().map(|lines| {
                lines[0].bytes().map(usize::from).sum::<usize>() % 3 > 0
                    || self.count_try(lines[0]) > 3
            }))),
            Rejects::After(limit) if !documents.is_empty() && self.passed >= limit => None,
            Rejects::After(_) => Some(vec![true; documents.len()]),
        };
        self.rejected += usize::from(admitted.is_none());
        self.passed += admitted.iter().flatten().filter(|passes| **passes).count();
        admitted
    }
}

async fn answer(
    State(busy): State<Shared>,
    method: Method,
    uri: Uri,
    body: String,
) -> (StatusCode, Json<Value>) {
    let rejection = json!({"status": 429, "error": {"type": "es_rejected_execution_exception"}});
    let is_bulk = uri.path().ends_with("/_bulk");
    let lines = Vec::from_iter(body.lines().filter(|_| is_bulk));
    let documents = Vec::from_iter(lines.chunks(2));
    let Some(passes) = busy.lock().unwrap().admit(uri.path(), &documents) else {
        return (StatusCode::TOO_MANY_REQUESTS, Json(rejection));
    };
    let send = async |path: String, body: String| {
        let request = http().request(method.clone(), JVMS.search_url().unwrap() + &path);
        let reply = Reply::to(
            request
                .header("content-type", "application/json")
                .body(body),
        )
        .await;
        let body: Value = serde_json::from_slice(&reply.body).unwrap();
        (StatusCode::from_u16(reply.status).unwrap(), Json(body))
    };
    if !passes.contains(&false) {
        return send(uri.to_string(), body).await;
    }
    let passing = documents.iter().zip(&passes).filter(|(_, passes)| **passes);
    let passing: String = passing.map(|(lines, _)| lines.join("\n") + "\n").collect();
    let (_, Json(reply)) = send(uri.path().into(), passing).await;
    let mut written = reply["items"].as_array().into_iter().flatten();
    let items = Vec::from_iter(passes.iter().map(|passes| match passes {
        true => written.next().unwrap().clone(),
        false => json!({"index": rejection}),
    }));
    (
        StatusCode::OK,
        Json(json!({"errors": true, "items": items})),
    )
}

/// Has students in UP, BR, KL and TN, which are copied in that order, and no indexer.
async fn site_with_students(name: &str) -> (Site, Traffic) {
    let site = Site::prepare(name, Profile::Full, |_| String::new());
    site.restart(&["api", "uploads"]);
    let mut traffic = Traffic::new(&site).await;
    traffic.round().await;
    (site, traffic)
}

fn start_reindex(site: &Site, url: &str) -> Process {
    let mut command = site.command();
    command.arg("reindex").env("PANJIKA_SEARCH_URL", url);
    Process::start(&mut command, &site.folder.join("reindex.log"))
}

/// Waits for a reindex to end, and asserts that it left a whole index.
async fn assert_finishes(site: &Site, mut reindex: Process) {
    eventually(async || {
        reindex
            .has_ended()
            .then_some(())
            .ok_or("it still runs".into())
    })
    .await;
    let said = std::fs::read_to_string(site.folder.join("reindex.log")).unwrap();
    assert!(said.contains("The new index is live"), "{said}");
    assert_index_equals_shards(site).await;
}

/// Kills a reindex, and spares the next one the wait for its lease.
async fn kill(site: &Site, reindex: Process) {
    drop(reindex);
    let national = site.database("national").await;
    let expire = "UPDATE search_rebuild SET until = '-infinity'";
    national.batch_execute(expire).await.unwrap();
}

/// Returns the name of the index that is left, with UP and BR in it.
async fn kill_reindex_at_kerala(site: &Site) -> String {
    let lock = lock_students(site, "KL").await;
    let reindex = start_reindex(site, &JVMS.search_url().unwrap());
    is_held_up(site, "KL").await;
    kill(site, reindex).await;
    lock.batch_execute("ROLLBACK").await.unwrap();
    index_behind(&format!("{}-next", site.name)).await
}

async fn index_behind(alias: &str) -> String {
    let indices = engine("GET", &format!("_alias/{alias}"), None).await;
    indices.as_object().unwrap().keys().next().unwrap().clone()
}

#[tokio::test]
async fn a_reindex_outlasts_rejected_requests_and_rejected_documents() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let (site, _) = site_with_students("busy-engine").await;
    let (busy, url) = BusyEngine::start(Rejects::Some).await;
    assert_finishes(&site, start_reindex(&site, &url)).await;
    let busy = busy.lock().unwrap();
    let rejected_documents = busy.tries.iter().filter(|(what, _)| what.contains("_id"));
    assert!(busy.rejected > 5 && rejected_documents.count() > 100);
}

#[tokio::test]
async fn a_killed_reindex_resumes_and_takes_in_what_changed_meanwhile() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let (site, mut traffic) = site_with_students("resumed").await;
    let unfinished = kill_reindex_at_kerala(&site).await;
    assert_eq!(site.status()["up"]["search"], false);

    // Both copied states change, and Bihar's changes are pruned.
    traffic.round().await;
    let bihar = site.database("BR").await;
    let stamp = include_str!("../../../stream/src/stamp.sql");
    bihar.batch_execute(stamp).await.unwrap();
    bihar.batch_execute("DELETE FROM outbox").await.unwrap();

    let not_read_again = lock_students(&site, "UP").await;
    let said = site.run_ok(&["reindex"]);
    drop(not_read_again);
    assert!(said.contains("with 900 students"), "{said}");
    assert_eq!(index_behind(&site.name).await, unfinished);
    assert_index_equals_shards(&site).await;
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_reindex_resumes_within_a_state() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::prepare("midway", Profile::Full, |_| String::new());
    site.restart(&["api", "uploads"]);
    let schools: [_; 10] = site.fresh_schools("UP").await;
    let file = sample::students_csv(sample::students(0..16_500, &schools));
    let upload = site.client("national").upload("students", file).await;

    let (busy, url) = BusyEngine::start(Rejects::After(16_000)).await;
    let reindex = start_reindex(&site, &url);
    eventually(async || match busy.lock().unwrap().rejected {
        0 => Err("the second page has not come".into()),
        _ => Ok(()),
    })
    .await;
    kill(&site, reindex).await;

    let (counting, url) = BusyEngine::start(Rejects::After(usize::MAX)).await;
    assert_finishes(&site, start_reindex(&site, &url)).await;
    assert_eq!(upload["created"], 16_000 + counting.lock().unwrap().passed);
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn an_unfinished_index_is_given_up_after_a_restore_or_a_change_of_settings() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let (site, mut traffic) = site_with_students("given-up").await;
    let run_with = |variable: (&str, &str), arguments: &[&str]| {
        let output = site
            .command()
            .envs([variable])
            .args(arguments)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    };
    let unfinished = kill_reindex_at_kerala(&site).await;
    run_with(("PANJIKA_SEARCH_SHARDS", "2"), &["reindex"]);
    assert_ne!(index_behind(&site.name).await, unfinished);

    let passphrase = ("PANJIKA_BACKUP_PASSPHRASE", "tamarind kite monsoon ledger");
    run_with(passphrase, &["backup", "saved"]);
    traffic.round().await;
    kill_reindex_at_kerala(&site).await;
    run_with(passphrase, &["restore", "saved", "--state", "UP"]);
    site.run_ok(&["reindex"]);
    assert_index_equals_shards(&site).await;
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_reindex_outlasts_an_engine_that_is_frozen_past_the_timeout() {
    if !has_jvm() {
        return;
    }
    let _alone = JVMS_IN_USE.write().await;
    let (site, _) = site_with_students("frozen-engine").await;
    let lock = lock_students(&site, "KL").await;
    let reindex = start_reindex(&site, &JVMS.search_url().unwrap());
    is_held_up(&site, "KL").await;
    JVMS.pause(Service::Search).unwrap();
    drop(lock);
    // A bulk request is given a minute.
    tokio::time::sleep(Duration::from_secs(65)).await;
    JVMS.resume(Service::Search).unwrap();
    assert_finishes(&site, reindex).await;
}

#[tokio::test]
async fn the_doctor_names_what_is_wrong_with_the_engine_or_its_index() {
    if !has_jvm() {
        return;
    }
    let _shared = JVMS_IN_USE.read().await;
    let site = Site::prepare("doctored", Profile::Full, |_| String::new());
    let doctor = |variable, value: &str| site.doctor("search", &[(variable, value)]);
    assert_findings(
        &doctor("PANJIKA_SEARCH_REPLICAS", "1"),
        &[
            &["warning", "no index", "panjika reindex"],
            &["warning", "cannot be placed", "search.replicas to 0"],
        ],
    );
    site.run_ok(&["reindex"]);
    assert_findings(&site.doctor("search", &[]), &[]);

    let index = index_behind(&site.name).await;
    let harm = json!({"number_of_replicas": 1, "blocks.write": true});
    engine("PUT", &format!("{index}/_settings"), Some(harm)).await;
    assert_findings(
        &site.doctor("search", &[]),
        &[
            &["fault", "blocked: write"],
            &["warning", "cannot be placed: 1"],
        ],
    );
    let closed = format!("http://clerk:open-sesame@127.0.0.1:{}", free_port());
    let findings = doctor("PANJIKA_SEARCH_URL", &closed);
    assert_findings(&findings, &[&["fault", "refused", "Start the engine"]]);
    assert!(!findings[0].contains("sesame"));
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn the_doctor_checks_the_password_rights_and_tls_of_a_secured_engine() {
    if !has_jvm() {
        return;
    }
    let setup = Setup::Secured {
        sasl_port: free_port(),
    };
    let folder = scratch("secured-engine");
    let secured = Services::start_with(&folder, &[Service::Search], setup, &AtomicBool::new(false));
    let secured = secured.unwrap();
    let url = secured.search_url().unwrap();
    let site = Site::prepare("guarded", Profile::Small, |_| {
        format!(
            "[kafka]\nbrokers = '127.0.0.1:{}'\n[search]\nurl = '{url}'\nindex = 'pupils'\nreplicas = 0\n\
             username = 'panjika'\npassword = 'open-sesame'",
            free_port()
        )
    });
    let doctor = |variable, value: &str| site.doctor("search", &[(variable, value)]);

    let findings = doctor("PANJIKA_SEARCH_PASSWORD", "shut-sesame");
    assert_findings(&findings, &[&["fault", "401", "search.password"]]);
    assert!(!findings[0].contains("sesame"));
    assert_findings(
        &doctor("PANJIKA_SEARCH_USERNAME", "stranger"),
        &[&["fault", "403", "manage, read and write"]],
    );
    assert_findings(
        &doctor("PANJIKA_SEARCH_USERNAME", "reader"),
        &[
            &["warning", "version", "monitor"],
            &["fault", "lacks write on pupils, write on pupils-*"],
            &["warning", "no index"],
            &["warning", "replicas", "monitor"],
        ],
    );
    site.run_ok(&["reindex"]);
    assert_findings(&site.doctor("search", &[]), &[]);

    let plain = http()
        .put(format!("{url}/pupils-plain"))
        .json(&json!({"settings": {"number_of_replicas": 0}}));
    Reply::to(plain.basic_auth("panjika", Some("open-sesame")))
        .await
        .expect(200);
    assert_findings(
        &doctor("PANJIKA_SEARCH_INDEX", "pupils-plain"),
        &[&["fault", "needs that name for an alias"]],
    );
    assert_findings(
        &doctor("PANJIKA_SEARCH_URL", &url.replace("http:", "https:")),
        &[&["fault", "Turn TLS on"]],
    );
    let (_server, untrusted) = untrusted_server(&site).await;
    assert_findings(
        &doctor("PANJIKA_SEARCH_URL", &untrusted),
        &[&["fault", "certificate", "search.ca_file"]],
    );
}

/// A TLS server whose certificate nobody has vouched for, and its URL.
async fn untrusted_server(site: &Site) -> (Process, String) {
    let openssl = |arguments: &str| {
        let mut command = Command::new("openssl");
        command.args(arguments.split(' ')).current_dir(&site.folder);
        command
    };
    let certify =
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -out tls.pem -keyout tls.key";
    assert!(openssl(certify).output().unwrap().status.success());
    let address = format!("127.0.0.1:{}", free_port());
    let mut serve = openssl(&format!(
        "s_server -www -cert tls.pem -key tls.key -accept {address}"
    ));
    let server = Process::start(&mut serve, &site.folder.join("openssl.log"));
    eventually(async || std::net::TcpStream::connect(&address).map_err(|error| error.to_string()))
        .await;
    (server, format!("https://{address}"))
}
