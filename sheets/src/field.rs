//! The fields that a column can hold.

use std::sync::LazyLock;

use panjika_model::{Attribute, Shape, catalogue};

use crate::Kind;

static ATTRIBUTES: LazyLock<Vec<&Attribute>> =
    LazyLock::new(|| catalogue::ALL.into_iter().flatten().collect());

struct Table {
    all: Vec<FieldId>,
    required: Vec<FieldId>,
    listed: Vec<(FieldId, &'static Attribute)>,
}

static TABLES: LazyLock<[Table; Kind::ALL.len()]> = LazyLock::new(|| {
    Kind::ALL.map(|kind| {
        let listed: Vec<_> = kind
            .attributes()
            .iter()
            .map(|attribute| (FieldId::of_attribute(attribute), attribute))
            .collect();
        let required = listed
            .iter()
            .filter(|(_, attribute)| attribute.required)
            .map(|(field, _)| field);
        Table {
            all: FieldId::own(kind)
                .iter()
                .chain(listed.iter().map(|(field, _)| field))
                .copied()
                .collect(),
            required: FieldId::own_required(kind)
                .iter()
                .chain(required)
                .copied()
                .collect(),
            listed,
        }
    })
});

macro_rules! fields {
    ($($variant:ident $name:literal $words:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum FieldId {
            $($variant,)+
            /// An attribute of the model's catalogue that no student has, by its place there.
            Listed(u8),
        }

        enum Place {
            $($variant),+
        }

        impl FieldId {
            const OWN: usize = [$($name),+].len();
            pub(crate) const COUNT: usize = Self::OWN + 128;

            /// A number below [`Self::COUNT`].
            #[inline]
            pub(crate) fn index(self) -> usize {
                match self {
                    $(Self::$variant => Place::$variant as usize,)+
                    Self::Listed(place) => Self::OWN + usize::from(place),
                }
            }

            /// The name in the API, which is also the header in our own workbooks.
            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                    Self::Listed(place) => ATTRIBUTES[usize::from(place)].name,
                }
            }

            /// The name in a sentence.
            pub(crate) fn words(self) -> &'static str {
                match self {
                    $(Self::$variant => $words,)+
                    Self::Listed(place) => ATTRIBUTES[usize::from(place)].words,
                }
            }
        }
    };
}

fields! {
    Pen "pen" "PEN",
    UdisePen "udise_pen" "UDISE+ PEN",
    Apaar "apaar_id" "APAAR id",
    FullName "full_name" "name",
    FirstName "first_name" "first name",
    MiddleName "middle_name" "middle name",
    LastName "last_name" "last name",
    Father "father_name" "father's name",
    Mother "mother_name" "mother's name",
    Guardian "guardian_name" "guardian's name",
    Born "date_of_birth" "date of birth",
    Enrolled "enrollment_date" "date of admission",
    Gender "gender" "gender",
    Category "category" "category",
    School "school_udise_code" "school code",
    Class "current_class" "class",
    Section "section" "section",
    Admission "admission_number" "admission number",
    Aadhaar "aadhaar" "Aadhaar number",
    Mobile "mobile" "mobile number",
    Cwsn "cwsn" "special needs",
    Meal "midday_meal" "midday meal",
    Textbooks "free_textbooks" "free textbooks",
    Uniform "uniform_received" "uniform",
    Scholarship "scholarship_amount" "scholarship amount",
    Sealed "sealed_numbers" "sealed numbers",
    Code "udise_code" "school code",
    Name "name" "name",
    DistrictCode "district_code" "district code",
    DistrictName "district_name" "district's name",
    Block "block" "block",
    Pincode "pincode" "PIN code",
}

impl FieldId {
    /// One that students have too is read as theirs is.
    fn of_attribute(attribute: &Attribute) -> Self {
        let shared = Self::own(Kind::Students)
            .iter()
            .find(|field| field.name() == attribute.name);
        let place = || {
            ATTRIBUTES
                .iter()
                .position(|known| *known == attribute)
                .expect("it is in the catalogue")
        };
        shared
            .copied()
            .unwrap_or_else(|| Self::Listed(place() as u8))
    }

    pub(crate) fn attribute(self) -> Option<&'static Attribute> {
        match self {
            Self::Listed(place) => Some(ATTRIBUTES[usize::from(place)]),
            _ => None,
        }
    }

    pub(crate) fn shape(self) -> Option<Shape> {
        self.attribute().map(|attribute| attribute.shape)
    }

    /// In the order of our own workbooks' columns.
    pub(crate) fn of(kind: Kind) -> &'static [FieldId] {
        &TABLES[kind as usize].all
    }

    pub(crate) fn required(kind: Kind) -> &'static [FieldId] {
        &TABLES[kind as usize].required
    }

    pub(crate) fn listed(kind: Kind) -> &'static [(FieldId, &'static Attribute)] {
        &TABLES[kind as usize].listed
    }

    /// For a register's column, its day of the month.
    pub(crate) fn day(self) -> Option<u32> {
        self.name().strip_prefix("day_")?.parse().ok()
    }

    /// The fields that say whose a register's row is.
    pub(crate) const REGISTER_KEYS: [FieldId; 3] = [Self::Pen, Self::Admission, Self::FullName];

    /// The kind's one date that is not a birth's.
    pub(crate) fn other_date(kind: Kind) -> FieldId {
        let dated = Self::of(kind)
            .iter()
            .find(|field| field.shape() == Some(Shape::Date));
        dated.copied().unwrap_or(Self::Enrolled)
    }

    fn own(kind: Kind) -> &'static [FieldId] {
        use FieldId::*;
        match kind {
            Kind::Students => &[
                Pen,
                FullName,
                FirstName,
                MiddleName,
                LastName,
                Father,
                Mother,
                Guardian,
                Born,
                Gender,
                Category,
                School,
                DistrictCode,
                Class,
                Section,
                Admission,
                Enrolled,
                Aadhaar,
                Mobile,
                UdisePen,
                Apaar,
                Cwsn,
                Meal,
                Textbooks,
                Uniform,
                Scholarship,
                Sealed,
            ],
            Kind::Schools => &[Code, Name, DistrictCode, DistrictName, Block, Pincode],
            Kind::Districts => &[DistrictCode, Name],
            _ => &[],
        }
    }

    /// The fields that a record has, without those that only help to read a file.
    pub(crate) fn stored(kind: Kind) -> impl Iterator<Item = FieldId> {
        use FieldId::*;
        Self::of(kind).iter().copied().filter(move |field| {
            kind != Kind::Students
                || !matches!(
                    field,
                    FirstName | MiddleName | LastName | DistrictCode | Sealed
                )
        })
    }

    fn own_required(kind: Kind) -> &'static [FieldId] {
        use FieldId::*;
        match kind {
            Kind::Students => &[FullName, Born, Gender, School, Class],
            Kind::Schools => &[Code, Name],
            Kind::Districts => &[DistrictCode, Name],
            _ => &[],
        }
    }

    /// The fields that can find a child who is already registered.
    pub(crate) const IDS: [FieldId; 4] =
        [Self::Pen, Self::UdisePen, Self::Aadhaar, Self::Admission];

    pub(crate) fn named(kind: Kind, name: &str) -> Option<FieldId> {
        Self::of(kind)
            .iter()
            .copied()
            .find(|field| field.name() == name)
    }

    pub(crate) fn is_secret(self) -> bool {
        matches!(self, Self::Aadhaar | Self::Mobile)
    }
}
