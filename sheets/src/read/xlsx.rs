//! xlsx and xlsm, streamed cell by cell.

use std::io::{BufReader, Cursor};
use std::sync::Arc;
use std::thread;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxCellReader};
use foldhash::HashMap;
use quick_xml::events::Event;

use super::archive::{self, Archive, Measure};
use super::cell::{RowBuilder, UNCALCULATED};
use super::looks::Style;
use super::number_format::IdFormat;
use super::size_guard::{self, UNCHECKED_BYTES};
use super::xml2003::attribute;
use super::{Cell, Cells, Outline, Source, Visit, xlsx_looks};
use crate::Unreadable;
use crate::limits::{MAX_SHEETS, catch_panic};

/// Calamine holds these parts in memory. `size_guard` bounds the first two more closely.
const MAX_SHARED_STRINGS_BYTES: u64 = 160 << 20;
const MAX_STYLES_BYTES: u64 = 24 << 20;
const MAX_WORKBOOK_PART_BYTES: u64 = 8 << 20;
/// In all sheets together.
const MAX_MERGES: usize = 1_000_000;
const MAX_MARKS: usize = 4_000_000;
/// The limit on a sheet's name and the path of its part, which are copied many times.
const MAX_NAME_BYTES: usize = 1024;
/// The most cells, and about the most text, that are read ahead.
const BATCH_CELLS: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;

pub(super) struct Workbook {
    cells: Xlsx<Cursor<Shared>>,
    styles: Vec<Style>,
    /// For each sheet, its formulas with no result.
    uncalculated: Vec<Vec<(u32, u32)>>,
}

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
    let (parts, recalculates) = sheet_parts(&mut archive)?;
    // Merged cells are listed after the rows, so each sheet is unpacked twice. The first time
    // overlaps with the loading of the shared strings.
    let mut loaded = archive.clone();
    let (workbook, measures) = thread::scope(|threads| {
        let measures = threads.spawn(|| measure_sheets(&mut archive, parts));
        let workbook = check_loaded_parts(&mut loaded).and_then(|()| {
            Xlsx::new(Cursor::new(Shared(bytes.clone()))).map_err(Unreadable::damaged)
        });
        (workbook, measures.join())
    });
    let mut workbook = workbook?;
    let mut measures = measures.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    let mut listed = workbook.sheets_metadata().to_vec();
    listed.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let styles = listed
        .first()
        .map(|sheet| styles(&mut workbook, &sheet.name));
    let styles = styles.unwrap_or_default();
    let has_struck = styles.iter().any(|style| style.is_struck);
    let mut sheets = Vec::new();
    let mut uncalculated = Vec::new();
    let mut marks_left = MAX_MARKS;
    for sheet in listed {
        let (part, measure) = measures
            .remove(&sheet.name)
            .ok_or_else(|| Unreadable::damaged("a sheet is missing"))?;
        let mut found = xlsx_looks::Found::default();
        if has_struck || measure.needs_second_pass {
            let part = loaded.by_index(part).map_err(Unreadable::damaged)?;
            found = xlsx_looks::read(part, &styles, recalculates, marks_left)?;
            marks_left -= found.len();
        }
        uncalculated.push(found.uncalculated);
        sheets.push(Outline {
            name: sheet.name,
            hidden: sheet.visible != SheetVisible::Visible,
            rows: measure.rows,
            merges: measure.merges,
            epoch_1904: workbook.has_1904_epoch(),
            marks: found.marks,
            ..Outline::default()
        });
    }
    Ok(Source {
        sheets,
        guess: None,
        cells: Cells::Xlsx(Box::new(Workbook {
            cells: workbook,
            styles,
            uncalculated,
        })),
    })
}

/// Calamine gives the workbook's styles only through a sheet's reader.
fn styles(workbook: &mut Xlsx<Cursor<Shared>>, sheet: &str) -> Vec<Style> {
    let Ok(reader) = workbook.worksheet_cells_reader(sheet) else {
        return Vec::new();
    };
    let styles = reader.styles().iter().map(|style| Style {
        is_struck: style.font.as_ref().is_some_and(|font| font.strikethrough),
        format: (style.number_format.as_ref())
            .and_then(|format| IdFormat::parse(&format.format_code)),
    });
    styles.collect()
}

/// Each sheet's part and measure, by its name.
fn measure_sheets(
    archive: &mut Archive,
    parts: Vec<(String, usize)>,
) -> Result<HashMap<String, (usize, Measure)>, Unreadable> {
    let mut merges_left = MAX_MERGES;
    let measure = |(name, part)| {
        let measure = archive::measure(archive, part, merges_left)?;
        merges_left -= measure.merges.len();
        Ok((name, (part, measure)))
    };
    parts.into_iter().map(measure).collect()
}

/// Checks the parts that calamine finds by their usual names and loads whole.
fn check_loaded_parts(archive: &mut Archive) -> Result<(), Unreadable> {
    for (part, name) in archive::part_names(archive).iter().enumerate() {
        if name.ends_with("sharedstrings.xml") {
            check_size(archive, part, MAX_SHARED_STRINGS_BYTES)?;
            let strings = archive.by_index(part).map_err(Unreadable::damaged)?;
            if strings.size() > UNCHECKED_BYTES {
                size_guard::shared_strings(strings)?;
            }
        } else if name.ends_with("styles.xml") {
            check_size(archive, part, MAX_STYLES_BYTES)?;
            size_guard::styles(archive.by_index(part).map_err(Unreadable::damaged)?)?;
        } else if name.ends_with("theme1.xml") {
            check_size(archive, part, UNCHECKED_BYTES)?;
        }
    }
    Ok(())
}

/// The part at `path`, which may leave out its folder. Were there two, calamine might read the one
/// that was not checked.
fn find(names: &[String], path: &str) -> Result<Option<usize>, Unreadable> {
    let path = path.to_lowercase().replace('\\', "/");
    let path = path.trim_start_matches(['/', '.']);
    let mut found = (0..names.len()).filter(|&part| {
        let folder = names[part].strip_suffix(path);
        folder.is_some_and(|folder| folder.is_empty() || folder.ends_with('/'))
    });
    match (found.next(), found.next()) {
        (part, None) => Ok(part),
        _ => Err(Unreadable::damaged("two of its parts have one name")),
    }
}

/// Each sheet's name and part, and whether the workbook asks to be calculated when it is opened.
fn sheet_parts(archive: &mut Archive) -> Result<(Vec<(String, usize)>, bool), Unreadable> {
    let names = archive::part_names(archive);
    let mut list = |path: &str, limit, element, attributes| {
        let part = find(&names, path)?.ok_or_else(|| Unreadable::damaged("a part is missing"))?;
        check_size(archive, part, limit)?;
        pairs(archive, part, element, attributes)
    };
    let package = list(
        "_rels/.rels",
        UNCHECKED_BYTES,
        "Relationship",
        ["Type", "Target"],
    )?;
    let main = package
        .iter()
        .rfind(|(kind, _)| kind.ends_with("/relationships/officeDocument"));
    let main = main.map_or("xl/workbook.xml", |(_, target)| target);
    let sheets = list(main, MAX_WORKBOOK_PART_BYTES, "sheet", ["name", "id"])?;
    if sheets.len() > MAX_SHEETS {
        return Err(Unreadable::too_many_sheets());
    }
    let settings = list(
        main,
        MAX_WORKBOOK_PART_BYTES,
        "calcPr",
        ["fullCalcOnLoad", "calcId"],
    )?;
    let recalculates = settings
        .iter()
        .any(|(full, _)| full == "1" || full == "true");
    let links = format!("_rels/{}.rels", main.rsplit('/').next().unwrap_or(main));
    let links = list(&links, UNCHECKED_BYTES, "Relationship", ["Id", "Target"])?;
    let targets: HashMap<_, _> = links.into_iter().collect();
    let mut parts: Vec<(String, usize)> = Vec::new();
    for (name, id) in sheets {
        let Some(target) = targets.get(&id) else {
            continue;
        };
        if name.len() + target.len() > MAX_NAME_BYTES {
            return Err(Unreadable::damaged("a sheet's name is too long"));
        }
        // Sheets that shared one part would multiply the work.
        if let Some(part) = find(&names, target)?
            && parts.iter().all(|(_, taken)| *taken != part)
        {
            parts.push((name, part));
        }
    }
    Ok((parts, recalculates))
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

/// Two attributes of each `element` in a part. One that is missing is empty.
fn pairs(
    archive: &mut Archive,
    part: usize,
    element: &str,
    attributes: [&str; 2],
) -> Result<Vec<(String, String)>, Unreadable> {
    let part = archive.by_index(part).map_err(Unreadable::damaged)?;
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(part));
    let mut pairs = Vec::new();
    let mut buffer = Vec::new();
    loop {
        match xml
            .read_event_into(&mut buffer)
            .map_err(Unreadable::damaged)?
        {
            Event::Start(tag) | Event::Empty(tag) if tag.local_name().as_ref() == element => {
                let values = attributes.map(|name| attribute(&tag, name).unwrap_or_default());
                pairs.push(values.into());
            }
            Event::Eof => return Ok(pairs),
            _ => {}
        }
        buffer.clear();
    }
}

pub(super) fn scan(
    workbook: &mut Workbook,
    (index, sheet): (usize, &str),
    visit: Visit,
) -> Result<(), Unreadable> {
    let Workbook {
        cells: workbook,
        styles,
        uncalculated,
    } = workbook;
    let uncalculated = &uncalculated[index];
    // Only calamine's panics are caught: a panic in `visit` is a bug, not a damaged file.
    let mut reader = catch_panic(move || {
        workbook
            .worksheet_cells_reader(sheet)
            .map_err(Unreadable::damaged)
    })?;
    let has_formats = styles.iter().any(|style| style.format.is_some());
    let mut builder = RowBuilder::default();
    let mut batch = Vec::new();
    loop {
        let more = catch_panic(|| read_batch(&mut reader, &mut batch, has_formats));
        // A separate loop lets the processor overlap the cache misses on shared strings.
        let cells = Vec::from_iter(batch.iter().map(|(cell, _)| match cell.get_value() {
            DataRef::SharedString(text) => Cell::borrowed(text),
            other => other.clone().into(),
        }));
        for ((read, style), mut cell) in batch.drain(..).zip(cells) {
            let (row, column) = read.get_position();
            let row = row.saturating_add(1);
            if uncalculated.binary_search(&(row, column)).is_ok() {
                cell = Cell::borrowed(UNCALCULATED);
            } else if let Some(format) = styles.get(style).and_then(|style| style.format.as_ref()) {
                cell = format.cell(cell);
            }
            let flow = builder.push(row, column as usize, cell, visit)?;
            if flow.is_break() {
                return Ok(());
            }
        }
        // An error is returned only after the cells before it have been delivered.
        if !more? {
            let _ = builder.flush(visit);
            return Ok(());
        }
    }
}

/// Adds the next cells, and says whether more may follow. Parsing a batch and then validating it
/// is quicker than alternating for each cell.
fn read_batch<'a>(
    reader: &mut XlsxCellReader<'a, Cursor<Shared>>,
    batch: &mut Vec<(calamine::Cell<DataRef<'a>>, usize)>,
    with_styles: bool,
) -> Result<bool, Unreadable> {
    let mut bytes = 0;
    while batch.len() < BATCH_CELLS && bytes < BATCH_BYTES {
        let next = match with_styles {
            true => reader.next_cell_with_style_id(),
            false => reader.next_cell().map(|cell| cell.map(|cell| (cell, 0))),
        };
        let Some((cell, style)) = next.map_err(Unreadable::damaged)? else {
            return Ok(false);
        };
        if let DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) =
            cell.get_value()
        {
            bytes += text.len();
        }
        batch.push((cell, style));
    }
    Ok(true)
}
