use panjika_model::name::{Likeness, Name};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Any Unicode, with extra weight on the scripts that have rules and on names that nearly match.
fn text() -> impl Strategy<Value = String> {
    prop_oneof![
        any::<String>(),
        "[\u{900}-\u{D7F} .]{0,12}",
        "[\u{915}-\u{918}\u{93C}-\u{94D}\u{B95}\u{BCD}a ]{0,8}",
        "[\u{600}-\u{6FF} ]{0,12}",
        "[a-z .']{0,20}",
        "[a-zक-ह ]{200,300}",
        similar_text(),
    ]
}

fn similar_text() -> impl Strategy<Value = String> {
    "((ram|raam|kumar|kamal|a|r|sri|राम|कमला|கமல்|1) ?){1,4}"
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn forms_are_bounded_and_never_empty(text in text()) {
        let name = Name::new(&text);
        prop_assert!(name.spelling().len() <= 200);
        prop_assert!(!name.spelling().is_empty() || !text.chars().any(char::is_alphabetic));
        for word in name.words().iter().take(5) {
            prop_assert!(!word.spelling().is_empty() && !word.initial().is_empty());
            prop_assert!(word.key().starts_with(word.initial()));
            let near = word.near_keys();
            prop_assert!(near.len() <= 200);
            prop_assert!(near.iter().all(|key| !key.is_empty() && key != word.key()));
        }
    }

    #[test]
    fn a_name_is_the_same_as_itself(text in text()) {
        let name = Name::new(&text);
        prop_assert_eq!(name.likeness(&name), Likeness::Same);
        prop_assert_eq!(name.score(&name), if name.words().is_empty() { 0.0 } else { 1.0 });
    }

    #[test]
    fn likeness_is_symmetric_and_scores_are_in_range(
        (a, b) in prop_oneof![(text(), text()), (similar_text(), similar_text())]
    ) {
        let (a, b) = (Name::new(&a), Name::new(&b));
        prop_assert_eq!(a.likeness(&b), b.likeness(&a));
        prop_assert!((0.0..=1.0).contains(&a.score(&b)));
    }
}
