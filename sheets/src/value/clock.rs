//! A time of day after a date. A program that keeps a birthday as an instant writes midnight in
//! India as 18:30 of the day before, and one that rounds badly as a few seconds before midnight.

use crate::read::Cell;
use crate::words::plain;

const DAY: i32 = 24 * 60;
const INDIA: i32 = 5 * 60 + 30;
/// So many minutes before midnight are a rounding error.
const SLACK: i32 = 2;

/// How far the day in India is from the date that is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shift {
    pub(crate) days: i32,
    pub(crate) is_zoned: bool,
    /// Whether it is exactly midnight in India by its zone.
    pub(crate) is_certain: bool,
}

/// `None` when the date is to be taken as written.
pub(crate) fn shift(cell: &Cell) -> Option<Shift> {
    let (minute, zone) = match cell {
        // No date with a time is so short.
        Cell::Text(text) if text.len() <= 10 && !text.contains('.') => return None,
        Cell::Text(text) if text.contains(':') => time_of(&plain(text))?,
        Cell::Text(text) => (minute_of(text.parse().ok()?), None),
        Cell::Number(serial) => (minute_of(*serial), None),
        _ => return None,
    };
    let days = match zone {
        // Midnight anywhere is a plain date.
        _ if minute == 0 => 0,
        Some(zone) => (minute - zone + INDIA + SLACK).div_euclid(DAY),
        None => (minute >= DAY - SLACK || (DAY - INDIA - 1..=DAY - INDIA).contains(&minute)).into(),
    };
    let is_certain = zone.is_some_and(|zone| (minute - zone + INDIA).rem_euclid(DAY) == 0);
    (days != 0).then_some(Shift {
        days,
        is_zoned: zone.is_some(),
        is_certain,
    })
}

fn minute_of(serial: f64) -> i32 {
    (serial.fract() * f64::from(DAY) + 0.001) as i32
}

/// The minute of the day, and the zone's minutes east of Greenwich.
fn time_of(text: &str) -> Option<(i32, Option<i32>)> {
    let (before, after) = text.split_once(':')?;
    let mut hour: i32 = before[before.trim_end_matches(|c: char| c.is_ascii_digit()).len()..]
        .parse()
        .ok()
        .filter(|hour| *hour < 24)?;
    let minute: i32 = after.get(..2)?.parse().ok()?;
    let rest = after.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, ':' | '.'));
    let rest = rest.trim().to_ascii_uppercase();
    if rest.starts_with("AM") || rest.starts_with("PM") {
        hour = hour % 12 + if rest.starts_with("PM") { 12 } else { 0 };
    }
    let zone = match rest.find(['+', '-']) {
        Some(sign) => offset(&rest[sign..]),
        None if rest == "Z" || rest.contains("UTC") || rest.contains("GMT") => Some(0),
        None => rest.contains("IST").then_some(INDIA),
    };
    Some((hour * 60 + minute, zone))
}

/// `+05:30`, `-0800` or `+00`.
fn offset(text: &str) -> Option<i32> {
    let digits = text[1..].chars().filter(|c| *c != ':');
    let digits = String::from_iter(digits.take_while(char::is_ascii_digit).take(4));
    let number: i32 = digits.parse().ok()?;
    let minutes = match digits.len() {
        ..=2 => number * 60,
        _ => number / 100 * 60 + number % 100,
    };
    Some(if text.starts_with('-') {
        -minutes
    } else {
        minutes
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_day_is_the_day_in_india() {
        for (text, expected) in [
            ("2014-03-24T18:30:00.000Z", Some((1, true))),
            ("Mon, 24 Mar 2014 18:30:00 GMT", Some((1, true))),
            ("2014-03-24 11:30:00-07", Some((1, true))),
            ("2014-03-24T20:00:00+00:00", Some((1, false))),
            ("2014-03-25T01:00:00+09:00", Some((-1, false))),
            ("24/03/2014 6:30:00 PM", Some((1, false))),
            ("2014-03-24 23:59:50", Some((1, false))),
            ("2014-03-25T00:00:00Z", None),
            ("2014-03-25T00:00:00+09:00", None),
            ("2014-03-25T18:30:00+05:30", None),
            (
                "Tue Mar 25 2014 00:00:00 GMT+0530 (India Standard Time)",
                None,
            ),
            ("25/03/2014 12:00:00 AM", None),
            ("25/03/2014 19:05", None),
        ] {
            let found = shift(&Cell::borrowed(text)).map(|shift| (shift.days, shift.is_certain));
            assert_eq!(found, expected, "{text}");
        }
    }
}
