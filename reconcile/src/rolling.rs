//! The rolling check's schedule: when each range of a table's keys was last checked, and which
//! ranges are due. No I/O.
//!
//! Each night takes its share of the rows, starting with those that have waited longest. Whatever
//! the shares come to, a range that has waited the whole number of nights is due.

use chrono::{DateTime, NaiveDate, Utc};
use panjika_stream::Selection;
use serde::{Deserialize, Serialize};

/// From the first key up to, and not including, the second.
pub(crate) type KeyRange = [String; 2];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Check {
    nights_ago: u32,
    /// When the run that made it started. `None` if there has been none.
    at: Option<DateTime<Utc>>,
    due: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Rolling {
    /// The last run that was planned, and its date.
    run: i64,
    date: Option<NaiveDate>,
    /// Each range's first key, in order. The first is empty, and the last range has no end.
    ranges: Vec<(String, Check)>,
}

impl Default for Rolling {
    fn default() -> Self {
        let never = Check {
            nights_ago: 0,
            at: None,
            due: true,
        };
        Self {
            run: 0,
            date: None,
            ranges: vec![(String::new(), never)],
        }
    }
}

impl Rolling {
    pub(crate) fn is_planned(&self, run: i64) -> bool {
        self.run == run
    }

    /// The nights' shares that a run on `date` owes: its own, and those of any that were missed.
    pub(crate) fn nights_owed(&self, date: NaiveDate) -> u32 {
        let days = self.date.map_or(0, |last| (date - last).num_days());
        days.clamp(1, u16::MAX.into()) as u32
    }

    /// Where the next share begins.
    pub(crate) fn longest_waiting(&self) -> String {
        let ranges = self.ranges.iter().rev();
        let oldest = ranges.max_by_key(|(_, check)| check.nights_ago);
        oldest.map(|(from, _)| from.clone()).unwrap_or_default()
    }

    /// Makes `share` due, and all that would otherwise wait more than `nights`.
    pub(crate) fn plan(&mut self, (run, date): (i64, NaiveDate), nights: u32, share: &KeyRange) {
        let passed = self.nights_owed(date);
        for (_, check) in &mut self.ranges {
            check.nights_ago = check.nights_ago.saturating_add(passed);
            check.due |= check.nights_ago >= nights;
        }
        self.update(share, |check| check.due = true);
        self.run = run;
        self.date = Some(date);
    }

    pub(crate) fn make_all_due(&mut self) {
        for (_, check) in &mut self.ranges {
            check.due = true;
        }
    }

    pub(crate) fn is_all_due(&self) -> bool {
        self.ranges.iter().all(|(_, check)| check.due)
    }

    /// With neighbours joined.
    pub(crate) fn due(&self) -> Vec<KeyRange> {
        let mut due: Vec<KeyRange> = Vec::new();
        let ends = self.ranges.iter().skip(1).map(|(from, _)| from.as_str());
        for ((from, check), to) in self.ranges.iter().zip(ends.chain([Selection::END])) {
            match due.last_mut() {
                _ if !check.due => {}
                Some([_, end]) if end == from => *end = to.into(),
                _ => due.push([from.clone(), to.into()]),
            }
        }
        due
    }

    /// A range in which a difference is left stays due, so that no later night looks clean.
    pub(crate) fn mark_checked(&mut self, range: &KeyRange, at: DateTime<Utc>, is_clean: bool) {
        self.update(range, |check| {
            *check = Check {
                nights_ago: 0,
                at: Some(at),
                due: !is_clean,
            }
        });
    }

    /// Every key has been checked at this time or later.
    pub(crate) fn checked_since(&self) -> Option<DateTime<Utc>> {
        self.ranges.iter().map(|(_, check)| check.at).min()?
    }

    fn update(&mut self, [from, to]: &KeyRange, change: impl Fn(&mut Check)) {
        for bound in [from, to] {
            let next = self.ranges.partition_point(|(start, _)| start <= bound);
            let (start, check) = &self.ranges[next - 1];
            if start != bound && bound.as_str() < Selection::END {
                self.ranges.insert(next, (bound.clone(), *check));
            }
        }
        for (start, check) in &mut self.ranges {
            if from <= start && &*start < to {
                change(check);
            }
        }
        self.ranges.dedup_by_key(|(_, check)| *check);
    }
}

#[cfg(test)]
mod tests {
    use chrono::Days;

    use super::*;

    const NIGHTS: u32 = 10;

    /// Runs on each of `days`, over the keys that `keys_on` gives. Returns each run's checked keys.
    fn simulate(days: &[u64], keys_on: impl Fn(u64) -> Vec<String>) -> Vec<(u64, Vec<String>)> {
        let mut rolling = Rolling::default();
        let run = |&day: &u64| {
            let keys = keys_on(day);
            let date = NaiveDate::default() + Days::new(day);
            let from = rolling.longest_waiting();
            let share = keys.len().div_ceil(NIGHTS as usize) * rolling.nights_owed(date) as usize;
            let to = keys.iter().filter(|key| **key >= from).nth(share);
            let to = to.cloned().unwrap_or(Selection::END.into());
            rolling.plan((day as i64 + 1, date), NIGHTS, &[from, to]);
            let mut checked = Vec::new();
            for range in rolling.due() {
                let [from, to] = &range;
                checked.extend(keys.iter().filter(|key| (from..to).contains(key)).cloned());
                rolling.mark_checked(&range, DateTime::UNIX_EPOCH + Days::new(day), true);
            }
            let since = rolling.checked_since().unwrap() - DateTime::UNIX_EPOCH;
            assert!(day - (since.num_days() as u64) < NIGHTS.into(), "day {day}");
            (day, checked)
        };
        days.iter().map(run).collect()
    }

    fn keys(numbers: std::ops::Range<u64>) -> Vec<String> {
        numbers.map(|number| format!("{number:05}")).collect()
    }

    #[test]
    fn each_night_takes_its_share_and_those_of_missed_nights() {
        let days = [0, 1, 2, 5, 6, 7, 8, 9, 10, 11, 12, 40, 41];
        let runs = simulate(&days, |_| keys(0..100));
        let sizes = Vec::from_iter(runs.iter().map(|(_, checked)| checked.len()));
        assert_eq!(
            sizes,
            [100, 10, 10, 30, 10, 10, 10, 10, 10, 10, 10, 100, 10]
        );
    }

    #[test]
    fn no_key_waits_too_long_while_the_table_grows_unevenly() {
        let days = Vec::from_iter((0..60).filter(|day| day % 7 != 3));
        let runs = simulate(&days, |day| keys(50_000 - day * day * 9..50_020));
        for key in keys(50_000..50_020) {
            let mut last = 0;
            for (day, checked) in &runs {
                last = if checked.contains(&key) { *day } else { last };
                assert!(day - last < NIGHTS.into(), "{key} on day {day}");
            }
        }
    }
}
