//! The form in which a file is kept once a child has been erased from it: the cells of any format,
//! packed and compressed. Anyone can send such a file, so it is held to the limits of the others.

use std::io::{Cursor, Read, Write};
use std::ops::ControlFlow;

use panjika_model::message;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::cell::{LAST_ROW, check_length};
use super::grid::MAX_GRID_BYTES;
use super::{Cell, Cells, Marks, Outline, Source, Visit};
use crate::limits::MAX_COLUMNS;
use crate::{MAX_FILE_BYTES, Unreadable};

/// It is stored, so a change to the packing or to [`Outline`] needs a new one. A zip file follows,
/// unless the whole file was deleted.
pub(crate) const SIGNATURE: &[u8] = b"\0panjika redacted 1\0";
const MAX_OUTLINE_BYTES: usize = 8 << 20;

/// A sheet's rows, each as its number, its width and its cells.
#[derive(Default)]
pub(crate) struct Rows(Vec<u8>);

impl Rows {
    pub(crate) fn push(&mut self, row: u32, cells: &[Cell]) -> Result<(), Unreadable> {
        let packed = std::mem::take(&mut self.0);
        self.0 = postcard::to_extend(&(row, cells), packed).map_err(Unreadable::damaged)?;
        if self.0.len() > MAX_GRID_BYTES {
            return Err(Unreadable::unpacks_too_large());
        }
        Ok(())
    }

    pub(super) fn scan(&self, visit: Visit) -> Result<(), Unreadable> {
        let mut rest = self.0.as_slice();
        let mut last = 0;
        let mut cells = Vec::new();
        while !rest.is_empty() {
            let (row, width): (u32, usize) = take(&mut rest)?;
            if row <= last || row > LAST_ROW || width > MAX_COLUMNS {
                return Err(Unreadable::damaged("its rows are out of order or too wide"));
            }
            last = row;
            cells.clear();
            for _ in 0..width {
                let cell = match take(&mut rest)? {
                    Cell::Text(text) => Cell::owned(text.into_owned()),
                    other => other,
                };
                check_length(row, &cell)?;
                cells.push(cell);
            }
            if visit(row, &cells) == ControlFlow::Break(()) {
                break;
            }
        }
        Ok(())
    }
}

fn take<'b, T: serde::Deserialize<'b>>(bytes: &mut &'b [u8]) -> Result<T, Unreadable> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(Unreadable::damaged)?;
    *bytes = rest;
    Ok(value)
}

pub(crate) fn pack(outlines: &[Outline], sheets: &[Rows]) -> Result<Vec<u8>, Unreadable> {
    let marks = Vec::from_iter(outlines.iter().map(|outline| &outline.marks));
    let outlines = postcard::to_stdvec(&(outlines, marks)).map_err(Unreadable::damaged)?;
    let parts = std::iter::once(&outlines).chain(sheets.iter().map(|Rows(packed)| packed));
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (number, part) in parts.enumerate() {
        zip.start_file(number.to_string(), SimpleFileOptions::default())
            .map_err(Unreadable::damaged)?;
        zip.write_all(part).map_err(Unreadable::damaged)?;
    }
    let zip = zip.finish().map_err(Unreadable::damaged)?.into_inner();
    if SIGNATURE.len() + zip.len() > MAX_FILE_BYTES {
        return Err(Unreadable::unpacks_too_large());
    }
    Ok([SIGNATURE, &zip].concat())
}

/// `zip` is what follows the signature.
pub(super) fn open(zip: &[u8]) -> Result<Source, Unreadable> {
    if zip.is_empty() {
        let message = message!(
            file_deleted_by_erasure,
            "The stored file was deleted, as it may hold a child whose details were erased. Send it again without that child."
        );
        return Err(Unreadable::new("erased", message));
    }
    let mut zip = ZipArchive::new(Cursor::new(zip)).map_err(Unreadable::damaged)?;
    let parts = zip.len();
    let mut part = |number: usize, limit: usize| {
        let mut bytes = Vec::new();
        let file = zip.by_index(number).map_err(Unreadable::damaged)?;
        let read = file.take(limit as u64 + 1).read_to_end(&mut bytes);
        match read.map_err(Unreadable::damaged)? > limit {
            true => Err(Unreadable::unpacks_too_large()),
            false => Ok(bytes),
        }
    };
    let outlines = part(0, MAX_OUTLINE_BYTES)?;
    let mut rest = outlines.as_slice();
    let count: usize = take(&mut rest)?;
    if count == 0 || count > crate::limits::MAX_SHEETS || count + 1 != parts {
        return Err(Unreadable::damaged("its sheets do not match their list"));
    }
    let mut sheets = Vec::new();
    let mut cells = Vec::new();
    let mut allowed = MAX_GRID_BYTES;
    for number in 1..=count {
        sheets.push(take::<Outline>(&mut rest)?);
        let packed = part(number, allowed)?;
        allowed -= packed.len();
        cells.push(Rows(packed));
    }
    // The first files had no marks.
    if !rest.is_empty() {
        for (sheet, marks) in sheets.iter_mut().zip(take::<Vec<Marks>>(&mut rest)?) {
            sheet.marks = marks;
        }
    }
    Ok(Source {
        sheets,
        guess: None,
        cells: Cells::Redacted(cells),
    })
}
