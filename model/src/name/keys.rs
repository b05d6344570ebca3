//! What is stored beside a name, to find the record by.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Name;

/// The name's spelling and then each word's key, a line each, so that they cost one allocation.
#[derive(Clone)]
pub struct NameKeys {
    lines: Arc<str>,
    spelling_ends: usize,
}

impl NameKeys {
    pub fn of(full_name: &str) -> Self {
        let name = Name::new(full_name);
        let mut lines = name.spelling();
        let spelling_ends = lines.len();
        for word in name.words() {
            lines.push('\n');
            lines.push_str(word.key());
        }
        Self {
            lines: lines.into(),
            spelling_ends,
        }
    }

    pub fn spelling(&self) -> &str {
        &self.lines[..self.spelling_ends]
    }

    pub fn of_words(&self) -> SmallVec<[&str; 6]> {
        self.lines[self.spelling_ends..]
            .split(['\n'])
            .skip(1)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn they_are_the_names_own_whatever_is_in_it() {
        let parts = [
            "",
            " ",
            "\n",
            "\r\n",
            ".",
            "Md",
            "Shri",
            "Asha",
            "RK",
            "7",
            "आशा",
            "மு",
            "عائشہ",
            "李",
            "ﷺ",
        ];
        let mut random = StdRng::seed_from_u64(1);
        for length in (0..2000).map(|case| case % 80) {
            let text: String = (0..length)
                .map(|_| *parts.choose(&mut random).unwrap())
                .collect();
            let keys = NameKeys::of(&text);
            let name = Name::new(&text);
            assert_eq!(keys.spelling(), name.spelling(), "{text:?}");
            let words: Vec<&str> = name.words().iter().map(|word| word.key()).collect();
            assert_eq!(keys.of_words()[..], words, "{text:?}");
        }
    }
}
