//! Each released field of `changes.proto` keeps its message, name, type and number.

use std::collections::BTreeSet;

use super::{assert_no_breaks, no_longer_true, released_text};

/// Each statement after the blocks that hold it, such as `message Change > int32 version = 1`.
fn statements(proto: &str) -> BTreeSet<String> {
    let code: Vec<&str> = proto
        .lines()
        .filter_map(|line| line.split("//").next())
        .collect();
    let mut blocks: Vec<String> = Vec::new();
    let mut statements = BTreeSet::new();
    for piece in code.join(" ").split_inclusive(['{', '}', ';']) {
        // What follows a bracket is an option, such as `[deprecated = true]`.
        let words = piece.split(['{', '}', ';', '[']).next().unwrap_or_default();
        let words = words.split_whitespace().collect::<Vec<_>>().join(" ");
        match piece.chars().last() {
            Some('{') => blocks.push(words),
            Some('}') => drop(blocks.pop()),
            Some(';') => {
                statements.insert([blocks.as_slice(), &[words]].concat().join(" > "));
            }
            _ => {}
        }
    }
    statements
}

#[test]
fn the_event_schema_has_only_grown() {
    let released = statements(&released_text("changes.proto"));
    let today = statements(include_str!(
        "../../../stream/proto/panjika/v1/changes.proto"
    ));
    assert_no_breaks(&no_longer_true(&released, &today));
}
