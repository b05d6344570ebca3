//! What a column's words and codes stand for, where that is not the standard meaning.

use foldhash::HashMap;
use panjika_model::Shape;

use super::column::ColumnValues;
use super::phrase::Phrase;
use crate::coded::value_key;
use crate::field::FieldId;
use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, words};
use crate::{Layout, MAX_VALUE_ANSWERS, Options, ValueAnswer, ValueSource};

/// Values by their keys, each with the cell that is read instead. An empty cell has no meaning.
#[derive(Clone, Default)]
pub(crate) struct Legend(HashMap<String, (Cell<'static>, ValueSource)>);

impl Legend {
    #[inline]
    pub(crate) fn get(&self, cell: &Cell) -> Option<&(Cell<'static>, ValueSource)> {
        if self.0.is_empty() {
            return None;
        }
        self.look_up(cell)
    }

    #[inline(never)]
    fn look_up(&self, cell: &Cell) -> Option<&(Cell<'static>, ValueSource)> {
        self.0.get(&value_key(&cell.text()))
    }

    fn add(&mut self, value: &str, meaning: Cell<'static>, source: ValueSource) {
        let known = self
            .0
            .entry(value_key(value))
            .or_insert((meaning.clone(), source));
        if source < known.1 {
            *known = (meaning, source);
        }
    }
}

/// What people have said about the values of a sheet's fields.
#[derive(Default)]
pub(super) struct Meanings {
    by_field: HashMap<String, Legend>,
    /// The part that is remembered with the layout.
    pub(super) answers: Vec<ValueAnswer>,
}

impl Meanings {
    pub(super) fn new(options: &Options, layout: Option<&Layout>) -> Self {
        let mut all = Self::default();
        for (answers, source) in [
            (options.answers.values.as_slice(), ValueSource::Answer),
            (
                layout.map_or(&[][..], |layout| &layout.values),
                ValueSource::Layout,
            ),
            (&options.state_values, ValueSource::State),
        ] {
            for answer in answers {
                let legend = all.by_field.entry(answer.field.clone()).or_default();
                let is_new = legend.get(&Cell::borrowed(&answer.value)).is_none();
                if is_new && source != ValueSource::State && all.answers.len() < MAX_VALUE_ANSWERS {
                    all.answers.push(answer.clone());
                }
                let meaning = Cell::owned(answer.meaning.clone().unwrap_or_default());
                legend.add(&answer.value, meaning, source);
            }
        }
        all
    }

    fn of(&self, field: FieldId) -> Option<&Legend> {
        self.by_field.get(field.coded_name()?)
    }

    pub(super) fn knows(&self, field: FieldId, cell: &Cell) -> bool {
        self.of(field)
            .is_some_and(|legend| legend.get(cell).is_some())
            || guess(field, cell).is_some()
    }

    pub(super) fn legend(&self, field: FieldId, header: &str, values: &ColumnValues) -> Legend {
        let mut legend = self.of(field).cloned().unwrap_or_default();
        for (code, meaning) in of_header(field, header, values) {
            legend.add(&code, meaning, ValueSource::Header);
        }
        for cell in &values.stated {
            if let Some(meaning) = guess(field, cell) {
                legend.add(&cell.text(), Cell::borrowed(meaning), ValueSource::Guess);
            }
        }
        legend
    }
}

fn guess(field: FieldId, cell: &Cell) -> Option<&'static str> {
    (field == FieldId::Category).then(|| VOCABULARY.guess.of_text(&cell.text()))?
}

/// What a yes says under "Active" or "TC Issued".
pub(super) fn status_of_yes(header: &str) -> Option<&'static str> {
    let mut words = words(header.split('(').next().unwrap_or_default());
    words.retain(|word| !matches!(word.as_str(), "is" | "has" | "currently" | "status"));
    VOCABULARY.coded(FieldId::Status.name(), &words.concat())
}

/// Codes, each with the cell that is read instead.
type Codes = Vec<(String, Cell<'static>)>;

fn of_status_header(header: &str) -> Codes {
    let meanings = match status_of_yes(header) {
        Some("present") => ["present", "left"],
        Some(_) => ["left", "present"],
        None => return Codes::new(),
    };
    let answers = [
        ["yes", "y", "true", "1", "हाँ", "हां"],
        ["no", "n", "false", "0", "2", "नहीं"],
    ];
    let codes = answers
        .into_iter()
        .zip(meanings)
        .flat_map(|(codes, meaning)| codes.map(|code| (code.to_owned(), Cell::borrowed(meaning))));
    codes.collect()
}

fn of_header(field: FieldId, header: &str, values: &ColumnValues) -> Codes {
    let spellings = match field {
        FieldId::Gender => &VOCABULARY.gender,
        FieldId::Category => &VOCABULARY.category,
        FieldId::Status => return of_status_header(header),
        _ if matches!(
            field.shape(),
            Shape::Count | Shape::Flag | Shape::Choice(..)
        ) =>
        {
            &VOCABULARY.answer
        }
        _ => return Codes::new(),
    };
    // "Gender (1-Female, 2-Male)"
    let written = header
        .split_once(['(', '[', ':'])
        .map_or("", |(_, rest)| rest);
    let entry = |item: &str| {
        let (codes, label): (Vec<_>, Vec<_>) =
            words(item).into_iter().partition(|word| is_digits(word));
        let [code] = <[String; 1]>::try_from(codes)
            .ok()
            .filter(|_| !label.is_empty())?;
        let label = label.concat();
        Some((
            code,
            spellings
                .of_key(&label)
                .map_or(Cell::owned(label), Cell::borrowed),
        ))
    };
    let mut legend: Codes = written.split([',', ';', '/']).filter_map(entry).collect();
    // "Toilet (1-Yes 2-No)"
    if legend.len() < 2
        && let [a, b, c, d] = &words(written)[..]
    {
        legend = [format!("{a} {b}"), format!("{c} {d}")]
            .iter()
            .filter_map(|item| entry(item))
            .collect();
    }
    if legend.len() >= 2 {
        return legend;
    }
    // Under "No. of uniform sets" and "Type of disability", a 2 is not a no.
    let phrase = Phrase::read(header);
    if field.shape() == Shape::Count && phrase.has("yesno") && !phrase.has("number") {
        return vec![
            ("1".into(), Cell::borrowed("yes")),
            ("2".into(), Cell::borrowed("no")),
        ];
    }
    let counts = phrase.has("set") && phrase.has("number") && !phrase.has("yesno");
    if counts || (field == FieldId::Cwsn && phrase.has("type")) {
        let last = if counts { 4 } else { 21 };
        return (1..=last)
            .map(|code| (code.to_string(), Cell::borrowed("yes")))
            .collect();
    }
    // Where the genders are 0 and 1, nothing says which is which.
    if field == FieldId::Gender
        && values.zeros > 0
        && values.stated.iter().all(|cell| cell.text() == "1")
    {
        return vec![("1".into(), Cell::borrowed("unexplained"))];
    }
    Codes::new()
}
