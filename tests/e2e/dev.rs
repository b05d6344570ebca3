//! `panjika dev`, as a newcomer runs it.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::fixtures::{JVMS_IN_USE, each, has_jvm, text};
use crate::harness::{Client, Process, eventually, panjika, scratch};

/// Starts it in `folder`, and follows what it prints.
async fn start(folder: &Path, arguments: &[&str]) -> (Process, Client) {
    let log = folder.join("output");
    let _ = std::fs::remove_file(&log);
    let mut process = Process::start(
        panjika()
            .current_dir(folder)
            .args(["dev", "--port", "0"])
            .args(arguments),
        &log,
    );
    let printed = eventually(async || {
        let printed = std::fs::read_to_string(&log).unwrap();
        assert!(!process.has_ended(), "{printed}");
        if printed.contains("Ctrl-C") {
            Ok(printed)
        } else {
            Err(printed)
        }
    })
    .await;
    let after = |words: &str| {
        printed
            .split(words)
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
    };
    (
        process,
        Client::new(after("ready at "), after("PANJIKA_TOKEN=")),
    )
}

fn run(folder: &Path, arguments: &[&str]) -> String {
    let output = panjika()
        .current_dir(folder)
        .args(arguments)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Stops it with `signal`, and checks that none of its services still listens.
fn assert_stops(folder: &Path, process: Process, signal: &str) {
    let status: Value = serde_json::from_str(&run(folder, &["status", "--json"])).unwrap();
    let urls = [
        &status["shards"]["UP"],
        &status["redis"],
        &status["kafka"],
        &status["search"],
    ]
    .map(Value::as_str);
    let addresses: Vec<&str> = urls
        .into_iter()
        .flatten()
        .map(|url| {
            url[url.find("127.0.0.1").unwrap()..]
                .split('/')
                .next()
                .unwrap()
        })
        .collect();
    assert!(
        addresses
            .iter()
            .all(|address| TcpStream::connect(address).is_ok())
    );
    assert!(process.stop(signal).success());
    assert!(
        addresses
            .iter()
            .all(|address| TcpStream::connect(address).is_err())
    );
}

/// The browser tests start from the same sample, so they are spared loading it again.
async fn share_sample(folder: &Path, running: (Process, Client)) -> (Process, Client) {
    let Some(copy) = std::env::var_os("PANJIKA_TEST_DATA") else {
        return running;
    };
    assert!(running.0.stop("INT").success());
    let copied = Command::new("cp")
        .arg("-a")
        .arg(folder.join(".panjika"))
        .arg(copy)
        .status();
    assert!(copied.unwrap().success());
    start(folder, &[]).await
}

#[tokio::test]
async fn the_readmes_walk_works_and_its_data_outlives_kills_restarts_and_a_change_of_profile() {
    let folder = scratch("dev");
    let (process, client) = share_sample(&folder, start(&folder, &[]).await).await;
    let states = client.read("analytics/national/states").await;
    let states = states["items"].as_array().unwrap();
    assert_eq!(
        (
            each(states, "code")[0].as_str(),
            states
                .iter()
                .filter(|state| state["total"].as_i64() > Some(0))
                .count()
        ),
        ("UP", 36)
    );
    assert_eq!(
        client.read("analytics/national/enrollment").await["total"],
        50_000
    );

    let dropout = &client.read("analytics/national/dropout-rate").await["items"][0]["dropout_rate"];
    assert!(
        dropout
            .as_f64()
            .is_some_and(|rate| (1.0..10.0).contains(&rate)),
        "{dropout}"
    );

    let printed = run(
        &folder,
        &[
            "upload",
            concat!(env!("CARGO_MANIFEST_DIR"), "/examples/roster.csv"),
        ],
    );
    assert!(printed.contains("5 rows: 5 created"), "{printed}");
    let pen = printed
        .split_whitespace()
        .find(|word| word.starts_with("UP-"))
        .unwrap();
    let student = client.read(&format!("students/{pen}")).await;
    assert_eq!(text(&student["full_name"]), "Lakshmi Narayanan");

    process.stop("KILL");
    let (process, client) = start(&folder, &[]).await;
    assert_eq!(client.read(&format!("students/{pen}")).await, student);
    run(&folder, &["reconcile"]);
    assert_stops(&folder, process, "INT");

    let _shared = JVMS_IN_USE.read().await;
    let (arguments, engine) = if has_jvm() {
        (&["--full"][..], "elasticsearch")
    } else {
        (&[][..], "postgres")
    };
    let (process, client) = start(&folder, arguments).await;
    assert_eq!(
        client.read("analytics/national/enrollment").await["total"],
        50_005
    );
    let found = client.search("लक्ष्मी नारायणन", "school=09251234567").await;
    assert_eq!(
        [text(&found["items"][0]["pen"]), text(&found["engine"])],
        [pen, engine]
    );
    assert_stops(&folder, process, "TERM");
}
