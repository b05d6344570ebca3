//! Which child a register's row is about, among those who were at the school in its month.

use std::collections::{BTreeSet, HashMap};

use panjika_model::name::{Likeness, Name};
use panjika_model::{Month, Pen, Problem, SchoolCode, Stated, Values, Year, message};
use panjika_registry::{Error, Rows};
use panjika_router::Columns;

use super::marking::{NOT_ENROLLED, stays_of};
use super::stay::Stays;

struct Pupil {
    pen: Pen,
    udise_pen: Option<String>,
    /// Without leading zeros, which a spreadsheet may have dropped.
    state_id: Option<String>,
    admission: Option<String>,
    spelling: String,
    class: i64,
    /// The years that are closed at this school, and the child's class in each.
    closed: Vec<(i16, i16)>,
    has_left: bool,
}

impl Pupil {
    fn class_in(&self, year: Year) -> i64 {
        let closed = self.closed.iter().find(|(start, _)| *start == year.start());
        closed.map_or(self.class, |(_, class)| (*class).into())
    }
}

pub(super) struct Pupils {
    by_school: HashMap<SchoolCode, Vec<Pupil>>,
    leavers: HashMap<Pen, Stays>,
}

impl Pupils {
    pub(super) async fn read(batch: &Rows<'_>) -> Result<Self, Error> {
        let codes = Vec::from_iter(batch.schools.keys().map(SchoolCode::as_str));
        let earliest = Year::current().previous().previous().start();
        let rows = batch
            .transaction
            .query(include_str!("pupils.sql"), &[&codes, &earliest])
            .await?;
        let mut by_school = HashMap::<_, Vec<_>>::new();
        let mut leavers = BTreeSet::new();
        for row in rows {
            let years: Option<Vec<i16>> = row.try_get("closed_years")?;
            let classes: Option<Vec<i16>> = row.try_get("closed_classes")?;
            let closed = years.into_iter().flatten().zip(classes.unwrap_or_default());
            let pupil = Pupil {
                pen: row.parsed("pen")?,
                udise_pen: row.try_get("udise_pen")?,
                state_id: row.try_get("state_id")?,
                admission: row.try_get("admission")?,
                spelling: row.try_get("name_spelling")?,
                class: row.try_get("current_class")?,
                closed: closed.collect(),
                has_left: row.try_get("has_left")?,
            };
            let school: SchoolCode = row.parsed("school_udise_code")?;
            leavers.extend(pupil.has_left.then_some((pupil.pen, school)));
            by_school.entry(school).or_default().push(pupil);
        }
        Ok(Self {
            by_school,
            leavers: stays_of(batch.transaction, leavers).await?,
        })
    }

    /// A row's class is that of the month's year or, if no child fits so, the present one.
    pub(super) fn identify(
        &self,
        row: &Values,
        school: SchoolCode,
        month: Month,
    ) -> Result<Pen, Problem> {
        if let Some(pen) = row.parsed("pen") {
            return Ok(pen);
        }
        let was_here = |pupil: &&Pupil| {
            let mut days = (1..=31).filter_map(|number| month.day(number));
            !pupil.has_left
                || self
                    .leavers
                    .get(&pupil.pen)
                    .is_some_and(|stays| days.any(|day| stays.claim(school, day).is_some()))
        };
        let pupils = self.by_school.get(&school).into_iter().flatten();
        let pupils = Vec::from_iter(pupils.filter(was_here));
        let year = Year::of(month.first_day());
        match identify(row, &pupils, |pupil| pupil.class_in(year)) {
            Err(problem) if problem.code == NOT_ENROLLED => {
                identify(row, &pupils, |pupil| pupil.class)
            }
            found => found,
        }
    }
}

/// A register seldom has PENs. A row that fits several children is refused, never guessed at.
fn identify(
    row: &Values,
    pupils: &[&Pupil],
    class_of: impl Fn(&Pupil) -> i64,
) -> Result<Pen, Problem> {
    let stated = |name: &str| row.get(name).and_then(|value| value.as_str());
    let spelling = stated("full_name").map(|name| Name::new(name).spelling());
    let admission =
        stated("admission_number").map(|number| number.trim_start_matches('0').to_uppercase());
    let state_id = stated("state_student_id").map(|id| id.trim_start_matches('0'));
    let has_state_id = |pupil: &&Pupil| state_id.is_some() && pupil.state_id.as_deref() == state_id;
    // A school may not have given the register its children's state ids yet.
    let is_usable = |name: &&str| match *name {
        "state_student_id" => pupils.iter().any(has_state_id),
        name => row.contains_key(name),
    };
    let keys = ["pen", "state_student_id", "admission_number", "full_name"];
    let by = keys
        .into_iter()
        .find(is_usable)
        .or(state_id.map(|_| "state_student_id"));
    let by = by.ok_or_else(|| {
        Problem::error(
            "required",
            message!(
                row_names_no_child,
                "The row names no child. Give a PEN, an admission number or a name."
            ),
        )
        .on("pen")
    })?;
    let mut found: Vec<&Pupil> = pupils
        .iter()
        .copied()
        .filter(|pupil| match by {
            "pen" => pupil.udise_pen.as_deref() == stated("pen"),
            "state_student_id" => has_state_id(pupil),
            "admission_number" => pupil.admission == admission,
            _ => {
                Some(&pupil.spelling) == spelling.as_ref()
                    && row
                        .number("current_class")
                        .is_none_or(|class| class == class_of(pupil))
            }
        })
        .collect();
    // Real schools repeat admission numbers.
    if found.len() > 1 {
        found.retain(|pupil| {
            spelling
                .as_ref()
                .is_none_or(|spelling| *spelling == pupil.spelling)
        });
    }
    let other_name = |pupil: &Pupil| {
        let name = spelling.as_deref().map(Name::new);
        name.is_some_and(|name| name.likeness(&Name::new(&pupil.spelling)) == Likeness::Different)
    };
    let problem = match found[..] {
        [only] if other_name(only) => Problem::error(
            "different_child",
            message!(
                number_of_another_child,
                "This number belongs to a child with another name. Correct it, or give the PEN."
            ),
        ),
        [only] => return Ok(only.pen),
        [] => Problem::error(
            NOT_ENROLLED,
            message!(
                no_enrolled_child_matches,
                "No child enrolled at the school has this number or this whole name. Give the PEN."
            ),
        ),
        _ => Problem::error(
            "ambiguous",
            message!(
                several_children_fit_register_row,
                "Several children of the school fit this row. Give the PEN."
            ),
        ),
    };
    Err(problem.on(by))
}
