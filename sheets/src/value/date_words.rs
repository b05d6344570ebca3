//! Dates in words, as admission registers have them: "Twenty Fifth March Two Thousand Fourteen".

use chrono::NaiveDate;

use crate::vocabulary::VOCABULARY;
use crate::words::{is_digits, words};

pub(super) fn parse(text: &str) -> Option<NaiveDate> {
    let mut month = None;
    let mut numbers: [Vec<u32>; 2] = Default::default();
    for word in words(text) {
        let side = usize::from(month.is_some());
        match (
            VOCABULARY.numeral.of_key(&word),
            VOCABULARY.month.of_key(&word),
        ) {
            _ if is_digits(&word) => numbers[side].push(word.parse::<u16>().ok()?.into()),
            (Some("ignored"), _) | (_, Some("ignored")) => {}
            (Some(number), _) => numbers[side].push(number.parse().ok()?),
            (_, Some(number)) if month.is_none() => month = number.parse().ok(),
            _ => return None,
        }
    }
    let [before, after] = &numbers;
    // "March twenty fifth, two thousand fourteen"
    let cuts: &[usize] = if before.is_empty() { &[2, 1] } else { &[0] };
    cuts.iter().find_map(|&cut| {
        let (day, rest) = after.split_at_checked(cut)?;
        let day = below_hundred(if cut == 0 { before } else { day })?;
        NaiveDate::from_ymd_opt(year(rest)? as i32, month?, day)
    })
}

fn below_hundred(numbers: &[u32]) -> Option<u32> {
    match *numbers {
        [] => Some(0),
        [number @ ..100] => Some(number),
        [tens @ 20..100, units @ 1..10] if tens % 10 == 0 => Some(tens + units),
        _ => None,
    }
}

fn year(numbers: &[u32]) -> Option<u32> {
    match numbers {
        [year @ 1900..2100] => Some(*year),
        [2, 1000, rest @ ..] => Some(2000 + below_hundred(rest)?),
        [1, 1000, 9, 100, rest @ ..] | [19, 100, rest @ ..] => Some(1900 + below_hundred(rest)?),
        [century @ (19 | 20), rest @ ..] => {
            Some(century * 100 + below_hundred(rest).filter(|years| *years >= 10)?)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_in_words_is_read_whole_or_not_at_all() {
        for (text, expected) in [
            ("Twenty Fifth March Two Thousand Fourteen", "2014-03-25"),
            ("THIRTY-FIRST OF MAY, TWO THOUSAND AND NINE", "2009-05-31"),
            ("second june twenty twenty one", "2021-06-02"),
            ("March twentieth, two thousand twelve", "2012-03-20"),
            ("1st July Nineteen Hundred Eighty Five", "1985-07-01"),
            ("Thirty First April Two Thousand Ten", ""),
            ("Fifth March", ""),
            ("March Two Thousand Fourteen", ""),
            ("Five Five March Two Thousand", ""),
        ] {
            assert_eq!(parse(text), expected.parse().ok(), "{text}");
        }
    }
}
