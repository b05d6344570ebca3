//! The usual slips in a birth date.

use chrono::{Datelike, Months, NaiveDate, TimeDelta};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Match {
    Same,
    /// 1 January on both sides, which is written for a date that nobody knows.
    SameDefault,
    /// One of [`slips`].
    Slip,
    /// Only the day, only the month or only the year differs.
    OnePart,
    Different,
}

pub(super) fn compare(a: NaiveDate, b: NaiveDate) -> Match {
    let parts = [
        a.day() == b.day(),
        a.month() == b.month(),
        a.year() == b.year(),
    ];
    let is_default = a.ordinal() == 1 && b.ordinal() == 1;
    match parts.into_iter().filter(|same| *same).count() {
        3 if is_default => Match::SameDefault,
        3 => Match::Same,
        _ if !is_default && (slips(a).contains(&b) || slips(b).contains(&a)) => Match::Slip,
        2 => Match::OnePart,
        _ => Match::Different,
    }
}

/// Up to three days, ten days, a month or a year away; the day's digits swapped; or the day and month.
pub fn slips(date: NaiveDate) -> SmallVec<[NaiveDate; 14]> {
    let days = [-3, -2, -1, 1, 2, 3].map(|days| date.checked_add_signed(TimeDelta::days(days)));
    let day = date.day();
    let others = [
        date.with_day(day + 10),
        day.checked_sub(10).and_then(|day| date.with_day(day)),
        date.with_day(day % 10 * 10 + day / 10),
        date.checked_add_months(Months::new(1)),
        date.checked_sub_months(Months::new(1)),
        date.checked_add_months(Months::new(12)),
        date.checked_sub_months(Months::new(12)),
        NaiveDate::from_ymd_opt(date.year(), day, date.month()),
    ];
    let all = days.into_iter().chain(others).flatten();
    all.filter(|other| *other != date).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_compare_alike_in_both_directions() {
        for (a, b, expected) in [
            ("2014-03-25", "2014-03-25", Match::Same),
            ("2014-01-01", "2014-01-01", Match::SameDefault),
            ("2014-12-31", "2015-01-01", Match::Slip),
            ("2014-03-25", "2014-03-15", Match::Slip),
            ("2014-03-12", "2014-03-21", Match::Slip),
            ("2014-03-31", "2014-04-30", Match::Slip),
            ("2016-02-29", "2015-02-28", Match::Slip),
            ("2014-03-08", "2014-08-03", Match::Slip),
            ("2014-01-01", "2015-01-01", Match::OnePart),
            ("2014-03-25", "2014-08-25", Match::OnePart),
            ("2014-03-25", "2011-03-25", Match::OnePart),
            ("2014-03-25", "2014-08-14", Match::Different),
        ] {
            let a = a.parse().unwrap();
            let b = b.parse().unwrap();
            assert_eq!([compare(a, b), compare(b, a)], [expected; 2], "{a} {b}");
        }
    }
}
