//! Recall on Carnegie Mellon University's list of Indian names (CC BY 3.0), which is not in this
//! repository. The rules were tuned on its even lines, so the odd lines are the fair measure.

use std::io::Write;
use std::path::Path;

use crate::index::Index;

const LIST: &str = "../../shared/data/names/cmu_indian_names.tsv";

struct Row {
    line: usize,
    latin: String,
    devanagari: String,
}

fn rows() -> Option<Vec<Row>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(LIST);
    if !path.exists() {
        // The harness hides `eprintln!` from a test that passes.
        let notice = format!("skipped: no list of names at {}\n", path.display());
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
        return None;
    }
    let text = std::fs::read_to_string(path).unwrap();
    let rows = text.lines().zip(1..).skip(1).filter_map(|(row, line)| {
        let (latin, devanagari) = row.split_once('\t')?;
        Some(Row {
            line,
            latin: latin.to_owned(),
            devanagari: devanagari.to_owned(),
        })
    });
    Some(rows.collect())
}

/// The share of rows whose query finds the Latin name in the top ten, with the whole list indexed.
fn recall(
    label: &str,
    rows: &[Row],
    chosen: impl Fn(usize) -> bool,
    query: impl Fn(&Row) -> Option<String>,
) -> f64 {
    let index = Index::new(rows.iter().map(|row| row.latin.as_str()));
    let places: Vec<Option<usize>> = rows
        .iter()
        .filter(|row| chosen(row.line))
        .filter_map(|row| {
            let found = index.search(&query(row)?);
            Some(found.iter().position(|latin| *latin == row.latin))
        })
        .collect();
    let within = |top: usize| {
        let hits = places.iter().flatten().filter(|place| **place < top);
        hits.count() as f64 / places.len() as f64
    };
    println!(
        "{label}: {} queries, {:.1}% first, {:.1}% in the top ten",
        places.len(),
        100.0 * within(1),
        100.0 * within(10)
    );
    within(10)
}

fn in_devanagari(row: &Row) -> Option<String> {
    Some(row.devanagari.clone())
}

/// The Latin name with a letter dropped, added, changed or swapped, as the line number dictates.
fn mistyped(row: &Row) -> Option<String> {
    let mut letters = row.latin.to_lowercase().into_bytes();
    if letters.len() < 5 || !letters.iter().all(u8::is_ascii_lowercase) {
        return None;
    }
    let dice = (row.line as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let [.., kind, letter, place] = dice.to_le_bytes();
    let (letter, at) = (b'a' + letter % 26, usize::from(place) % (letters.len() - 1));
    match kind % 4 {
        0 => _ = letters.remove(at + 1),
        1 => letters.insert(at + 1, letter),
        2 => letters[at] = letter,
        _ => letters.swap(at, at + 1),
    }
    String::from_utf8(letters).ok()
}

#[test]
fn devanagari_finds_the_latin_name_on_held_out_lines() {
    let Some(rows) = rows() else { return };
    assert!(recall("odd lines", &rows, |line| line % 2 == 1, in_devanagari) >= 0.95);
}

#[test]
#[ignore = "for tuning: the held-out lines are the test"]
fn devanagari_finds_the_latin_name_on_tuning_lines() {
    let Some(rows) = rows() else { return };
    assert!(recall("even lines", &rows, |line| line % 2 == 0, in_devanagari) >= 0.95);
}

#[test]
fn a_name_with_one_typo_is_found() {
    let Some(rows) = rows() else { return };
    assert!(recall("one typo", &rows, |line| line % 8 == 1, mistyped) >= 0.9);
}
