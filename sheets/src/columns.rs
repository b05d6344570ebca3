//! A short table with known headers, in any format that a roster may have.

use std::ops::ControlFlow;

use panjika_model::message;

use crate::map::WholeHeaders;
use crate::read::Source;
use crate::words::key;
use crate::{Isolation, Unreadable};

const MAX_ROWS: usize = 100_000;

pub struct TableRow<const N: usize> {
    /// The sheet and the row, as messages name them.
    pub location: String,
    pub cells: [String; N],
}

/// The rows of every sheet that has all the columns. Each column is given by the headers that it
/// may have, the usual one first. Other columns are ignored.
pub fn read_columns<const N: usize>(
    bytes: Vec<u8>,
    isolate: Option<&Isolation>,
    headers: [&[&str]; N],
) -> Result<Vec<TableRow<N>>, Unreadable> {
    let mut source = Source::open(bytes, isolate)?;
    let wanted = headers.map(|names| {
        let mut known = WholeHeaders::default();
        known.add(names[0], names.iter().copied());
        known
    });
    let mut rows = Vec::new();
    let mut found = false;
    for sheet in 0..source.sheets.len() {
        let name = source.sheets[sheet].name.clone();
        let mut columns = None::<Vec<usize>>;
        source.scan(sheet, &mut |row, cells| {
            let column = |known: &WholeHeaders| {
                let score = |index: usize| Some(known.of_key(&key(&cells[index].text()))?.1);
                let matches = (0..cells.len()).filter_map(|index| Some((-score(index)?, index)));
                matches.min().map(|(_, index)| index)
            };
            match &columns {
                None => columns = wanted.iter().map(column).collect(),
                Some(columns) => {
                    let cells: [String; N] = std::array::from_fn(|wanted| {
                        cells
                            .get(columns[wanted])
                            .map(|cell| cell.text().chars().take(100).collect())
                            .unwrap_or_default()
                    });
                    if cells.iter().any(|cell| !cell.is_empty()) {
                        rows.push(TableRow {
                            location: format!("{name}, row {row}"),
                            cells,
                        });
                    }
                }
            }
            if rows.len() > MAX_ROWS {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?;
        found |= columns.is_some();
    }
    if !found {
        let names = headers.map(|names| names[0]).join(", ");
        return Err(Unreadable::new(
            "no_header",
            message!(
                table_lacks_columns,
                "No sheet has the columns {names}. Add a header row with them.",
                names
            ),
        ));
    }
    if rows.len() > MAX_ROWS {
        return Err(Unreadable::new(
            "too_many_rows",
            message!(
                table_has_too_many_rows,
                "The table has over {limit} rows. Split it.",
                limit = MAX_ROWS
            ),
        ));
    }
    Ok(rows)
}
