//! The census's columns, and a state's own.

use panjika_model::Privacy;
use panjika_model::state_field::{FieldKind, StateField, ValueType};
use panjika_sheets::Options;

use crate::files::{read, read_in_format, school};

/// Reads one child, with these columns after the four that every roster has.
fn with(headers: &str, cells: &str) -> String {
    format!("Name,DOB,Gender,Class,{headers}\nAsha Rao,21/11/2015,F,6,{cells}")
}

#[test]
fn a_cell_is_read_as_a_label_a_code_or_both() {
    for (header, cell, field, value) in [
        ("Medium", "19", "medium", "english"),
        ("माध्यम", "हिंदी", "medium", "hindi"),
        ("Minority Group", "7-NA", "minority", "none"),
        ("Mother Tongue", "42-HINDI", "mother_tongue", "hindi"),
        ("Mother Tongue", "Tulu", "mother_tongue", "tulu"),
        ("Blood Group", "B +ve", "blood_group", "B+"),
        ("BPL", "2", "bpl", "false"),
        ("Height (cm)", "१३१", "height_cm", "131"),
        ("Weight", "28.5 kg", "weight_kg", "28.5"),
        ("Previous Year Marks", "0", "last_year_marks", "0"),
        ("APAAR Status", "Pending", "apaar_status", "Pending"),
        ("PIN Code", "624 001", "pincode", "624001"),
        (
            "Facilities Provided",
            "2;4",
            "benefits",
            "uniforms, bicycle",
        ),
        (
            "Facilities Provided",
            "Free Uniforms",
            "uniform_received",
            "true",
        ),
        ("Class (Last Year)", "V", "last_year_class", "5"),
        ("Stream", "Commerce", "stream", "commerce"),
        ("Type of Disability", "3", "cwsn", "true"),
    ] {
        let read = read(with(header, cell), school());
        assert!(read.is_clean(), "{header}: {cell}");
        assert_eq!(read.column(field), [value], "{header}: {cell}");
    }
}

#[test]
fn a_file_that_loaded_before_is_not_held_up_by_a_list_of_its_own() {
    let rows = (1..=9).map(|day| {
        format!(
            "Child {day},2{day}/11/2015,F,6,{},{}\n",
            ["EM", "TM"][day % 2],
            day % 4 + 5
        )
    });
    let file = format!(
        "Name,DOB,Gender,Class,Medium,Blood Group\n{}",
        String::from_iter(rows)
    );
    let read = read(file, school());
    assert_eq!((read.asked(), read.problems()), (vec![], vec![]));
    assert_eq!(
        read.fields(),
        "full_name date_of_birth gender current_class - -"
    );
}

#[test]
fn the_only_name_in_a_file_is_the_childs_whatever_its_header_adds() {
    let file = "Name as per Aadhaar,DOB,Gender,Class\nAsha Rao,21/11/2015,F,6";
    assert_eq!(read(file, school()).column("full_name"), ["Asha Rao"]);
    let both = read(with("Name as per Aadhaar", "Asha M Rao"), school());
    assert_eq!(both.column("name_as_on_aadhaar"), ["Asha M Rao"]);
}

#[test]
fn no_part_of_a_contact_is_in_a_sample_or_a_message() {
    let read = read(
        with("Address,Email", "14 Kunjaban Lane,rao.family@example"),
        school(),
    );
    assert_eq!(read.problems(), [(2, "bad_value")]);
    let shown = format!("{:?} {:?}", read.survey, read.rows);
    assert!(
        !shown.contains("Kunjaban") && !shown.contains("rao.family"),
        "{shown}"
    );
}

#[test]
fn a_states_field_takes_a_column_by_its_label_but_never_a_childs_own() {
    let text_field = |name: &str, label: &str| StateField {
        name: name.into(),
        kind: FieldKind::Students,
        label: label.into(),
        value_type: ValueType::Text,
        values: Vec::new(),
        former_values: Vec::new(),
        privacy: Privacy::Personal,
        yearly: false,
        required: false,
        retired: false,
    };
    let fields = [
        text_field("up_ward", "Ward"),
        text_field("up_gender", "Gender"),
    ];
    let options = Options {
        state_fields: fields.iter().map(StateField::field).collect(),
        ..school()
    };
    let file = with("Ward (optional)", "12 B");
    let mapped = read(file.clone(), options.clone());
    assert_eq!(
        mapped.fields(),
        "full_name date_of_birth gender current_class up_ward"
    );
    assert_eq!(mapped.column("up_ward"), ["12 B"]);
    assert!(read_in_format(file, options, 1).fields().ends_with(" -"));
}
