//! Values are mapped, as columns are.

use panjika_sheets::{Kind, Options, ValueAnswer, ValueSource};

use crate::files::{Read, case, of_school, read, school};

fn answers(all: &[(&str, &str, &str)]) -> Vec<ValueAnswer> {
    let answer = |&(field, value, meaning): &(&str, &str, &str)| ValueAnswer {
        field: field.into(),
        value: value.into(),
        meaning: (!meaning.is_empty()).then(|| meaning.into()),
    };
    all.iter().map(answer).collect()
}

fn answering(mut options: Options, all: &[(&str, &str, &str)]) -> Options {
    options.answers.values = answers(all);
    assert_eq!(options.answers.check(options.kind, &[]), Ok(()));
    options
}

/// `count` children of each gender and category.
fn roster(groups: &[(usize, &str)]) -> String {
    let rows = groups
        .iter()
        .flat_map(|&(count, cells)| vec![format!("Uma,21/11/2015,6,{cells}\n"); count]);
    format!("Name,DOB,Class,Sex,Category\n{}", String::from_iter(rows))
}

fn asked_values(read: &Read) -> Vec<(&str, &str, u32)> {
    let values = read
        .survey
        .questions
        .iter()
        .flat_map(|question| &question.values);
    values
        .map(|found| (&*found.field, &*found.value, found.count))
        .collect()
}

#[test]
fn a_boards_letters_are_guessed_and_said_to_be() {
    let given = read(case("state-values.csv"), school());
    assert_eq!(
        given.fields(),
        "current_class - full_name gender category date_of_birth"
    );
    assert_eq!(given.column("category"), ["GEN", "OBC"]);
    assert_eq!(given.remarks(), ["value_guessed"]);
    let corrected = read(
        case("state-values.csv"),
        answering(
            school(),
            &[("category", "g", "GEN"), ("category", "o", "SC")],
        ),
    );
    assert_eq!(corrected.column("category"), ["GEN", "SC"]);
    assert!(corrected.is_clean());
}

#[test]
fn each_unknown_value_is_asked_once_with_its_count_in_the_whole_file() {
    let file = roster(&[(450, "Chhele,K1"), (30, "Meye,K2"), (1, "MEYE ,SC")]);
    assert_eq!(
        asked_values(&read(file.clone(), school())),
        [
            ("category", "K1", 450),
            ("category", "K2", 30),
            ("gender", "Chhele", 450),
            ("gender", "Meye", 31)
        ]
    );
    let given = [
        ("gender", "chhele", "M"),
        ("gender", "Meye", "F"),
        ("category", "K1", "OBC"),
        ("category", "K2", ""),
    ];
    let answered = read(file.clone(), answering(school(), &given));
    assert!(answered.is_clean());
    assert_eq!(answered.column("gender")[449..451], ["M", "F"]);
    assert_eq!(answered.column("category")[449..451], ["OBC", "-"]);

    // A file that lacks a value must not make the layout forget it.
    let remembering = |read: &Read| Options {
        remembered: read.survey.layouts(),
        ..school()
    };
    let second = read(roster(&[(3, "Meye,K1")]), remembering(&answered));
    assert!(read(file, remembering(&second)).is_clean());
}

#[test]
fn a_few_slips_are_listed_but_stop_nothing() {
    let read = read(
        roster(&[(10, "M,SC"), (10, "F,ST"), (1, "Fmal,OBCC")]),
        school(),
    );
    assert!(read.asked().is_empty());
    assert_eq!(read.problems(), [(22, "bad_gender"), (22, "bad_category")]);
    let unknown = read
        .survey
        .values
        .iter()
        .filter(|found| found.source == ValueSource::Unknown);
    assert_eq!(
        Vec::from_iter(unknown.map(|found| &*found.value)),
        ["OBCC", "Fmal"]
    );
}

#[test]
fn a_known_letter_is_shown_beside_unknown_ones_and_can_be_corrected() {
    // Mahila and purush.
    let file = roster(&[(3, "M,SC"), (3, "P,SC")]);
    let found = read(file.clone(), school()).survey.values;
    assert_eq!(
        Vec::from_iter(
            found
                .iter()
                .map(|found| (&*found.value, found.meaning.as_deref()))
        ),
        [("P", None), ("M", Some("M"))]
    );
    let read = read(
        file,
        answering(school(), &[("gender", "M", "F"), ("gender", "P", "M")]),
    );
    assert_eq!(read.column("gender"), ["F", "F", "F", "M", "M", "M"]);
}

#[test]
fn a_state_overrules_the_standard_and_an_answer_overrules_the_state() {
    let state = || Options {
        state_values: answers(&[("category", "1", "SC"), ("category", "5", "ST")]),
        ..school()
    };
    let file = roster(&[(1, "F,1"), (1, "F,5")]);
    let by_state = read(file.clone(), state());
    assert_eq!(by_state.column("category"), ["SC", "ST"]);
    assert_eq!(by_state.survey.layouts()[0].values, []);
    assert_eq!(
        read(file, answering(state(), &[("category", "5", "OBC")])).column("category"),
        ["SC", "OBC"]
    );
}

#[test]
fn marks_and_classes_are_mapped_too() {
    let register = "November 2026\nName,2,3,4\nUma,X,X,P\nRavi,X,•,X";
    let options = || of_school(Kind::Attendance);
    assert_eq!(
        asked_values(&read(register, options())),
        [("mark", "X", 4), ("mark", "•", 1)]
    );
    let marked = read(
        register,
        answering(
            options(),
            &[("mark", "x", "present"), ("mark", "•", "absent")],
        ),
    );
    assert_eq!(marked.column("day_3"), ["present", "absent"]);

    let file = "Class VI\nName,DOB,Sex,Class\nUma,21/11/2021,F,Arun\nRavi,21/11/2023,M,Creche";
    let read = read(
        file,
        answering(
            school(),
            &[
                ("current_class", "Arun", "UKG"),
                ("current_class", "Creche", ""),
            ],
        ),
    );
    assert_eq!(read.column("current_class"), ["-1"]);
    assert_eq!(read.problems(), [(4, "bad_class")]);
}

#[test]
fn a_faulty_answer_is_refused_with_its_cause() {
    for (answer, words) in [
        (("full_name", "x", "y"), "Choose from: gender"),
        (("gender", "x", "Boy"), "Choose from: F, M, O"),
        (("gender", " ", "M"), "is empty"),
        (("gender", "9999 0000 0016", "M"), "long number"),
        (("gender", "f", "M"), "already has a meaning"),
        (("gender", "Female", "M"), "already has a meaning"),
    ] {
        let message = ValueAnswer::check_for_state(&answers(&[answer]))
            .unwrap_err()
            .text;
        assert!(message.contains(words), "{message}");
    }
    let twice = answers(&[("gender", "x", "M"), ("gender", "X", "F")]);
    assert!(ValueAnswer::check_all(&twice, &[Kind::Students]).is_err());
}

#[test]
fn an_earlier_answer_that_the_state_contradicts_is_pointed_out() {
    let file = roster(&[(1, "F,K1")]);
    let earlier = read(
        file.clone(),
        answering(school(), &[("category", "K1", "SC")]),
    );
    let options = Options {
        remembered: earlier.survey.layouts(),
        state_values: answers(&[("category", "k1", "ST")]),
        ..school()
    };
    let read = read(file, options);
    assert_eq!(
        (read.column("category"), read.remarks()),
        (vec!["SC".into()], vec!["value_disputed"])
    );
}

#[test]
fn standard_numbers_are_listed_for_checking_and_ask_nothing() {
    let read = read(roster(&[(2, "1,SC"), (1, "2,ST")]), school());
    assert!(read.is_clean());
    assert_eq!(
        Vec::from_iter(
            read.survey
                .values
                .iter()
                .map(|found| (&*found.value, found.count))
        ),
        [("1", 2), ("2", 1)]
    );
}
