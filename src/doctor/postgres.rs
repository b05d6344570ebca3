//! The Postgres servers, their databases, and the key file that belongs to them.

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use panjika_access::KeyFile;
use panjika_router::{Database, Schema, ServerFacts, ShardMap, Shards};

use super::Finding;
use crate::cli::{DEFAULT_JOBS, Installation};
use crate::config::Config;
use crate::{old_databases, troubles};

const OLDEST_SERVER: i32 = 15;
/// What a command needs for its own queries, beside a backup's.
const SPARE_CONNECTIONS: usize = 5;

pub(super) async fn check(installation: &Installation, config: &Config) -> Vec<Finding> {
    let build = || {
        let map = config.shard_map()?;
        anyhow::Ok((Shards::new(&map)?, map))
    };
    let (shards, map) = match build() {
        Ok(built) => built,
        Err(error) => {
            let cure = "Correct that section of the configuration";
            return vec![Finding::fault("postgres", format!("{error:#}"), cure)];
        }
    };
    let servers = shards
        .server_names()
        .map(|name| check_server(&shards, &map, name));
    let (servers, (databases, is_current)) =
        tokio::join!(join_all(servers), check_databases(installation, &shards));
    let mut findings = Vec::from_iter(servers.into_iter().flatten().chain(databases));
    findings.push(check_keys(config, is_current.then_some(&shards)).await);
    findings
}

async fn check_server(shards: &Shards, map: &ShardMap, name: &str) -> Vec<Finding> {
    let part = &format!("postgres.{name}");
    let facts = match shards.shares_sessions(name).await {
        Ok(true) => {
            return vec![Finding::fault(
                part,
                "a pooler gives one session to several connections, which breaks locks and prepared statements",
                "Set pool_mode = session, or connect to Postgres directly",
            )];
        }
        Ok(false) => shards.inspect_server(name).await,
        Err(error) => Err(error),
    };
    match facts {
        Ok(facts) => {
            let hosted = map.placement.values().filter(|on| *on == name).count();
            judge(part, &facts, map.servers[name].connections, hosted)
        }
        Err(error) => vec![Finding::fault(
            part,
            error.to_string(),
            "Check that it runs, and the host, port, role and password in its url. pg_hba.conf must let the role into the database `postgres`, or into one that the url names. With peer authentication, run this as the service's user. For a certificate that is not trusted, give its authority as ca_file",
        )],
    }
}

fn judge(part: &str, facts: &ServerFacts, connections: usize, hosted: usize) -> Vec<Finding> {
    let ServerFacts { role, major, .. } = facts;
    let limit = facts.connection_limit.unsigned_abs() as usize;
    let processes = limit / connections;
    let mut findings = vec![Finding::ok(
        part,
        format!(
            "Postgres {major} answers the role {role}, which may have {limit} sessions. Processes of {connections} connections that fit: {processes}"
        ),
    )];
    let mut fault = |found: String, cure: String| findings.push(Finding::fault(part, found, cure));
    if *major < OLDEST_SERVER {
        fault(
            format!("Postgres {major} is too old"),
            format!("Upgrade it to {OLDEST_SERVER} or later"),
        );
    }
    if facts.is_standby {
        fault(
            "it is a standby, which takes no writes".into(),
            "Give the primary in its url, or both with a comma between".into(),
        );
    }
    if !facts.can_create {
        fault(
            "the role may not create databases, so it cannot restore, move or verify a backup"
                .into(),
            format!("ALTER ROLE {role} CREATEDB"),
        );
    }
    if let Some(first) = facts.not_owned.first() {
        fault(
            format!("another role owns {}", facts.not_owned.join(", ")),
            format!("ALTER DATABASE {first} OWNER TO {role}, and the same for each"),
        );
    }
    if !facts.keeps_our_name {
        fault(
            "application_name does not reach the server, so an old process is not kept from writing"
                .into(),
            "Have the pooler pass it on unchanged: set application_name_add_host = 0".into(),
        );
    }
    if let Some(why) = &facts.refuses_new_names {
        fault(
            format!("a restore or a move could not reach its working copy: {why}"),
            "Let the role into every database: `all` in pg_hba.conf, and `*` under PgBouncer's [databases]".into(),
        );
    }
    if let Err(why) = &facts.dump_tool {
        fault("no backup can be made from here".into(), why.clone());
    }
    let needed = connections + hosted + usize::from(DEFAULT_JOBS) + SPARE_CONNECTIONS;
    let too_few = format!(
        "the role may have {limit} sessions, and one process with a backup beside it may open {needed}"
    );
    let raise = "Raise max_connections and any CONNECTION LIMIT of the role, or lower `connections`. Allow `connections` for each further process";
    if limit < connections {
        fault(too_few, raise.into());
    } else if limit < needed {
        findings.push(Finding::warning(part, too_few, raise));
    }
    findings.extend(warnings(part, facts));
    findings
}

fn warnings(part: &str, facts: &ServerFacts) -> Vec<Finding> {
    let major = facts.major;
    let mut findings = Vec::new();
    let mut warn = |found: String, cure: &str| findings.push(Finding::warning(part, found, cure));
    if let Ok(tool) = facts.dump_tool
        && tool != major.unsigned_abs()
    {
        warn(
            format!("pg_dump is version {tool}, so restoring its backups needs tools that new"),
            &format!("Install postgresql-client-{major}"),
        );
    }
    if let Some(session) = facts.protected_sessions.first() {
        warn(
            format!("{session}, which would stop a restore or a move"),
            &session.cure(&facts.role),
        );
    }
    for setting in &facts.switched_off {
        warn(format!("{setting} is off"), &format!("Set {setting} = on"));
    }
    let (hosts, unreached) = &facts.hosts;
    for why in unreached {
        warn(
            format!("a listed host could not take over: {why}"),
            "Start it and let the role in, or take it out of the url",
        );
    }
    if *hosts > 1 && !facts.waits_for_standby {
        warn(
            "commits do not wait for a standby, so a promotion would lose acknowledged writes"
                .into(),
            "Set synchronous_standby_names",
        );
    }
    if facts.is_exposed {
        warn(
            "children's records cross the network unencrypted".into(),
            "Add sslmode=verify-full to its url",
        );
    }
    findings
}

/// Also returns whether the national database is up to date.
async fn check_databases(installation: &Installation, shards: &Shards) -> (Vec<Finding>, bool) {
    let part = "databases";
    let survey = shards.survey().await;
    let explain = |trouble| troubles::explain(installation, shards, trouble);
    let faults = survey.troubles.iter().map(explain);
    let mut findings =
        Vec::from_iter(faults.map(|(found, cure)| Finding::fault(part, found, cure)));
    if !survey.old.is_empty() {
        let old = Vec::from_iter(survey.old.iter().map(old_databases::describe));
        let found = format!("erasure does not reach the old copies {}", old.join("; "));
        let cure = format!(
            "When they are no longer wanted, run: {}",
            installation.command("old-databases drop --all")
        );
        findings.push(Finding::warning(part, found, cure));
    }
    let is_explained = |database: &Database| {
        let server = shards.server_of(*database);
        let is_for = |(one, _): &(Database, _)| [*database, Database::National].contains(one);
        survey.troubles.iter().any(is_for) || survey.silent.iter().any(|(name, _)| name == server)
    };
    let schemas = stream::iter(Database::all().filter(|database| !is_explained(database)))
        .map(|database| async move { (database, shards.inspect_schema(database).await) })
        .buffered(DEFAULT_JOBS.into());
    let (mut current, mut behind, mut ahead) = (Vec::new(), Vec::new(), Vec::new());
    let mut unmended = Vec::new();
    for (database, schema) in schemas.collect::<Vec<_>>().await {
        match schema {
            Ok(Schema::Current) => current.push(database),
            Ok(Schema::Behind) => behind.push(database.to_string()),
            Ok(Schema::Ahead) => ahead.push(database.to_string()),
            Ok(Schema::Unmended) => unmended.push(database.to_string()),
            Ok(Schema::Emptied(lost)) => {
                findings.push(Finding::fault(part, lost.fact(), lost.cure()));
            }
            Err(error) => findings.push(Finding::fault(
                part,
                error.to_string(),
                "Let the role into it: see pg_hba.conf, the pooler's [databases], and who owns its tables",
            )),
        }
    }
    if let Some((found, cure)) = troubles::unfinished_restore(installation, &unmended) {
        findings.push(Finding::fault(part, found, cure));
    }
    if !behind.is_empty() {
        let found = format!("not up to date: {}", behind.join(", "));
        let cure = format!("Back up, and run: {}", installation.command("migrate"));
        findings.push(Finding::warning(part, found, cure));
    }
    if !ahead.is_empty() {
        let found = format!("a newer Panjika has migrated {}", ahead.join(", "));
        findings.push(Finding::fault(part, found, "Run that version"));
    }
    if !current.is_empty() {
        let found = format!("{} of 37 are up to date", current.len());
        findings.push(Finding::ok(part, found));
    }
    (findings, current.contains(&Database::National))
}

/// With `shards`, the keys are compared with those that the records were written with.
async fn check_keys(config: &Config, shards: Option<&Shards>) -> Finding {
    let part = "key_file";
    let keys = match KeyFile::load(&config.key_file) {
        Ok(keys) => keys,
        Err(error) => {
            let cure = "Let this user read it. A new installation makes one with `panjika keys new`, and `panjika restore` brings a lost one back";
            return Finding::fault(part, error.to_string(), cure);
        }
    };
    let Some(shards) = shards else {
        return Finding::ok(part, "it can be read");
    };
    match keys.check_against(shards).await {
        Err(error) => Finding::fault(
            part,
            error.to_string(),
            "Give every process the same, newest copy of the key file",
        ),
        Ok(()) if keys.is_for_development() => Finding::warning(
            part,
            "these keys are `panjika dev`'s, and `panjika serve` refuses them",
            "For real records, use `panjika keys new` and new databases",
        ),
        Ok(()) => Finding::ok(part, "it holds the records' keys"),
    }
}
