//! Search in miniature: fetch by key as the databases do, then rank by score.

use std::collections::HashMap;

use panjika_model::name::{Name, Word};

const MOST_CANDIDATES: usize = 300;

pub(crate) struct Index<'a> {
    names: Vec<(&'a str, Name)>,
    by_key: HashMap<String, Vec<usize>>,
}

impl<'a> Index<'a> {
    pub(crate) fn new(texts: impl IntoIterator<Item = &'a str>) -> Index<'a> {
        let names: Vec<_> = texts
            .into_iter()
            .map(|text| (text, Name::new(text)))
            .collect();
        let mut by_key: HashMap<String, Vec<usize>> = HashMap::new();
        for (id, (_, name)) in names.iter().enumerate() {
            for word in name.words() {
                by_key.entry(word.key().to_owned()).or_default().push(id);
            }
        }
        Index { names, by_key }
    }

    /// The names that match, best first.
    pub(crate) fn search(&self, query: &str) -> Vec<&'a str> {
        let query = Name::new(query);
        let mut scored: Vec<(f32, &str)> = self
            .fetch(&query)
            .into_iter()
            .map(|id| (query.score(&self.names[id].1), self.names[id].0))
            .filter(|(score, _)| *score > 0.0)
            .collect();
        scored.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
        scored.into_iter().map(|(_, text)| text).collect()
    }

    fn fetch(&self, query: &Name) -> Vec<usize> {
        let full_words = query.words().iter().filter(|word| !word.is_initial());
        let found = full_words
            .map(|word| self.holders(word))
            .reduce(|all, next| {
                all.into_iter()
                    .filter_map(|(id, grade)| Some((id, grade + next.get(&id)?)))
                    .collect()
            });
        let mut found: Vec<(usize, u32)> = found.unwrap_or_default().into_iter().collect();
        found.sort_by_key(|&(id, grade)| (grade, id));
        found
            .into_iter()
            .take(MOST_CANDIDATES)
            .map(|(id, _)| id)
            .collect()
    }

    /// The names that hold the word, graded 0 for its own key and 1 for a near one.
    fn holders(&self, word: &Word) -> HashMap<usize, u32> {
        let near = word.near_keys().into_iter().map(|key| (key, 1));
        near.chain([(word.key().to_owned(), 0)])
            .flat_map(|(key, grade)| {
                self.by_key
                    .get(&key)
                    .into_iter()
                    .flatten()
                    .map(move |id| (*id, grade))
            })
            .collect()
    }
}
