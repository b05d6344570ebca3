//! A student's value of any shape, for code that loops over the catalogue.

use std::borrow::Cow;
use std::fmt;

use chrono::NaiveDate;

use crate::{
    Aadhaar, ApaarId, Category, Class, Code, Contact, Gender, Invalid, LeavingReason, Mobile,
    Number, Pen, Rupees, SchoolCode, Shape, StoredAadhaar, UdisePen, text,
};

#[derive(Clone, Debug, PartialEq)]
pub enum FieldValue<'a> {
    /// Free text, a code, or one of a list's words.
    Text(Cow<'a, str>),
    /// Titles or a list's words, each but the last followed by a comma.
    Items(Cow<'a, str>),
    Number(Number),
    Date(NaiveDate),
    Flag(bool),
    Class(Class),
    Rupees(Rupees),
    Mobile(Mobile),
    Contact(Cow<'a, Contact>),
    /// As a file or a request gives it.
    Aadhaar(Aadhaar),
    /// As a record keeps it.
    StoredAadhaar(StoredAadhaar),
}

/// One or more titles, or words of a list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Items(Box<str>);

impl Items {
    pub fn contains(&self, item: &str) -> bool {
        self.0.split(',').any(|own| own == item)
    }

    /// Those of `list` that are among `words`, in its order.
    pub(crate) fn of(list: crate::CodeList, words: &[&str]) -> Option<Self> {
        let known = list.codes().iter().map(|code| code.word);
        let items = Vec::from_iter(known.filter(|word| words.contains(word)));
        (!items.is_empty()).then(|| Self(items.join(",").into()))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.split(',')
    }
}

impl From<String> for FieldValue<'_> {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl FieldValue<'_> {
    /// As the API gives it, with secrets masked.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Flag(flag) => (*flag).into(),
            Self::Class(class) => class.number().into(),
            Self::Number(number) => number.to_json(),
            Self::Items(items) => items.split(',').collect(),
            other => other.to_string().into(),
        }
    }

    /// The whole of a mobile number or a contact, for a caller who may see it.
    pub fn exposed(&self) -> Option<&str> {
        match self {
            Self::Mobile(number) => Some(number.expose()),
            Self::Contact(contact) => Some(contact.expose()),
            _ => None,
        }
    }
}

/// The API's form, with secrets masked.
impl fmt::Display for FieldValue<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Items(items) => items.replace(',', ", ").fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Contact(_) => Contact::MASK.fmt(f),
            Self::Date(date) => date.fmt(f),
            Self::Flag(flag) => flag.fmt(f),
            Self::Class(class) => class.fmt(f),
            Self::Rupees(amount) => amount.fmt(f),
            Self::Mobile(mobile) => mobile.masked().fmt(f),
            Self::Aadhaar(aadhaar) => Aadhaar::mask(aadhaar.last_four()).fmt(f),
            Self::StoredAadhaar(aadhaar) => Aadhaar::mask(aadhaar.last_four).fmt(f),
        }
    }
}

impl Shape {
    /// Reads a student's value from text in the API's form.
    pub fn parse(self, text: &str) -> Result<FieldValue<'static>, Invalid> {
        Ok(match self {
            Self::Label => text::label(text)?.into(),
            Self::Person => text::person(text)?.into(),
            // Which years are possible depends on the other fields, so `review` judges that.
            Self::Date => FieldValue::Date(
                text.parse()
                    .ok()
                    .filter(|_| text.len() == 10)
                    .ok_or(crate::shape::NOT_A_DATE)?,
            ),
            Self::Flag => FieldValue::Flag(text.parse().map_err(|_| crate::shape::NOT_A_FLAG)?),
            Self::Class => FieldValue::Class(text.parse::<i64>().unwrap_or(0).try_into()?),
            Self::Rupees => FieldValue::Rupees(text.parse()?),
            Self::Aadhaar => FieldValue::Aadhaar(text.parse()?),
            Self::Mobile => FieldValue::Mobile(text.parse()?),
            Self::Address => FieldValue::Contact(Cow::Owned(Contact::address(text)?)),
            Self::Email => FieldValue::Contact(Cow::Owned(Contact::email(text)?)),
            Self::Number(range) => FieldValue::Number(range.read(text)?),
            Self::Coded(list) => FieldValue::Text(list.read(text)?.word.into()),
            Self::Codes(list) => {
                let words = list.read_several(text)?.into_iter().map(|code| code.word);
                FieldValue::Items(Vec::from_iter(words).join(",").into())
            }
            Self::List => {
                // UDISE+ writes `Tamil_English`.
                let titles = crate::shape::titles(text.split([',', ';', '\n', '_']).collect())?;
                FieldValue::Items(text::line(&titles.join(","))?.into())
            }
            _ => match self.read(&text.into())? {
                serde_json::Value::String(normal) => normal.into(),
                _ => return Err(WRONG_TYPE),
            },
        })
    }
}

/// The catalogue gives a field a shape that its type cannot hold.
const WRONG_TYPE: Invalid = Invalid::new("wrong_type", "is not of this field's type.");

/// The type of one of a student's fields.
pub(crate) trait FieldType: Sized {
    fn to_value(&self) -> FieldValue<'_>;
    fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid>;
}

/// A type whose values come from a list, or any other.
pub(crate) trait Settable: Sized {
    fn of_shape(value: FieldValue<'_>, shape: Shape) -> Result<Self, Invalid>;
}

impl<T: FieldType> Settable for T {
    fn of_shape(value: FieldValue<'_>, _: Shape) -> Result<Self, Invalid> {
        T::from_value(value)
    }
}

impl Settable for &'static Code {
    fn of_shape(value: FieldValue<'_>, shape: Shape) -> Result<Self, Invalid> {
        match (value, shape) {
            (FieldValue::Text(word), Shape::Coded(list)) => list.get(&word).ok_or(WRONG_TYPE),
            _ => Err(WRONG_TYPE),
        }
    }
}

impl Member for Option<&'static Code> {
    fn value(&self) -> Option<FieldValue<'_>> {
        self.map(|code| FieldValue::Text(code.word.into()))
    }
}

/// A third smaller than a `String`, which counts in an upload's rows.
impl FieldType for Box<str> {
    fn to_value(&self) -> FieldValue<'_> {
        FieldValue::Text(Cow::Borrowed(self))
    }

    fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid> {
        String::from_value(value).map(Self::from)
    }
}

impl FieldType for Items {
    fn to_value(&self) -> FieldValue<'_> {
        FieldValue::Items(Cow::Borrowed(&self.0))
    }

    fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid> {
        match value {
            FieldValue::Items(items) => Ok(Self(items.into())),
            _ => Err(WRONG_TYPE),
        }
    }
}

impl FieldType for Contact {
    fn to_value(&self) -> FieldValue<'_> {
        FieldValue::Contact(Cow::Borrowed(self))
    }

    fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid> {
        match value {
            FieldValue::Contact(contact) => Ok(contact.into_owned()),
            _ => Err(WRONG_TYPE),
        }
    }
}

impl FieldType for String {
    fn to_value(&self) -> FieldValue<'_> {
        FieldValue::Text(self.into())
    }

    fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid> {
        match value {
            FieldValue::Text(text) => Ok(text.into_owned()),
            _ => Err(WRONG_TYPE),
        }
    }
}

macro_rules! held_as_text {
    ($($type:ty),+) => {$(
        impl FieldType for $type {
            fn to_value(&self) -> FieldValue<'_> {
                FieldValue::Text(self.as_str().into())
            }

            fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid> {
                match value {
                    FieldValue::Text(text) => text.parse(),
                    _ => Err(WRONG_TYPE),
                }
            }
        }
    )+};
}

held_as_text!(
    Pen,
    UdisePen,
    ApaarId,
    SchoolCode,
    Gender,
    Category,
    LeavingReason
);

macro_rules! held_as {
    ($($variant:ident($type:ty)),+) => {$(
        impl FieldType for $type {
            fn to_value(&self) -> FieldValue<'_> {
                FieldValue::$variant(*self)
            }

            fn from_value(value: FieldValue<'_>) -> Result<Self, Invalid> {
                match value {
                    FieldValue::$variant(value) => Ok(value),
                    _ => Err(WRONG_TYPE),
                }
            }
        }
    )+};
}

held_as!(
    Number(Number),
    Date(NaiveDate),
    Flag(bool),
    Class(Class),
    Rupees(Rupees),
    Mobile(Mobile),
    Aadhaar(Aadhaar),
    StoredAadhaar(StoredAadhaar)
);

/// A struct's member that holds a field, whether or not it can be empty.
pub(crate) trait Member {
    fn value(&self) -> Option<FieldValue<'_>>;
}

impl<T: FieldType> Member for T {
    fn value(&self) -> Option<FieldValue<'_>> {
        Some(self.to_value())
    }
}

impl<T: FieldType> Member for Option<T> {
    fn value(&self) -> Option<FieldValue<'_>> {
        self.as_ref().map(T::to_value)
    }
}
