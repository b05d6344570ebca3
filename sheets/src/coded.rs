//! Fields whose values come from a short list, and what people say that other words for them mean.

use panjika_model::{Class, Message, Shape, message, text};
use serde::{Deserialize, Serialize};

use crate::field::FieldId;
use crate::read::Cell;
use crate::value::{class, shape};
use crate::{Kind, conceal};

/// The most that one answer, one layout or one state may have.
pub const MAX_VALUE_ANSWERS: usize = 500;
pub(crate) const MAX_VALUE_CHARS: usize = 40;
/// Stands for all the days of a register.
const MARK: &str = "mark";

/// What a word or a code in a file means.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ValueAnswer {
    pub field: String,
    /// As in the file. Case and surrounding spaces do not matter.
    pub value: String,
    /// `None`: it is none of the field's values.
    pub meaning: Option<String>,
}

/// A field that values can be mapped for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct CodedField {
    pub name: &'static str,
    pub meanings: Vec<String>,
    #[serde(skip)]
    id: FieldId,
}

/// The form in which values are compared. Signs are kept, since `X`, `•` and `+2` are values.
pub(crate) fn value_key(value: &str) -> String {
    text::tidy(value).to_lowercase()
}

impl FieldId {
    /// The name under which its values are mapped, if they can be.
    pub(crate) fn coded_name(self) -> Option<&'static str> {
        match self.shape() {
            _ if matches!(self, Self::OfState(_)) => None,
            Shape::Presence => Some(MARK),
            Shape::Choice(..) | Shape::Coded(_) | Shape::Flag | Shape::Class => Some(self.name()),
            _ => None,
        }
    }

    pub(crate) fn meanings(self) -> Vec<String> {
        let words: &[&str] = match self.shape() {
            Shape::Choice(values, _) => values,
            Shape::Coded(list) => {
                return list.codes().iter().map(|code| code.word.into()).collect();
            }
            Shape::Flag => &["yes", "no"],
            Shape::Presence => &["present", "absent", "leave", "holiday"],
            _ => {
                let classes = (-3..=12_i64).filter_map(|number| Class::try_from(number).ok());
                return classes.map(class::label).collect();
            }
        };
        words.iter().map(|word| word.to_string()).collect()
    }

    /// Which of [`Self::meanings`] a cell has with no help.
    pub(crate) fn standard_meaning(self, cell: &Cell) -> Option<String> {
        let read = |cell: &Cell| {
            let value = shape::read(self, self.described(), cell, false).ok()?;
            Some(value.map(|value| value.to_string()))
        };
        let value = read(cell)?;
        let mut meanings = self.meanings().into_iter();
        meanings.find(|meaning| read(&Cell::borrowed(meaning)).as_ref() == Some(&value))
    }
}

impl CodedField {
    /// Those of some kinds of file, each once.
    pub fn of(kinds: &[Kind]) -> Vec<Self> {
        let mut fields: Vec<Self> = Vec::new();
        for &id in kinds.iter().flat_map(|&kind| FieldId::of(kind)) {
            if let Some(name) = id.coded_name()
                && fields.iter().all(|field| field.name != name)
            {
                let meanings = id.meanings();
                fields.push(Self { name, meanings, id });
            }
        }
        fields
    }

    fn has_meaning(&self, meaning: &str) -> bool {
        let is_class =
            self.id.shape() == Shape::Class && class::parse(&Cell::borrowed(meaning)).is_ok();
        is_class
            || self
                .meanings
                .iter()
                .any(|known| known.eq_ignore_ascii_case(meaning))
    }
}

impl ValueAnswer {
    pub fn is_about(&self, other: &Self) -> bool {
        self.field == other.field && value_key(&self.value) == value_key(&other.value)
    }

    /// Finds the faults that can be seen without a file.
    pub fn check_all(answers: &[Self], kinds: &[Kind]) -> Result<(), Message> {
        if answers.len() > MAX_VALUE_ANSWERS {
            return Err(message!(
                too_many_value_answers,
                "There are over {limit} values. Give only those that the files have.",
                limit = MAX_VALUE_ANSWERS
            ));
        }
        let fields = CodedField::of(kinds);
        let mut seen = std::collections::BTreeMap::new();
        for answer in answers {
            answer.check(&fields)?;
            let earlier = seen.insert((&answer.field, value_key(&answer.value)), &answer.meaning);
            if earlier.is_some_and(|earlier| *earlier != answer.meaning) {
                return Err(message!(
                    two_meanings_for_value,
                    "Two meanings are given for \"{value}\" in {field}. Choose one.",
                    value = answer.value,
                    field = answer.field
                ));
            }
        }
        Ok(())
    }

    fn check(&self, fields: &[CodedField]) -> Result<(), Message> {
        let Some(field) = fields.iter().find(|field| field.name == self.field) else {
            let names = Vec::from_iter(fields.iter().map(|field| field.name)).join(", ");
            return Err(message!(
                values_of_unknown_field,
                "\"{name}\" is not a field whose values can be mapped. Choose from: {names}.",
                name = conceal::excerpt(&self.field, 40),
                names
            ));
        };
        let value = text::tidy(&self.value);
        if value.is_empty() || conceal::excerpt(&value, MAX_VALUE_CHARS) != value {
            return Err(message!(
                value_cannot_be_mapped,
                "A value for {field} is empty, has over {limit} characters or holds a long number. Give the word or code as the file has it.",
                field = field.name,
                limit = MAX_VALUE_CHARS
            ));
        }
        match &self.meaning {
            Some(meaning) if !field.has_meaning(meaning) => Err(message!(
                unknown_meaning,
                "\"{meaning}\" is not a value of {field}. Choose from: {meanings}.",
                meaning = conceal::excerpt(meaning, 40),
                field = field.name,
                meanings = field.meanings.join(", ")
            )),
            _ => Ok(()),
        }
    }

    /// As [`Self::check_all`]. A state's list must also leave known words, and the values of
    /// our own exports, their meaning.
    pub fn check_for_state(answers: &[Self]) -> Result<(), Message> {
        Self::check_all(answers, &Kind::ALL)?;
        let fields = CodedField::of(&Kind::ALL);
        let is_ours = |answer: &&Self| {
            let mut fields = fields.iter().filter(|field| field.name == answer.field);
            let letters: &[&str] = if answer.field == MARK {
                &["p", "a", "l"]
            } else {
                &[]
            };
            let value = value_key(&answer.value);
            let is_word = value.chars().filter(|c| c.is_alphabetic()).count() > 3;
            let contradicts = |field: &CodedField| {
                let standard = field.id.standard_meaning(&Cell::borrowed(&answer.value));
                is_word
                    && standard.is_some_and(|standard| {
                        Some(value_key(&standard)) != answer.meaning.as_deref().map(value_key)
                    })
            };
            letters.contains(&value.as_str())
                || fields.any(|field| {
                    contradicts(field) || field.meanings.iter().any(|ours| value_key(ours) == value)
                })
        };
        match answers.iter().find(is_ours) {
            Some(answer) => Err(message!(
                state_value_is_standard,
                "\"{value}\" already has a meaning in {field}, which a state cannot change. Leave it out; a school can still map it for one layout.",
                value = answer.value,
                field = answer.field
            )),
            None => Ok(()),
        }
    }
}
