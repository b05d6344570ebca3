//! Whether a row is a record's child: single cases, and whole seeded rosters.

use panjika_model::evidence::{Decision, Link, Person, Shortlist, Verdict, assign, judge};
use panjika_model::name::{Name, Variation, is_placeholder, is_shortened};
use panjika_model::{Class, StudentFields, Year};

use crate::roster::{Fate, Names, Rosters, Tally};

#[test]
fn a_correction_is_told_from_a_twins_name() {
    let cases = [
        (
            Variation::Same,
            "Pooja Sharma/Sharma Puja, Asha Rani/आशा रानी, Md Arif/Mohammad Arif",
        ),
        (
            Variation::Corrected,
            "Vikram Rao/Vikarm Rao, Asha/Ahsa, Asha Rani/Asha Rani Verma, Asha Verma/Asha V, \
             Kavya/Kavya R, Vikas/Bikash, Ramesh/Ramsh, Ramesh/Ramesg, Asha Verma/Asha Berma, \
             Ramesh/Patil Ramesh, Mohammad Arif/Mohamnad Arif, Kamala Devi/कमला देवी, \
             Ganesh/கணேஷ்",
        ),
        (
            Variation::Initial,
            "Vikram Rao/V. Rao, Mohammad Arif/Mohammad A",
        ),
        (
            Variation::Rhyming,
            "Asha Rani/Usha Rani, Anita/Ankita, Ramesh/Rajesh, Karan/Kiran, Kamal/Kamala, Neha/Niha, \
             Riya/Priya, Mohammad Arif/Mohammad Asif, Patil Ramesh/Patil Rajesh, Raj/Rajesh, \
             Priya S/Lakshmi Priya S, Ram Kumar R/Raj Kumar R, Ram Kumar/Ramkumsr, Divyansh/Divyanshu, \
             Harish/Harsh, Suprita/Supriya, Tanish/Tanisha",
        ),
        (Variation::OtherSurname, "Asha Kumari/Asha Verma"),
        (
            Variation::Different,
            "Ram Kumar/Shyam Kumar, Anil Rao/Sunil Rao, Kavya R/Kavya S, Kavya R/Kavya Suresh, \
             Sai Kiran/Sai Teja, Patil Amit/Patil Rohan, Child 1/Child 2",
        ),
    ];
    let mut wrong = Vec::new();
    for (expected, pairs) in cases {
        for pair in pairs.split(", ") {
            let (a, b) = pair.split_once('/').unwrap();
            let [a, b] = [a, b].map(Name::new);
            let found = [a.variation(&b, &[]), b.variation(&a, &[])];
            if found != [expected; 2] {
                wrong.push((pair, found));
            }
        }
    }
    assert_eq!(wrong, []);
}

#[test]
fn a_shortened_name_has_lost_something_and_changed_nothing() {
    for (given, stored, expected) in [
        ("V. Rao", "Vikram Rao", true),
        ("Asha Rani", "Asha Rani Verma", true),
        ("RK Sharma", "Ram Kumar Sharma", true),
        ("Md Arif", "Mohammad Arif", true),
        ("Kavya", "Kavya R", true),
        ("Vikarm R", "Vikram Rao", true),
        ("आशा", "Asha Rani", true),
        ("Vikram Rao", "V. Rao", false),
        ("Puja Sharma", "Pooja Sharma", false),
        ("Ramkumar", "Ram Kumar", false),
        ("Mohan Lal", "Late Mohan Lal", false),
        ("Usha", "Asha Rani", false),
        ("S. Rao", "Vikram Rao", false),
        ("Kavya R", "Kavya R.", false),
    ] {
        assert_eq!(
            is_shortened(given, stored),
            expected,
            "{given} for {stored}"
        );
    }
}

#[test]
fn placeholders_are_not_names() {
    for text in [
        "-do-",
        "Late",
        "N.A.",
        "n/a",
        "EXPIRED",
        "Not known",
        "\"",
        "00",
        "स्व.",
    ] {
        assert!(is_placeholder(text), "{text}");
    }
    for text in ["Late Mohan Lal", "Om", "Lata", "Nila", "राम"] {
        assert!(!is_placeholder(text), "{text}");
    }
}

/// `name|born|father|mother|class|number|gender|state's id|year`
fn person(text: &str) -> Person<'_> {
    let cell = |index| text.split('|').nth(index).filter(|cell| !cell.is_empty());
    Person {
        name: cell(0),
        born: cell(1).map(|date| date.parse().unwrap()),
        father: cell(2),
        mother: cell(3),
        class: Class::try_from(cell(4).map_or(6, |class| class.parse::<i64>().unwrap())).ok(),
        number: cell(5),
        gender: cell(6).unwrap_or("F").parse().ok(),
        state_id: cell(7),
        year: cell(8).map(|year| Year::starting(year.parse().unwrap())),
        ..Person::default()
    }
}

#[test]
fn the_evidence_gives_a_verdict() {
    use Verdict::{Doubtful, New, Same};
    let record = person("Asha Rani|2014-03-08|Mohan Lal|Sita Devi|6|102|F|77|2025");
    for (row, expected) in [
        ("Asha Rani Verma|2014-03-08", Same),
        ("Asha Rani|2014-08-03", Same),
        ("Asha Rani|2015-03-08|-do-|NA", Same),
        ("Asha Rani|2014-03-08|Sita Devi|Mohan Lal", Same),
        ("Asha Rani|2014-03-08|Mohan Lsl", Same),
        ("Asha Rani|2014-03-09|||7||||2026", Same),
        ("Asha Rani|2014-03-09|||7||||2025", Doubtful),
        ("Asha Rani|2012-11-20||||102", Same),
        ("A. Rani|2014-03-08|M. Lal", Same),
        ("A. Rani|2014-03-08", Doubtful),
        ("Usha Rani|2014-03-08|Mohan Lal|Sita Devi", Doubtful),
        ("Usha Rani|2014-03-08|Mohan Lal|Sita Devi||102", Doubtful),
        ("Asha Rani|2014-11-20|Mohan Lal|Sita Devi", Doubtful),
        ("Asha Rani|2014-03-08|Suresh Rao|Sita Devi", Doubtful),
        ("Asha Rani|2014-03-08|Mohan Das", Doubtful),
        ("Asha Verma|2014-03-08|Mohan Lal", Doubtful),
        ("Usha Rani|2014-03-08|Mohan Lal|Sita Devi||103", New),
        ("Usha Rani|2016-07-16|Mohan Lal|Sita Devi|4", New),
        ("Ashu Rani|2014-03-08|Mohan Lal|Sita Devi|||M", New),
        ("Meera Rani|2014-03-08|Mohan Lal|Sita Devi", New),
        ("Asha Rani|2014-03-08|Suresh Rao", New),
        ("Asha Rani|2014-03-08||||103", New),
        ("Asha Rani|2014-03-08|Mohan Lal|Sita Devi||||78", New),
        ("Asha Rani|2016-07-16|||4", New),
    ] {
        assert_eq!(judge(&person(row), &record).verdict, expected, "{row}");
    }
    let orphan = person("Asha Rani|2014-03-08|Late|NA||NA");
    let namesake = person("Asha Rani|2011-07-16|Late|NA|9|NA");
    assert_eq!(judge(&namesake, &orphan).verdict, New);
}

fn spelling(child: &StudentFields) -> String {
    Name::new(child.full_name.as_deref().unwrap()).spelling()
}

#[test]
fn a_row_is_found_among_thousands_by_comparing_a_few() {
    let names = Names::read();
    let schools = Vec::from_iter((0..25).map(|seed| Rosters::new(&names, seed, false)));
    let children = Vec::from_iter(schools.iter().flat_map(|rosters| &rosters.first));
    let spellings = Vec::from_iter(children.iter().map(|child| spelling(child)));
    let people = children.iter().zip(&spellings).enumerate();
    let shortlist = Shortlist::new(
        people.map(|(id, (child, spelling))| (id, spelling.as_str(), child.date_of_birth.unwrap())),
    );
    for (row, truth) in &schools[0].second {
        let near = shortlist.near(&spelling(row), row.date_of_birth);
        assert!(near.len() <= 12);
        assert!(truth.is_none_or(|child| near.contains(&child)), "{row:?}");
    }
}

fn fates(rosters: &Rosters) -> Vec<Fate> {
    let spellings = Vec::from_iter(rosters.first.iter().map(spelling));
    let people = rosters.first.iter().zip(&spellings).enumerate();
    let shortlist = Shortlist::new(
        people.map(|(id, (child, spelling))| (id, spelling.as_str(), child.date_of_birth.unwrap())),
    );
    let mut links = Vec::new();
    for (row, (fields, _)) in rosters.second.iter().enumerate() {
        for record in shortlist.near(&spelling(fields), fields.date_of_birth) {
            let stored = Person::of_row(&rosters.first[record], None, None);
            let judgement = judge(&Person::of_row(fields, None, None), &stored);
            links.push(Link {
                row,
                record,
                judgement,
            });
        }
    }
    let decisions = assign(links, rosters.second.len()).into_iter();
    let fate = |decision| match decision {
        Decision::Same(record) => Fate::Known(record),
        Decision::Doubtful(_) => Fate::Held,
        Decision::Outdone | Decision::New => Fate::Created,
    };
    decisions.map(fate).collect()
}

fn tally(seeds: std::ops::RangeInclusive<u64>) -> [Tally; 2] {
    let names = Names::read();
    [true, false].map(|parents| {
        let mut tally = Tally::default();
        for seed in seeds.clone() {
            let rosters = Rosters::new(&names, seed, parents);
            tally.add(&rosters, &fates(&rosters));
        }
        println!(
            "parents: {parents}, rare names: {}, {tally:?}",
            names.rare.len()
        );
        tally
    })
}

#[test]
fn the_seed_that_the_scores_were_tuned_on_meets_the_targets() {
    let tallies = tally(1..=1);
    assert!(tallies.iter().all(Tally::meets_the_targets), "{tallies:?}");
}

#[test]
#[ignore = "a measurement, for docs/matching.md"]
fn a_hundred_other_seeds_meet_the_targets() {
    let tallies = tally(101..=200);
    assert!(tallies.iter().all(Tally::meets_the_targets), "{tallies:?}");
}
