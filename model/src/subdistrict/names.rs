//! When two names of places are the same, and when one may be a misspelling of the other.

use crate::name::Name;

/// Words that say only what kind of place it is.
const KINDS: [&str; 8] = [
    "block", "taluk", "taluka", "tehsil", "mandal", "brc", "cluster", "crc",
];

/// Names are the same if this is: case, spaces and punctuation do not count.
pub fn fold(name: &str) -> String {
    let name = name.to_lowercase().replace('&', "and");
    name.chars()
        .filter(|c| !c.is_ascii_punctuation() && !c.is_whitespace())
        .collect()
}

fn words(name: &str) -> Vec<String> {
    let name = name.to_lowercase();
    name.split(|c: char| c.is_ascii_punctuation() || c.is_whitespace())
        .filter(|word| !word.is_empty() && !KINDS.contains(word))
        .map(str::to_owned)
        .collect()
}

/// Numbers and abbreviations are what tell real neighbours apart: "Zone 11" from "Zone 12", and
/// "PUPS Vallioor" from "PUMS Vallioor".
fn can_be_misspelt(word: &str) -> bool {
    let has_vowel = !word.is_ascii() || word.contains(['a', 'e', 'i', 'o', 'u']);
    let is_roman = word.chars().all(|c| "ivx".contains(c));
    has_vowel && !is_roman && !word.contains(char::is_numeric)
}

/// Whether two words sound alike, or are one slip apart. A long one may have two.
fn is_variant(one: &str, other: &str) -> bool {
    if !can_be_misspelt(one) || !can_be_misspelt(other) {
        return false;
    }
    let spellings = [one, other].map(|word| Name::new(word).spelling());
    let slips = match one.chars().count().max(other.chars().count()) {
        ..5 => 0,
        5..10 => 1,
        _ => 2,
    };
    strsim::osa_distance(one, other) <= slips
        || strsim::osa_distance(&spellings[0], &spellings[1]) <= slips.min(1)
}

/// A name with a word more, such as "Palani - Urban" beside "Palani", is another place.
pub(super) fn is_near(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(words);
    if one.len() == other.len() {
        let mut pairs = one.iter().zip(&other);
        return !one.is_empty() && pairs.all(|(one, other)| one == other || is_variant(one, other));
    }
    // The words may be run together in one of them.
    let rest = |name: &[String], beside: &[String]| {
        Vec::from_iter(name.iter().filter(|word| !beside.contains(word)).cloned())
    };
    let rests = [rest(&one, &other), rest(&other, &one)];
    let are_words = rests.iter().flatten().all(|word| can_be_misspelt(word));
    let [one, other] = rests.map(|words| words.concat());
    are_words && one.len().abs_diff(other.len()) <= 2 && is_variant(&one, &other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_near_and_a_neighbour_is_not() {
        for (one, other, near) in [
            ("Athoor", "Athur", true),
            ("Athoor", "Athoor Block", true),
            ("Palani - Urban", "Pallani Urban", true),
            ("Sankarankovil", "Sankaran Koil", true),
            ("Ferozepur-1", "Ferozpur 1", true),
            ("Baraut", "बरौत", true),
            ("Palani", "Palani - Urban", false),
            ("Palani - Rural", "Palani - Urban", false),
            ("Madurai East", "Madurai West", false),
            ("Madurai North", "Madurai South", false),
            ("Ferozepur-1", "Ferozepur-2", false),
            ("SOUTH3", "SOUTH4", false),
            ("Vembakottai I", "Vembakottai II", false),
            ("Vembakottai", "Vembakottai I", false),
            ("PUPS Vallioor", "PUMS Vallioor", false),
            ("SNKL. GGHSS", "SNKL. GAGHSS", false),
        ] {
            assert_eq!(is_near(one, other), near, "{one}, {other}");
            assert_eq!(is_near(other, one), near, "{other}, {one}");
        }
    }
}
