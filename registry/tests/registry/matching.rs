//! Which child a row is about.

#[path = "../../../model/tests/names/roster.rs"]
mod roster;
mod sender;

mod crowds;
mod people;
mod sole_writer;

use panjika_model::{Answer, Outcome, Pen, RowOutcome, StudentFields, Year};
use panjika_registry::{Planned, Registry};

use self::roster::{Fate, Names, Rosters, Tally};
use self::sender::{Row, row, send};
use crate::setup::registry;

const ASHA: &str = "Asha Rani|2014-03-25|Mohan Lal";
const USHA: &str = "Usha Rani|2014-03-25|Mohan Lal";
const OTHER_SCHOOL: &str = "09251234568";

/// A register, and the children that it has been seen to create.
struct Register {
    registry: Registry,
    children: Vec<Pen>,
    chunk_rows: usize,
}

impl Register {
    fn new(registry: Registry, chunk_rows: usize) -> Self {
        Self {
            registry,
            children: Vec::new(),
            chunk_rows,
        }
    }

    /// For each row: its outcome, its child as `#n`, its candidates as `?n`, and its problems' codes.
    async fn load(&mut self, rows: &[Row]) -> Vec<String> {
        let outcomes = send(&self.registry, rows, self.chunk_rows, false)
            .await
            .outcomes;
        let created = outcomes
            .iter()
            .filter(|row| row.outcome == Outcome::Created);
        self.children.extend(created.filter_map(|row| row.pen));
        let number = |pen: &Pen| self.children.iter().position(|child| child == pen).unwrap();
        let describe = |row: &RowOutcome| {
            let mut words = vec![row.outcome.as_str().to_owned()];
            words.extend(row.pen.map(|pen| format!("#{}", number(&pen))));
            let mut candidates = Vec::from_iter(row.candidates.iter().map(number));
            candidates.sort_unstable();
            words.extend(candidates.iter().map(|child| format!("?{child}")));
            words.extend(row.problems.iter().map(|problem| problem.code.to_string()));
            words.join(" ")
        };
        outcomes.iter().map(describe).collect()
    }

    async fn send(&mut self, rows: &[&str]) -> Vec<String> {
        self.load(&Vec::from_iter(rows.iter().map(|text| row(text))))
            .await
    }

    fn answered(&self, text: &str, same: Option<usize>) -> Row {
        let mut row = row(text);
        row.hint.answer =
            Some(same.map_or(Answer::New, |child| Answer::Same(self.children[child])));
        row
    }
}

fn fates(first: &[RowOutcome], second: &[RowOutcome]) -> Vec<Fate> {
    let fate = |row: &RowOutcome| match row.outcome {
        Outcome::Created => Fate::Created,
        Outcome::Rejected => {
            assert!(!row.candidates.is_empty(), "{row:?}");
            Fate::Held
        }
        _ => Fate::Known(first.iter().position(|child| child.pen == row.pen).unwrap()),
    };
    second.iter().map(fate).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn seeded_rosters_sent_again_meet_the_targets_whole_and_in_chunks() {
    let (registry, _db) = registry(&[]).await;
    let names = Names::read();
    let seeds = if std::env::var_os("PANJIKA_MEASURE").is_some() {
        101..=120
    } else {
        2..=3
    };
    let mut schools = (0..).map(|number| format!("0925100{number:04}"));
    for (parents, chunk_rows) in [(true, 500), (false, 500), (true, 60), (false, 60)] {
        let mut tally = Tally::default();
        for seed in seeds.clone() {
            let rosters = Rosters::new(&names, seed, parents);
            let school = schools.next().unwrap();
            let at_school = |fields: &StudentFields| Row::of(fields.clone(), &school);
            let first = Vec::from_iter(rosters.first.iter().map(at_school));
            let second = Vec::from_iter(rosters.second.iter().map(|row| at_school(&row.0)));

            let loaded = send(&registry, &first, chunk_rows, false).await;
            let repeated = send(&registry, &first, chunk_rows, false).await;
            assert!(
                loaded
                    .outcomes
                    .iter()
                    .all(|row| row.outcome == Outcome::Created)
            );
            assert!(
                repeated
                    .outcomes
                    .iter()
                    .all(|row| row.outcome == Outcome::Unchanged)
            );
            assert!(!loaded.read_ahead && !repeated.read_ahead);

            let preview = send(&registry, &second, chunk_rows, true).await.outcomes;
            let saved = send(&registry, &second, chunk_rows, false).await.outcomes;
            let saved = fates(&loaded.outcomes, &saved);
            assert_eq!(fates(&loaded.outcomes, &preview), saved);
            tally.add(&rosters, &saved);

            let again = send(&registry, &second, chunk_rows, false).await.outcomes;
            let changes = again
                .iter()
                .filter(|row| matches!(row.outcome, Outcome::Created | Outcome::Updated));
            assert_eq!(changes.count(), 0, "seed {seed}");
        }
        println!("parents: {parents}, rows in a chunk: {chunk_rows}, {tally:?}");
        assert!(tally.meets_the_targets(), "{tally:?}");
    }
}

#[tokio::test]
async fn a_record_goes_to_the_row_that_fits_best_wherever_it_is_in_the_file() {
    for chunk_rows in [1, 10] {
        let (registry, _db) = registry(&[]).await;
        let mut register = Register::new(registry, chunk_rows);
        let pooja = "Pooja Yadav|2014-08-14";
        register
            .send(&[ASHA, pooja, "Kavya Rao|2013-05-20", "Meena Das|2012-06-17"])
            .await;
        let second = [
            (USHA, "created #4"),
            ("Pooja Yadav|2014-08-15", "created #5"),
            ("Kavya Rao|2013-05-21", "rejected ?2 doubtful_match"),
            ("Meera Das|2012-06-17", "created #6"),
            ("Kavya Rao|2013-05-19", "rejected ?2 doubtful_match"),
            ("Meena Kumari Das|2012-06-17", "updated #3"),
            (pooja, "unchanged #1"),
            (ASHA, "unchanged #0"),
        ];
        assert_eq!(
            register.send(&second.map(|row| row.0)).await,
            second.map(|row| row.1)
        );
    }
}

#[tokio::test]
async fn an_answer_overrides_the_score_and_is_remembered() {
    let (registry, _db) = registry(&[]).await;
    let mut register = Register::new(registry, 10);
    let elsewhere = format!("Gita Rao|2014-01-09||||{OTHER_SCHOOL}");
    register
        .send(&[ASHA, "Vimala Rao|2013-08-14", &elsewhere])
        .await;
    let initial = "V. Rao|2013-08-14";
    let held = ["rejected ?0 doubtful_match", "rejected ?1 doubtful_match"];
    assert_eq!(register.send(&[USHA, initial]).await, held);

    let wrong = [
        register.answered(USHA, Some(0)),
        row(ASHA),
        register.answered(initial, Some(2)),
    ];
    let refused = [
        "rejected different_child",
        "unchanged #0",
        "rejected unknown_pen",
    ];
    assert_eq!(register.load(&wrong).await, refused);

    let answers = [
        register.answered(USHA, None),
        register.answered(initial, Some(1)),
    ];
    let first = register.load(&answers).await;
    assert!(
        first[0] == "created #3" && first[1].starts_with("unchanged #1"),
        "{first:?}"
    );
    let known = ["unchanged #3", &first[1]];
    assert_eq!(register.load(&answers).await, known);
    assert_eq!(register.send(&[USHA, initial]).await, known);

    // A change of mind outranks what was remembered.
    assert_eq!(
        register.load(&[register.answered(initial, None)]).await,
        ["created #4"]
    );
    assert_eq!(register.send(&[initial]).await, ["unchanged #4"]);
}

#[tokio::test]
async fn a_row_that_fits_two_namesakes_is_asked_about_once() {
    let (registry, _db) = registry(&[]).await;
    let mut register = Register::new(registry, 10);
    register
        .send(&["Pooja|2014-07-01|Ram Prasad", "Pooja|2014-07-01|Shyam Lal"])
        .await;
    let bare = "Pooja|2014-07-01";
    assert_eq!(
        register.send(&[bare]).await,
        ["rejected ?0 ?1 ambiguous doubtful_match"]
    );
    register.load(&[register.answered(bare, Some(1))]).await;
    assert_eq!(register.send(&[bare]).await, ["unchanged #1"]);
}

#[tokio::test]
async fn a_preview_pins_a_row_to_its_child() {
    let (registry, _db) = registry(&[]).await;
    let mut register = Register::new(registry, 10);
    register.send(&[ASHA]).await;
    let mut planned = row(USHA);
    let pen = register.children[0];
    planned.hint.plan = Some(Planned::Known { pen, version: 1 });
    assert_eq!(register.load(&[planned]).await, ["updated #0"]);
}

#[tokio::test]
async fn the_states_id_finds_a_child_and_tells_two_apart() {
    let (registry, _db) = registry(&[]).await;
    let mut register = Register::new(registry, 2);
    let first = [
        "Kavya R|2014-03-25|||101",
        "Kavya S|2014-03-25|||102",
        "Kavya R|2014-03-25|||103",
        "Gita|2013-02-02|||Pending",
        "Rekha|2012-04-04|||Pending",
    ];
    let created = [
        "created #0",
        "created #1",
        "created #2 possible_duplicate",
        "created #3",
        "created #4",
    ];
    assert_eq!(register.send(&first).await, created);
    let second = ["Kavya R|2011-11-11|||103", "Meena|2012-01-05|||102"];
    assert_eq!(
        register.send(&second).await,
        ["updated #2", "rejected different_child"]
    );
    let stranger = format!("Meena|2012-01-05|||101|{OTHER_SCHOOL}");
    assert_eq!(
        register.send(&[&stranger]).await,
        ["rejected enrolled_elsewhere"]
    );
}

#[tokio::test]
async fn one_file_lists_a_child_in_two_years_and_at_two_schools() {
    let last = Year::current().previous();
    let this = Year::current();
    for chunk_rows in [1, 3, 10] {
        let (registry, _db) = registry(&[]).await;
        let mut register = Register::new(registry, chunk_rows);
        let rows = [
            format!("{ASHA}|5|||{last}"),
            format!("Gita Rao|2014-01-09|Suresh Rao|5|||{last}"),
            format!("Rekha Das|2014-02-11|Amit Das|5|||{last}"),
            format!("Gita Rao|2014-01-09|Suresh Rao|6||{OTHER_SCHOOL}|{this}"),
            format!("Rekha Das|2014-02-11|Amit Das|6||{OTHER_SCHOOL}|{this}"),
            format!("Asha Rani Verma|2014-03-25|Mohan Lal|6|||{this}"),
            format!("Rekha Das|2014-02-11|Amit Das|6|||{this}"),
        ];
        let outcomes = register.send(&rows.each_ref().map(String::as_str)).await;
        let expected = [
            "created #0",
            "created #1",
            "created #2",
            "updated #1",
            "created #3",
            "updated #0",
            "updated #2",
        ];
        assert_eq!(outcomes, expected, "{chunk_rows} rows in a chunk");
    }
}
