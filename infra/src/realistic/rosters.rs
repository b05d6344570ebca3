//! The children of some schools, as the rows of one year's roster.

use chrono::Datelike;
use panjika_model::Year;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use super::School;
use super::children::{Child, children};
use crate::sample::STUDENT_HEADER;

/// How many years back a roster can be.
pub const PAST_YEARS: i16 = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// Under [`STUDENT_HEADER`]. No cell needs quoting in a CSV file.
    pub cells: [String; 15],
    /// Why the child left at the end of the roster's year.
    pub leaving_reason: Option<&'static str>,
}

/// Each school's children of `years_ago`, in no order. One who has since moved is listed under
/// another of the schools.
pub fn roster(schools: &[School], years_ago: i16) -> Vec<Row> {
    assert!((0..=PAST_YEARS).contains(&years_ago));
    let mut rows = vec![Vec::new(); schools.len()];
    for (position, school) in schools.iter().enumerate() {
        for child in children(school, years_ago) {
            let is_last_year = child.last_year == years_ago;
            let class = child.class - (years_ago - child.last_year)
                + i16::from(child.repeated && !is_last_year);
            let teaches = |other: &usize| schools[*other].classes.contains(&class);
            let attended = if child.moved && !is_last_year {
                (position + 1..schools.len())
                    .chain(0..position)
                    .find(teaches)
            } else {
                Some(position).filter(teaches)
            };
            let Some(attended) = attended else { continue };
            let leaving_reason = match class {
                _ if !is_last_year || years_ago == 0 => None,
                _ if class == *school.classes.end() => Some("completed"),
                _ => Some("dropped_out"),
            };
            let cells = cells(child, &schools[attended], class, attended == position);
            rows[attended].push(Row {
                cells,
                leaving_reason,
            });
        }
    }
    let by_school = rows.into_iter().zip(schools);
    by_school
        .flat_map(|(rows, school)| shuffled(school.seed, rows))
        .collect()
}

fn cells(child: Child, school: &School, class: i16, is_last_school: bool) -> [String; 15] {
    let flag = |yes: bool| if yes { "Yes" } else { "No" }.to_owned();
    let has_benefits = school.listing.management <= 4 && class <= 8;
    let born = child.born;
    [
        child.name,
        child.father,
        child.mother,
        format!("{:02}/{:02}/{}", born.day(), born.month(), born.year()),
        if child.girl { "F" } else { "M" }.into(),
        child.category.into(),
        school.listing.code.as_str().into(),
        class.to_string(),
        child.section.into(),
        if is_last_school {
            child.admission
        } else {
            String::new()
        },
        child.aadhaar,
        child.mobile,
        flag(child.cwsn),
        flag(has_benefits),
        flag(has_benefits),
    ]
}

pub fn shuffled(seed: u64, mut rows: Vec<Row>) -> Vec<Row> {
    rows.shuffle(&mut SmallRng::seed_from_u64(seed));
    rows
}

/// A past year's file also says who left, on its last day.
pub fn roster_csv(rows: &[Row], year: Year) -> String {
    let is_past = year < Year::current();
    let mut file = STUDENT_HEADER.join(",");
    if is_past {
        file += ",left_on,leaving_reason";
    }
    for row in rows {
        file.push('\n');
        file += &row.cells.join(",");
        match row.leaving_reason {
            Some(reason) => file += &format!(",31/03/{},{reason}", year.next().start()),
            None if is_past => file += ",,",
            None => {}
        }
    }
    file + "\n"
}
