//! xlsx and xlsm, streamed cell by cell.

use std::io::{BufReader, Cursor};

use calamine::{Reader, SheetType, SheetVisible, Xlsx};
use foldhash::HashMap;
use quick_xml::events::Event;

use super::archive::{self, Archive, Measure};
use super::cell::Gather;
use super::xml2003::attribute;
use super::{Cells, Outline, Source, Visit};
use crate::Unreadable;
use crate::limits::{MAX_SHEETS, MAX_UNPACKED_BYTES, contained};

/// Calamine holds these parts in memory, at up to five times their size.
const MAX_SHARED_STRINGS_BYTES: u64 = 160 << 20;
const MAX_LOADED_PART_BYTES: u64 = 24 << 20;

pub(super) type Workbook = Xlsx<Cursor<Vec<u8>>>;

pub(super) fn open(bytes: Vec<u8>) -> Result<Source, Unreadable> {
    let mut measures = measure_sheets(&bytes)?;
    let workbook = Workbook::new(Cursor::new(bytes)).map_err(Unreadable::damaged)?;
    let mut sheets = Vec::new();
    for sheet in workbook.sheets_metadata() {
        if sheet.typ != SheetType::WorkSheet {
            continue;
        }
        let measure = measures
            .remove(&sheet.name)
            .ok_or_else(|| Unreadable::damaged("a sheet is missing"))?;
        sheets.push(Outline {
            name: sheet.name.clone(),
            hidden: sheet.visible != SheetVisible::Visible,
            rows: measure.rows,
            merges: measure.merges,
            epoch_1904: workbook.has_1904_epoch(),
            delimited: false,
        });
    }
    Ok(Source {
        sheets,
        guess: None,
        cells: Cells::Xlsx(Box::new(workbook)),
    })
}

/// Measures every part before calamine sees any, and returns the sheets' measures by name.
fn measure_sheets(bytes: &[u8]) -> Result<HashMap<String, Measure>, Unreadable> {
    let mut archive = archive::open(bytes)?;
    let names = archive::part_names(&archive);
    let mut measures = Vec::new();
    let mut left = MAX_UNPACKED_BYTES;
    for (index, name) in names.iter().enumerate() {
        let limit = if name.ends_with("sharedstrings.xml") {
            MAX_SHARED_STRINGS_BYTES
        } else if ["styles.xml", "workbook.xml", ".rels"]
            .iter()
            .any(|end| name.ends_with(end))
        {
            MAX_LOADED_PART_BYTES
        } else {
            left
        };
        let part = archive.by_index(index).map_err(Unreadable::damaged)?;
        let measure = archive::measure(part, limit.min(left))?;
        left -= measure.bytes;
        measures.push(Some(measure));
    }

    let find = |path: &str| {
        let path = path.to_lowercase();
        let path = path.trim_start_matches(['/', '.']);
        let within = |name: &String| {
            name.strip_suffix(path)
                .is_some_and(|folder| folder.ends_with('/'))
        };
        names
            .iter()
            .position(|name| name == path)
            .or_else(|| names.iter().position(within))
    };
    let missing = || Unreadable::damaged("it has no workbook");
    let package = pairs(
        &mut archive,
        find("_rels/.rels").ok_or_else(missing)?,
        "Type",
        "Target",
    )?;
    let (_, main) = package
        .iter()
        .find(|(kind, _)| kind.ends_with("/officeDocument"))
        .ok_or_else(missing)?;
    let links = format!("_rels/{}.rels", main.rsplit('/').next().unwrap_or(main));
    let (main, links) = find(main).zip(find(&links)).ok_or_else(missing)?;
    if measures[main]
        .as_ref()
        .is_some_and(|part| part.bytes > MAX_LOADED_PART_BYTES)
    {
        return Err(Unreadable::unpacks_too_large());
    }
    let sheets = pairs(&mut archive, main, "name", "id")?;
    if sheets.len() > MAX_SHEETS {
        return Err(Unreadable::too_many_sheets());
    }
    let targets: HashMap<_, _> = pairs(&mut archive, links, "Id", "Target")?
        .into_iter()
        .collect();
    // Each measure is taken once, so sheets that share one part cannot multiply the work.
    Ok(sheets
        .into_iter()
        .filter_map(|(name, id)| Some((name, measures[find(targets.get(&id)?)?].take()?)))
        .collect())
}

/// Two attributes of every element of a part that has both.
fn pairs(
    archive: &mut Archive,
    part: usize,
    first: &str,
    second: &str,
) -> Result<Vec<(String, String)>, Unreadable> {
    let part = archive.by_index(part).map_err(Unreadable::damaged)?;
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(part));
    let (mut pairs, mut buffer) = (Vec::new(), Vec::new());
    loop {
        match xml
            .read_event_into(&mut buffer)
            .map_err(Unreadable::damaged)?
        {
            Event::Start(tag) | Event::Empty(tag) => {
                pairs.extend(attribute(&tag, first).zip(attribute(&tag, second)));
            }
            Event::Eof => return Ok(pairs),
            _ => {}
        }
        buffer.clear();
    }
}

pub(super) fn scan(workbook: &mut Workbook, sheet: &str, visit: Visit) -> Result<(), Unreadable> {
    // Only calamine's calls are contained: a panic in `visit` is a bug, not a damaged file.
    let mut reader = contained(move || {
        workbook
            .worksheet_cells_reader(sheet)
            .map_err(Unreadable::damaged)
    })?;
    let mut gather = Gather::default();
    while let Some(cell) = contained(|| reader.next_cell().map_err(Unreadable::damaged))? {
        let (row, column) = cell.get_position();
        let value = cell.get_value().clone().into();
        if gather
            .push(row.saturating_add(1), column as usize, value, visit)?
            .is_break()
        {
            return Ok(());
        }
    }
    let _ = gather.flush(visit);
    Ok(())
}
