use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use panjika_infra::Service;

use crate::clients::{psql, redis, sql};
use crate::processes::{using, wait_until};
use crate::{SMALL, private_folder, start};

const OWNER: &str = "PANJIKA_TEST_OWNER";

#[test]
fn a_killed_service_comes_back_with_its_address_and_data() {
    let dir = private_folder();
    let services = start(dir.path(), &SMALL);
    let url = services.postgres_url("postgres");
    sql(&services, "CREATE TABLE t AS SELECT 7 AS n");

    for service in SMALL {
        services.kill(service).unwrap();
    }
    assert_eq!(using(dir.path()), [0_u32; 0]);
    assert_eq!(services.exited(), None);

    for service in SMALL {
        services.restart(service).unwrap();
    }
    assert_eq!(psql(&url, "SELECT n FROM t").unwrap(), "7");

    redis(&services, "SHUTDOWN");
    wait_until("the exit is seen", || services.exited().is_some());
    assert_eq!(services.exited(), Some(Service::Redis));
    services.restart(Service::Redis).unwrap();
    assert_eq!(services.exited(), None);
}

#[test]
fn services_end_with_an_owner_that_is_killed() {
    play_owner_if_asked();
    let parent = private_folder();
    let test = "services_end_with_an_owner_that_is_killed";
    kill_an_owner(test, parent.path(), "");

    wait_until("all have ended", || using(parent.path()).is_empty());
    let services = start(&parent.path().join("data"), &SMALL);
    assert_eq!(sql(&services, "SELECT n FROM t"), "7");
}

#[test]
fn the_next_start_ends_services_that_outlived_their_owner() {
    play_owner_if_asked();
    let parent = private_folder();
    // Stands for a system that has no parent-death signal.
    let setpriv = parent.path().join("setpriv");
    let script = "#!/bin/sh\n[ \"$1\" != --pdeathsig ] && PATH=${PATH#*:} exec setpriv \"$@\"\n";
    fs::write(&setpriv, script).unwrap();
    fs::set_permissions(&setpriv, fs::Permissions::from_mode(0o700)).unwrap();
    let test = "the_next_start_ends_services_that_outlived_their_owner";
    kill_an_owner(
        test,
        parent.path(),
        &format!("{}:", parent.path().display()),
    );

    let dir = parent.path().join("data");
    let leftovers = using(&dir);
    assert!(!using(&dir.join("redis")).is_empty());
    let services = start(&dir, &[Service::Postgres]);
    assert!(using(&dir).iter().all(|pid| !leftovers.contains(pid)));
    assert_eq!(sql(&services, "SELECT n FROM t"), "7");
}

/// Runs `test` again in a process that starts services in `parent/data`, then kills it.
fn kill_an_owner(test: &str, parent: &Path, path_prefix: &str) {
    let path = format!("{path_prefix}{}", env::var("PATH").unwrap());
    let mut owner = Command::new(env::current_exe().unwrap())
        .args(["--exact", "--nocapture", &format!("recovery::{test}")])
        .envs([(OWNER, "1"), ("PATH", &path)])
        .current_dir(parent)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    wait_until("the owner is ready", || {
        assert_eq!(owner.try_wait().unwrap(), None, "the owner ended");
        parent.join("ready").exists()
    });
    owner.kill().unwrap();
    owner.wait().unwrap();
}

fn play_owner_if_asked() {
    if env::var_os(OWNER).is_none() {
        return;
    }
    let services = start(Path::new("data"), &SMALL);
    sql(&services, "CREATE TABLE t AS SELECT 7 AS n");
    fs::write("ready", "").unwrap();
    // Input ends only if the test that should have killed this process has gone.
    io::stdin().read_to_end(&mut Vec::new()).unwrap();
    panic!("the owner was not killed");
}
