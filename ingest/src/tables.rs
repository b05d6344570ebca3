//! Short tables that are read at once and taken whole or not at all: a year's outcomes, and population.

use std::collections::HashMap;
use std::str::FromStr;

use panjika_model::{Invalid, Level, Passage, Pen, Problem, Scope, Year, message};
use panjika_sheets::{TableRow, read_columns};

use crate::{Error, Uploads, blocking};

/// Enough for a clerk to see what is wrong with the file.
const PROBLEMS_SHOWN: usize = 50;

/// An area, a year, a level, and its boys and girls.
type Population = (Scope, Year, Level, [i64; 2]);

/// The header of a cell that was refused, and why.
type BadCell = (&'static str, Invalid);

fn cell<T>(
    text: &str,
    header: &'static str,
    parse: impl FnOnce(&str) -> Result<T, Invalid>,
) -> Result<T, BadCell> {
    parse(text).map_err(|why| (header, why))
}

/// "Passed" is left out: it means promoted in one school and passed out in another.
fn passage(text: &str) -> Result<Passage, Invalid> {
    let word = text.to_lowercase().replace([' ', '-'], "_");
    match word.as_str() {
        "promote" | "उत्तीर्ण" | "प्रोन्नत" => {
            Ok(Passage::Promoted)
        }
        "repeat" | "repeater" | "not_promoted" | "detained" | "failed" | "अनुत्तीर्ण" => {
            Ok(Passage::Repeating)
        }
        "pass_out" | "passout" => Ok(Passage::PassedOut),
        "left_school" | "dropout" | "drop_out" | "dropped_out" => Ok(Passage::Left),
        other => other.parse(),
    }
}

fn area(text: &str) -> Result<Scope, Invalid> {
    if ["national", "india"].contains(&text.to_lowercase().as_str()) {
        return Ok(Scope::National);
    }
    let by_name = panjika_model::State::all().find(|state| state.name().eq_ignore_ascii_case(text));
    let state = by_name.or(text.parse().ok()).map(Scope::State);
    // A spreadsheet drops a district code's leading zero.
    let district = || {
        format!("{text:0>4}")
            .parse()
            .ok()
            .filter(|_| text.len() > 2)
            .map(Scope::District)
    };
    state.or_else(district).ok_or(Invalid::new(
        "not_an_area",
        "is not an area. Write national, a state's letters or a district's code.",
    ))
}

fn count(text: &str) -> Result<i64, Invalid> {
    let count = text
        .replace(',', "")
        .parse::<u32>()
        .ok()
        .filter(|count| *count > 0);
    count.map(i64::from).ok_or(Invalid::new(
        "not_a_positive_count",
        "is not a count. Write a whole number above 0.",
    ))
}

impl Uploads {
    async fn table<const N: usize, K, V>(
        &self,
        file: Vec<u8>,
        headers: [&'static [&'static str]; N],
        parse: impl Fn(&[String; N]) -> Result<(K, V), BadCell>,
    ) -> Result<HashMap<K, V>, Error>
    where
        K: Eq + std::hash::Hash,
        V: PartialEq,
    {
        let permit = self.workbooks.clone().acquire_owned().await;
        let isolation = self.isolation.clone();
        let rows = blocking(move || {
            let _permit = permit;
            read_columns(file, isolation.as_ref(), headers)
        });
        let rows = rows
            .await
            .map_err(|unreadable| Error::invalid(unreadable.code, "file", unreadable.message))?;
        let mut table = HashMap::new();
        let mut problems = Vec::new();
        for TableRow { location, cells } in rows {
            let fault = match parse(&cells) {
                Ok((key, value)) if table.get(&key).is_some_and(|earlier| *earlier != value) => {
                    message!(
                        table_rows_disagree,
                        "{row}, an earlier row says otherwise. Delete one of them.",
                        row = location
                    )
                }
                Ok((key, value)) => {
                    table.insert(key, value);
                    continue;
                }
                Err((header, why)) => {
                    why.about(format_args!("{location}, \"{header}\": the value"))
                }
            };
            problems.push(Problem::error("bad_row", fault).on("file"));
        }
        problems.truncate(PROBLEMS_SHOWN);
        if problems.is_empty() {
            Ok(table)
        } else {
            Err(Error::Invalid(problems))
        }
    }

    /// Reads a file with the columns PEN and Outcome.
    pub async fn read_outcomes(&self, file: Vec<u8>) -> Result<HashMap<Pen, Passage>, Error> {
        let headers = [
            &["PEN", "Student PEN"][..],
            &["Outcome", "Result", "Progression", "Progression Status"],
        ];
        self.table(file, headers, |[pen, outcome]| {
            Ok((
                cell(pen, "PEN", Pen::from_str)?,
                cell(outcome, "Outcome", passage)?,
            ))
        })
        .await
    }

    /// Reads a file with the columns Area, Year, Level, Boys and Girls.
    pub async fn read_population(&self, file: Vec<u8>) -> Result<Vec<Population>, Error> {
        let headers = [
            &["Area", "District Code", "State"][..],
            &["Year", "Academic Year"],
            &["Level"],
            &["Boys"],
            &["Girls"],
        ];
        let table = self.table(file, headers, |[area_name, year, level, boys, girls]| {
            let key = (
                cell(area_name, "Area", area)?,
                cell(year, "Year", Year::from_str)?,
                cell(level, "Level", Level::from_str)?,
            );
            Ok((
                key,
                [cell(boys, "Boys", count)?, cell(girls, "Girls", count)?],
            ))
        });
        Ok(table
            .await?
            .into_iter()
            .map(|((area, year, level), children)| (area, year, level, children))
            .collect())
    }
}
