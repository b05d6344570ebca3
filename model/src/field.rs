//! How a field is described. The mapper, storage, the API, the forms and the exports all read this.

use crate::{Invalid, Shape, coded};

coded!(
    Privacy {
        // It says nothing of a person: a school's facility, a position in a log.
        Public = "public",
        // It is about a person, and is shown only within their scope.
        Personal = "personal",
        // Personal, and a ground for discrimination.
        Sensitive = "sensitive",
        // Never stored or logged in the clear.
        Secret = "secret"
    },
    Invalid::new("not_a_privacy_class", "is not a class of privacy. Write public, personal, sensitive or secret.")
);

/// The fields that a form shows together, in the form's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Group {
    General,
    Family,
    Contact,
    Identifiers,
    Enrolment,
    Background,
    Disability,
    Health,
    Studies,
    LastYear,
    Benefits,
    Facilities,
    Digital,
    Staff,
    /// Those that a state has defined.
    State,
}

/// What a value belongs to, and so when it is emptied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// It stays until someone changes it.
    Person,
    /// It is emptied by a transfer.
    School,
    /// It is emptied when the next year starts.
    Year,
    /// It is emptied by a transfer, and when the next year starts.
    Enrolment,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    /// In the API, and the header in our own workbooks.
    pub name: &'static str,
    /// The name in a sentence.
    pub words: &'static str,
    pub shape: Shape,
    pub privacy: Privacy,
    /// A new record needs it.
    pub required: bool,
    pub group: Group,
    pub owner: Owner,
    /// The format that added it. `PUT` empties only the fields of format 1.
    pub since: u8,
    /// For the OpenAPI document. Empty when the name says it all.
    pub description: &'static str,
    column: Option<&'static str>,
    /// A student's field's index in the catalogue. Going by name would slow an upload by 2%.
    pub(crate) position: usize,
}

impl Field {
    pub const fn new(
        name: &'static str,
        words: &'static str,
        shape: Shape,
        privacy: Privacy,
    ) -> Self {
        Self {
            name,
            words,
            shape,
            privacy,
            required: false,
            group: Group::General,
            owner: Owner::Person,
            since: 1,
            description: "",
            column: None,
            position: usize::MAX,
        }
    }

    pub const fn required(self) -> Self {
        Self {
            required: true,
            ..self
        }
    }

    pub const fn in_group(self, group: Group) -> Self {
        Self { group, ..self }
    }

    pub const fn owned_by(self, owner: Owner) -> Self {
        Self { owner, ..self }
    }

    pub const fn since(self, since: u8) -> Self {
        Self { since, ..self }
    }

    pub const fn described(self, description: &'static str) -> Self {
        Self {
            description,
            ..self
        }
    }

    pub const fn in_column(self, column: &'static str) -> Self {
        Self {
            column: Some(column),
            ..self
        }
    }

    /// The column of `students` that holds a student's field.
    pub fn column(&self) -> &'static str {
        self.column.unwrap_or(self.name)
    }
}

/// Gives each field its position.
pub(crate) const fn numbered<const N: usize>(mut fields: [Field; N]) -> [Field; N] {
    let mut position = 0;
    while position < N {
        fields[position].position = position;
        position += 1;
    }
    fields
}
