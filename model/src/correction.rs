//! The rules for a refused row that comes back corrected, or with an answer.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::name::{Likeness, Name};
use crate::{Answer, Gender, Invalid, Pen, StudentFields};

/// What tells one row's child from another's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Particulars {
    name: Option<String>,
    born: Option<NaiveDate>,
    gender: Option<Gender>,
    father: Option<String>,
    mother: Option<String>,
    admission: Option<String>,
}

/// Whether a row is still about the child that it was about. A clerk may have copied it for a
/// sibling, or typed another child over it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Continuity {
    /// Sure enough to write to that child's record.
    Same,
    /// It may be a correction, or a twin.
    Alike,
    Other,
}

/// A birth date or a gender that differs counts 1, and a parent or an admission number 2.
const MOST_DIFFERENCES: usize = 2;

fn likeness(one: &Option<String>, other: &Option<String>) -> Option<Likeness> {
    Some(Name::new(one.as_ref()?).likeness(&Name::new(other.as_ref()?)))
}

fn differ<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
    one.zip(other).is_some_and(|(one, other)| one != other)
}

impl Particulars {
    pub fn of(row: &StudentFields) -> Self {
        let admission = row.admission_number.as_deref();
        Self {
            name: row.full_name.clone(),
            born: row.date_of_birth,
            gender: row.gender,
            father: row.father_name.clone(),
            mother: row.mother_name.clone(),
            admission: admission.map(|number| number.trim_start_matches('0').to_uppercase()),
        }
    }

    pub fn continuity(&self, later: &Self) -> Continuity {
        let other_person = |one, other| likeness(one, other) == Some(Likeness::Different);
        let differences = usize::from(differ(self.born, later.born))
            + usize::from(differ(self.gender, later.gender))
            + 2 * usize::from(other_person(&self.father, &later.father))
            + 2 * usize::from(other_person(&self.mother, &later.mother))
            + 2 * usize::from(differ(self.admission.as_ref(), later.admission.as_ref()));
        match likeness(&self.name, &later.name) {
            _ if differences > MOST_DIFFERENCES => Continuity::Other,
            Some(Likeness::Same) => Continuity::Same,
            Some(Likeness::Close) | None => Continuity::Alike,
            Some(Likeness::Different) => Continuity::Other,
        }
    }
}

/// Whether the record that was made from `before` can be brought to `after` by writing that row
/// over it. A row never empties a field, and one that names another school or PEN is no correction.
pub fn can_overwrite(before: &StudentFields, after: &StudentFields) -> bool {
    let mut values = before.beside(after);
    before.school_udise_code == after.school_udise_code
        && before.pen == after.pen
        && values.all(|(_, before, after)| before.is_none() || after.is_some())
}

const SAME: &[&str] = &["same", "old", "existing", "वही", "पुराना", "पुरानी"];
const NEW: &[&str] = &[
    "new",
    "different",
    "another",
    "other",
    "not same",
    "नया",
    "नई",
    "नयी",
    "अलग",
];
const FILLERS: &[&str] = &[
    "a",
    "an",
    "the",
    "is",
    "it",
    "as",
    "child",
    "student",
    "pupil",
    "boy",
    "girl",
    "one",
    "admission",
    "बच्चा",
    "बच्ची",
    "छात्र",
    "छात्रा",
    "है",
];

pub const NOT_AN_ANSWER: Invalid = Invalid::new(
    "not_an_answer",
    "is not an answer. Write \"same child\", \"new child\" or a candidate's PEN.",
);
pub const NOT_A_CANDIDATE: Invalid = Invalid::new(
    "not_a_candidate",
    "names nobody whom this row may be about. Choose one of its candidates.",
);
pub const WHICH_CANDIDATE: Invalid = Invalid::new(
    "which_candidate",
    "does not say which of the candidates it is. Give that one's PEN.",
);

/// "The same as `chosen`", or as the only candidate.
pub fn same_as(chosen: Option<Pen>, candidates: &[Pen]) -> Result<Answer, Invalid> {
    match (chosen, candidates) {
        (Some(pen), _) if candidates.contains(&pen) => Ok(Answer::Same(pen)),
        (None, [only]) => Ok(Answer::Same(*only)),
        (None, [_, _, ..]) => Err(WHICH_CANDIDATE),
        _ => Err(NOT_A_CANDIDATE),
    }
}

/// Reads a result workbook's `answer` cell. "Yes" and "no" are left out: they could mean either.
pub fn read_answer(text: &str, candidates: &[Pen]) -> Result<Answer, Invalid> {
    let mut chosen = text.parse().ok();
    let mut words = Vec::new();
    if chosen.is_none() {
        for word in text.split([' ', ':', ',', '.', '_', '(', ')', '"']) {
            match word.parse() {
                Ok(pen) if chosen.is_none() => chosen = Some(pen),
                _ => words.extend(word.split('-').map(str::to_lowercase)),
            }
        }
    }
    for word in &mut words {
        if let Some(bare) = word.strip_suffix("child") {
            *word = bare.to_owned();
        }
    }
    words.retain(|word| !word.is_empty() && !FILLERS.contains(&word.as_str()));
    match (words.join(" ").as_str(), chosen) {
        ("", Some(_)) => same_as(chosen, candidates),
        (said, _) if SAME.contains(&said) => same_as(chosen, candidates),
        (said, None) if NEW.contains(&said) => Ok(Answer::New),
        _ => Err(NOT_AN_ANSWER),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Name, birth date, father, mother and admission number.
    fn row(cells: &str) -> StudentFields {
        let cell = |index| {
            let text = cells.split('|').nth(index);
            text.filter(|text| !text.is_empty()).map(str::to_owned)
        };
        StudentFields {
            full_name: cell(0),
            date_of_birth: cell(1).map(|date| date.parse().unwrap()),
            father_name: cell(2),
            mother_name: cell(3),
            admission_number: cell(4),
            ..StudentFields::default()
        }
    }

    #[test]
    fn a_copied_or_overtyped_row_is_not_the_same_child() {
        use Continuity::*;
        let first = Particulars::of(&row("Asha Verma|2014-03-02|Mohan Verma|Sita|07"));
        for (later, expected) in [
            ("Asha Verma|2015-11-21|Mohan Verma|Sita|7", Same),
            ("VERMA ASHA|2014-03-02|Dinesh Verma|Sita|7", Same),
            ("Asha V|2014-03-02|Mohan Verma|Sita|7", Alike),
            ("|2014-03-02|Mohan Verma|Sita|7", Alike),
            ("Deepak Verma|2014-03-02|Mohan Verma|Sita|7", Other),
            ("Asha Verma|2014-03-02|Dinesh Verma|Kamla|7", Other),
            ("Asha Verma|2015-11-21|||8", Other),
        ] {
            let found = first.continuity(&Particulars::of(&row(later)));
            assert_eq!(found, expected, "{later}");
        }
    }

    #[test]
    fn a_row_cannot_overwrite_a_field_with_nothing() {
        let before = row("Asha|2014-03-02|Mohan");
        assert!(can_overwrite(&before, &row("Usha|2015-03-02|Sohan|Sita")));
        assert!(!can_overwrite(&before, &row("Asha|2014-03-02||Sita")));
    }

    #[test]
    fn an_answer_is_read_in_ordinary_spellings() {
        let [one, two, stranger] = [1, 2, 3].map(|n| Pen::new("UP".parse().unwrap(), 2026, n));
        for text in [
            "same child",
            "Same",
            "SAME-CHILD.",
            "samechild",
            "it is the same",
            "वही बच्चा",
        ] {
            assert_eq!(read_answer(text, &[one]), Ok(Answer::Same(one)), "{text}");
            assert_eq!(read_answer(text, &[one, two]), Err(WHICH_CANDIDATE));
        }
        for text in [
            "new child",
            "New",
            "a different student",
            "not the same",
            "नया",
        ] {
            assert_eq!(read_answer(text, &[one]), Ok(Answer::New), "{text}");
        }
        for text in [format!("{two}"), format!("same as {two}")] {
            assert_eq!(read_answer(&text, &[one, two]), Ok(Answer::Same(two)));
        }
        assert_eq!(read_answer(stranger.as_str(), &[one]), Err(NOT_A_CANDIDATE));
        for text in ["yes", "no", "not new", "child", &format!("new {one}")] {
            assert_eq!(read_answer(text, &[one]), Err(NOT_AN_ANSWER), "{text}");
        }
    }
}
