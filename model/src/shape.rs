//! The types that a field can have, and reading a value of each from JSON.

use chrono::{Datelike, NaiveDate};
use serde_json::Value;

use crate::{
    ApaarId, Class, CodeList, Invalid, Month, NumberRange, Pen, Presence, Reference, Rupees,
    SchoolCode, SchoolFields, TeacherId, UdisePen, code_list, text,
};

/// Values by their fields' names, each as [`Shape::read`] gives it. An absent one is not stated.
pub type Values = serde_json::Map<String, Value>;

/// The most items of a list.
pub const LONGEST_LIST: usize = 100;

pub(crate) const NOT_A_DATE: Invalid =
    Invalid::new("not_a_date", "is not a date. Write it as YYYY-MM-DD.");
pub(crate) const NOT_A_FLAG: Invalid =
    Invalid::new("not_a_boolean", "is not a boolean. Write true or false.");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Label,
    Person,
    /// A line of any text.
    Text,
    /// A few sentences.
    Note,
    /// Short titles, such as subjects.
    List,
    Date,
    Month,
    Count,
    Flag,
    Choice(&'static [&'static str], Invalid),
    /// One value of an official list.
    Coded(CodeList),
    /// One or more of them.
    Codes(CodeList),
    /// Any language's name, in lower case.
    Language,
    Number(&'static NumberRange),
    Pincode,
    Class,
    Latitude,
    Longitude,
    Rupees,
    School,
    /// Either kind of PEN.
    Student,
    Teacher,
    Payment,
    Presence,
    /// A PEN that this register issued.
    Pen,
    UdisePen,
    ApaarId,
    Aadhaar,
    Mobile,
    Address,
    Email,
}

fn normal<T: std::str::FromStr<Err = Invalid> + ToString>(text: &str) -> Result<Value, Invalid> {
    Ok(text.parse::<T>()?.to_string().into())
}

/// To a ten-millionth of a degree, which is about a centimetre.
fn degrees(text: &str, range: std::ops::RangeInclusive<f64>) -> Option<Value> {
    let degrees = text.parse().ok().filter(|given| range.contains(given))?;
    Some(((degrees * 1e7_f64).round() / 1e7).into())
}

/// An item may be a record of ours that was read and sent back, of which the title counts.
fn list(value: &Value) -> Result<Value, Invalid> {
    let not_a_list = Invalid::new(
        "not_a_list",
        "is not a list. Write its items with commas between them.",
    );
    let items: Vec<&str> = match value {
        Value::String(text) => text.split([',', ';', '\n']).collect(),
        Value::Array(items) => items
            .iter()
            .map(|item| item.as_str().or(item["title"].as_str()).ok_or(not_a_list))
            .collect::<Result<_, _>>()?,
        _ => return Err(not_a_list),
    };
    Ok(titles(items)?.into())
}

/// Each once.
pub(crate) fn titles(items: Vec<&str>) -> Result<Vec<String>, Invalid> {
    if items.len() > LONGEST_LIST {
        return Err(Invalid::new(
            "over_100_items",
            "is too long. Give at most 100 items.",
        ));
    }
    let mut titles: Vec<String> = Vec::new();
    for item in items.into_iter().filter(|item| !item.trim().is_empty()) {
        let title = text::person(item)?;
        if !titles.iter().any(|known| text::same_title(known, &title)) {
            titles.push(title);
        }
    }
    Ok(titles)
}

/// The numbers of mother tongues are not those of the media, and all but one are unknown.
fn language(text: &str) -> Result<Value, Invalid> {
    const TONGUES: CodeList = CodeList::named("mother_tongue");
    const MEDIA: CodeList = CodeList::named("medium");
    let name = code_list::without_number(text).unwrap_or(text);
    let known = MEDIA.spelt(name).or_else(|| TONGUES.read(name).ok());
    match known {
        Some(code) => Ok(code.word.into()),
        None if name.contains(char::is_alphabetic) && !name.contains(char::is_numeric) => {
            Ok(text::label(&name.to_lowercase())?.into())
        }
        None => Err(Invalid::new(
            "not_a_language",
            "is not the name of a language. Write the name, and not its number.",
        )),
    }
}

impl Shape {
    /// Whether its values are kept encrypted, or as a digest, and shown masked.
    pub fn is_secret(self) -> bool {
        matches!(
            self,
            Self::Aadhaar | Self::Mobile | Self::Address | Self::Email
        )
    }

    /// A value that [`Self::parse`] takes, for a student's field that is not the PEN.
    pub fn example(self) -> &'static str {
        match self {
            Self::Choice(words, _) => words[0],
            Self::Coded(list) | Self::Codes(list) => list.codes()[0].word,
            Self::Language => "tamil",
            Self::Number(_) => "100",
            Self::Pincode => "624001",
            Self::Date => "2016-01-02",
            Self::Flag => "true",
            Self::Class => "6",
            Self::Rupees => "1.50",
            Self::School => "09251234567",
            Self::UdisePen => "20000000001",
            Self::ApaarId => "200000000001",
            Self::Aadhaar => "999900000016",
            Self::Mobile => "9000000012",
            Self::Email => "guardian@example.invalid",
            _ => "Text",
        }
    }

    /// The value as it is stored. A number or a boolean may be given as text, as a form sends it.
    pub fn read(self, value: &Value) -> Result<Value, Invalid> {
        let written = match value {
            _ if self == Self::List => return list(value),
            Value::Array(items) if matches!(self, Self::Codes(_)) => {
                let word = |item: &Value| item.as_str().map_or(item.to_string(), str::to_owned);
                Vec::from_iter(items.iter().map(word)).join(",")
            }
            Value::String(text) => text.trim().to_owned(),
            Value::Number(_) if self == Self::Rupees => {
                return Err(Invalid::new(
                    "amount_not_text",
                    "is not text. Put the amount in quotes.",
                ));
            }
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            _ => {
                return Err(Invalid::new(
                    "not_a_single_value",
                    "is not a single value. Give one.",
                ));
            }
        };
        let text = written.as_str();
        match self {
            Self::Label | Self::List => text::label(text).map(Value::from),
            Self::Person => text::person(text).map(Value::from),
            Self::Text => text::line(text).map(Value::from),
            Self::Coded(list) => Ok(list.read(text)?.word.into()),
            Self::Codes(list) => Ok(list
                .read_several(text)?
                .iter()
                .map(|code| code.word)
                .collect()),
            Self::Language => language(text),
            Self::Number(range) => Ok(range.read(text)?.to_json()),
            Self::Pincode => SchoolFields::parse_pincode(text).map(Value::from),
            Self::Note => text::note(text).map(Value::from),
            Self::Date => text
                .parse::<NaiveDate>()
                .ok()
                .filter(|date| text.len() == 10 && (1900..2200).contains(&date.year()))
                .map(|date| date.to_string().into())
                .ok_or(NOT_A_DATE),
            Self::Count => text
                .parse::<u32>()
                .ok()
                .filter(|count| *count <= 100_000)
                .map(Value::from)
                .ok_or(Invalid::new(
                    "not_a_count",
                    "is not a count. Write a whole number from 0 to 100,000.",
                )),
            Self::Flag => text
                .parse::<bool>()
                .map(Value::from)
                .map_err(|_| NOT_A_FLAG),
            Self::Choice(words, _) if words.contains(&text) => Ok(text.into()),
            Self::Choice(_, invalid) => Err(invalid),
            Self::Class => Ok(Class::try_from(text.parse().unwrap_or(0))?.number().into()),
            Self::Latitude => degrees(text, 6.0..=38.0).ok_or(Invalid::new(
                "not_a_latitude_in_india",
                "is not a latitude in India. Write decimal degrees from 6 to 38.",
            )),
            Self::Longitude => degrees(text, 68.0..=98.0).ok_or(Invalid::new(
                "not_a_longitude_in_india",
                "is not a longitude in India. Write decimal degrees from 68 to 98.",
            )),
            Self::Month => normal::<Month>(text),
            Self::Rupees => normal::<Rupees>(text),
            Self::School => normal::<SchoolCode>(text),
            Self::Student => normal::<UdisePen>(text).or_else(|_| normal::<Pen>(text)),
            Self::Teacher => normal::<TeacherId>(text),
            Self::Payment => normal::<Reference>(text),
            Self::Presence => normal::<Presence>(text),
            Self::Pen => normal::<Pen>(text),
            Self::UdisePen => normal::<UdisePen>(text),
            Self::ApaarId => normal::<ApaarId>(text),
            Self::Aadhaar | Self::Mobile | Self::Address | Self::Email => Err(Invalid::new(
                "secret_in_clear",
                "cannot be kept here. Leave it out.",
            )),
        }
    }
}

/// Reading [`Values`] back as types.
pub trait Stated {
    /// Empty when it is not stated.
    fn text(&self, name: &str) -> &str;
    fn number(&self, name: &str) -> Option<i64>;
    fn list(&self, name: &str) -> &[Value];

    fn parsed<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.text(name).parse().ok()
    }
}

impl Stated for Values {
    fn text(&self, name: &str) -> &str {
        self.get(name).and_then(Value::as_str).unwrap_or_default()
    }

    fn number(&self, name: &str) -> Option<i64> {
        self.get(name)?.as_i64()
    }

    fn list(&self, name: &str) -> &[Value] {
        self.get(name)
            .and_then(Value::as_array)
            .map_or(&[], Vec::as_slice)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;
    use crate::catalogue::ALL;

    #[test]
    fn values_take_their_stored_form() {
        for (shape, given, stored) in [
            (Shape::Count, json!("12"), Some(json!(12))),
            (Shape::Count, json!(1.5), None),
            (Shape::Count, json!(-1), None),
            (Shape::Class, json!("0"), None),
            (Shape::Latitude, json!(77.5), None),
            (Shape::Latitude, json!("NaN"), None),
            (
                Shape::Latitude,
                json!("8.866619999999"),
                Some(json!(8.86662)),
            ),
            (Shape::Rupees, json!(0.1), None),
            (Shape::Rupees, json!("0.1"), Some(json!("0.10"))),
            (
                Shape::List,
                json!("B.Ed, BEd; M.A.,"),
                Some(json!(["B.Ed", "M.A."])),
            ),
            (
                Shape::List,
                json!([{"title": "M.A."}]),
                Some(json!(["M.A."])),
            ),
            (Shape::List, json!("call 9876543210"), None),
        ] {
            assert_eq!(shape.read(&given).ok(), stored, "{given}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_stored_value_reads_as_itself(text in "[0-9]{1,2}(\\.[0-9]{1,12})?|20[0-9]{2}-[01][0-9](-[0-3][0-9])?|[a-c, .\\x00]{0,9}|\\PC{0,20}") {
            for field in ALL.iter().copied().flatten() {
                if let Ok(stored) = field.shape.read(&json!(text)) {
                    prop_assert!(!stored.to_string().contains("\\u0000"));
                    prop_assert_eq!(field.shape.read(&stored), Ok(stored));
                }
            }
        }
    }
}
