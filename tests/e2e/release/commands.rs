//! Each released command keeps its flags, and takes the same values. Its help may be reworded.

use std::collections::BTreeSet;
use std::process::Output;

use super::{assert_no_breaks, no_longer_true, released_text};
use crate::harness::panjika;

/// Values are checked as they are read, so `-h` at the end checks a command line without running it.
fn with_help(arguments: &str) -> Output {
    let mut command = panjika();
    command.args(arguments.split_whitespace()).arg("-h");
    command.output().unwrap()
}

/// The text of a note such as `[default: students]`.
fn note<'a>(description: &'a str, label: &str) -> Option<&'a str> {
    let (_, rest) = description.rsplit_once(&format!("[{label}: "))?;
    rest.split(']').next()
}

/// What a help page says of each flag and argument, apart from its description.
fn facts(command: &str, help: &str) -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    let mut position = 0;
    for line in help
        .lines()
        .map(str::trim)
        .filter(|line| line.starts_with(['-', '<', '[']))
    {
        let (form, description) = line.split_once("  ").unwrap_or((line, ""));
        let flags = form.split([' ', ',']).filter(|word| word.starts_with('-'));
        let mut names: Vec<String> = flags.map(String::from).collect();
        if names.is_empty() {
            position += 1;
            names.push(format!("argument {position}"));
        }
        let takes = if form.contains(['<', '[']) {
            "a value"
        } else {
            "no value"
        };
        let mut said = vec![format!("takes {takes}")];
        said.extend(form.ends_with("...").then(|| "takes a list".into()));
        let variable = note(description, "env").and_then(|note| note.split('=').next());
        said.extend(variable.map(|name| format!("is also set by {name}")));
        // One of several words is prose.
        let default = note(description, "default").filter(|value| !value.contains(' '));
        said.extend(default.map(|value| format!("is {value} by default")));
        let choices = note(description, "possible values")
            .into_iter()
            .flat_map(|list| list.split(", "));
        said.extend(choices.map(|value| format!("accepts {value}")));
        for name in names {
            facts.extend(said.iter().map(|said| format!("{command} {name} {said}")));
        }
    }
    facts
}

/// The flags and arguments that a usage line has outside brackets.
fn required(help: &str) -> BTreeSet<String> {
    let usage = help.lines().find(|line| line.starts_with("Usage:"));
    let mut words = usage.unwrap_or_default().split(' ');
    let mut required = BTreeSet::new();
    let mut position = 0;
    while let Some(word) = words.next() {
        if word.starts_with('-') {
            required.insert(word.to_owned());
            words.next();
        } else if word.starts_with('<') {
            position += 1;
            required.insert(format!("argument {position}"));
        }
    }
    required
}

#[test]
fn the_released_commands_and_flags_remain() {
    let mut breaks = Vec::new();
    let snapshot = released_text("commands.txt");
    let pages: Vec<&str> = snapshot.split("$ panjika").skip(1).collect();
    assert!(!pages.is_empty());
    for page in pages {
        let (words, released) = page.split_once('\n').unwrap();
        let command = format!("panjika{words}");
        let output = with_help(words);
        if !output.status.success() {
            breaks.push(format!("{command} has gone"));
            continue;
        }
        let today = String::from_utf8(output.stdout).unwrap();
        breaks.extend(no_longer_true(
            &facts(&command, released),
            &facts(&command, &today),
        ));
        for name in required(&today).difference(&required(released)) {
            breaks.push(format!("{command} now requires {name}"));
        }
    }
    assert_no_breaks(&breaks);
}

#[test]
fn the_released_flags_take_the_same_values() {
    assert!(
        !with_help("reconcile --state 7").status.success(),
        "-h hides a wrong value"
    );
    let mut breaks = Vec::new();
    for line in released_text("arguments.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
    {
        let output = with_help(line);
        if !output.status.success() {
            breaks.push(format!(
                "panjika {line}: {}",
                String::from_utf8_lossy(&output.stderr)
            ));
        }
    }
    assert_no_breaks(&breaks);
}
