use std::path::Path;

use super::*;

const EXAMPLE: &str = include_str!("../../examples/panjika.toml");

fn parse(text: &str, variables: &[(&str, &str)]) -> Result<Config> {
    Config::parse(
        text,
        variables
            .iter()
            .map(|(name, value)| (name.to_string(), value.to_string())),
    )
}

#[test]
fn the_example_is_valid_and_variables_override_it() {
    let config = parse(
        EXAMPLE,
        &[
            ("PANJIKA_SHARDS_KL", "north"),
            ("PANJIKA_SHARDS_UP", "main"),
            ("PANJIKA_POSTGRES_NORTH_CONNECTIONS", "9"),
            ("PANJIKA_KAFKA_OPTIONS_SASL_PASSWORD", "1234"),
            ("PANJIKA_WEBHOOKS_ALLOWED_HOSTS", "a.example, b.example"),
            ("PANJIKA_TOKEN", "not a setting"),
        ],
    )
    .unwrap();
    let map = config.shard_map().unwrap();
    let servers = ["KL", "UP", "BR", "TN"]
        .map(|state| map.placement[&Database::Shard(state.parse().unwrap())].as_str());
    assert_eq!(servers, ["north", "main", "north", "main"]);
    assert_eq!(map.servers["north"].connections, 9);
    assert_eq!(config.kafka.unwrap().options["sasl.password"], "1234");
    assert_eq!(config.webhooks.allowed_hosts, ["a.example", "b.example"]);
}

#[test]
fn a_mistake_is_named_and_no_password_is_quoted() {
    for (from, to, expected) in [
        ("listen =", "lisen =", "lisen"),
        (
            "UP = \"north\"",
            "XX = \"north\"",
            "shards.XX is not a state",
        ),
        ("UP = \"north\"", "UP = \"south\"", "no [postgres.south]"),
        ("default = \"main\"", "", "is on no server"),
        (
            "connections = 40",
            "connections = \"many\"",
            "postgres.north.connections",
        ),
        (
            "password = \"CHANGE-ME\"",
            "password = \"CHANGE-ME",
            "line ",
        ),
    ] {
        let error = parse(&EXAMPLE.replace(from, to), &[])
            .err()
            .expect(to)
            .to_string();
        assert!(
            error.contains(expected) && !error.contains("CHANGE-ME"),
            "{error}"
        );
    }
}

const SHORTEST: &str = "key_file = 'keys.json'
postgres.main.url = 'postgresql://db.example'
redis.url = 'redis://redis.example'";

#[test]
fn a_setting_that_is_left_out_has_its_default() {
    for sections in [
        "",
        "\n[stream]\n[reconcile]\n[shards]\n[webhooks]\n[aadhaar]",
    ] {
        let config = parse(&format!("{SHORTEST}{sections}"), &[]).unwrap();
        let main = &config.postgres["main"];
        let defaults: [(&dyn ToString, &str); 16] = [
            (&config.listen, "127.0.0.1:8080"),
            (&config.log, "info,refinery_core=warn,tokio_postgres=warn"),
            (&config.upload_workers, "4"),
            (&config.upload_retention_days, "30"),
            (&config.database_prefix, "panjika_"),
            (&config.rate_limit_per_minute, "100"),
            (&config.client_timeout_seconds, "60"),
            (&main.connections, "60"),
            (&main.waiting, "500"),
            (&config.redis.cluster, "false"),
            (&config.stream.poll_ms, "500"),
            (&config.stream.retention_hours, "168"),
            (&config.reconcile.at, "02:00"),
            (&config.reconcile.repair, "true"),
            (&config.reconcile.rest_percent, "100"),
            (&config.reconcile.full_check_nights, "30"),
        ];
        for (value, expected) in defaults {
            assert_eq!(value.to_string(), expected);
        }
        assert!(config.roles.is_empty() && config.shards.is_empty());
        assert!(config.trusted_proxies.is_empty() && config.cors_origins.is_empty());
    }
}

/// Each line is a variable, and the line of the file that means the same.
const VARIABLES: &str = r#"
LISTEN=0.0.0.0:80 | listen = "0.0.0.0:80"
PUBLIC_URL=1 | public_url = "1"
ROLES=api, jobs, | roles = ["api", "jobs"]
KEY_FILE=1 | key_file = "1"
LOG=1 | log = "1"
UPLOAD_WORKERS=1 | upload_workers = 1
UPLOAD_RETENTION_DAYS=1 | upload_retention_days = 1
DATABASE_PREFIX= | database_prefix = ""
RATE_LIMIT_PER_MINUTE=0 | rate_limit_per_minute = 0
HIGHER_RATE_LIMIT_PER_MINUTE=1 | higher_rate_limit_per_minute = 1
TRUSTED_PROXIES= | trusted_proxies = []
CORS_ORIGINS=a,b | cors_origins = ["a", "b"]
CLIENT_TIMEOUT_SECONDS=1 | client_timeout_seconds = 1
TLS_CERTIFICATE=1 | tls.certificate = "1"
TLS_KEY=1 | tls.key = "1"
MAIL_URL=1 | mail.url = "1"
MAIL_FROM=a, b | mail.from = "a, b"
POSTGRES_MAIN_URL=1 | postgres.main.url = "1"
POSTGRES_FAR_EAST_CONNECTIONS=1 | postgres.far_east.connections = 1
POSTGRES_URL_WAITING=1 | postgres.url.waiting = 1
POSTGRES_MAIN_CA_FILE=1 | postgres.main.ca_file = "1"
SHARDS_DEFAULT=1 | shards.default = "1"
SHARDS_NATIONAL=1 | shards.national = "1"
SHARDS_UP=1 | shards.UP = "1"
REDIS_URL=a,b | redis.url = "a,b"
REDIS_CLUSTER=true | redis.cluster = true
REDIS_CA_FILE=1 | redis.ca_file = "1"
STREAM_POLL_MS=1 | stream.poll_ms = 1
STREAM_RETENTION_HOURS=1 | stream.retention_hours = 1
RECONCILE_AT=off | reconcile.at = "off"
RECONCILE_REPAIR=false | reconcile.repair = false
RECONCILE_REST_PERCENT=1 | reconcile.rest_percent = 1
RECONCILE_FULL_CHECK_NIGHTS=7 | reconcile.full_check_nights = 7
KAFKA_BROKERS=a,b | kafka.brokers = "a,b"
KAFKA_TOPIC=1 | kafka.topic = "1"
KAFKA_OPTIONS_SSL_CA_LOCATION=1 | kafka.options."ssl.ca.location" = "1"
SEARCH_URL=1 | search.url = "1"
SEARCH_INDEX=1 | search.index = "1"
SEARCH_SHARDS=1 | search.shards = 1
SEARCH_REPLICAS=1 | search.replicas = 1
SEARCH_USERNAME=1 | search.username = "1"
SEARCH_PASSWORD=true | search.password = "true"
SEARCH_CA_FILE=1 | search.ca_file = "1"
WEBHOOKS_ALLOWED_HOSTS=a | webhooks.allowed_hosts = ["a"]
WEBHOOKS_SECRET=1 | webhooks.secret = "1"
WEBHOOKS_MEALS_URL=1 | webhooks.meals_url = "1"
AADHAAR_CERTIFICATES=a,b | aadhaar.certificates = ["a", "b"]
DIGILOCKER_URL=1 | digilocker.url = "1"
DIGILOCKER_CLIENT_ID=1 | digilocker.client_id = "1"
DIGILOCKER_CLIENT_SECRET=1 | digilocker.client_secret = "1"
DIGILOCKER_TIMEOUT_SECONDS=1 | digilocker.timeout_seconds = 1
TOKEN=1 | # not a setting
REDIS=1 | # not a setting
LOG_LEVEL=1 | # not a setting
DEV_POSTGRES_BUFFERS=1 | # not a setting
POSTGRES_SERVICE_HOST=1 | # not a setting
POSTGRES_URL=1 | # not a setting
"#;

#[test]
fn a_variable_means_the_same_as_its_line_in_the_file() {
    for case in VARIABLES.trim().lines() {
        let (variable, line) = case.split_once(" | ").unwrap();
        let (name, value) = variable.split_once('=').unwrap();
        let setting = environment::setting(&format!("PANJIKA_{name}"), value).unwrap();
        assert_eq!(setting, line.parse::<toml::Table>().unwrap(), "{case}");
        assert!(environment::setting(name, value).unwrap().is_empty());
    }
}

#[test]
fn a_mistake_in_a_variable_is_named_with_its_cure() {
    #[rustfmt::skip]
    let cases = [
        ("PANJIKA_UPLOAD_WORKERS", "many", "PANJIKA_UPLOAD_WORKERS must be a whole number"),
        ("PANJIKA_REDIS_CLUSTER", "yes", "PANJIKA_REDIS_CLUSTER must be true or false"),
        ("PANJIKA_UPLOAD_WORKERS", "1", "upload_workers: give at least 2"),
        ("PANJIKA_STREAM_POLL_MS", "-1", "stream.poll_ms: invalid value"),
        ("PANJIKA_REDIS_PORT", "1", "PANJIKA_REDIS_PORT is not a setting. Those of [redis] are url, cluster"),
        ("PANJIKA_ROLES", "api,cook", "unknown variant `cook`, expected one of `api`"),
        ("PANJIKA_TLS_KEY", "server.key", "tls: missing field `certificate`"),
        ("PANJIKA_RECONCILE_AT", "2 am", "reconcile.at: write India's time"),
        ("PANJIKA_RECONCILE_FULL_CHECK_NIGHTS", "0", "reconcile.full_check_nights: give 1 to 365"),
    ];
    for (name, value, expected) in cases {
        let error = parse(SHORTEST, &[(name, value)]).err().expect(name);
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn paths_are_relative_to_the_file() {
    let variables = [
        ("PANJIKA_REDIS_CA_FILE", "redis.pem"),
        ("PANJIKA_SEARCH_CA_FILE", "search.pem"),
        ("PANJIKA_AADHAAR_CERTIFICATES", "a.cer,/b.cer"),
    ];
    let mut config = parse(EXAMPLE, &variables).unwrap();
    config.resolve_paths(Path::new("/etc"));
    let tls = config.tls.unwrap();
    for (path, expected) in [
        (Some(&config.key_file), "/etc/keys.json"),
        (Some(&tls.certificate), "/etc/server.pem"),
        (Some(&tls.key), "/etc/server.key"),
        (config.postgres["north"].ca_file.as_ref(), "/etc/ca.pem"),
        (config.redis.ca_file.as_ref(), "/etc/redis.pem"),
        (config.search.unwrap().ca_file.as_ref(), "/etc/search.pem"),
        (config.aadhaar.certificates.first(), "/etc/a.cer"),
        (config.aadhaar.certificates.last(), "/b.cer"),
    ] {
        assert_eq!(path.unwrap(), Path::new(expected));
    }
}
