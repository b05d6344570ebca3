//! Redis: whether it answers, takes writes, allows our commands and keeps our keys.

use std::time::Duration;

use panjika_router::Redis;
use redis::{Cmd, ErrorKind, FromRedisValue, InfoDict, RedisError, RedisResult, Value, cmd};
use url::Url;
use uuid::Uuid;

use super::Finding;
use super::loopback::is_local;
use crate::config::{self, Config};
use crate::system;

const PART: &str = "redis";
/// The first whose `HSET` takes several fields.
const OLDEST_VERSION: u32 = 4;
const ATTEMPTS: usize = 4;
const GRANT: &str = "Allow them: ACL SETUSER NAME ~panjika:* +ping +bitfield +eval +incrby +pexpire +pttl +hset +hgetall";

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let settings = &config.redis;
    let redis = match system::redis(settings) {
        Ok(redis) => redis,
        Err(error) => {
            let cure = "Write redis.url as redis://:password@host:6379, or with rediss:// for TLS, which redis.ca_file needs. That file must be readable PEM.";
            return vec![Finding::fault(PART, format!("{error:#}"), cure)];
        }
    };
    // In a task of its own, since another check that blocks would make Redis seem slow.
    let asked = tokio::spawn(ask_server(redis, settings.cluster));
    let mut findings = asked.await.expect("the check does not panic");
    findings.extend(exposure(settings));
    findings
}

/// A command is given little time, so one slow answer is not yet a fault.
async fn ask<T: FromRedisValue>(redis: &Redis, command: &Cmd) -> RedisResult<T> {
    for _ in 1..ATTEMPTS {
        match redis.query(command).await {
            Err(error) if error.is_timeout() => {
                tokio::time::sleep(Duration::from_millis(250)).await
            }
            reply => return reply,
        }
    }
    redis.query(command).await
}

async fn ask_server(redis: Redis, as_cluster: bool) -> Vec<Finding> {
    if let Err(error) = ask::<()>(&redis, &cmd("PING")).await {
        return vec![failure("It cannot be used", &error)];
    }
    let mut findings = match ask(&redis, &cmd("INFO")).await {
        Ok(reply) => describe(&info_of_nodes(reply), as_cluster),
        Err(error) => vec![Finding::warning(
            PART,
            format!("Its version and eviction policy cannot be read: {error}"),
            "Allow this user INFO, which only this check needs.",
        )],
    };
    findings.push(match ask::<()>(&redis, &Redis::write_probe()).await {
        Err(error) if error.code() != Some("NOPERM") => failure("It refuses writes", &error),
        _ => rights(&redis).await,
    });
    findings
}

fn failure(what: &str, error: &RedisError) -> Finding {
    let wrong_password =
        "Correct the user and password in redis.url, with signs such as @ and / percent-encoded.";
    let cure = match error.code() {
        _ if error.kind() == ErrorKind::AuthenticationFailed => wrong_password,
        Some("NOAUTH" | "WRONGPASS") => wrong_password,
        Some("NOPERM") => GRANT,
        Some("READONLY" | "MASTERDOWN") => {
            "This is a replica. Give redis.url the address that always leads to the primary."
        }
        Some("OOM") => "Raise its maxmemory, or remove other programs' keys.",
        Some("MISCONF") => {
            "Mend its disk, or turn its snapshots off: nothing of ours needs saving."
        }
        Some("NOREPLICAS") => "Start its replicas, or lower its min-replicas-to-write.",
        Some("MOVED") => "Set redis.cluster = true.",
        Some("CLUSTERDOWN") => {
            "Mend the cluster: `redis-cli --cluster check HOST:PORT` says what is missing."
        }
        Some(_) => "See its log.",
        None => {
            "Check that it runs, and the host and port in redis.url. A TLS port needs rediss://, a private authority needs redis.ca_file, and redis.cluster is only for a Redis Cluster."
        }
    };
    Finding::fault(PART, format!("{what}: {error}"), cure)
}

/// A cluster answers `INFO` for each of its primaries.
fn info_of_nodes(reply: Value) -> Vec<InfoDict> {
    let replies = match reply {
        Value::Map(nodes) => nodes.into_iter().map(|(_, reply)| reply).collect(),
        reply => vec![reply],
    };
    let parse = |reply| InfoDict::from_redis_value(reply).ok();
    replies.into_iter().filter_map(parse).collect()
}

fn describe(nodes: &[InfoDict], as_cluster: bool) -> Vec<Finding> {
    let mut findings: Vec<Finding> = Vec::new();
    for node in nodes {
        let stated = |name: &str| node.get::<String>(name).unwrap_or_default();
        findings.push(version(&stated("redis_version")));
        findings.push(eviction(&stated("maxmemory_policy"), &stated("maxmemory")));
        if stated("cluster_enabled") == "1" && !as_cluster {
            let found = "It is one node of a Redis Cluster.";
            findings.push(Finding::fault(PART, found, "Set redis.cluster = true."));
        }
    }
    findings.sort_by(|one, other| one.found.cmp(&other.found));
    findings.dedup_by(|one, other| one.found == other.found);
    findings
}

fn version(version: &str) -> Finding {
    let major = version
        .split('.')
        .next()
        .and_then(|major| major.parse().ok());
    let found = format!("It answers, and is version {version}.");
    match major.is_some_and(|major: u32| major < OLDEST_VERSION) {
        true => Finding::fault(
            PART,
            found,
            format!("Upgrade to Redis {OLDEST_VERSION} or later."),
        ),
        false => Finding::ok(PART, found),
    }
}

/// The claims have no expiry, so only a policy for all keys can remove them.
fn eviction(policy: &str, limit: &str) -> Finding {
    if policy.starts_with("allkeys") && limit != "0" {
        return Finding::warning(
            PART,
            format!(
                "Its policy {policy} may evict the PEN claims, which must then be copied from the shards again."
            ),
            "Set its maxmemory-policy to noeviction.",
        );
    }
    Finding::ok(PART, format!("Its policy {policy} evicts no PEN claims."))
}

/// Tries each command that we use, on a key of its own that is removed at once.
async fn rights(redis: &Redis) -> Finding {
    let key = &format!("panjika:doctor:{}", Uuid::new_v4());
    let run = async |words: &[&str]| ask::<()>(redis, cmd(words[0]).arg(&words[1..])).await;
    let remove = ["PEXPIRE", key, "0"];
    let mut commands = vec![
        remove.to_vec(),
        vec!["BITFIELD", key, "GET", "u1", "0"],
        vec!["EVAL", "return 1", "1", key],
        vec!["PTTL", key],
        vec!["HGETALL", key],
    ];
    // Nothing is written that could not be removed.
    if run(&remove).await.is_ok() {
        commands.extend([
            vec!["INCRBY", key, "1"],
            remove.to_vec(),
            vec!["HSET", key, "field", "1"],
            remove.to_vec(),
        ]);
    }
    let mut refused = Vec::new();
    for words in &commands {
        match run(words).await {
            Ok(()) => {}
            Err(error) if error.code().is_some() => refused.push(words[0]),
            Err(error) => return failure("It stopped answering", &error),
        }
    }
    match refused.is_empty() {
        true => Finding::ok(PART, "It takes writes, and every command that we use."),
        false => Finding::fault(PART, format!("It refuses {}.", refused.join(", ")), GRANT),
    }
}

/// What the URLs leave open to the network.
fn exposure(settings: &config::Redis) -> Vec<Finding> {
    let urls = match settings.cluster {
        true => settings.url.split(',').collect(),
        false => vec![settings.url.as_str()],
    };
    let remote: Vec<Url> = urls
        .into_iter()
        .filter_map(|url| Url::parse(url.trim()).ok())
        .filter(|url| !is_local(url))
        .collect();
    let mut findings = Vec::new();
    if remote
        .iter()
        .any(|url| !["rediss", "valkeys"].contains(&url.scheme()))
    {
        findings.push(Finding::warning(
            PART,
            "The link to another host has no TLS.",
            "Turn TLS on there, and start redis.url with rediss://.",
        ));
    }
    if remote.iter().any(|url| url.password().is_none()) {
        findings.push(Finding::warning(
            PART,
            "It has no password, so whoever reaches it can change the rate limits' counts.",
            "Set its requirepass, and write redis.url as rediss://:password@host.",
        ));
    }
    findings
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::Level;

    #[test]
    fn only_a_link_that_leaves_the_machine_needs_tls_and_a_password() {
        for (url, cluster, warnings) in [
            ("redis://redis.example", false, 2),
            ("redis://:se,cret@redis.example", false, 1),
            ("rediss://:secret@redis.example", false, 0),
            ("rediss://:secret@a.example, rediss://b.example", true, 1),
            ("redis://127.0.0.1", false, 0),
            ("unix:///run/redis.sock", false, 0),
        ] {
            let settings = config::Redis {
                url: url.into(),
                cluster,
                ca_file: None,
            };
            assert_eq!(exposure(&settings).len(), warnings, "{url}");
        }
    }

    #[test]
    fn a_version_is_compared_as_a_number() {
        let faults = ["3.2.12", "4.0.0", "10.1.0"].map(|one| version(one).level == Level::Fault);
        assert_eq!(faults, [true, false, false]);
    }
}
