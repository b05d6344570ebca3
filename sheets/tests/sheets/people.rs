//! The cells that tell one child from another: parents, initials, ids and a clerk's answers.

use crate::files::{case, read, read_in_format, school, xlsx};

#[test]
fn a_placeholder_is_no_parents_name() {
    for (text, name, warned) in [
        ("-do-", None, true),
        ("\"", None, true),
        (",,", None, true),
        ("Same as above", None, true),
        ("LATE", None, true),
        ("(Expired)", None, true),
        ("स्व.", None, true),
        ("மேற்படி", None, true),
        ("NA", None, false),
        ("Nil", None, false),
        ("not known", None, false),
        ("-", None, false),
        ("Late Mohan Lal", Some("Late Mohan Lal"), false),
        ("Lata", Some("Lata"), false),
    ] {
        let lines = format!("Name|Father|Mother|Guardian\nAsha|{text}|{text}|{text}");
        let read = read(xlsx(&lines), school());
        let child = read.students()[0];
        let parents = [&child.father_name, &child.mother_name, &child.guardian_name];
        assert_eq!(parents.map(Option::as_deref), [name; 3], "{text}");
        assert_eq!(read.problems().len(), 3 * usize::from(warned), "{text}");
    }
    let file = case("parent-placeholder-2.csv");
    assert_eq!(read(file.clone(), school()).problems(), [(3, "bad_name")]);
    assert_eq!(read_in_format(file, school(), 1).problems(), []);
}

#[test]
fn an_initial_joins_the_name_once() {
    let two = read(case("two-children-one.csv"), school());
    assert_eq!(
        two.brief(),
        ["Kavya R 2014-03-25 F 6", "Kavya S 2014-03-25 F 6"]
    );
    let id = two.students()[1].state_student_id.clone();
    assert_eq!(id.as_deref(), Some("1012345672"));

    let lines = "Name|Initial\nR. Kavya|R\nKavya R K|R.K.\nKavya|R.K.\nRani|R\nKavya|";
    let read = read(xlsx(lines), school());
    let students = read.students();
    let names = students
        .iter()
        .filter_map(|child| child.full_name.as_deref());
    assert_eq!(
        Vec::from_iter(names),
        ["R. Kavya", "Kavya R K", "Kavya R.K", "Rani R", "Kavya"]
    );
}

#[test]
fn a_states_id_is_the_childs_and_not_the_schools() {
    for header in [
        "EMIS No",
        "SATS No.",
        "Samagra ID",
        "SARAL ID",
        "Student State Code",
    ] {
        let read = read(xlsx(&format!("Name|{header}\nAsha|123456789")), school());
        assert_eq!(read.fields(), "full_name state_student_id", "{header}");
    }
    let same = xlsx("Name|EMIS Code\nAsha|331301\nRavi|331301\nUsha|331301");
    assert_eq!(read(same, school()).fields(), "full_name -");

    let update = read(xlsx("EMIS No|Class\n1012345671|7"), school());
    assert_eq!((update.asked(), update.students().len()), (vec![], 1));
}

#[test]
fn a_leaving_has_a_date_and_a_reason() {
    let lines = "Name|Date of Leaving|Reason for Leaving\nAsha|15/06/2026|Drop out\nRavi||";
    let read = read(xlsx(lines), school());
    let left = read.students()[0];
    assert_eq!(left.left_on, "2026-06-15".parse().ok());
    assert_eq!(left.leaving_reason, "dropped_out".parse().ok());
    assert!(left.leaving_reason.is_some() && read.students()[1].left_on.is_none());
}

#[test]
fn answers_are_read_from_a_result_workbook_only() {
    let ours = "full_name|gender|outcome|candidates|answer|origin\nAsha|F|rejected|Asha R|same|abc\nRavi|M";
    let ours = read(xlsx(ours), school());
    let cells = ours
        .rows
        .iter()
        .map(|row| (row.answer.as_deref(), row.origin.as_deref()));
    assert_eq!(
        Vec::from_iter(cells),
        [(Some("same"), Some("abc")), (None, None)]
    );
    assert!(ours.survey.sheets[0].columns[5].samples.is_empty());

    let theirs = read(xlsx("Name|Gender|origin\nAsha|F|Nepal"), school());
    assert_eq!(theirs.rows[0].origin, None);
}
