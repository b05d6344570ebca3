//! xls, xlsb and ods. Calamine sizes its memory by what these files claim, so a server reads them
//! through `isolate`.

use std::io::Cursor;

use calamine::{
    Data, DataRef, Dimensions, Ods, OdsError, Range, Reader, Sheet, SheetType, SheetVisible, Xls,
    XlsError, Xlsb,
};
use memchr::memmem;
use panjika_model::message;

use super::archive::{self, Format};
use super::grid::Grid;
use super::looks::Looks;
use super::{COMPOUND, Cell, Merge, OtherFormat, Outline, ods_looks, xls_looks};
use crate::Unreadable;

pub(super) fn read(bytes: &[u8]) -> Result<Grid, Unreadable> {
    if bytes.starts_with(COMPOUND) {
        return xls(bytes);
    }
    match archive::format(bytes)? {
        Format::Xlsb => xlsb(bytes),
        Format::Ods | Format::Xlsx => ods(bytes),
    }
}

fn xls(bytes: &[u8]) -> Result<Grid, Unreadable> {
    let has_stream = |name: &str| {
        let name: Vec<u8> = name.encode_utf16().flat_map(u16::to_le_bytes).collect();
        memmem::find(bytes, &name).is_some()
    };
    let mut workbook = Xls::new(Cursor::new(bytes)).map_err(|error| match error {
        XlsError::Password => Unreadable::password(),
        XlsError::CellLimitExceeded { .. } => far_cell(),
        _ if has_stream("EncryptedPackage") => Unreadable::password(),
        _ if has_stream("WordDocument") => OtherFormat::Word.refusal(),
        other => Unreadable::damaged(other),
    })?;
    let styled = xls_looks::Workbook::open(bytes).unwrap_or_default();
    let names = workbook.sheet_names();
    let mut grid = Grid::default();
    for sheet in worksheets(workbook.sheets_metadata()) {
        let merges = workbook
            .merge_cells_by_sheet_name(&sheet.name)
            .unwrap_or_default();
        let range = workbook
            .worksheet_range(&sheet.name)
            .map_err(Unreadable::damaged)?;
        let index = names.iter().position(|name| *name == sheet.name);
        let looks = index.map(|index| styled.looks(index, &range));
        let outline = outline(&sheet, merges, workbook.has_1904_epoch());
        copy(outline, range, looks.unwrap_or_default(), &mut grid)?;
    }
    Ok(grid)
}

fn ods(bytes: &[u8]) -> Result<Grid, Unreadable> {
    let mut workbook = Ods::new(Cursor::new(bytes)).map_err(|error| match error {
        OdsError::Password => Unreadable::password(),
        OdsError::CellLimitExceeded { .. } => far_cell(),
        OdsError::InvalidMime(_) => OtherFormat::OpenDocument.refusal(),
        other => Unreadable::damaged(other),
    })?;
    let mut looks = ods_looks::read(bytes)?;
    let mut grid = Grid::default();
    for sheet in worksheets(workbook.sheets_metadata()) {
        let range = workbook
            .worksheet_range(&sheet.name)
            .map_err(Unreadable::damaged)?;
        let looks = looks.remove(&sheet.name).unwrap_or_default();
        copy(outline(&sheet, Vec::new(), false), range, looks, &mut grid)?;
    }
    Ok(grid)
}

fn xlsb(bytes: &[u8]) -> Result<Grid, Unreadable> {
    let mut workbook = Xlsb::new(Cursor::new(bytes)).map_err(Unreadable::damaged)?;
    let mut grid = Grid::default();
    for sheet in worksheets(workbook.sheets_metadata()) {
        let merges = workbook
            .merge_cells_by_sheet_name(&sheet.name)
            .unwrap_or_default();
        grid.start_sheet(outline(&sheet, merges, workbook.has_1904_epoch()))?;
        let mut reader = workbook
            .worksheet_cells_reader(&sheet.name)
            .map_err(Unreadable::damaged)?;
        while let Some(cell) = reader.next_cell().map_err(Unreadable::damaged)? {
            let (row, column) = cell.get_position();
            grid.push(
                row.saturating_add(1),
                column as usize,
                &cell.get_value().clone().into(),
            )?;
        }
    }
    Ok(grid)
}

fn worksheets(sheets: &[Sheet]) -> Vec<Sheet> {
    sheets
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet)
        .cloned()
        .collect()
}

fn outline(sheet: &Sheet, merges: Vec<Dimensions>, epoch_1904: bool) -> Outline {
    Outline {
        name: sheet.name.clone(),
        hidden: sheet.visible != SheetVisible::Visible,
        merges: merges.into_iter().map(Merge::from).collect(),
        epoch_1904,
        ..Outline::default()
    }
}

fn copy(
    mut outline: Outline,
    mut range: Range<Data>,
    mut looks: Looks,
    grid: &mut Grid,
) -> Result<(), Unreadable> {
    looks.show_in(&mut range);
    outline.merges.extend(looks.merges);
    outline.marks = looks.marks;
    grid.start_sheet(outline)?;
    let (top, left) = range.start().unwrap_or_default();
    for (row, column, data) in range.used_cells() {
        let data = match data {
            Data::Empty => DataRef::Empty,
            Data::Int(number) => DataRef::Int(*number),
            Data::Float(number) => DataRef::Float(*number),
            Data::String(text) | Data::DurationIso(text) => DataRef::SharedString(text),
            Data::Bool(yes) => DataRef::Bool(*yes),
            Data::DateTime(moment) => DataRef::DateTime(*moment),
            Data::DateTimeIso(text) => DataRef::DateTimeIso(text.clone()),
            Data::Error(error) => DataRef::Error(error.clone()),
        };
        grid.push(
            top + row as u32 + 1,
            left as usize + column,
            &Cell::from(data),
        )?;
    }
    Ok(())
}

fn far_cell() -> Unreadable {
    Unreadable::new(
        "unpacked_too_large",
        message!(
            sheet_has_far_cells,
            "A sheet has cells far below and to the right of its table. Delete them, or save the file as xlsx."
        ),
    )
}
