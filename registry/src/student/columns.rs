//! The columns of `students`: one for each field of the catalogue, and those that the system keeps.

use std::borrow::Cow;
use std::sync::LazyLock;

use bytes::BytesMut;
use chrono::NaiveDate;
use panjika_access::{ShardKeys, Vault};
use panjika_model::catalogue::STUDENT;
use panjika_model::name::NameKeys;
use panjika_model::state_field::StateValues;
use panjika_model::{
    Consents, Contact, Field, FieldValue, Number, Previous, Rupees, Shape, StoredAadhaar, Student,
    StudentFields, Year,
};
use panjika_router::Columns;
use smallvec::SmallVec;
use tokio_postgres::Row;
use tokio_postgres::types::{IsNull, Json, ToSql, Type, to_sql_checked};

/// One column's value on its way into a `COPY`.
#[derive(Debug)]
pub(super) enum Cell<'a> {
    Text(Cow<'a, str>),
    Texts(SmallVec<[&'a str; 6]>),
    Bytes(Vec<u8>),
    Digest([u8; 18]),
    Small(i16),
    Big(i64),
    Real(f32),
    Date(NaiveDate),
    Flag(bool),
    Consents(&'a Consents),
    Json(serde_json::Value),
    Other(&'a (dyn ToSql + Sync)),
}

impl ToSql for Cell<'_> {
    fn to_sql(
        &self,
        kind: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Texts(texts) => texts.as_slice().to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
            Self::Digest(digest) => digest.as_slice().to_sql_checked(kind, out),
            Self::Small(number) => number.to_sql_checked(kind, out),
            Self::Big(number) => number.to_sql_checked(kind, out),
            Self::Real(number) => number.to_sql_checked(kind, out),
            Self::Json(json) => json.to_sql_checked(kind, out),
            Self::Date(date) => date.to_sql_checked(kind, out),
            Self::Flag(flag) => flag.to_sql_checked(kind, out),
            Self::Consents(consents) => Json(consents).to_sql_checked(kind, out),
            Self::Other(value) => value.to_sql_checked(kind, out),
        }
    }

    /// Each variant checks for itself.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

fn text(text: &str) -> Option<Cell<'_>> {
    Some(Cell::Text(text.into()))
}

type SystemColumn = (
    &'static str,
    Type,
    for<'a> fn(&'a Student) -> Option<Cell<'a>>,
);

/// The columns that are no field of the catalogue, and that are read back.
#[rustfmt::skip]
static SYSTEM: [SystemColumn; 18] = [
    ("aadhaar_last_four", Type::INT2, |student| Some(Cell::Small(student.aadhaar?.last_four as i16))),
    ("district_code", Type::TEXT, |student| text(student.district_code.as_str())),
    ("academic_year", Type::INT2, |student| Some(Cell::Small(student.academic_year.start()))),
    ("started_on", Type::DATE, |student| student.started_on.map(Cell::Date)),
    ("undone", Type::BOOL, |student| student.undone.then_some(Cell::Flag(true))),
    ("previous_year", Type::INT2, |student| Some(Cell::Small(student.previous?.year.start()))),
    ("previous_class", Type::INT2, |student| Some(Cell::Small(student.previous?.class.number()))),
    ("previous_school", Type::TEXT, |student| text(student.previous.as_ref()?.school.as_str())),
    ("previous_district", Type::TEXT, |student| text(student.previous.as_ref()?.district.as_str())),
    ("merged_into", Type::TEXT, |student| text(student.merged_into.as_ref()?.as_str())),
    ("consents", Type::JSONB, |student| (!student.consents.is_empty()).then_some(Cell::Consents(&student.consents))),
    ("state_fields", Type::JSONB, |student| (!student.state_values.is_empty()).then(|| Cell::Json(student.state_values.to_stored()))),
    ("status", Type::TEXT, |student| text(student.status.as_str())),
    ("data_version", Type::INT4, |student| Some(Cell::Other(&student.data_version))),
    ("created_at", Type::TIMESTAMPTZ, |student| Some(Cell::Other(&student.created_at))),
    ("updated_at", Type::TIMESTAMPTZ, |student| Some(Cell::Other(&student.updated_at))),
    ("updated_by", Type::TEXT, |student| text(&student.updated_by)),
    ("upload_id", Type::UUID, |student| Some(Cell::Other(&student.upload_id))),
];

/// Where a system column stands in [`columns`]. A row finds a name by comparing it with each of its own.
const fn position(name: &str) -> usize {
    let mut index = 0;
    while !SYSTEM[index]
        .0
        .as_bytes()
        .eq_ignore_ascii_case(name.as_bytes())
    {
        index += 1;
    }
    STUDENT.len() + index
}

/// A system column's position, worked out when compiling.
macro_rules! system_column {
    ($name:literal) => {
        const { position($name) }
    };
}

/// Written to find records by, and never read back. The digest counts the children who share a number.
static SEARCH_KEYS: [(&str, Type); 3] = [
    ("mobile_digest", Type::BYTEA),
    ("name_spelling", Type::TEXT),
    ("name_keys", Type::TEXT_ARRAY),
];

fn sql_type(shape: Shape) -> Type {
    match shape {
        Shape::Date => Type::DATE,
        Shape::Flag => Type::BOOL,
        Shape::Class => Type::INT2,
        Shape::Rupees => Type::INT8,
        Shape::Number(_) => Type::FLOAT4,
        _ if shape.is_secret() => Type::BYTEA,
        _ => Type::TEXT,
    }
}

/// The names and types of a `COPY`'s columns, in the order of [`encode`].
pub(super) static WRITTEN: LazyLock<(Vec<&str>, Vec<Type>)> = LazyLock::new(|| {
    let fields = STUDENT
        .iter()
        .map(|field| (field.column(), sql_type(field.shape)));
    let system = SYSTEM.iter().map(|(name, kind, _)| (*name, kind.clone()));
    fields.chain(system).chain(SEARCH_KEYS.clone()).unzip()
});

/// The columns that [`decode`] needs. A `SELECT` must begin with them.
pub(crate) fn columns() -> &'static str {
    static READ: LazyLock<String> =
        LazyLock::new(|| WRITTEN.0[..STUDENT.len() + SYSTEM.len()].join(", "));
    &READ
}

/// Adds a record's cells to `row`.
pub(super) fn encode<'a>(
    student: &'a Student,
    name: &'a NameKeys,
    (vault, keys): (&Vault, &ShardKeys),
    row: &mut Vec<Option<Cell<'a>>>,
) {
    let sealed = |field: &Field, text: &str| {
        Cell::Bytes(keys.seal(&seal_context(student.pen.as_str(), field), text.as_bytes()))
    };
    let cell = |field: &Field, value: FieldValue<'a>| match value {
        FieldValue::Text(text) | FieldValue::Items(text) => Cell::Text(text),
        FieldValue::Number(number) => Cell::Real(number.get() as f32),
        FieldValue::Date(date) => Cell::Date(date),
        FieldValue::Flag(flag) => Cell::Flag(flag),
        FieldValue::Class(class) => Cell::Small(class.number()),
        FieldValue::Rupees(amount) => Cell::Big(amount.paise()),
        FieldValue::Mobile(mobile) => sealed(field, mobile.expose()),
        FieldValue::Contact(contact) => sealed(field, contact.expose()),
        FieldValue::StoredAadhaar(aadhaar) => Cell::Digest(keys.wrap(&aadhaar.digest)),
        FieldValue::Aadhaar(_) => unreachable!("a record never holds the whole number"),
    };
    row.extend(
        student
            .built_in()
            .map(|(field, value)| Some(cell(field, value?))),
    );
    row.extend(SYSTEM.iter().map(|(.., cell)| cell(student)));
    let mobile = student
        .mobile
        .map(|mobile| vault.digest("mobile", mobile.expose().as_bytes()));
    row.extend([
        mobile.map(|digest| Cell::Digest(keys.wrap(&digest))),
        text(name.spelling()),
        Some(Cell::Texts(name.of_words())),
    ]);
}

pub(super) fn decode(row: &Row, vault: &Vault) -> Result<Student, panjika_router::Error> {
    let pen: &str = row.try_get("pen")?;
    let corrupt = |what: &str| panjika_router::Error::Corrupt(format!("the {what} of {pen}"));
    let required = |column: usize| row.try_get::<_, &str>(column);
    let mut fields = StudentFields::default();
    let mut aadhaar = None;
    // `columns` lists the catalogue first, and in its order.
    for (column, field) in STUDENT.iter().enumerate() {
        let value = match field.shape {
            Shape::Date => row.try_get::<_, Option<_>>(column)?.map(FieldValue::Date),
            Shape::Flag => row.try_get::<_, Option<_>>(column)?.map(FieldValue::Flag),
            Shape::Class => row
                .try_get::<_, Option<i16>>(column)?
                .map(|number| i64::from(number).try_into().map(FieldValue::Class))
                .transpose()
                .map_err(|_| corrupt(field.words))?,
            Shape::Number(_) => row
                .try_get::<_, Option<f32>>(column)?
                .map(|number| FieldValue::Number(Number::near(number.into()))),
            Shape::List | Shape::Codes(_) => row
                .try_get::<_, Option<&str>>(column)?
                .map(|items| FieldValue::Items(items.into())),
            Shape::Rupees => row
                .try_get::<_, Option<_>>(column)?
                .map(|paise| FieldValue::Rupees(Rupees::from_paise(paise))),
            Shape::Mobile | Shape::Address | Shape::Email => match row.try_get(column)? {
                Some(sealed) => {
                    Some(open(vault, pen, field, sealed).ok_or_else(|| corrupt(field.words))?)
                }
                None => None,
            },
            Shape::Aadhaar => {
                let last_four: Option<i16> = row.try_get(system_column!("aadhaar_last_four"))?;
                if let Some((digest, last_four)) =
                    row.try_get::<_, Option<_>>(column)?.zip(last_four)
                {
                    let digest = vault
                        .unwrap(digest)
                        .map_err(|_| corrupt("Aadhaar digest"))?;
                    aadhaar = Some(StoredAadhaar {
                        digest,
                        last_four: last_four as u16,
                    });
                }
                None
            }
            _ => row
                .try_get::<_, Option<&str>>(column)?
                .map(|text| FieldValue::Text(text.into())),
        };
        if value.is_some() {
            fields.set(field, value).map_err(|_| corrupt(field.words))?;
        }
    }
    if let Some(Json(stored)) = row.try_get(system_column!("state_fields"))? {
        fields.state_values = StateValues::from_stored(&stored);
    }
    let previous = match row.try_get::<_, Option<i16>>(system_column!("previous_year"))? {
        Some(year) => Some(Previous {
            year: Year::starting(year),
            class: row.class("previous_class")?,
            school: row.parsed("previous_school")?,
            district: row.parsed("previous_district")?,
        }),
        None => None,
    };
    let student = Student::new(
        fields,
        required(system_column!("district_code"))?
            .parse()
            .map_err(|_| corrupt("district"))?,
        Year::starting(row.try_get(system_column!("academic_year"))?),
        row.try_get(system_column!("updated_by"))?,
        row.try_get(system_column!("updated_at"))?,
    );
    Ok(Student {
        aadhaar,
        started_on: row.try_get(system_column!("started_on"))?,
        undone: row.try_get::<_, Option<bool>>(system_column!("undone"))? == Some(true),
        previous,
        merged_into: row
            .try_get::<_, Option<&str>>(system_column!("merged_into"))?
            .map(str::parse)
            .transpose()
            .map_err(|_| corrupt("merged PEN"))?,
        consents: row
            .try_get::<_, Option<Json<_>>>(system_column!("consents"))?
            .map(|Json(consents)| consents)
            .unwrap_or_default(),
        status: required(system_column!("status"))?
            .parse()
            .map_err(|_| corrupt("status"))?,
        data_version: row.try_get(system_column!("data_version"))?,
        created_at: row.try_get(system_column!("created_at"))?,
        upload_id: row.try_get(system_column!("upload_id"))?,
        ..student.ok_or_else(|| corrupt("required fields"))?
    })
}

/// Bound into the ciphertext, and repeated in `rotation.rs`. The first release sealed only `mobile`.
fn seal_context<'a>(pen: &'a str, field: &Field) -> Cow<'a, str> {
    match field.since {
        1 => pen.into(),
        _ => [pen, " ", field.name].concat().into(),
    }
}

fn open(vault: &Vault, pen: &str, field: &Field, sealed: &[u8]) -> Option<FieldValue<'static>> {
    let opened = vault.open(&seal_context(pen, field), sealed).ok()?;
    let text = str::from_utf8(&opened).ok()?;
    Some(match field.shape {
        Shape::Mobile => FieldValue::Mobile(text.parse().ok()?),
        _ => FieldValue::Contact(Cow::Owned(Contact::unsealed(text))),
    })
}
