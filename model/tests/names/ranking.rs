use panjika_model::name::Name;

use crate::index::Index;

fn score(query: &str, candidate: &str) -> f32 {
    Name::new(query).score(&Name::new(candidate))
}

#[test]
fn closer_names_rank_higher() {
    let best_first = [
        "lakshmi  SHARMA.",
        "Sharma Lakshmi",
        "Laxmi Sharma",
        "Lakshmi Devi Sharma",
        "Lakshmi Sarma",
        "Lakshmi Shorma",
        "Lakshmi S.",
    ];
    let scores = best_first.map(|candidate| score("Lakshmi Sharma", candidate));
    assert_eq!(scores[0], 1.0);
    assert!(
        scores.is_sorted_by(|a, b| a > b) && scores[6] > 0.0,
        "{scores:?}"
    );
}

#[test]
fn only_the_same_text_scores_one() {
    assert_eq!(score("Shri Ram", "shri ram"), 1.0);
    assert!((0.9..1.0).contains(&score("Shri Ram", "Ram")));
}

#[test]
fn a_query_word_that_matches_nothing_scores_zero() {
    for (query, candidate) in [
        ("Lakshmi Sharma", "Lakshmi Gupta"),
        ("Lakshmi Sharma", "Lakshmi"),
        ("K. Priya", "Priya Raman"),
        ("Ram Ram", "Ram"),
        ("Student 1234", "Student 1235"),
        ("...", "Asha"),
    ] {
        assert_eq!(score(query, candidate), 0.0, "{query} | {candidate}");
    }
}

#[test]
fn initials_and_joined_words_match_in_either_direction() {
    for (a, b) in [
        ("K. Priya", "Priya Krishnan"),
        ("C. Anand", "Chandra Anand"),
        ("Ch. Anand", "Chandra Anand"),
        ("மு. கவிதா", "Kavitha Murugan"),
        ("Shri SK Sharma", "Sunil Kumar Sharma"),
        ("Ramkumar", "Ram Kumar"),
        ("Sri Devi", "Sridevi"),
    ] {
        assert!(score(a, b) > 0.4 && score(b, a) > 0.4, "{a} | {b}");
    }
}

#[test]
fn an_initial_is_the_same_in_every_script() {
    for text in ["K.", "के.", "కె", "கே.", "കെ.", "क", "Krishnan"] {
        let name = Name::new(text);
        assert_eq!(name.words()[0].initial(), "k", "{text}");
        assert_eq!(name.words()[0].is_initial(), text != "Krishnan", "{text}");
    }
    assert!(!Name::new("झा").words()[0].is_initial());
}

#[test]
fn each_kind_of_typo_is_fetched() {
    let index = Index::new(["Lakshmi Sharma", "Amit Verma", "Deepak Rao"]);
    for (query, found) in [
        ("Laksmi Shrma", "Lakshmi Sharma"),
        ("Lakshni", "Lakshmi Sharma"),
        ("Kakshmi", "Lakshmi Sharma"),
        ("Mait Vemra", "Amit Verma"),
        ("Amit Vertma", "Amit Verma"),
        ("Derpak", "Deepak Rao"),
        ("Deeak", "Deepak Rao"),
    ] {
        assert_eq!(index.search(query), [found], "{query}");
    }
}
