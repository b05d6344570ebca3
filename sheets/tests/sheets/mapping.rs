//! Columns to fields, and the questions that are asked instead of a guess.

use panjika_sheets::{Answers, Book, ColumnAnswer, Kind, Options};

use crate::files::{options, read, school, workbook, xlsx};

fn answering(column: &str, field: Option<&str>) -> Options {
    let answer = ColumnAnswer {
        sheet: None,
        column: column.into(),
        field: field.map(Into::into),
    };
    Options {
        answers: Answers {
            columns: vec![answer],
            date_order: None,
            values: Vec::new(),
        },
        ..school()
    }
}

#[test]
fn headers_in_every_language() {
    for header in [
        "1. Studnet's Name*|FATHERNAME|Dt. of Birth (DD/MM/YYYY)|Sex: M or F|Std.",
        "छात्र/छात्रा का नाम|पिता का नाम|जन्‍म दिनाँक|लिंग|कक्षा",
        "विद्यार्थ्याचे संपूर्ण नाव|वडिलांचे नाव|जन्म तारीख|लिंग|इयत्ता",
        "વિદ્યાર્થીનું નામ|પિતાનું નામ|જન્મ તારીખ|જાતિ|ધોરણ",
        "ছাত্র/ছাত্রীর নাম|বাবার নাম|জন্ম তারিখ|লিঙ্গ|শ্রেণী",
        "ছাত্ৰ-ছাত্ৰীৰ নাম|পিতৃৰ নাম|জন্মৰ তাৰিখ|লিংগ|শ্ৰেণী",
        "ଛାତ୍ରଙ୍କ ନାମ|ପିତାଙ୍କ ନାମ|ଜନ୍ମ ତାରିଖ|ଲିଙ୍ଗ|ଶ୍ରେଣୀ",
        "ਵਿਦਿਆਰਥੀ ਦਾ ਨਾਮ|ਪਿਤਾ ਦਾ ਨਾਂ|ਜਨਮ ਮਿਤੀ|ਲਿੰਗ|ਜਮਾਤ",
        "மாணவர் பெயர்|தந்தை பெயர்|பிறந்த தேதி|பாலினம்|வகுப்பு",
        "విద్యార్థి పేరు|తండ్రి పేరు|పుట్టిన తేదీ|లింగం|తరగతి",
        "ವಿದ್ಯಾರ್ಥಿಯ ಹೆಸರು|ತಂದೆಯ ಹೆಸರು|ಜನ್ಮ ದಿನಾಂಕ|ಲಿಂಗ|ತರಗತಿ",
        "കുട്ടിയുടെ പേര്|അച്ഛൻ്റെ പേര്|ജനനത്തീയതി|ലിംഗം|ക്ലാസ്",
        "طالب علم کا نام|والد کا نام|تاریخِ پیدائش|جنس|جماعت",
        "Name / नाव|Father (વાલી પિતા)|DOB / ਜਨਮ ਦੀ ਤਾਰੀਖ਼|Gender / লিঙ্গ|Class / ക്ലാസ്",
    ] {
        let fields = read(xlsx(header), school()).fields();
        assert_eq!(
            fields, "full_name father_name date_of_birth gender current_class",
            "{header}"
        );
    }
}

#[test]
fn look_alikes_stay_unmapped() {
    let alikes = "Father's Aadhaar|Aadhaar (Mother)|Aadhaar (Yes/No)|Class Rank|Board Roll No|Roll No (previous year)|Session|ifsc_code|\
        Bank Name|Account Holder Name|State Code|Father's Education|Place of Birth|Date of Birth (in words)|Fee Category|\
        Class Teacher|Name of School|Father's Occupation|Jan Aadhaar No|School Email|class_id|\
        Student UDISE No|Samagra Family ID|Year of Admission|Previous Academic Year|TC Date|Socio-economic Category|Bank Address|उपजाति|पिता का आधार";
    let fields = read(xlsx(&format!("Name|Gender|{alikes}")), school()).fields();
    assert_eq!(
        fields,
        format!("full_name gender{}", " -".repeat(alikes.split('|').count()))
    );
}

#[test]
fn values_and_neighbours_settle_what_a_header_cannot() {
    for (lines, fields) in [
        ("SR No|Name|Sex\n1|Asha|F\n2|Ravi|M", "- full_name gender"),
        (
            "SR No|Name|Sex\n4410|Asha|F\n3972|Ravi|M",
            "admission_number full_name gender",
        ),
        (
            "S.No|SR No|Name\n1|4410|Asha\n2|4411|Ravi",
            "- admission_number full_name",
        ),
        (
            "नाम|लिंग|वर्ग\nआशा|बालिका|7",
            "full_name gender current_class",
        ),
        ("नाम|लिंग|वर्ग\nआशा|बालिका|B", "full_name gender section"),
        ("नाम|लिंग|वर्ग\nआशा|बालिका|OBC", "full_name gender category"),
        (
            "નામ|ધોરણ|જાતિ\nઆશા|7|કન્યા",
            "full_name current_class gender",
        ),
        (
            "નામ|ધોરણ|જાતિ\nઆશા|7|બક્ષીપંચ",
            "full_name current_class category",
        ),
        ("Surname|Name|F.Name", "last_name first_name father_name"),
        (
            "Name|Standard|Class Section",
            "full_name current_class section",
        ),
        ("Name|Class Section|Sex", "full_name current_class gender"),
        ("Name|Sex|Marks|Grade|Division", "full_name gender - - -"),
        ("Name|Marks|Grade\nAsha|71|VI", "full_name - current_class"),
        (
            "std_name|std_dob|Std & Div",
            "full_name date_of_birth current_class",
        ),
        ("क्र0सं0|एस0आर0 नं0|नाम", "- admission_number full_name"),
        (
            "Name|Student UDISE Code\nAsha|09251234567",
            "full_name school_udise_code",
        ),
        ("Name|Category (SC/ST/OBC/EWS)", "full_name category"),
        ("fname|mname|lname", "first_name middle_name last_name"),
        (
            "Name|Aadhaar|Father|Aadhaar",
            "full_name aadhaar father_name -",
        ),
        (
            "Student||Father||Bank|\nName|DOB|Name|Aadhaar|Name|Branch",
            "full_name date_of_birth father_name - - -",
        ),
    ] {
        assert_eq!(read(xlsx(lines), school()).fields(), fields, "{lines}");
    }
}

const PUZZLE: &str = "Name|Natal|Gender|Class\nAsha|21/11/2015|F|6";

#[test]
fn a_doubtful_column_is_asked_about_answered_and_remembered() {
    let first = read(xlsx(PUZZLE), school());
    assert_eq!(first.asked(), ["date_of_birth"]);
    let candidate = &first.survey.questions[0].candidates[0];
    assert_eq!(
        (candidate.column.as_str(), candidate.samples[0].as_str()),
        ("B", "21/11/2015")
    );

    for column in ["b", "natal"] {
        let answered = read(xlsx(PUZZLE), answering(column, Some("date_of_birth")));
        assert!(!answered.survey.needs_mapping());
        let remembered = answered.survey.layouts();
        let later = read(
            xlsx(&PUZZLE.replace("Asha", "Usha")),
            Options {
                remembered,
                ..school()
            },
        );
        assert_eq!(later.brief(), ["Usha 2015-11-21 F 6"]);
    }
    assert!(
        !read(xlsx(PUZZLE), answering("B", None))
            .survey
            .needs_mapping()
    );
    assert_eq!(
        read(xlsx(PUZZLE), answering("Z", None)).remarks(),
        ["unused_answer"]
    );
}

#[test]
fn questions_are_asked_for_what_is_missing_tied_or_headless() {
    let asked = |lines, options| read(xlsx(lines), options).asked().join(" ");
    assert_eq!(
        asked("Name|DOB|Sex\nAsha|21/11/2015|F", options(Kind::Students)),
        "school_udise_code current_class"
    );
    assert_eq!(
        asked(
            "Name|DOB|DOB|Sex|Class\nAsha|21/11/2015|22/11/2015|F|6",
            school()
        ),
        "date_of_birth"
    );
    assert_eq!(
        asked("Asha Rao|21/11/2015|F|VI", school()),
        "full_name date_of_birth gender current_class"
    );
    assert_eq!(asked("PEN|Name|Class\n20000000001|Asha|6", school()), "");
}

#[test]
fn an_unknown_field_in_an_answer_is_refused_with_the_choices() {
    let refusal = answering("B", Some("birthday"))
        .answers
        .check(Kind::Districts, &[])
        .unwrap_err();
    assert_eq!(
        refusal.text,
        "\"birthday\" is not a field of districts. Choose from: district_code, name."
    );
}

#[test]
fn only_sheets_of_current_students_are_read() {
    let list = "Name|DOB|Gender\nAsha|21/11/2015|F";
    let mut book = workbook(&[
        ("6-B", list),
        ("Lists", "Gender|Category|Class\nM|GEN|1"),
        ("Staff", list),
        ("VII", "Name|DOB|Gender"),
        ("Old", list),
    ]);
    book.worksheet_from_name("Old").unwrap().set_hidden(true);
    let read = read(book.save_to_buffer().unwrap(), school());
    assert_eq!(read.brief(), ["Asha 2015-11-21 F 6B"]);
    let skipped = read
        .survey
        .skipped_sheets
        .iter()
        .map(|sheet| sheet.name.as_str());
    assert_eq!(Vec::from_iter(skipped), ["Lists", "Staff", "VII", "Old"]);
}

#[test]
fn a_title_outranks_the_options_and_says_so() {
    let lines = "GHS Agra (09151234567), Class VI\nName|DOB|Gender\nAsha|21/11/2015|F";
    let read = read(
        xlsx(lines),
        Options {
            class: 7.try_into().ok(),
            ..school()
        },
    );
    assert_eq!(read.brief(), ["Asha 2015-11-21 F 6"]);
    assert_eq!(
        read.students()[0].school_udise_code,
        "09151234567".parse().ok()
    );
    assert_eq!(read.remarks(), ["title_disagrees"; 2]);
}

#[test]
fn a_roll_number_is_neither_a_serial_nor_an_admission_number() {
    for header in [
        "roll_number",
        "Roll No",
        "Roll Number",
        "Class Roll No.",
        "रोल नंबर",
        "Roll No / रोल नं.",
    ] {
        let lines = format!("S.No|{header}|Adm No|Name|Class\n1|07|4410|Asha|6");
        let read = read(xlsx(&lines), school());
        assert_eq!(
            read.fields(),
            "- roll_number admission_number full_name current_class",
            "{header}"
        );
        assert_eq!(read.students()[0].roll_number.as_deref(), Some("07"));
    }
}

#[test]
fn a_field_of_a_later_format_changes_no_rows() {
    let bytes = workbook(&[
        ("6-B", "Roll No|Name|DOB|Gender\n1|Asha|21/11/2015|F\n2|||"),
        ("Marks", "Roll No|Name|Maths\n1|Asha|71"),
    ])
    .save_to_buffer()
    .unwrap();
    let read = read(bytes.clone(), school());
    assert_eq!(read.fields(), "roll_number full_name date_of_birth gender");
    assert_eq!((read.rows.len(), read.survey.sheets.len()), (1, 1));

    let earlier = Book::open_in_format(bytes, school(), 1).unwrap();
    assert_eq!(earlier.survey().sheets[0].columns[0].field, None);
}
