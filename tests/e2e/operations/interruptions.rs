//! A restore and a move, each made to fail and killed at every step.

use std::process::Output;

use super::hosted::{Host, Hosted, command, path_with, says};
use crate::harness::{Process, eventually};

/// The variable that stops a command at a step, and the exit code that follows.
const WAYS: [(&str, i32); 2] = [("PANJIKA_FAIL_AT", 2), ("PANJIKA_CRASH_AT", 137)];

fn stopped(rig: &Hosted, words: &str, variable: &str, step: &str) -> Output {
    let mut command = command(&rig.site, words);
    command.env(variable, step).output().unwrap()
}

/// The command that a message ends with, without the program's name.
fn cure(said: &str) -> Option<String> {
    let (_, cure) = said.rsplit_once(": panjika ")?;
    Some(cure.lines().next()?.into())
}

/// A killed command says nothing, so `status` must.
fn advice(rig: &Hosted, output: Output, code: i32) -> Option<String> {
    let said = says(output, code, "");
    let status = rig.run("status");
    let from_status = cure(&String::from_utf8(status.stdout).unwrap());
    assert_eq!(status.status.success(), from_status.is_none());
    cure(&said).or(from_status)
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_restore_that_stops_leaves_the_state_serving() {
    let host = Host::start("stopped-restore").await;
    let rig = Hosted::start("stopped-restore", &host.url("register", "postgres")).await;
    rig.edit("Saved").await;
    says(rig.run("backup saved"), 0, "all 37");
    says(rig.run("backup verify saved"), 0, "Every table holds");
    let words = "restore saved --state KL";
    rig.edit("Later").await;
    for step in [
        "begun",
        "filled",
        "migrated",
        "set-aside",
        "prepared",
        "renamed",
    ] {
        for (variable, code) in WAYS {
            let output = stopped(&rig, words, variable, &format!("restore.{step}"));
            says(output, code, if code == 2 { words } else { "" });
            assert_eq!(rig.edit("Now").await, "Later", "{variable} {step}");
            rig.edit("Later").await;
        }
    }
    for step in ["in-use", "mended"] {
        for (variable, code) in WAYS {
            let output = stopped(&rig, words, variable, &format!("restore.{step}"));
            let cure = advice(&rig, output, code).expect(step);
            assert_eq!(rig.edit("Later").await, "Saved", "{variable} {step}");
            // After any earlier failure, the restore still mends what it has put in use.
            if code != 2 || step == "mended" {
                let findings = rig.site.doctor("databases", &[]).concat();
                assert!(findings.contains("restore --finish"), "{findings}");
                says(rig.run("old-databases drop --all"), 1, "restore --finish");
            }
            says(rig.run(&cure), 0, "0 differences");
            assert_eq!(rig.edit("Now").await, "Later", "{variable} {step}");
            says(rig.run("status"), 0, "36 up");
        }
    }
    says(rig.run("audit verify"), 0, "");
    says(rig.run("old-databases drop --all"), 0, "Dropped");
    assert_eq!(host.databases().await, ["panjika_kl"]);
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn a_move_that_stops_leaves_the_state_serving_or_names_the_command() {
    let host = Host::start("stopped-move").await;
    let rig = Hosted::start("stopped-move", &host.url("register", "postgres")).await;
    let mut servers = ["far", "main"];
    rig.edit("Last").await;
    for (step, is_decided) in [
        ("read-only", false),
        ("copied", false),
        ("renamed", false),
        ("decided", true),
        ("left", true),
        ("arrived", true),
    ] {
        for (variable, code) in WAYS {
            let words = format!("shard move KL --to {}", servers[1]);
            let output = stopped(&rig, &words, variable, &format!("move.{step}"));
            let cure = advice(&rig, output, code);
            assert_eq!(cure.is_some(), is_decided || code != 2, "{variable} {step}");
            if is_decided {
                servers.reverse();
            }
            if step == "left" {
                says(rig.run("old-databases drop --all"), 1, "its only copy");
            }
            if let Some(cure) = cure {
                says(rig.run(&cure), 0, &format!("KL is on \"{}\"", servers[0]));
            }
            assert_eq!(rig.edit("Now").await, "Last", "{variable} {step}");
            rig.edit("Last").await;
            says(rig.run("status"), 0, "36 up");
        }
    }
    says(rig.run("audit verify"), 0, "");
}

#[tokio::test]
#[ignore = "slow: infra/check-operations runs it"]
async fn ctrl_c_leaves_no_part_of_a_backup_and_says_what_is_left() {
    let host = Host::start("ctrl-c").await;
    let rig = Hosted::start("ctrl-c", &host.url("register", "postgres")).await;
    let folder = &rig.site.folder;
    says(rig.run("backup saved"), 0, "all 37");
    let stall = "real; touch stalled; while kill -0 $PPID; do sleep 0.1; done";
    for (words, program, expected) in [
        ("backup cut", "pg_dump", "has been removed"),
        (
            "backup verify saved --on far",
            "pg_restore",
            "not been checked",
        ),
        ("restore saved --state KL", "pg_restore", "Run it again"),
        (
            "shard move KL --to main",
            "pg_restore",
            "no writes until you run",
        ),
    ] {
        let mut command = command(&rig.site, words);
        command.env("PATH", path_with(&rig.site, program, stall));
        let process = Process::start(&mut command, &folder.join("cut.log"));
        eventually(async || {
            folder
                .join("stalled")
                .metadata()
                .map_err(|why| why.to_string())
        })
        .await;
        if words.starts_with("restore") {
            says(rig.run("restore saved"), 2, "another restore is running");
        }
        assert_eq!(process.stop("INT").code(), Some(2));
        let said = std::fs::read_to_string(folder.join("cut.log")).unwrap();
        assert!(said.contains(expected), "{said}");
        for file in ["cut.log", "stalled", program] {
            std::fs::remove_file(folder.join(file)).unwrap();
        }
        if let Some(cure) = cure(&said) {
            says(rig.run(&cure), 0, "KL is on");
        }
        rig.edit("A").await;
    }
    assert_eq!(folder.join("cut").read_dir().unwrap().count(), 0);
    assert_eq!(
        host.databases().await,
        ["panjika_kl", "panjika_kl_restoring"]
    );
}
