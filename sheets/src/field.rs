//! The fields that a column can hold: those of the model's catalogue, and a few that only files have.

use std::sync::LazyLock;

use panjika_model::Privacy::{Personal, Public, Secret};
use panjika_model::{Field, Invalid, Shape, catalogue};

use crate::Kind;

/// Only this format's fields decide which sheets are read and where a header is, so a new field
/// never moves either.
pub(crate) const FIRST_FORMAT: u8 = 1;
/// From this format on, a student's row has a year, and a word such as "Late" is no parent's name.
/// Whatever changes which rows a file has, or adds a question, starts here too: an upload of the
/// first format is read again for its results, and must give the same rows.
pub(crate) const SECOND_FORMAT: u8 = 2;

/// Columns that help to read a student, each after the stored field that it follows in a list.
#[rustfmt::skip]
const STUDENT_HELPERS: &[(&str, Field)] = &[
    ("full_name", Field::new("first_name", "first name", Shape::Person, Personal)),
    ("full_name", Field::new("middle_name", "middle name", Shape::Person, Personal)),
    ("full_name", Field::new("last_name", "last name", Shape::Person, Personal)),
    ("full_name", Field::new("initial", "initial", Shape::Person, Personal).since(2)),
    ("school_udise_code", DISTRICT_CODE),
    ("current_class", Field::new("academic_year", "academic year", Shape::Label, Public).since(2)),
    ("leaving_reason", Field::new("student_status", "status", STATUS, Personal).since(2)),
    ("scholarship_amount", Field::new("sealed_numbers", "sealed numbers", Shape::Label, Secret)),
];

const STATUS: Shape = Shape::Choice(
    &["present", "left"],
    Invalid::new(
        "neither_present_nor_left",
        "does not say whether the child is still at the school. Write Active or Left, or say in the mapping what it means.",
    ),
);
const DISTRICT_CODE: Field = Field::new("district_code", "district code", Shape::Label, Public);
const NAME: Field = Field::new("name", "name", Shape::Person, Public).required();

/// What the catalogue leaves out of a school. The names of places are checked like people's.
const SCHOOL_IDENTITY: &[Field] = &[
    Field::new("udise_code", "school code", Shape::School, Public).required(),
    NAME,
    DISTRICT_CODE,
    Field::new("district_name", "district's name", Shape::Person, Public),
    Field::new("block", "block", Shape::Person, Public),
    Field::new("pincode", "PIN code", Shape::Label, Public),
];
/// These follow a school's profile, so that the first format's columns keep their places.
const SCHOOL_AREAS: &[Field] = &[
    Field::new("block_code", "block code", Shape::Label, Public).since(2),
    Field::new("cluster", "cluster", Shape::Person, Public).since(2),
    Field::new("cluster_code", "cluster code", Shape::Label, Public).since(2),
];
const DISTRICT: &[Field] = &[DISTRICT_CODE.required(), NAME];

/// A field that a state has defined. Its name is all that tells it from another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StateFieldId(pub(crate) &'static Field);

impl PartialEq for StateFieldId {
    fn eq(&self, other: &Self) -> bool {
        self.0.name == other.0.name
    }
}

impl Eq for StateFieldId {}

impl Ord for StateFieldId {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.name.cmp(other.0.name)
    }
}

impl PartialOrd for StateFieldId {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

macro_rules! field_ids {
    ($($variant:ident = $name:literal,)+) => {
        /// A field with rules of its own has a variant, which is the same in every kind of file.
        /// When a header suits two fields equally, the earlier one wins.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum FieldId {
            $($variant,)+
            /// Any other field, which is read by its shape alone.
            Other(u16),
            OfState(StateFieldId),
        }

        const VARIANTS: &[(FieldId, &str)] = &[$((FieldId::$variant, $name)),+];

        impl FieldId {
            /// A number below [`Self::count`], for a field that is built in.
            pub(crate) fn index(self) -> usize {
                enum Index { $($variant),+ }
                match self {
                    $(Self::$variant => Index::$variant as usize,)+
                    Self::Other(index) => index.into(),
                    Self::OfState(_) => usize::MAX,
                }
            }
        }
    };
}

field_ids! {
    Pen = "pen",
    UdisePen = "udise_pen",
    FullName = "full_name",
    FirstName = "first_name",
    MiddleName = "middle_name",
    LastName = "last_name",
    Born = "date_of_birth",
    Gender = "gender",
    Category = "category",
    School = "school_udise_code",
    Class = "current_class",
    Section = "section",
    Admission = "admission_number",
    Aadhaar = "aadhaar",
    Mobile = "mobile",
    Cwsn = "cwsn",
    Scholarship = "scholarship_amount",
    Sealed = "sealed_numbers",
    Code = "udise_code",
    Name = "name",
    DistrictCode = "district_code",
    DistrictName = "district_name",
    Block = "block",
    Pincode = "pincode",
    Initial = "initial",
    Year = "academic_year",
    StateId = "state_student_id",
    LeftOn = "left_on",
    LeavingReason = "leaving_reason",
    Status = "student_status",
    BlockCode = "block_code",
    Cluster = "cluster",
    ClusterCode = "cluster_code",
}

/// A kind's fields, in the order of our own workbooks' columns.
fn fields_of(kind: Kind) -> Vec<&'static Field> {
    let with_helpers = |field: &'static Field| {
        let helpers = STUDENT_HELPERS
            .iter()
            .filter(|(after, _)| *after == field.name);
        std::iter::once(field).chain(helpers.map(|(_, helper)| helper))
    };
    match kind {
        Kind::Students => catalogue::STUDENT.iter().flat_map(with_helpers).collect(),
        Kind::Schools => SCHOOL_IDENTITY
            .iter()
            .chain(kind.catalogue_fields())
            .chain(SCHOOL_AREAS)
            .collect(),
        Kind::Districts => DISTRICT.iter().collect(),
        _ => kind.catalogue_fields().iter().collect(),
    }
}

#[derive(Default)]
struct Table {
    /// By [`FieldId::index`]: the first kind that has the field, and its description there.
    fields: Vec<(Kind, &'static Field)>,
    all: [Vec<FieldId>; Kind::ALL.len()],
    required: [Vec<FieldId>; Kind::ALL.len()],
}

/// A student's PIN code is of a later format than a school's, so they cannot share an id.
fn is_variant(name: &str, kind: Kind, field: &Field) -> bool {
    field.name == name && (kind, name) != (Kind::Students, "pincode")
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let fields: Vec<(Kind, &Field)> = Kind::ALL
        .into_iter()
        .flat_map(|kind| fields_of(kind).into_iter().map(move |field| (kind, field)))
        .collect();
    let mut table = Table::default();
    for (_, name) in VARIANTS {
        let first = fields
            .iter()
            .find(|(kind, field)| is_variant(name, *kind, field));
        table
            .fields
            .push(*first.expect("each variant names a field"));
    }
    for (kind, field) in fields {
        let id = match VARIANTS
            .iter()
            .find(|(_, name)| is_variant(name, kind, field))
        {
            Some((id, _)) => *id,
            None => {
                table.fields.push((kind, field));
                FieldId::Other(table.fields.len() as u16 - 1)
            }
        };
        table.all[kind as usize].push(id);
        table.required[kind as usize].extend(field.required.then_some(id));
    }
    table
});

impl FieldId {
    /// The fields that can find a child who is already registered.
    pub(crate) const IDS: [Self; 4] = [Self::Pen, Self::UdisePen, Self::Aadhaar, Self::Admission];
    /// The fields that say whose a register's row is.
    pub(crate) const REGISTER_KEYS: [Self; 4] =
        [Self::Pen, Self::StateId, Self::Admission, Self::FullName];

    pub(crate) fn count() -> usize {
        TABLE.fields.len()
    }

    /// In the order of our own workbooks' columns.
    pub(crate) fn of(kind: Kind) -> &'static [Self] {
        &TABLE.all[kind as usize]
    }

    pub(crate) fn required(kind: Kind) -> &'static [Self] {
        &TABLE.required[kind as usize]
    }

    /// The fields that a record has, without those that only help to read a file.
    pub(crate) fn stored(kind: Kind) -> impl Iterator<Item = Self> {
        let is_helper = |id: &Self| {
            STUDENT_HELPERS
                .iter()
                .any(|(_, helper)| helper.name == id.name())
        };
        let all = Self::of(kind).iter().copied();
        all.filter(move |id| kind != Kind::Students || !is_helper(id))
    }

    pub(crate) fn named(kind: Kind, name: &str) -> Option<Self> {
        Self::of(kind).iter().copied().find(|id| id.name() == name)
    }

    pub(crate) fn described(self) -> &'static Field {
        match self {
            Self::OfState(StateFieldId(field)) => field,
            _ => TABLE.fields[self.index()].1,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.described().name
    }

    pub(crate) fn words(self) -> &'static str {
        self.described().words
    }

    pub(crate) fn shape(self) -> Shape {
        self.described().shape
    }

    pub(crate) fn is_in_format(self, format: u8) -> bool {
        self.described().since <= format
    }

    /// Whether students have it. Other kinds may have it too.
    pub(crate) fn is_of_students(self) -> bool {
        let entry = TABLE.fields.get(self.index());
        entry.is_some_and(|(kind, _)| *kind == Kind::Students)
    }

    pub(crate) fn is_secret(self) -> bool {
        self.shape().is_secret()
    }

    /// Whether a file waits for a person when this field's values are not known. The census's own
    /// lists never stop one: such a column was left out before, and still is.
    pub(crate) fn is_asked_about(self) -> bool {
        self.is_in_format(FIRST_FORMAT) || matches!(self, Self::Status | Self::LeavingReason)
    }

    /// For a register's column, its day of the month.
    pub(crate) fn day(self) -> Option<u32> {
        self.name().strip_prefix("day_")?.parse().ok()
    }
}
