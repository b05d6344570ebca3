//! What to look for, given a typed name. The engine and the shards are asked for the same terms.

use panjika_model::name::{Name, Word};

/// How many candidates are fetched for ranking, and so the most that a search can list.
pub(crate) const CANDIDATES: usize = 200;

/// A whole word of the query.
pub(crate) struct Term<'a> {
    pub(crate) word: &'a Word,
    /// Keys of the word with a typo, or in another transliteration.
    pub(crate) near: Vec<String>,
    /// The key of its initial, if the query has another whole word to match on.
    pub(crate) abbreviated: Option<String>,
}

pub(crate) struct Terms<'a> {
    pub(crate) name: &'a Name,
    pub(crate) words: Vec<Term<'a>>,
    pub(crate) initials: Vec<&'a str>,
    /// For a query of two words: the key of a stored name that runs them together.
    pub(crate) joined: Option<String>,
}

fn key_of(text: &str) -> Option<String> {
    Name::new(text)
        .words()
        .first()
        .map(|word| word.key().to_owned())
}

/// The keys of neighbouring words run together, as Ram Kumar is often written Ramkumar.
pub(crate) fn joined_keys(name: &Name) -> Vec<String> {
    let pairs = name
        .words()
        .windows(2)
        .filter(|pair| !pair.iter().any(Word::is_initial));
    pairs
        .filter_map(|pair| key_of(&[pair[0].plain(), pair[1].plain()].concat()))
        .collect()
}

impl<'a> Terms<'a> {
    pub(crate) fn new(name: &'a Name) -> Self {
        let only_initials = name.words().iter().all(Word::is_initial);
        let (initials, words): (Vec<&Word>, Vec<&Word>) = name
            .words()
            .iter()
            .partition(|word| word.is_initial() && !only_initials);
        let several = words.len() > 1;
        let term = |word: &'a Word| Term {
            word,
            near: word.near_keys(),
            abbreviated: word
                .plain()
                .chars()
                .next()
                .filter(|first| several && first.is_alphabetic())
                .and_then(|first| key_of(&first.to_string())),
        };
        Self {
            name,
            joined: joined_keys(name).pop().filter(|_| words.len() == 2),
            words: words.into_iter().map(term).collect(),
            initials: initials.into_iter().map(Word::initial).collect(),
        }
    }
}
