//! `PANJIKA_` variables that mean nothing.

use serde_json::Value;

use crate::fixtures::SMALL;

/// Each with the variable that was meant.
const MISSPELT: [(&str, &str); 3] = [
    (
        "PANJIKA_POSTGRES_MAIN_CONECTIONS",
        "PANJIKA_POSTGRES_MAIN_CONNECTIONS",
    ),
    ("PANJIKA_PUBILC_URL", "PANJIKA_PUBLIC_URL"),
    ("PANJIKA_REDDIS_URL", "PANJIKA_REDIS_URL"),
];
const REAL: [(&str, &str); 8] = [
    ("PANJIKA_TOKEN", "hush"),
    ("PANJIKA_BACKUP_PASSPHRASE", "hush"),
    ("PANJIKA_URL", "http://127.0.0.1"),
    ("PANJIKA_FULL", "1"),
    ("PANJIKA_DEV_SEARCH_HEAP", "1g"),
    ("PANJIKA_TEST_QUICK", "1"),
    ("PANJIKA_BINARY", "panjika"),
    ("PANJIKA_SHARDS_UP", "main"),
];

fn variables() -> Vec<(&'static str, &'static str)> {
    let misspelt = MISSPELT.map(|(name, _)| (name, "hush"));
    [&misspelt[..], &REAL].concat()
}

#[track_caller]
fn assert_warned(lines: &[impl AsRef<str>]) {
    let lines = Vec::from_iter(lines.iter().map(AsRef::as_ref));
    assert_eq!(lines.len(), MISSPELT.len(), "{lines:?}");
    for (line, (given, meant)) in lines.iter().zip(MISSPELT) {
        assert!(
            line.contains(given) && line.contains(meant) && !line.contains("hush"),
            "{line}"
        );
    }
}

#[test]
fn a_command_warns_of_a_misspelt_variable_and_goes_on() {
    let mut token = SMALL.command();
    token.args(["token", "--role", "national"]);
    let quiet = token.envs(REAL).output().unwrap();
    assert!(
        quiet.status.success() && quiet.stderr.is_empty(),
        "{quiet:?}"
    );
    let output = token.envs(variables()).output().unwrap();
    assert_warned(&Vec::from_iter(
        String::from_utf8_lossy(&output.stderr).lines(),
    ));
    assert!(output.status.success());
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 1);
}

#[test]
fn the_server_logs_a_misspelt_variable_and_doctor_lists_it() {
    let _serving = SMALL.add_process_with(&["api"], &variables());
    let log = std::fs::read_to_string(SMALL.folder.join("panjika.log")).unwrap();
    let warnings = Vec::from_iter(log.lines().filter(|line| line.contains("means nothing")));
    assert_warned(&warnings);
    let entry: Value = serde_json::from_str(warnings[0]).unwrap();
    assert_eq!(entry["level"], "WARN");
    assert_warned(&SMALL.doctor("variables", &variables()));
}
