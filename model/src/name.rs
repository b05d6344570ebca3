//! Comparing names as Indians write them.
//!
//! Each word is held in three forms: `plain` as written, `spelling` with true variants folded, and
//! `key` with similar sounds folded too. Spellings and keys are stored, so a change to the rules that
//! make them needs the stored ones recomputed.

mod align;
mod distance;
mod indic;
mod keys;
mod likeness;
mod near;
mod score;
mod script;
mod slip;
mod sound;
mod split;
mod urdu;
mod variation;
mod vocabulary;
mod word;

use std::borrow::Cow;

pub use keys::NameKeys;
pub use likeness::Likeness;
pub use variation::{Variation, is_placeholder, is_shortened};
pub use word::Word;

const LONGEST_SPELLING: usize = 200;

/// A person's name in any script, ready to be compared.
#[derive(Clone, Debug)]
pub struct Name {
    /// Every word in written order, the leading titles included.
    written: Vec<Word>,
    titles: usize,
}

impl Name {
    /// Reads a name. Any text will do; text with no letters or digits has no words.
    pub fn new(text: &str) -> Name {
        let written = split::words(text);
        let leading = written.iter().take_while(|word| word.is_title()).count();
        // In "Master" or "Shri K." the title is the only full word, so it is kept.
        let named = written[leading..].iter().any(Word::is_full);
        let titles = if named { leading } else { 0 };
        Name { written, titles }
    }

    /// The words in written order, without titles such as Shri or Late.
    pub fn words(&self) -> &[Word] {
        &self.written[self.titles..]
    }

    /// The words' spellings, sorted and joined by a space, in at most 200 bytes.
    pub fn spelling(&self) -> String {
        let mut spellings: Vec<&str> = self.words().iter().map(Word::spelling).collect();
        spellings.sort_unstable();
        shortened(spellings.join(" "))
    }

    /// Whether two names can be one person's. The order of the two does not matter.
    pub fn likeness(&self, other: &Name) -> Likeness {
        likeness::between(self, other)
    }

    /// How the two differ. `parents` are the names that show which words are the family's.
    pub fn variation(&self, other: &Name, parents: &[&str]) -> Variation {
        let is_family = |word: &Word| {
            parents.iter().any(|parent| {
                let parent = Name::new(parent);
                let mut words = parent.words().iter();
                words.any(|theirs| theirs.spelling() == word.spelling())
            })
        };
        variation::between(self, other, &is_family)
    }

    /// How well a candidate answers this query: 1 only for the same words as written, and 0 when
    /// some word of the query matches nothing.
    pub fn score(&self, candidate: &Name) -> f32 {
        score::of(self, candidate)
    }

    /// The possible readings of the name. A title can be part of it (Sri Devi), and a short title or
    /// abbreviation can be initials (MS Dhoni, SK Sharma).
    fn readings(&self) -> Vec<Cow<'_, [Word]>> {
        let starts = if self.titles > 0 {
            &[self.titles, 0][..]
        } else {
            &[0]
        };
        let mut readings = Vec::new();
        for &start in starts {
            let words = &self.written[start..];
            readings.push(Cow::Borrowed(words));
            readings.extend(split::as_initials(words).map(Cow::Owned));
        }
        readings
    }
}

/// Ends an overlong spelling with a hash of the whole, so that cutting it does not merge two names.
fn shortened(mut spelling: String) -> String {
    if spelling.len() > LONGEST_SPELLING {
        // FNV-1a, because the result is stored and the standard hasher may change between releases.
        let hash = spelling.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        let suffix = format!("#{hash:016x}");
        spelling.truncate(spelling.floor_char_boundary(LONGEST_SPELLING - suffix.len()));
        spelling.push_str(&suffix);
    }
    spelling
}
