//! A roster as the UDISE+ portal exports it: 70 columns, with its codes and labels.

use panjika_infra::realistic::Row;
use panjika_model::Year;
use panjika_sheets::udise_header;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const CLASSES: [&str; 12] = [
    "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII",
];

/// Each field with its cell. `number` makes the child's ids their own.
#[rustfmt::skip]
fn cells(row: Row, number: usize, random: &mut SmallRng) -> [(&'static str, String); 70] {
    let [name, father, mother, born, gender, category, school, class, section, admission, aadhaar, mobile, cwsn, _, has_benefits] = row.cells;
    let class: usize = class.parse().unwrap_or(1).clamp(1, 12);
    let is_cwsn = cwsn == "Yes";
    let only = |is_so: bool, text: &str| if is_so { text } else { "" }.to_owned();
    let yes_or_no = |yes: bool| if yes { "1-Yes" } else { "2-No" }.to_owned();
    let [marks, days, growth, house] = [35..100, 150..221, 0..12, 1..400].map(|range| random.random_range(range));
    let mut one_of = |texts: &[&str]| texts[random.random_range(0..texts.len())].to_owned();
    let seldom = ["1-Yes", "2-No", "2-No", "2-No", "2-No", "2-No"];
    [
        ("academic_year", Year::current().to_string()),
        ("block", format!("Block {}", &school[4..6])),
        ("school_udise_code", school.clone()),
        ("school_name", format!("Composite School {}", &school[6..])),
        ("current_class", CLASSES[class - 1].into()),
        ("section", section),
        ("roll_number", (number % 40 + 1).to_string()),
        ("udise_pen", (21_000_000_000 + number * 7919 % 100_000_007).to_string()),
        ("state_student_id", (1_000_000_000 + number * 7907 % 100_000_007).to_string()),
        ("full_name", name.clone()),
        ("gender", if gender == "F" { "Female" } else { "Male" }.into()),
        ("date_of_birth", born),
        ("mother_name", mother),
        ("father_name", father.clone()),
        ("guardian_name", only(number.is_multiple_of(8), &father)),
        ("aadhaar", aadhaar),
        ("name_as_on_aadhaar", name),
        ("aadhaar_validation", one_of(&["Verified", "Verified", "Pending"])),
        ("apaar_id", (820_000_000_000 + number * 7901 % 100_000_007).to_string()),
        ("apaar_status", "Generated".into()),
        ("address", format!("{house} Station Road, Ward {}, Village {}", number % 23, &school[6..9])),
        ("pincode", format!("2{}", &school[2..7])),
        ("mobile", mobile),
        ("alternate_mobile", (6_100_000_000 + number).to_string()),
        ("email", format!("guardian{number}@example.invalid")),
        ("mother_tongue", one_of(&["Hindi", "Hindi", "Urdu", "Bhojpuri"])),
        ("category", match category.as_str() { "SC" => "2-SC", "ST" => "3-ST", "OBC" => "4-OBC", _ => "1-GENERAL" }.into()),
        ("minority", one_of(&["7-NA", "7-NA", "7-NA", "1-Muslim"])),
        ("bpl", one_of(&seldom)),
        ("antyodaya", one_of(&seldom)),
        ("ews", one_of(&seldom)),
        ("cwsn", yes_or_no(is_cwsn)),
        ("impairment", only(is_cwsn, "3-Hearing impairment")),
        ("disability_certificate", only(is_cwsn, "1-Yes")),
        ("impairment_percent", only(is_cwsn, "40")),
        ("indian_national", yes_or_no(true)),
        ("out_of_school", one_of(&seldom)),
        ("mainstreamed", "9-NA".into()),
        ("blood_group", one_of(&["A+", "B+", "O+", "AB-"])),
        ("admission_number", admission),
        ("enrollment_date", format!("{}/04/{}", 1 + number % 28, Year::current().start())),
        ("medium", one_of(&["4-Hindi", "19-English"])),
        ("languages", "Hindi_English_Sanskrit".into()),
        ("stream", only(class > 10, "2-Science")),
        ("subjects", only(class > 10, "Physics_Chemistry_Maths")),
        ("last_year_status", one_of(&["1-Studied at Current/Same School", "2-Studied at Other School"])),
        ("last_year_class", only(class > 1, CLASSES[class.saturating_sub(2)])),
        ("rte_admitted", yes_or_no(number.is_multiple_of(20))),
        ("rte_amount", only(number.is_multiple_of(20), "12000")),
        ("last_year_result", "1-Promoted/Passed".into()),
        ("last_year_marks", marks.to_string()),
        ("last_year_days_attended", days.to_string()),
        ("reported_repeater", "No".into()),
        ("benefits", only(has_benefits == "Yes", "Free Text Book, Free Uniforms")),
        ("cwsn_aids", only(is_cwsn, "Hearing Aid")),
        ("central_scholarship", one_of(&seldom)),
        ("state_scholarship", one_of(&seldom)),
        ("scholarship_amount", one_of(&["", "1500"])),
        ("screened_sld", one_of(&seldom)),
        ("screened_asd", one_of(&seldom)),
        ("screened_adhd", one_of(&seldom)),
        ("gifted", one_of(&seldom)),
        ("olympiads", one_of(&seldom)),
        ("ncc_nss_scouts", one_of(&seldom)),
        ("uses_digital_devices", one_of(&["1-Yes", "2-No"])),
        ("height_cm", (100 + 5 * class + growth).to_string()),
        ("weight_kg", (14 + 3 * class + growth).to_string()),
        ("distance", one_of(&["1 - Less than 1 Km", "2 - Between 1-3 Kms"])),
        ("parents_education", one_of(&["1 - Primary", "3 - Secondary or Equivalent"])),
        ("vocational_sector", only(class > 8 && number.is_multiple_of(5), "69-IT-ITES")),
    ]
}

/// With shared strings, as Excel saves one. `first` numbers its first child.
pub(super) fn workbook(rows: Vec<Row>, first: usize) -> Vec<u8> {
    let mut random = SmallRng::seed_from_u64(first as u64);
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet_with_low_memory().unwrap();
    for (index, row) in rows.into_iter().enumerate() {
        let cells = cells(row, first + index, &mut random);
        if index == 0 {
            let headers = cells.iter().map(|(field, _)| udise_header(field).unwrap());
            sheet.write_row(0, 0, headers).unwrap();
        }
        let texts = cells.map(|(_, text)| text);
        sheet.write_row(index as u32 + 1, 0, texts).unwrap();
    }
    workbook.save_to_buffer().unwrap()
}
