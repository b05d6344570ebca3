//! A school's day of marks, each with the time at which it was made.

use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};
use panjika_model::Presence;
use panjika_stream::figures::Counts;

use super::Marked;

/// Four bytes of ticks cover 776 days, and no day older than two years can be marked.
const TICKS_A_SECOND: i64 = 64;

/// A mark's time, in [`ticks`], and the mark.
pub(super) type Cell = (u32, Presence);

pub(super) const BLANK: Cell = (0, Presence::Unmarked);

/// How a mark stands against one that is stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precedence {
    /// The later stands.
    ByTime,
    /// The same, but it replaces one of the same moment. All marks of an upload have one time,
    /// those of its fixed rows too.
    ByTimeOrTie,
    /// It is made now, whatever the clocks say.
    Overrules,
}

pub(super) fn letter(presence: Presence) -> char {
    match presence {
        Presence::Unmarked => '-',
        Presence::Absent => 'A',
        Presence::Leave => 'L',
        Presence::Present => 'P',
    }
}

pub(super) fn presence(letter: u8) -> Presence {
    match letter {
        b'A' => Presence::Absent,
        b'L' => Presence::Leave,
        b'P' => Presence::Present,
        _ => Presence::Unmarked,
    }
}

pub(super) fn ticks(day: NaiveDate, at: DateTime<Utc>) -> u32 {
    let began = day.and_time(NaiveTime::MIN).and_utc() - TimeDelta::minutes(330);
    ((at - began).num_milliseconds() * TICKS_A_SECOND / 1000).clamp(0, u32::MAX.into()) as u32
}

/// For each position on the roll, the time of its mark and the mark.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Day(pub(super) Vec<Cell>);

impl Day {
    pub(super) fn decode(marks: &str, times: &[u8]) -> Self {
        let times = times
            .as_chunks()
            .0
            .iter()
            .map(|time| u32::from_be_bytes(*time));
        Self(times.zip(marks.bytes().map(presence)).collect())
    }

    pub(super) fn encode(&self) -> (String, Vec<u8>) {
        (
            self.0
                .iter()
                .map(|(_, presence)| letter(*presence))
                .collect(),
            self.0
                .iter()
                .flat_map(|(time, _)| time.to_be_bytes())
                .collect(),
        )
    }

    /// Keeping the greater of two is what makes order and repetition harmless.
    pub(super) fn mark(
        &mut self,
        position: usize,
        time: u32,
        given: Presence,
        precedence: Precedence,
    ) -> Marked {
        let (known_time, known) = self.0[position];
        self.0[position] = match precedence {
            Precedence::Overrules => (time.max(known_time.saturating_add(1)), given),
            Precedence::ByTimeOrTie if time == known_time => (time, given),
            _ => self.0[position].max((time, given)),
        };
        match self.0[position].1 {
            standing if standing != given => Marked::Superseded,
            _ if known == given => Marked::Unchanged,
            _ if known == Presence::Unmarked => Marked::Created,
            _ => Marked::Updated,
        }
    }

    pub(super) fn counts(&self) -> Counts {
        let mut counts = Counts::new();
        for kind in [Presence::Present, Presence::Absent, Presence::Leave] {
            let count = self
                .0
                .iter()
                .filter(|(_, presence)| *presence == kind)
                .count();
            if count > 0 {
                counts.extend([(kind.to_string(), count as i64), ("school_days".into(), 1)]);
            }
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use panjika_model::day_of;
    use rand::rngs::SmallRng;
    use rand::seq::{IndexedRandom, SliceRandom};
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn neither_order_nor_repetition_changes_the_outcome() {
        let mut random = SmallRng::seed_from_u64(1);
        for _ in 0..200 {
            let mut draw = |_| {
                (
                    random.random_range(..3_usize),
                    random.random_range(1..5),
                    *Presence::ALL.choose(&mut random).unwrap(),
                )
            };
            let mut marks: Vec<_> = (0..8).map(&mut draw).collect();
            let play = |marks: &[(usize, u32, Presence)]| {
                let mut day = Day(vec![(0, Presence::Unmarked); 3]);
                for &(position, time, presence) in marks {
                    day.mark(position, time, presence, Precedence::ByTime);
                    let (letters, times) = day.encode();
                    day = Day::decode(&letters, &times);
                }
                day.0
            };
            let first = play(&marks);
            for (position, &(time, _)) in first.iter().enumerate() {
                let latest = marks
                    .iter()
                    .filter(|mark| mark.0 == position)
                    .map(|mark| mark.1)
                    .max();
                assert_eq!(time, latest.unwrap_or(0));
            }
            marks.extend(marks.clone());
            marks.shuffle(&mut random);
            assert_eq!(play(&marks), first);
        }
    }

    #[test]
    fn the_oldest_day_that_can_be_marked_still_tells_times_apart() {
        let now = Utc::now();
        let day = day_of(now) - TimeDelta::days(731);
        assert!(ticks(day, now) < ticks(day, now + TimeDelta::milliseconds(20)));
    }
}
