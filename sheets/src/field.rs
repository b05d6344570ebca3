//! The fields that a column can hold.

use crate::Kind;

macro_rules! fields {
    ($($variant:ident $name:literal $words:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum Field {
            $($variant),+
        }

        impl Field {
            pub(crate) const COUNT: usize = [$($name),+].len();

            /// The name in the API, which is also the header in our own workbooks.
            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }

            /// The name in a sentence.
            pub(crate) fn words(self) -> &'static str {
                match self {
                    $(Self::$variant => $words),+
                }
            }
        }
    };
}

fields! {
    Pen "pen" "PEN",
    UdisePen "udise_pen" "UDISE+ PEN",
    Apaar "apaar_id" "APAAR id",
    FullName "full_name" "student's name",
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

impl Field {
    /// In the order of our own workbooks' columns.
    pub(crate) fn of(kind: Kind) -> &'static [Field] {
        use Field::*;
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
        }
    }

    /// The fields that a record has, without those that only help to read a file.
    pub(crate) fn stored(kind: Kind) -> impl Iterator<Item = Field> {
        use Field::*;
        Self::of(kind).iter().copied().filter(move |field| {
            kind != Kind::Students
                || !matches!(
                    field,
                    FirstName | MiddleName | LastName | DistrictCode | Sealed
                )
        })
    }

    pub(crate) fn required(kind: Kind) -> &'static [Field] {
        use Field::*;
        match kind {
            Kind::Students => &[FullName, Born, Gender, School, Class],
            Kind::Schools => &[Code, Name],
            Kind::Districts => &[DistrictCode, Name],
        }
    }

    /// The fields that can find a child who is already registered.
    pub(crate) const IDS: [Field; 4] = [Self::Pen, Self::UdisePen, Self::Aadhaar, Self::Admission];

    pub(crate) fn named(kind: Kind, name: &str) -> Option<Field> {
        Self::of(kind)
            .iter()
            .copied()
            .find(|field| field.name() == name)
    }

    pub(crate) fn is_secret(self) -> bool {
        matches!(self, Self::Aadhaar | Self::Mobile)
    }
}
