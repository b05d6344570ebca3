//! Checks the search engine: the connection, its version, our rights, the index and its replicas.

use std::error::Error;
use std::net::IpAddr;

use panjika_search::{Engine, EngineError, EngineSettings, Health, IndexState, Version};
use reqwest::{StatusCode, Url};

use super::Finding;
use crate::config::Config;

const PART: &str = "search";
/// The first whose bulk requests take `require_alias`. OpenSearch began as a copy of it.
const OLDEST_ELASTICSEARCH: [u32; 2] = [7, 10];

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let Some(settings) = &config.search else {
        return Vec::new();
    };
    inspect(settings)
        .await
        .unwrap_or_else(|error| vec![failure(settings, &error)])
}

async fn inspect(settings: &EngineSettings) -> Result<Vec<Finding>, EngineError> {
    let engine = Engine::new(settings)?;
    let live = engine.live_index().await?;
    let live_name = live.as_ref().map(|index| index.name.as_str());
    let (version, privileges, health, next) = tokio::join!(
        engine.version(),
        engine.missing_privileges(),
        engine.health(live_name),
        engine.next_index()
    );
    let findings = [
        Ok(Some(connection(settings))),
        monitored(version, "version", judge_version),
        privileges.map(|missing| Some(rights(settings, missing))),
        Ok(Some(live_index(settings, live.as_ref()))),
        next.map(|next| next.map(unfinished_index)),
        monitored(health, "replicas", |health| {
            replicas(settings, &health, live.is_some())
        }),
    ];
    let findings = findings.into_iter().filter_map(Result::transpose);
    Ok(findings
        .map(|finding| finding.unwrap_or_else(|error| failure(settings, &error)))
        .collect())
}

/// Judges an answer that needs the privilege `monitor`, which Panjika otherwise does without.
fn monitored<T>(
    answer: Result<T, EngineError>,
    what: &str,
    judge: impl FnOnce(T) -> Finding,
) -> Result<Option<Finding>, EngineError> {
    match answer {
        Err(EngineError::Refused(StatusCode::FORBIDDEN, _)) => Ok(Some(Finding::warning(
            PART,
            format!("the user may not read the engine's {what}"),
            "Give its role the cluster privilege monitor, for this check.",
        ))),
        answer => answer.map(judge).map(Some),
    }
}

/// The URL without any user and password in it.
fn address(settings: &EngineSettings) -> String {
    let url = Url::parse(&settings.url);
    url.map_or("search.url".into(), |url| {
        url.origin().ascii_serialization()
    })
}

fn rights_cure(settings: &EngineSettings) -> String {
    let index = &settings.index;
    format!("Give the user's role the privileges manage, read and write on {index} and {index}-*.")
}

/// The innermost error, which has the reason and not the URL.
fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    // An I/O error's `source` skips the error that it wraps.
    let wrapped = error.downcast_ref().and_then(std::io::Error::get_ref);
    let inner = wrapped.map(|inner| inner as &(dyn Error + 'static));
    inner.or(error.source()).map_or(error, root_cause)
}

fn failure(settings: &EngineSettings, error: &EngineError) -> Finding {
    let cause = root_cause(error);
    let cure = match (error, cause.downcast_ref::<rustls::Error>()) {
        (EngineError::Settings(_), _) => "Correct it under [search].".into(),
        (EngineError::Refused(StatusCode::UNAUTHORIZED, _), _) => {
            "Correct search.username and search.password.".into()
        }
        (EngineError::Refused(StatusCode::FORBIDDEN, _), _) => rights_cure(settings),
        (EngineError::Refused(..) | EngineError::NoIndex, _) => {
            "Check that search.url is the engine's HTTP address, and read the engine's log.".into()
        }
        (_, Some(rustls::Error::InvalidCertificate(_))) => {
            "Name the engine's authority as search.ca_file, and use a host in search.url that its certificate lists. Renew a certificate that has expired.".into()
        }
        (_, Some(_)) => "Turn TLS on at the engine, or begin search.url with http://.".into(),
        (_, None) => {
            "Start the engine, or correct search.url. One that has TLS on needs https://.".into()
        }
    };
    Finding::fault(PART, format!("{}: {cause}", address(settings)), cure)
}

fn connection(settings: &EngineSettings) -> Finding {
    let is_local = |host: &str| {
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    };
    let is_private = Url::parse(&settings.url)
        .is_ok_and(|url| url.scheme() == "https" || url.host_str().is_some_and(is_local));
    let found = format!("{} answers", address(settings));
    if is_private {
        Finding::ok(PART, found)
    } else {
        Finding::warning(
            PART,
            found + " without TLS, so children's names cross the network unencrypted",
            "Turn TLS on at the engine, and begin search.url with https://.",
        )
    }
}

fn judge_version(version: Version) -> Finding {
    if version.is_opensearch {
        return Finding::ok(PART, format!("OpenSearch {}", version.number));
    }
    let found = format!("Elasticsearch {}", version.number);
    let parts = version
        .number
        .split('.')
        .map_while(|part| part.parse::<u32>().ok());
    if parts.ge(OLDEST_ELASTICSEARCH) {
        return Finding::ok(PART, found);
    }
    let [major, minor] = OLDEST_ELASTICSEARCH;
    let cure = format!("Use Elasticsearch {major}.{minor} or later, or OpenSearch.");
    Finding::fault(PART, found + " is not supported", cure)
}

fn rights(settings: &EngineSettings, missing: Option<Vec<String>>) -> Finding {
    match missing {
        None => Finding::ok(
            PART,
            "the engine does not report a user's rights, so they are not checked",
        ),
        Some(missing) if missing.is_empty() => Finding::ok(PART, "the user has every right needed"),
        Some(missing) => Finding::fault(
            PART,
            format!("the user lacks {}", missing.join(", ")),
            rights_cure(settings),
        ),
    }
}

fn live_index(settings: &EngineSettings, index: Option<&IndexState>) -> Finding {
    let alias = &settings.index;
    match index {
        None => Finding::warning(
            PART,
            format!("there is no index {alias} yet, so the shards answer name searches"),
            "Start a process with the role indexer, or run `panjika reindex`.",
        ),
        Some(index) if index.name == *alias => Finding::fault(
            PART,
            format!("{alias} is an index, and Panjika needs that name for an alias"),
            "Delete that index, or choose another search.index.",
        ),
        Some(IndexState { name, blocks }) if !blocks.is_empty() => Finding::fault(
            PART,
            format!("the index {name} is blocked: {}", blocks.join(", ")),
            "If the engine's disk is nearly full, free some of it. Otherwise set the index's index.blocks settings to null.",
        ),
        Some(index) => Finding::ok(PART, format!("{alias} is the index {}", index.name)),
    }
}

fn unfinished_index(index: IndexState) -> Finding {
    Finding::warning(
        PART,
        format!(
            "the index {} is unfinished, and every change is written twice meanwhile",
            index.name
        ),
        "Wait, if it is being built. Otherwise `panjika reindex` goes on from where it stopped.",
    )
}

/// `health` is the index's if there is one, and else the cluster's, which is not ours to judge.
fn replicas(settings: &EngineSettings, health: &Health, has_index: bool) -> Finding {
    let (wanted, nodes) = (settings.replicas, health.number_of_data_nodes);
    let explain = "GET /_cluster/allocation/explain at the engine says why.";
    if has_index && health.status == "red" {
        let cure = format!("Start the nodes that are down, or run `panjika reindex`. {explain}");
        Finding::fault(PART, "part of the index is on no node", cure)
    } else if wanted >= nodes {
        Finding::warning(
            PART,
            format!(
                "search.replicas is {wanted}, and replicas cannot be placed with data nodes: {nodes}"
            ),
            format!(
                "Add nodes, or set search.replicas to {} and run `panjika reindex`.",
                nodes.saturating_sub(1)
            ),
        )
    } else if has_index && health.unassigned_shards > 0 {
        Finding::warning(
            PART,
            format!(
                "replicas of the index that cannot be placed: {}",
                health.unassigned_shards
            ),
            format!("{explain} If search.replicas has been lowered, run `panjika reindex`."),
        )
    } else {
        Finding::ok(PART, format!("replicas: {wanted}. Data nodes: {nodes}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::Level;

    #[test]
    fn versions_are_compared_as_numbers() {
        for (is_opensearch, number, level) in [
            (false, "7.9.3", Level::Fault),
            (false, "7.10.0", Level::Ok),
            (false, "10.0.0-SNAPSHOT", Level::Ok),
            (true, "2.19.1", Level::Ok),
        ] {
            let finding = judge_version(Version {
                is_opensearch,
                number: number.into(),
            });
            assert!(finding.level == level, "{finding}");
        }
    }

    #[test]
    fn plain_http_to_another_host_is_warned_of_without_its_password() {
        for (url, level) in [
            ("http://user:secret@search.example:9200", Level::Warning),
            ("https://search.example", Level::Ok),
            ("http://[::1]:9200", Level::Ok),
        ] {
            let settings = serde_json::from_value(serde_json::json!({"url": url})).unwrap();
            let finding = connection(&settings);
            assert!(
                finding.level == level && !finding.found.contains("secret"),
                "{finding}"
            );
        }
    }
}
