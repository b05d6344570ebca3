//! At which school a child was on a day.

use chrono::NaiveDate;
use panjika_model::SchoolCode;

/// A child's time at one school, with both of its days included.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stay {
    pub(super) school: SchoolCode,
    /// `None` if it is not known.
    pub(super) started_on: Option<NaiveDate>,
    /// `None` while it lasts.
    pub(super) ended_on: Option<NaiveDate>,
}

/// How well the dates support a school's mark. Of two schools' marks, the better supported stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    /// The child had not left an earlier school, and nobody noted when they came to this one.
    Undated,
    Enrolled,
}

#[derive(Default)]
pub(super) struct Stays(pub(super) Vec<Stay>);

impl Stays {
    /// A day is the first stay's that had not ended by then, even before its start, as children are
    /// often entered late. The day of a transfer is both schools', but between states only the old
    /// one's, since neither shard sees the other's marks.
    pub(super) fn claim(&self, school: SchoolCode, day: NaiveDate) -> Option<Claim> {
        let end = |stay: &Stay| stay.ended_on.unwrap_or(NaiveDate::MAX);
        let unended = || self.0.iter().filter(|stay| end(stay) >= day);
        let first = unended().min_by_key(|stay| (end(stay), stay.started_on))?;
        if first.school == school {
            return Some(Claim::Enrolled);
        }
        let claim = |stay: &Stay| match stay.started_on {
            None => Some(Claim::Undated),
            Some(start) if start > day || first.school.state() != school.state() => None,
            Some(_) => Some(Claim::Enrolled),
        };
        let own = unended().filter(|stay| stay.school == school);
        own.filter_map(claim).max()
    }

    /// The child's other schools in the state of `school`. One may come twice.
    pub(super) fn beside(&self, school: SchoolCode) -> impl Iterator<Item = SchoolCode> {
        let schools = self.0.iter().map(|stay| stay.school);
        schools.filter(move |other| *other != school && other.state() == school.state())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A and B are in one state, and X is in another.
    fn school(letter: &str) -> SchoolCode {
        let code = match letter {
            "A" => "09251234567",
            "B" => "09257654321",
            _ => "32021234567",
        };
        code.parse().unwrap()
    }

    fn day(number: &str) -> Option<NaiveDate> {
        NaiveDate::from_ymd_opt(2026, 7, number.parse().ok()?)
    }

    #[test]
    fn each_day_is_the_schools_that_the_dates_say() {
        // For days 1 to 6: E is enrolled, u is undated, and a dash is no claim.
        for (stays, asked, expected) in [
            ("A 4 ?", "A", "EEEEEE"),
            ("A 4 ?", "B", "------"),
            ("A ? 3", "A", "EEE---"),
            ("A 1 3, B 3 ?", "A", "EEE---"),
            ("A 1 3, B 3 ?", "B", "--EEEE"),
            ("A 1 2, B 5 ?", "B", "--EEEE"),
            ("A ? 3, B ? ?", "B", "uuuEEE"),
            ("A 1 2, B 2 4, A 4 ?", "A", "EE-EEE"),
            ("A 1 2, B 2 4, A 4 ?", "B", "-EEE--"),
            ("A 1 3, A 4 ?", "A", "EEEEEE"),
            ("X 1 3, A 3 ?", "A", "---EEE"),
            ("X 1 2, A 5 ?", "A", "--EEEE"),
            ("X ? 3, A ? ?", "A", "uuuEEE"),
        ] {
            let stay = |text: &str| {
                let words = Vec::from_iter(text.split(' '));
                Stay {
                    school: school(words[0]),
                    started_on: day(words[1]),
                    ended_on: day(words[2]),
                }
            };
            let all = Stays(stays.split(", ").map(stay).collect());
            let letter = |day| match all.claim(school(asked), day) {
                Some(Claim::Enrolled) => 'E',
                Some(Claim::Undated) => 'u',
                None => '-',
            };
            let days = day("1").unwrap().iter_days().take(6);
            assert_eq!(
                String::from_iter(days.map(letter)),
                expected,
                "{asked} in {stays}"
            );
        }
    }
}
