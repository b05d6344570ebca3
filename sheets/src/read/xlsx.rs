//! xlsx and xlsm, streamed cell by cell.

use std::io::{BufReader, Cursor};
use std::sync::Arc;
use std::thread;

use calamine::{Reader, SheetType, SheetVisible, Xlsx};
use foldhash::HashMap;
use quick_xml::events::Event;

use super::archive::{self, Archive};
use super::cell::Gather;
use super::xml2003::attribute;
use super::{Cells, Outline, Source, Visit};
use crate::Unreadable;
use crate::limits::{MAX_SHEETS, contained};

/// Calamine holds these parts in memory, at up to five times their size.
const MAX_SHARED_STRINGS_BYTES: u64 = 160 << 20;
const MAX_LOADED_PART_BYTES: u64 = 24 << 20;

pub(super) type Workbook = Xlsx<Cursor<Shared>>;

/// The file, for two readers at once and with no copy.
pub(super) struct Shared(Arc<Vec<u8>>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

pub(super) fn open(bytes: Vec<u8>) -> Result<Source, Unreadable> {
    let bytes = Arc::new(bytes);
    let mut archive = archive::open(&bytes)?;
    let parts = sheet_parts(&mut archive)?;
    // Merged cells are listed after the rows, so each sheet is unpacked twice. The first time
    // overlaps with the loading of the shared strings.
    let (workbook, measures) = thread::scope(|threads| {
        let measure = |(name, part)| Ok((name, archive::measure(&mut archive, part)?));
        let measures = threads.spawn(|| {
            parts
                .into_iter()
                .map(measure)
                .collect::<Result<HashMap<_, _>, _>>()
        });
        (
            Workbook::new(Cursor::new(Shared(bytes.clone()))),
            measures.join(),
        )
    });
    let workbook = workbook.map_err(Unreadable::damaged)?;
    let mut measures = measures.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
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

/// Each sheet's name and part, after a check on the size of the parts that calamine loads whole.
fn sheet_parts(archive: &mut Archive) -> Result<Vec<(String, usize)>, Unreadable> {
    let names = archive::part_names(archive);
    for (part, name) in names.iter().enumerate() {
        if name.ends_with("sharedstrings.xml") {
            check_size(archive, part, MAX_SHARED_STRINGS_BYTES)?;
        } else if name.ends_with("styles.xml") || name.ends_with(".rels") {
            check_size(archive, part, MAX_LOADED_PART_BYTES)?;
        }
    }
    let find = |path: &str| {
        let path = path.to_lowercase();
        let path = path.trim_start_matches(['/', '.']);
        let within = |name: &String| {
            name.strip_suffix(path)
                .is_some_and(|folder| folder.ends_with('/'))
        };
        let exact = names.iter().position(|name| name == path);
        exact
            .or_else(|| names.iter().position(within))
            .ok_or_else(|| Unreadable::damaged("a part is missing"))
    };
    let package = pairs(archive, find("_rels/.rels")?, "Type", "Target")?;
    let main = package
        .iter()
        .rfind(|(kind, _)| kind.ends_with("/officeDocument"));
    let main = main.map_or("xl/workbook.xml", |(_, target)| target);
    let links = find(&format!(
        "_rels/{}.rels",
        main.rsplit('/').next().unwrap_or(main)
    ))?;
    check_size(archive, find(main)?, MAX_LOADED_PART_BYTES)?;
    let sheets = pairs(archive, find(main)?, "name", "id")?;
    if sheets.len() > MAX_SHEETS {
        return Err(Unreadable::too_many_sheets());
    }
    let targets: HashMap<_, _> = pairs(archive, links, "Id", "Target")?.into_iter().collect();
    let mut parts: Vec<(String, usize)> = Vec::new();
    for (name, id) in sheets {
        // Sheets that shared one part would multiply the work.
        if let Some(Ok(part)) = targets.get(&id).map(|target| find(target))
            && parts.iter().all(|(_, taken)| *taken != part)
        {
            parts.push((name, part));
        }
    }
    Ok(parts)
}

fn check_size(archive: &mut Archive, part: usize, limit: u64) -> Result<(), Unreadable> {
    let size = archive
        .by_index_raw(part)
        .map_err(Unreadable::damaged)?
        .size();
    if size > limit {
        Err(Unreadable::unpacks_too_large())
    } else {
        Ok(())
    }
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
