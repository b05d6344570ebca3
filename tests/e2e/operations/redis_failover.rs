//! Real Redis servers behind one address, as a provider runs them.

use std::process::Command;
use std::time::Duration;

use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::fixtures::SMALL;
use crate::harness::{Process, eventually, free_port, metrics, scratch};

struct Server {
    process: Process,
    port: u16,
}

impl Server {
    async fn start() -> Self {
        let port = free_port();
        let folder = scratch(&format!("redis-at-{port}"));
        let mut command = Command::new("redis-server");
        command
            .args(["--bind", "127.0.0.1", "--port", &port.to_string()])
            // Or a replica waits five seconds for its first copy.
            .args(["--repl-diskless-sync-delay", "0"])
            .current_dir(&folder);
        let process = Process::start(&mut command, &folder.join("log"));
        let server = Self { process, port };
        server.says("PING", "PONG").await;
        server
    }

    fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    fn ask<T: redis::FromRedisValue>(&self, command: &str) -> Result<T, String> {
        let words = Vec::from_iter(command.split(' '));
        let reply = redis::Client::open(self.url())
            .and_then(|mut server| redis::cmd(words[0]).arg(&words[1..]).query(&mut server));
        reply.map_err(|error| error.to_string())
    }

    fn order(&self, command: &str) {
        self.ask::<()>(command).unwrap();
    }

    async fn says(&self, command: &str, expected: &str) {
        eventually(async || {
            let reply: String = self.ask(command)?;
            reply.contains(expected).then_some(()).ok_or(reply)
        })
        .await;
    }

    async fn with_replica() -> [Self; 2] {
        let [primary, replica] = [Self::start().await, Self::start().await];
        replica.order(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
        primary.says("INFO replication", "state=online").await;
        replica
            .says("INFO replication", "master_link_status:up")
            .await;
        [primary, replica]
    }
}

/// An address whose new connections go to the port last sent. Open ones stay where they are.
async fn endpoint(first: &Server) -> (String, watch::Sender<u16>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("redis://{}", listener.local_addr().unwrap());
    let (point_at, target) = watch::channel(first.port);
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let port = *target.borrow();
            tokio::spawn(async move {
                let mut far = TcpStream::connect(("127.0.0.1", port)).await?;
                tokio::io::copy_bidirectional(&mut near, &mut far).await
            });
        }
    });
    (url, point_at)
}

/// Makes requests as `scope` until the process at `url` counts one of them on `server`.
async fn counts_on(server: &Server, url: &str, scope: &str) {
    let client = SMALL.client(scope).at(url);
    eventually(async || {
        client.read("auth/me").await;
        tokio::time::sleep(Duration::from_millis(150)).await;
        let keys: Vec<String> = server.ask(&format!("KEYS panjika:rate:{scope}*"))?;
        keys.first()
            .map(drop)
            .ok_or(format!("{scope} is not counted"))
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_process_follows_a_failover_from_a_demoted_or_a_silent_primary() {
    let [first, second] = Server::with_replica().await;
    let (address, point_at) = endpoint(&first).await;
    let (_process, url) = SMALL.add_process_with(&["api"], &[("PANJIKA_REDIS_URL", &address)]);
    counts_on(&first, &url, "state:GA").await;

    first.order("FAILOVER");
    second.says("INFO replication", "role:master").await;
    first
        .says("INFO replication", "master_failover_state:no-failover")
        .await;
    point_at.send(second.port).unwrap();
    counts_on(&second, &url, "state:KL").await;

    second.process.signal("STOP");
    first.order("REPLICAOF NO ONE");
    point_at.send(first.port).unwrap();
    counts_on(&first, &url, "state:TN").await;
}

#[tokio::test]
async fn a_redis_that_refuses_writes_is_not_up() {
    let [primary, replica] = Server::with_replica().await;
    let is_up = |server: &Server| {
        let mut status = SMALL.command();
        status
            .args(["status", "--json"])
            .env("PANJIKA_REDIS_URL", server.url());
        let status: Value = serde_json::from_slice(&status.output().unwrap().stdout).unwrap();
        status["up"]["redis"] == true
    };
    assert!(!is_up(&replica));
    eventually(async || is_up(&primary).then_some(()).ok_or("down".into())).await;
    assert_eq!(primary.ask("DBSIZE"), Ok(0));
    primary.order("CONFIG SET maxmemory 1");
    assert!(!is_up(&primary));

    let (_process, url) =
        SMALL.add_process_with(&["api"], &[("PANJIKA_REDIS_URL", &replica.url())]);
    assert!(metrics(&url).await.contains("panjika_up{part=\"redis\"} 0"));
    let status = SMALL.client("state:GA").at(&url).read("status").await;
    assert_eq!(status["up"]["redis"], false);
}

#[tokio::test]
async fn doctor_names_what_is_wrong_with_redis_and_leaves_nothing_in_it() {
    let [primary, replica] = Server::with_replica().await;
    let doctor = |url: &str| {
        SMALL
            .doctor("redis", &[("PANJIKA_REDIS_URL", url)])
            .join("\n")
    };
    let as_user = |password: &str| primary.url().replace("//", &format!("//app:{password}@"));
    let finds = |url: &str, expected: &[&str]| {
        let found = doctor(url);
        let has_all = expected.iter().all(|words| found.contains(words));
        assert!(has_all && !found.contains("hush"), "{found}");
    };
    finds(
        &replica.url(),
        &["fault: It refuses writes", "This is a replica"],
    );

    // These rights, which the cure lists, are enough.
    primary.order("ACL SETUSER app on >hush ~panjika:* +info +ping +bitfield +eval +incrby +pexpire +pttl +hset +hgetall");
    assert_eq!(doctor(&as_user("hush")), "");
    finds(
        &as_user("hush-hush"),
        &["fault: ", "Correct the user and password"],
    );
    primary.order("ACL SETUSER app -eval -hset");
    primary.order("CONFIG SET maxmemory 1gb maxmemory-policy allkeys-lru");
    finds(
        &as_user("hush"),
        &[
            "fault: It refuses EVAL, HSET.",
            "warning: Its policy allkeys-lru",
        ],
    );
    assert_eq!(primary.ask("DBSIZE"), Ok(0));

    primary.process.signal("STOP");
    finds(
        &as_user("hush"),
        &["fault: It cannot be used", "Check that it runs"],
    );
}
