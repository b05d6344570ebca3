//! Children who may be about to drop out, by stated rules. Nothing here has been tested against real outcomes.

use chrono::{Days, NaiveDate};
use panjika_model::{Pen, Presence, Scope, Student, today};
use panjika_registry::Error;
use panjika_router::{Page, Paging};

use super::marks_of;
use crate::Attendance;

/// Attendance over this many days is compared with as many before them.
const WINDOW: Days = Days::new(30);
/// A window with fewer marks says nothing.
const LEAST_MARKS: usize = 10;
const FALL_IN_POINTS: i64 = 20;
const LONG_ABSENCE: usize = 10;
const YEARS_OVER_AGE: i64 = 2;
const SCHOOLS_AT_ONCE: usize = 20;

pub struct AtRisk {
    pub student: Student,
    /// Each rule that applies, with the points fallen, the days absent, the years over age, or 1.
    pub reasons: Vec<(&'static str, i64)>,
}

/// Leave counts neither for nor against.
pub(crate) fn percent_present(marks: &[(NaiveDate, Presence)], least: usize) -> Option<i64> {
    let count = |wanted| {
        marks
            .iter()
            .filter(|(_, presence)| *presence == wanted)
            .count()
    };
    let present = count(Presence::Present);
    let absent = count(Presence::Absent);
    (present + absent >= least.max(1)).then(|| (present * 100 / (present + absent)) as i64)
}

fn from_marks(marks: &[(NaiveDate, Presence)], today: NaiveDate) -> Vec<(&'static str, i64)> {
    let (earlier, lately) =
        marks.split_at(marks.partition_point(|(day, _)| *day <= today - WINDOW));
    let fall = percent_present(earlier, LEAST_MARKS).zip(percent_present(lately, LEAST_MARKS));
    let fall = fall
        .map(|(earlier, lately)| earlier - lately)
        .filter(|fall| *fall >= FALL_IN_POINTS);
    let away = marks
        .iter()
        .rev()
        .take_while(|(_, presence)| *presence != Presence::Present);
    let absent = away
        .filter(|(_, presence)| *presence == Presence::Absent)
        .count();
    let long = (absent >= LONG_ABSENCE).then_some(("long_absence", absent as i64));
    long.into_iter()
        .chain(fall.map(|fall| ("falling_attendance", fall)))
        .collect()
}

fn from_record(student: &Student) -> impl Iterator<Item = (&'static str, i64)> {
    let age = student
        .academic_year
        .first_day()
        .years_since(student.date_of_birth)
        .unwrap_or(0);
    let over = i64::from(age) - i64::from(student.current_class.usual_age());
    let over_age = (over >= YEARS_OVER_AGE).then_some(("over_age", over));
    over_age
        .into_iter()
        .chain(student.is_repeater().then_some(("repeating", 1)))
}

impl Attendance<'_> {
    /// The early-warning list of a school or a district: all of it, or those with one reason.
    pub async fn at_risk(
        self,
        scope: Scope,
        area: Scope,
        reason: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<AtRisk>, Error> {
        let area = self.areas().resolve(scope, area).await?.below_a_state()?;
        let after = paging.after::<(String, Pen)>()?;
        let codes = self
            .areas()
            .school_codes(&area, after.as_ref().map_or("", |(school, _)| school))
            .await?;
        let today = today();
        let mut found = Vec::new();
        for schools in codes.chunks(SCHOOLS_AT_ONCE) {
            let shard = self.shards.interactive(area.state).await?;
            let mut marks = marks_of(
                &shard,
                schools,
                (today - WINDOW - WINDOW + Days::new(1), today),
            )
            .await?;
            for student in self.students().enrolled_at(&shard, schools).await? {
                let school = student.school_udise_code;
                let pen = student.pen;
                let mut reasons =
                    from_marks(&marks.remove(&(school, pen)).unwrap_or_default(), today);
                reasons.extend(from_record(&student));
                let key = (school.to_string(), pen);
                if reasons
                    .iter()
                    .any(|(rule, _)| reason.is_none_or(|reason| reason == *rule))
                    && Some(&key) > after.as_ref()
                {
                    found.push((key, AtRisk { student, reasons }));
                }
            }
            if found.len() as i64 >= paging.fetch() {
                break;
            }
        }
        Ok(paging.page(found))
    }
}

#[cfg(test)]
mod tests {
    use super::super::day::presence;
    use super::*;

    #[test]
    fn each_rule_begins_at_its_threshold() {
        let today = NaiveDate::from_ymd_opt(2026, 12, 24).unwrap();
        let reasons = |earlier: &str, lately: &str| {
            let days = (today - Days::new(59)).iter_days();
            let marks =
                Vec::from_iter(days.zip(format!("{earlier:-<30}{lately}").bytes().map(presence)));
            from_marks(&marks, today)
        };
        assert_eq!(
            reasons("PPPPPPPPPP", "PPPPAAPPPP"),
            [("falling_attendance", 20)]
        );
        assert_eq!(reasons("PPPPPPPPPP", "PPPPAAPPPPP"), []);
        assert_eq!(reasons("PPPPPPPPP", "PPPPAAAAPP"), []);
        assert_eq!(reasons("PPPPPPPPPP", "PPPPPPPPPPLLLLLLLLLLLL"), []);
        assert_eq!(reasons("", "PAAAAAAAAA"), []);
        assert_eq!(reasons("AAA", "AAAL--AAAA"), [("long_absence", 10)]);
        assert_eq!(reasons("AAAAAAAAAAAA", "P"), []);
    }
}
