use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use panjika_infra::{Error, Service, Services};

use crate::clients::{exchange, psql, redis, split_url, sql};
use crate::processes::{command_line, using, wait_until};
use crate::{SMALL, private_folder, start, try_start};

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn data_below_a_private_parent_stays_private_and_survives_a_stop() {
    let parent = private_folder();
    let dir = parent.path().join("my data");
    // The services must outlive the thread that started them.
    let services = thread::scope(|s| s.spawn(|| start(&dir, &SMALL)).join().unwrap());
    sql(&services, "CREATE TABLE t AS SELECT 'लक्ष्मी' AS name");
    assert_eq!(sql(&services, "SHOW fsync"), "on");
    assert_eq!(sql(&services, "SHOW listen_addresses"), "127.0.0.1");
    assert!(redis(&services, "CONFIG GET maxmemory-policy").contains("noeviction"));
    assert_eq!(services.kafka_brokers(), None);

    assert_eq!((mode(parent.path()), mode(&dir)), (0o700, 0o700));
    let urls = [services.postgres_url("postgres"), services.redis_url()];
    for (url, name) in urls.iter().zip(["postgres", "redis"]) {
        assert_eq!(mode(&dir.join(name).join("password")), 0o600);
        let pids = using(&dir.join(name));
        assert!(!pids.is_empty());
        for pid in pids {
            assert!(!command_line(pid).contains(split_url(url).0));
        }
    }
    let guess = urls[0].replace(split_url(&urls[0]).0, "guess");
    assert!(psql(&guess, "SELECT").unwrap_err().contains("password"));
    assert!(exchange(split_url(&urls[1]).1, "PING\r\nQUIT\r\n").contains("NOAUTH"));

    drop(services);
    assert_eq!(using(&dir), [0_u32; 0]);
    let log = fs::read_to_string(dir.join("postgres/log")).unwrap();
    assert!(log.contains("fast shutdown"), "{log}");

    let services = start(&dir, &SMALL);
    assert_eq!(sql(&services, "SELECT name FROM t"), "लक्ष्मी");
    assert_eq!(services.postgres_url("postgres"), urls[0]);
}

#[test]
fn a_folder_serves_one_start_at_a_time() {
    let dir = private_folder();
    let first = start(dir.path(), &[Service::Redis]);

    let error = try_start(dir.path(), &[Service::Redis]).unwrap_err();
    assert!(matches!(error, Error::Locked(_)), "{error}");
    assert!(redis(&first, "PING").contains("PONG"));
}

#[test]
fn a_port_taken_since_the_last_start_is_replaced() {
    let dir = private_folder();
    let before = start(dir.path(), &[Service::Redis]).redis_url();
    let _stranger = TcpListener::bind(split_url(&before).1).unwrap();

    let services = start(dir.path(), &[Service::Redis]);
    assert_ne!(services.redis_url(), before);
    assert!(redis(&services, "PING").contains("PONG"));
}

#[test]
fn cancelling_a_start_stops_what_it_had_started() {
    let dir = private_folder();
    let cancelled = AtomicBool::new(false);
    let outcome = thread::scope(|scope| {
        let starting = scope.spawn(|| Services::start(dir.path(), &SMALL, &cancelled));
        wait_until("a process runs", || !using(dir.path()).is_empty());
        cancelled.store(true, Ordering::Relaxed);
        starting.join().unwrap()
    });
    assert!(matches!(outcome, Err(Error::Cancelled)), "{outcome:?}");
    assert_eq!(using(dir.path()), [0_u32; 0]);

    assert_eq!(sql(&start(dir.path(), &SMALL), "SELECT 1"), "1");
}

#[test]
fn a_failed_start_says_why_and_leaves_nothing_running() {
    let dir = private_folder();
    drop(start(dir.path(), &SMALL));
    let data = dir.path().join("postgres/data");

    fs::write(data.join("postgresql.auto.conf"), "work_mem = plenty\n").unwrap();
    let error = try_start(dir.path(), &SMALL).unwrap_err().to_string();
    assert!(error.contains("postgres/log"), "{error}");
    assert!(error.contains("work_mem"), "{error}");
    assert_eq!(using(dir.path()), [0_u32; 0]);

    fs::write(data.join("PG_VERSION"), "7\n").unwrap();
    let error = try_start(dir.path(), &SMALL).unwrap_err().to_string();
    assert!(error.contains("Install postgresql-7"), "{error}");
}
