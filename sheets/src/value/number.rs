//! Ids and amounts, after whatever a spreadsheet did to them.

use std::borrow::Cow;

use panjika_model::{Aadhaar, Invalid, Mobile, Pen, Rupees, UdisePen};

use crate::read::Cell;
use crate::words::{is_digits, plain};

pub(crate) const DESTROYED: Invalid = Invalid::new(
    "lost_digits",
    "has lost digits: Excel destroyed it by rounding it to a number with an exponent. \
     Format the column as Text and type it again.",
);

/// The id that was meant by `="0101"`, `'0101`, `9000000000.0` or `9.99900000016E+11`.
pub(crate) fn id<'c>(cell: &'c Cell) -> Result<Cow<'c, str>, Invalid> {
    match cell {
        Cell::Text(text) if is_digits(text) => Ok(Cow::Borrowed(text)),
        Cell::Text(text) => match plain(text) {
            Cow::Borrowed(text) => bare(text),
            Cow::Owned(text) => bare(&text).map(|id| id.into_owned().into()),
        },
        Cell::Number(number) if number.abs() >= 1e15 => Err(DESTROYED),
        Cell::Date(_) => Err(Invalid::new(
            "is_a_date",
            "is a date: Excel may have changed what was typed. Format the column as Text and type it again.",
        )),
        _ => Ok(cell.text()),
    }
}

fn bare(text: &str) -> Result<Cow<'_, str>, Invalid> {
    let text = match text.as_bytes() {
        [b'=', b'"', inner @ .., b'"'] if inner.iter().all(u8::is_ascii_alphanumeric) => {
            &text[2..text.len() - 1]
        }
        [b'\'' | b'`', b'0'..=b'9', ..] => &text[1..],
        _ => text,
    };
    let Some((whole, rest)) = text
        .split_once(['.', ','])
        .filter(|(whole, _)| is_digits(whole))
    else {
        let rounded = text
            .split_once("E+")
            .is_some_and(|(digit, power)| digit.len() == 1 && is_digits(digit) && is_digits(power));
        return if rounded {
            Err(DESTROYED)
        } else {
            Ok(text.into())
        };
    };
    if matches!(rest, "0" | "00") {
        return Ok(whole.into());
    }
    if let Some((fraction, power)) = rest.split_once(['E', 'e'])
        && let (true, Ok(power)) = (is_digits(fraction), power.parse::<usize>())
    {
        return if fraction.len() == power {
            Ok(format!("{whole}{fraction}").into())
        } else {
            Err(DESTROYED)
        };
    }
    let grouped = text.strip_suffix(".00").unwrap_or(text);
    let groups: Vec<&str> = grouped.split([',', '.']).collect();
    let thousands = groups
        .iter()
        .all(|group| is_digits(group) && group.len() <= 3)
        && groups.last().is_some_and(|last| last.len() == 3)
        && (groups.len() > 2 || grouped.contains(','));
    Ok(if thousands {
        groups.concat().into()
    } else {
        text.into()
    })
}

/// Whether a portal, or our own result workbook, has hidden some of the digits.
pub(crate) fn is_masked(cell: &Cell) -> bool {
    let Cell::Text(text) = cell else { return false };
    let is_mask = |c: &char| matches!(c, '*' | 'X' | 'x' | '•' | '●');
    !is_digits(text)
        && text.chars().filter(is_mask).count() >= 3
        && text.chars().all(|c| is_mask(&c) || !c.is_alphabetic())
}

/// A filler such as `9999999999`, typed to get past a form.
fn is_filler(id: &str) -> bool {
    is_digits(id) && id.bytes().all(|digit| digit == id.as_bytes()[0])
}

pub(crate) fn aadhaar(cell: &Cell) -> Result<Option<Aadhaar>, Invalid> {
    let id = id(cell)?;
    // Some portals give only the last four digits, which a spreadsheet may shorten further.
    if is_masked(cell) || (id.len() <= 4 && is_digits(&id)) {
        return Ok(None);
    }
    // One rounded number in ten passes the checksum, and would then be shared by strangers.
    if matches!(cell, Cell::Number(_)) && id.len() == 12 && id.ends_with("000000") {
        return Err(DESTROYED);
    }
    id.parse().map(Some)
}

/// The first, when a cell holds several.
pub(crate) fn mobile(cell: &Cell) -> Result<Option<Mobile>, Invalid> {
    let id = id(cell)?;
    if is_masked(cell) || (id.len() == 1 && is_digits(&id)) {
        return Ok(None);
    }
    id.parse().map(Some).or_else(|invalid| {
        let id = id.replace(['(', ')', '.'], "");
        let mut numbers = id.split([',', '/', ';', '&']).chain(id.split(' '));
        numbers
            .find_map(|number| number.trim().parse().ok())
            .map(Some)
            .ok_or(invalid)
    })
}

/// The digits of a UDISE+ PEN or an APAAR id, unchecked. `None` for a mask or a filler.
pub(crate) fn public_id<'c>(cell: &'c Cell) -> Result<Option<Cow<'c, str>>, Invalid> {
    Ok(Some(id(cell)?).filter(|id| !is_masked(cell) && !is_filler(id)))
}

pub(crate) enum AnyPen {
    Ours(Pen),
    Udise(UdisePen),
}

pub(crate) fn pen(cell: &Cell) -> Result<Option<AnyPen>, Invalid> {
    match id(cell)?.parse() {
        Ok(pen) => Ok(Some(AnyPen::Ours(pen))),
        Err(Pen::MISTYPED) => Err(Pen::MISTYPED),
        Err(_) if has_our_shape(&cell.text()) => Err(Pen::MISTYPED),
        Err(_) => public_id(cell)?
            .map(|id| id.parse().map(AnyPen::Udise))
            .transpose()
            .map_err(|_| {
                Invalid::new(
                    "not_either_pen",
                    "is not a PEN. Write one like UP-2026-1A2B3C4D, or the 11 digits from UDISE+.",
                )
            }),
    }
}

/// Also true with a character lost or misread, so that such a row cannot create a second child.
fn has_our_shape(text: &str) -> bool {
    let [state, year, serial] = text.split('-').collect::<Vec<_>>()[..] else {
        return false;
    };
    state.len() == 2 && year.len() == 4 && is_digits(year) && (7..=9).contains(&serial.len())
}

/// As [`id`], for a whole number whose digits may be grouped by spaces, as in `1 200`.
pub(crate) fn whole<'c>(cell: &'c Cell) -> Result<Cow<'c, str>, Invalid> {
    let id = id(cell)?;
    let is_grouped = id.rsplit_once(' ').is_some_and(|(_, last)| last.len() == 3);
    Ok(if is_grouped {
        id.replace(' ', "").into()
    } else {
        id
    })
}

/// A measure, with ASCII digits and without the commas between their groups.
pub(crate) fn decimal(cell: &Cell) -> String {
    let text = plain(&cell.text()).into_owned();
    let last_group = text
        .rsplit_once(',')
        .map(|(_, last)| last.bytes().take_while(u8::is_ascii_digit).count());
    text.replace(',', if last_group == Some(3) { "" } else { "." })
}

/// Takes `Rs. 1,500/-` and `₹1,50,000.50`.
pub(crate) fn rupees(cell: &Cell) -> Result<Rupees, Invalid> {
    let text = plain(&cell.text()).to_lowercase().replace(' ', "");
    let amount = ["₹", "rs.", "rs", "inr", "रु.", "रु"]
        .iter()
        .find_map(|unit| text.strip_prefix(unit))
        .unwrap_or(&text);
    let amount = amount.trim_end_matches("/-");
    if let Some((whole, fraction)) = amount.split_once('.')
        && whole.len() <= 2
        && fraction.len() == 3
        && is_digits(fraction)
    {
        return Err(Invalid::new(
            "point_or_thousands",
            "could be thousands or a few rupees. Write it without the point, or with two decimals.",
        ));
    }
    if amount.contains('e')
        && let Ok(number) = amount.parse::<f64>()
    {
        return Cell::Number(number).text().parse();
    }
    // Digit groups end with three digits, so a comma before one or two is a decimal comma.
    match amount.rsplit_once(',') {
        Some((whole, paise)) if paise.len() <= 2 => {
            format!("{}.{paise}", whole.replace('.', "")).parse()
        }
        _ => amount.replace(',', "").parse(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_recovered_or_reported_as_destroyed() {
        for (text, expected) in [
            ("=\"0101\"", Ok("0101")),
            ("'0101", Ok("0101")),
            ("9000000001.0", Ok("9000000001")),
            ("9,00,00,00,001", Ok("9000000001")),
            ("9.99900000016E+11", Ok("999900000016")),
            ("12.5/A", Ok("12.5/A")),
            ("9.9999E+11", Err(DESTROYED)),
            ("9E+09", Err(DESTROYED)),
        ] {
            assert_eq!(id(&Cell::borrowed(text)), expected.map(Cow::from), "{text}");
        }
    }

    #[test]
    fn a_point_before_three_digits_is_not_guessed_at() {
        assert_eq!(
            rupees(&Cell::borrowed("1.200")).unwrap_err().reason,
            "point_or_thousands"
        );
        assert_eq!(
            rupees(&Cell::borrowed("1.200,00")).unwrap().to_string(),
            "1200.00"
        );
        assert_eq!(whole(&Cell::borrowed("1 200")).unwrap(), "1200");
    }

    #[test]
    fn masked_numbers_are_nothing() {
        for text in ["********1234", "XXXX XXXX 1234", "xxxx-xxxx-1234", "1234"] {
            assert_eq!(aadhaar(&Cell::borrowed(text)), Ok(None), "{text}");
        }
        assert_eq!(mobile(&Cell::borrowed("90******00")), Ok(None));
    }

    #[test]
    fn mobiles_and_amounts_lose_their_formatting() {
        for text in [
            "+91 90000 00012",
            "(+91) 9000000012",
            "9000000012 / 9000000013",
        ] {
            assert_eq!(
                mobile(&Cell::borrowed(text)).unwrap().unwrap().expose(),
                "9000000012"
            );
        }
        for text in [
            "Rs. 1,500.50/-",
            "₹1500.5",
            "1500,50",
            "1.5005E+03",
            "１５００．５",
        ] {
            assert_eq!(
                rupees(&Cell::borrowed(text)).unwrap().to_string(),
                "1500.50"
            );
        }
    }
}
