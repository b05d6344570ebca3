use std::process::Command;

use panjika_infra::{Service, Services, sample};

use super::{Clerk, pens_at};
use crate::agreement::assert_rollups_equal_shards;
use crate::fixtures::SMALL;
use crate::harness::{
    Process, Profile, Site, connect, eventually, free_port, scratch, start_services,
};

fn address(services: &Services) -> String {
    services
        .postgres_url("")
        .split(['@', '/'])
        .nth(3)
        .unwrap()
        .into()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_promoted_standby_takes_over_with_every_acknowledged_write() {
    let primary = start_services("primary", &[Service::Postgres]);
    let (url, folder) = (
        primary.postgres_url("postgres"),
        scratch("standby/postgres"),
    );
    let cloned = Command::new(Services::postgres_programs().unwrap().join("pg_basebackup"))
        .args([
            "--dbname",
            &url,
            "--write-recovery-conf",
            "--checkpoint=fast",
            "--no-sync",
            "--pgdata",
        ])
        .arg(folder.join("data"))
        .status();
    assert!(cloned.unwrap().success());
    std::fs::copy(
        scratch("primary/postgres").join("password"),
        folder.join("password"),
    )
    .unwrap();
    let standby = start_services("standby", &[Service::Postgres]);
    for statement in [
        "ALTER SYSTEM SET synchronous_standby_names = '*'",
        "SELECT pg_reload_conf()",
    ] {
        connect(&url).await.batch_execute(statement).await.unwrap();
    }
    let both = url.replace(
        &address(&primary),
        &format!("{},{}", address(&standby), address(&primary)),
    );
    let site = Site::with_kerala_at("promotion", Profile::Small, &both);
    site.restart(&[]);
    let (client, [school]) = (site.client("national"), site.fresh_schools("KL").await);

    // A move makes the primary's database read-only, and must still tell it from the standby's.
    for server in ["main", "far"] {
        site.run_ok(&["shard", "move", "KL", "--to", server]);
    }
    assert_eq!(site.doctor("postgres.far", &[]), [""; 0]);
    eventually(async || {
        let status = client.get(&format!("schools/{school}")).await.status;
        (status == 200).then_some(()).ok_or(status.to_string())
    })
    .await;

    let clerk = Clerk::start(client.clone(), school);
    eventually(async || {
        (pens_at(&client, school).await.len() > 10)
            .then_some(())
            .ok_or("too few".into())
    })
    .await;

    // A primary that is silent is harder to get past than one that refuses connections.
    let before = clerk.refusals();
    primary.pause(Service::Postgres).unwrap();
    // A promotion can be over between two writes, so it waits until the clerk has met the outage.
    eventually(async || {
        (clerk.refusals() > before)
            .then_some(())
            .ok_or("not refused yet".into())
    })
    .await;
    let promoted = connect(&standby.postgres_url("postgres")).await;
    assert!(
        promoted
            .query_one("SELECT pg_promote()", &[])
            .await
            .unwrap()
            .get::<_, bool>(0)
    );
    let (pens, _) = clerk.finish().await;
    primary.kill(Service::Postgres).unwrap();
    assert_eq!(pens_at(&client, school).await, pens);
    site.find_on("KL", &standby);
    site.settle().await;
    assert_rollups_equal_shards(&site).await;
}

/// A cluster's node, and its URL.
fn node(number: usize) -> (Process, String, [u16; 2]) {
    let (folder, ports) = (
        scratch(&format!("redis-{number}")),
        [free_port(), free_port()],
    );
    let settings = format!(
        "--bind 127.0.0.1 --port {} --cluster-port {} --cluster-enabled yes --requirepass secret",
        ports[0], ports[1]
    );
    let mut command = Command::new("redis-server");
    command
        .args(settings.split(' '))
        .args(["--save", ""])
        .current_dir(&folder);
    (
        Process::start(&mut command, &folder.join("log")),
        format!("redis://:secret@127.0.0.1:{}", ports[0]),
        ports,
    )
}

fn ask<T: redis::FromRedisValue>(url: &str, command: &str) -> Result<T, String> {
    let words: Vec<&str> = command.split(' ').collect();
    let reply = redis::Client::open(url)
        .and_then(|mut node| redis::cmd(words[0]).arg(&words[1..]).query(&mut node));
    reply.map_err(|error| error.to_string())
}

#[tokio::test]
async fn a_redis_cluster_holds_the_claims_and_counts_and_may_lose_a_node() {
    let schools = [SMALL.fresh_schools::<1>("UP").await[0]];
    let mut nodes = Vec::from([0, 1, 2].map(node));
    let urls: Vec<String> = nodes.iter().map(|(_, url, _)| url.clone()).collect();
    let cluster = [
        ("PANJIKA_REDIS_CLUSTER", "true"),
        ("PANJIKA_REDIS_URL", &urls[..2].join(",")),
        ("PANJIKA_RATE_LIMIT_PER_MINUTE", "3"),
        ("PANJIKA_HIGHER_RATE_LIMIT_PER_MINUTE", "100000"),
    ];
    // They start before the cluster has formed, and find it by themselves.
    let processes = [(); 2].map(|()| SMALL.add_process_with(&["api"], &cluster));
    let [port, bus] = nodes[0].2;
    for (url, slots) in urls.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
        eventually(async || ask::<()>(url, &format!("CLUSTER ADDSLOTSRANGE {slots}"))).await;
        ask::<()>(url, &format!("CLUSTER MEET 127.0.0.1 {port} {bus}")).unwrap();
    }
    for url in &urls {
        eventually(async || {
            let info: String = ask(url, "CLUSTER INFO")?;
            info.contains("cluster_state:ok").then_some(()).ok_or(info)
        })
        .await;
    }
    let national = SMALL.client("national");
    let keys = |url: &String, pattern: &str| {
        ask::<Vec<String>>(url, &format!("KEYS panjika:{pattern}"))
            .unwrap()
            .len()
    };
    for (_, url) in &processes {
        eventually(async || {
            let scope = format!(
                "school:{}",
                sample::school(schools[0].state(), rand::random_range(0..4000))
            );
            SMALL.client(&scope).at(url).get("students").await;
            let counted = urls
                .iter()
                .map(|url| keys(url, &format!("rate:{scope}")))
                .sum::<usize>();
            (counted == 1 && urls.iter().all(|url| keys(url, "rate:*") > 0))
                .then_some(())
                .ok_or("not counted on every node".into())
        })
        .await;
    }

    let school = SMALL.client(&format!("school:{}", schools[0]));
    let mut statuses = Vec::new();
    for (_, url) in processes.iter().cycle().take(4) {
        statuses.push(school.at(url).get("students").await.status);
    }
    assert_eq!(statuses, [200, 200, 200, 429]);
    let first = national
        .at(&processes[0].1)
        .post("students", crate::fixtures::child(schools[0], "Asha"))
        .await
        .expect(201);
    assert_eq!(
        urls.iter().map(|url| keys(url, "pen:UP:*")).sum::<usize>(),
        1
    );

    nodes.retain(|(_, url, _)| keys(url, "pen:UP:*") == 0);
    let second = national
        .at(&processes[1].1)
        .post("students", crate::fixtures::child(schools[0], "Bela"))
        .await
        .expect(201);
    assert_ne!(first["pen"], second["pen"]);
}
