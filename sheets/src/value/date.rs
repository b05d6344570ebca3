//! Dates. Whether `03/04/2015` is in April or March is decided for a column, never for a cell.

use chrono::{Datelike, NaiveDate};
use panjika_model::{Invalid, Message, message};
use serde::{Deserialize, Serialize};

use super::date_words;
use crate::DateOrder;
use crate::read::{Cell, serial_date};
use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, plain, words};

const UNKNOWN: Invalid = Invalid::new(
    "not_a_written_date",
    "is not a date. Write it as day/month/year.",
);

/// What a cell can mean on its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Written {
    /// A date cell or a serial number: a spreadsheet program has chosen the order.
    Stored(NaiveDate),
    /// The year comes first, or the month is named.
    Certain(NaiveDate),
    /// Two numbers and a year. At least one reading exists.
    Numeric {
        day_first: Option<NaiveDate>,
        month_first: Option<NaiveDate>,
    },
}

#[derive(Clone, Copy)]
pub(crate) struct Calendar {
    pub(crate) today: NaiveDate,
    pub(crate) epoch_1904: bool,
}

/// How one column's dates are read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Order {
    #[default]
    DayFirst,
    MonthFirst,
    /// Both orders occur and nobody has said which the doubtful dates follow.
    Mixed,
}

/// Whether a spreadsheet program set to the other order swapped day and month in the date cells.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Swap {
    #[default]
    No,
    Perhaps,
    Yes,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DateStyle {
    pub(crate) order: Order,
    pub(crate) swap: Swap,
}

impl Calendar {
    pub(crate) fn written(self, cell: &Cell) -> Option<Written> {
        match cell {
            Cell::Empty => None,
            Cell::Date(date) => Some(Written::Stored(*date)),
            Cell::Number(_) => self.of_text(&cell.text()),
            Cell::Text(text) => self.of_text(&plain(text)),
        }
    }

    /// As [`Self::written`], in a column of dates, where a cell may also spell its date out.
    pub(crate) fn in_column(self, cell: &Cell) -> Option<Written> {
        self.written(cell).or_else(|| match cell {
            Cell::Text(text) if text.len() <= 300 => self.with_words(&plain(text)),
            _ => None,
        })
    }

    /// Words that can be read must agree with the figures. Those of other languages are passed over.
    fn with_words(self, text: &str) -> Option<Written> {
        if let Some(date) = date_words::parse(text) {
            return Some(Written::Certain(date));
        }
        let start = text.find(|c: char| c.is_ascii_digit())?;
        let ends = text
            .match_indices(|c: char| c.is_ascii_digit())
            .map(|(at, _)| at + 1);
        let mut ends = ends.filter(|&end| !text[end..].starts_with(|c: char| c.is_ascii_digit()));
        let (figures, end) = ends.find_map(|end| {
            let figures = self.of_text(&text[start..end])?;
            (!matches!(figures, Written::Stored(_))).then_some((figures, end))
        })?;
        let rest = format!("{} {}", &text[..start], &text[end..]);
        match (date_words::parse(&rest), figures) {
            (
                Some(spelt),
                Written::Numeric {
                    day_first,
                    month_first,
                },
            ) => [day_first, month_first]
                .contains(&Some(spelt))
                .then_some(Written::Certain(spelt)),
            (Some(spelt), _) => (figures == Written::Certain(spelt)).then_some(figures),
            // A word or two would be a remark, such as "approx".
            (None, _) => {
                let is_spelt =
                    words(&rest).len() >= 4 && !rest.contains(|c: char| c.is_ascii_digit());
                is_spelt.then_some(figures)
            }
        }
    }

    fn of_text(self, text: &str) -> Option<Written> {
        let text = without_time(text.trim_start_matches('\''));
        let mut parts = text
            .split(['/', '-', '.', ' ', '\\', ',', '_'])
            .filter(|part| !part.is_empty());
        match [parts.next(), parts.next(), parts.next(), parts.next()] {
            [Some(a), Some(b), Some(c), None] if [a, b, c].into_iter().all(is_digits) => {
                self.of_numbers(a, b, c)
            }
            [Some(packed), None | Some("0"), None, _]
                if is_digits(packed) && matches!(packed.len(), 7 | 8) =>
            {
                let packed = format!("{packed:0>8}");
                let year_last = matches!(&packed[4..6], "19" | "20");
                if year_last {
                    self.of_numbers(&packed[..2], &packed[2..4], &packed[4..])
                } else {
                    self.of_numbers(&packed[..4], &packed[4..6], &packed[6..])
                }
            }
            _ => match text.parse() {
                Ok(serial) => serial_date(serial, self.epoch_1904).map(Written::Stored),
                Err(_) => self.with_month_name(text).map(Written::Certain),
            },
        }
    }

    fn of_numbers(self, first: &str, second: &str, third: &str) -> Option<Written> {
        if first.len() == 4 {
            let date = NaiveDate::from_ymd_opt(
                self.year(first)?,
                second.parse().ok()?,
                third.parse().ok()?,
            );
            return date.map(Written::Certain);
        }
        let year = self.year(third)?;
        let first = first.parse().ok()?;
        let second = second.parse().ok()?;
        let day_first = NaiveDate::from_ymd_opt(year, second, first);
        let month_first = NaiveDate::from_ymd_opt(year, first, second);
        day_first.or(month_first).map(|_| Written::Numeric {
            day_first,
            month_first,
        })
    }

    fn with_month_name(self, text: &str) -> Option<NaiveDate> {
        let words = words(text);
        let mut month = None;
        let mut numbers = Vec::new();
        for word in &words {
            match VOCABULARY.month.of_key(word) {
                _ if is_digits(word) => numbers.push(word.as_str()),
                Some("ignored") => {}
                Some(number) if month.is_none() => month = number.parse().ok(),
                _ => return None,
            }
        }
        let (day, year) = match numbers[..] {
            [year, day] if year.len() == 4 => (day, year),
            [day, year] => (day, year),
            _ => return None,
        };
        NaiveDate::from_ymd_opt(self.year(year)?, month?, day.parse().ok()?)
    }

    /// A two-digit year is the latest that is at most next year.
    fn year(self, digits: &str) -> Option<i32> {
        let year = digits.parse::<i32>().ok()?;
        let latest = self.today.year() + 1;
        match digits.len() {
            2 => Some(latest - (latest - year).rem_euclid(100)),
            4 => Some(year),
            _ => None,
        }
    }
}

/// Cuts off a time of day and all after it. `clock` says whether it changes the day.
fn without_time(text: &str) -> &str {
    let date = text
        .split_once(':')
        .map(|(before, _)| before.trim_end_matches(|c: char| c.is_ascii_digit()));
    date.and_then(|date| date.strip_suffix([' ', 'T', 't']))
        .unwrap_or(text)
}

pub(crate) fn spelt(date: NaiveDate) -> String {
    let month = chrono::Month::try_from(date.month() as u8).map_or("", |month| month.name());
    format!("{} {month} {}", date.day(), date.year())
}

pub(crate) fn swapped(date: NaiveDate) -> Option<NaiveDate> {
    NaiveDate::from_ymd_opt(date.year(), date.day(), date.month()).filter(|other| *other != date)
}

impl DateStyle {
    /// The date, with a warning when day and month may have been swapped.
    pub(crate) fn read(
        self,
        written: Option<Written>,
    ) -> Result<(NaiveDate, Option<Message>), Invalid> {
        match written.ok_or(UNKNOWN)? {
            Written::Certain(date) => Ok((date, None)),
            Written::Stored(date) => Ok(match (self.swap, swapped(date)) {
                (Swap::Yes, Some(typed)) => {
                    let message = message!(
                        day_and_month_swapped_back,
                        "Excel swapped day and month in this column, so {stored} was read as {typed}. Check it.",
                        stored = spelt(date),
                        typed = spelt(typed)
                    );
                    (typed, Some(message))
                }
                (Swap::Perhaps, Some(other)) => {
                    let message = message!(
                        day_and_month_perhaps_swapped,
                        "Read as {stored}, but Excel may have swapped day and month of {other}. Check it.",
                        stored = spelt(date),
                        other = spelt(other)
                    );
                    (date, Some(message))
                }
                _ => (date, None),
            }),
            Written::Numeric {
                day_first,
                month_first,
            } => match (self.order, day_first, month_first) {
                (Order::DayFirst, Some(date), _) | (Order::MonthFirst, _, Some(date)) => {
                    Ok((date, None))
                }
                (Order::DayFirst, None, _) => Err(Invalid::new(
                    "not_day_first",
                    "is not a date with the day first, as this column is read. Write it as day/month/year.",
                )),
                (Order::MonthFirst, _, None) => Err(Invalid::new(
                    "not_month_first",
                    "is not a date with the month first, as this column is read. Write it as month/day/year.",
                )),
                (Order::Mixed, Some(one), Some(other)) if one != other => Err(Invalid::new(
                    "ambiguous_date",
                    "could have the day or the month first, and the column has both. Write the month's name.",
                )),
                (Order::Mixed, one, other) => Ok((one.or(other).ok_or(UNKNOWN)?, None)),
            },
        }
    }
}

/// What a column's cells say about its order.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Evidence {
    pub(crate) day_first: u32,
    pub(crate) month_first: u32,
    /// Text that is a different date in each order.
    pub(crate) either: u32,
    stored_swappable: u32,
    stored_past_twelfth: u32,
}

impl Evidence {
    pub(crate) fn add(&mut self, written: Written) {
        match written {
            Written::Numeric {
                month_first: None, ..
            } => self.day_first += 1,
            Written::Numeric {
                day_first: None, ..
            } => self.month_first += 1,
            Written::Numeric {
                day_first,
                month_first,
            } => self.either += u32::from(day_first != month_first),
            Written::Stored(date) if date.day() > 12 => self.stored_past_twelfth += 1,
            Written::Stored(date) => self.stored_swappable += u32::from(swapped(date).is_some()),
            Written::Certain(_) => {}
        }
    }

    /// `None` when no cell shows the order. A few cells against many are typos, and are refused one by one.
    pub(crate) fn order(self) -> Option<Order> {
        match (u64::from(self.day_first), u64::from(self.month_first)) {
            (0, 0) => None,
            (day, month) if day >= month * 3 => Some(Order::DayFirst),
            (day, month) if month >= day * 5 => Some(Order::MonthFirst),
            _ => Some(Order::Mixed),
        }
    }

    /// Such a program converts every date that fits its own order and leaves the rest as text.
    pub(crate) fn swap(self) -> Swap {
        let left_as_text = self.day_first.saturating_add(self.month_first);
        if self.stored_past_twelfth > 0 || self.either > 0 || left_as_text == 0 {
            Swap::No
        } else if self.stored_swappable >= 4 && left_as_text >= 2 {
            Swap::Yes
        } else {
            Swap::Perhaps
        }
    }
}

impl From<DateOrder> for Order {
    fn from(order: DateOrder) -> Self {
        match order {
            DateOrder::DayFirst => Self::DayFirst,
            DateOrder::MonthFirst => Self::MonthFirst,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: &str, order: Order) -> Option<NaiveDate> {
        let calendar = Calendar {
            today: "2026-07-01".parse().unwrap(),
            epoch_1904: false,
        };
        let style = DateStyle {
            order,
            ..DateStyle::default()
        };
        style
            .read(calendar.written(&Cell::borrowed(text)))
            .ok()
            .map(|(date, _)| date)
    }

    #[test]
    fn real_spellings() {
        for text in [
            "5/6/14",
            "०५.०६.२०१४",
            "Jun 05, 2014",
            "5th June 2014",
            "Thursday, June 5, 2014",
            "05-JUN-14",
            "5 जून 2014",
            "2014-06-05T00:00:00+05:30",
            "05/06/2014 12:00:00 AM",
            "41795",
            "41795.0",
            "05062014",
            "20140605",
        ] {
            assert_eq!(
                read(text, Order::DayFirst),
                "2014-06-05".parse().ok(),
                "{text}"
            );
        }
    }

    #[test]
    fn nothing_is_rolled_over_or_completed() {
        for text in [
            "31/02/2014",
            "29/02/2015",
            "04/25/2015",
            "2014",
            "June 2014",
            "12",
            "5/6",
            "5/6/201",
            "inf",
        ] {
            assert_eq!(read(text, Order::DayFirst), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn three_numbers_give_exactly_their_date_or_none(
            day in 0..40u32, month in 0..15u32, year in 1990..2026i32, gap in "[-/. ]",
        ) {
            let date = NaiveDate::from_ymd_opt(year, month, day);
            prop_assert_eq!(read(&format!("{day}{gap}{month}{gap}{year}"), Order::DayFirst), date);
            prop_assert_eq!(read(&format!("{month:02}{gap}{day:02}{gap}{:02}", year % 100), Order::MonthFirst), date);
            prop_assert_eq!(read(&format!("{year}{gap}{month:02}{gap}{day:02}"), Order::Mixed), date);
        }

        #[test]
        fn text_without_digits_is_no_date(text in "[\\PC&&\\PN]{0,20}") {
            prop_assert_eq!(read(&text, Order::DayFirst), None);
        }
    }
}
