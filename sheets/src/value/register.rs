//! The cells of an attendance register: months, the headings of days, and marks.

use chrono::Datelike;
use panjika_model::{Invalid, Month, Presence};

use super::choice;
use super::date::{Calendar, Written};

use crate::read::Cell;
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, words};

/// The only month that is named with its year, as in "Attendance for December 2026" or "12/2026".
pub(crate) fn month_in(text: &str) -> Option<Month> {
    let words = words(text);
    let month = |pair: &[String]| {
        let named = VOCABULARY
            .month
            .of_key(&pair[0])
            .filter(|_| pair[1].len() == 4);
        format!("{}-{}", pair[1], named?).parse().ok()
    };
    let mut months = words.windows(2).filter_map(month);
    match (months.next(), &words[..]) {
        (Some(first), _) => months.all(|other| other == first).then_some(first),
        (None, [one, other]) => format!("{one}-{other}")
            .parse()
            .or(format!("{other}-{one}").parse())
            .ok(),
        _ => None,
    }
}

/// What a register's column is headed with.
pub(crate) struct DayHeading {
    pub(crate) day: u32,
    /// From 1 to 12.
    pub(crate) month: Option<u32>,
    /// If it has its year too.
    pub(crate) whole: Option<Month>,
}

pub(crate) fn day_heading(text: &str) -> Option<DayHeading> {
    let calendar = Calendar {
        today: panjika_model::today(),
        epoch_1904: false,
    };
    let is_session = |(_, last): &(&str, &str)| VOCABULARY.part.of_text(last) == Some("session");
    let date = text
        .rsplit_once(' ')
        .filter(is_session)
        .map_or(text, |(date, _)| date);
    match calendar.written(&Cell::borrowed(date)) {
        Some(
            Written::Certain(date)
            | Written::Numeric {
                day_first: Some(date),
                ..
            }
            | Written::Numeric {
                month_first: Some(date),
                ..
            },
        ) => {
            return Some(DayHeading {
                day: date.day(),
                month: Some(date.month()),
                whole: Some(Month::of(date)),
            });
        }
        Some(_) => return None,
        None => {}
    }
    // "1", "Day 1", "1 Mon" and "1-Dec", but not "Term 1".
    let beside = |word: &String| {
        VOCABULARY.month.of_key(word).is_some()
            || VOCABULARY.part.of_key(word) == Some("session")
            || ["day", "d", "date", "m", "t", "w", "f", "s", "दिनांक"].contains(&word.as_str())
    };
    let (numbers, others): (Vec<String>, Vec<String>) =
        words(text).into_iter().partition(|word| is_digits(word));
    let day = <[String; 1]>::try_from(numbers).ok()?[0].parse().ok();
    Some(DayHeading {
        day: day.filter(|day| (1..=31).contains(day) && others.iter().all(beside))?,
        month: others
            .iter()
            .find_map(|word| VOCABULARY.month.of_key(word)?.parse().ok()),
        whole: None,
    })
}

/// `None` for a holiday. An X is refused: it means present in one school and absent in the next.
pub(crate) fn mark(text: &str) -> Result<Option<Presence>, Invalid> {
    match (choice::symbol(text), VOCABULARY.coded("presence", text)) {
        (Some(true), _) => Ok(Some(Presence::Present)),
        (Some(false), _) => Ok(Some(Presence::Absent)),
        (_, Some("holiday")) => Ok(None),
        (_, spelt) => spelt.unwrap_or(text).parse().map(Some).map_err(|_| {
            Invalid::new(
                "not_a_written_mark",
                "is not a mark. Write P, A or L, or leave a holiday empty.",
            )
        }),
    }
}
