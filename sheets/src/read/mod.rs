//! Bytes to rows of cells. The format is detected from the content, never from a file name.

mod archive;
mod binary;
mod cell;
mod delimited;
mod encoding;
mod grid;
mod html;
mod isolate;
mod size_guard;
mod xlsx;
mod xml2003;

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::limits::{MAX_SHEETS, catch_panic};
use crate::{Isolation, MAX_FILE_BYTES, Unreadable};
pub(crate) use cell::{Cell, serial_date};
pub use isolate::serve_isolated;

/// Takes each row that is not blank, with the number that a spreadsheet shows for it.
pub(crate) type Visit<'v> = &'v mut dyn FnMut(u32, &[Cell]) -> ControlFlow<()>;

/// What is known of a sheet before its cells are read.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub(crate) name: String,
    pub(crate) hidden: bool,
    /// At least the number of rows that are not blank.
    pub(crate) rows: u32,
    pub(crate) merges: Vec<Merge>,
    pub(crate) epoch_1904: bool,
    /// In delimited text a stray separator moves every later value of its row.
    pub(crate) delimited: bool,
}

/// Merged cells. Rows count from 1 and columns from 0; both ends are included.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Merge {
    pub(crate) top: u32,
    pub(crate) bottom: u32,
    pub(crate) left: usize,
    pub(crate) right: usize,
}

pub(crate) struct Source {
    pub(crate) sheets: Vec<Outline>,
    /// Something guessed about the file as a whole, which its sender should be told.
    pub(crate) guess: Option<String>,
    cells: Cells,
}

enum Cells {
    Xlsx(Box<xlsx::Workbook>),
    Delimited(delimited::Text),
    Grid(Vec<grid::Rows>),
}

const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND: &[u8] = b"\xD0\xCF\x11\xE0";

impl Source {
    pub(crate) fn open(bytes: Vec<u8>, isolate: Option<&Isolation>) -> Result<Self, Unreadable> {
        if bytes.len() > MAX_FILE_BYTES {
            let message = "The file is larger than 50 MB. Split it, for example by district.";
            return Err(Unreadable::new("file_too_large", message));
        }
        if let Some(what) = other_format(&bytes) {
            return Err(not_a_spreadsheet(what));
        }
        let source = catch_panic(|| Self::by_content(bytes, isolate))?;
        if source.sheets.len() > MAX_SHEETS {
            return Err(Unreadable::too_many_sheets());
        }
        Ok(source)
    }

    fn by_content(bytes: Vec<u8>, isolate: Option<&Isolation>) -> Result<Self, Unreadable> {
        if bytes.starts_with(ZIP) && archive::format(&bytes)? == archive::Format::Xlsx {
            return xlsx::open(bytes);
        }
        if bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND) {
            let grid = match isolate {
                Some(isolation) => isolate::read(&bytes, isolation),
                None => binary::read(&bytes),
            };
            return grid.map(Self::from);
        }
        let (text, guess) = encoding::decode(bytes)?;
        let source = match markup(&text) {
            Some(Markup::Xml2003) => xml2003::read(&text)?.into(),
            Some(Markup::Html) => html::read(&text)?.into(),
            Some(Markup::Other(what)) => return Err(not_a_spreadsheet(what)),
            None => delimited::open(text)?,
        };
        Ok(Self { guess, ..source })
    }

    pub(crate) fn scan(&mut self, sheet: usize, visit: Visit) -> Result<(), Unreadable> {
        match &mut self.cells {
            Cells::Xlsx(workbook) => xlsx::scan(workbook, &self.sheets[sheet].name, visit),
            Cells::Delimited(text) => text.scan(visit),
            Cells::Grid(sheets) => sheets[sheet].scan(visit),
        }
    }
}

fn not_a_spreadsheet(what: &str) -> Unreadable {
    Unreadable::new(
        "not_a_spreadsheet",
        format!("The file is {what}, not a spreadsheet. Send the list as xlsx, xls, ods or CSV."),
    )
}

fn other_format(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [b'%', b'P', b'D', b'F', ..] => "a PDF",
        [0x89, b'P', b'N', b'G', ..] => "a PNG image",
        [0xFF, 0xD8, 0xFF, ..] => "a JPEG image",
        [b'G', b'I', b'F', b'8', ..] => "a GIF image",
        [b'I', b'I', b'*', 0, ..] | [b'M', b'M', 0, b'*', ..] => "a TIFF image",
        [b'B', b'M', _, _, _, _, 0, 0, ..] => "a BMP image",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', ..] => "a WebP image",
        [0, _, _, _, b'f', b't', b'y', b'p', ..] => "a phone's photo or video",
        [0x1F, 0x8B, ..] => "a gzip archive",
        [b'R', b'a', b'r', b'!', ..] => "a RAR archive",
        [b'7', b'z', 0xBC, ..] => "a 7-Zip archive",
        [b'{', b'\\', b'r', b't', b'f', ..] => "an RTF document",
        _ => return None,
    })
}

enum Markup {
    Html,
    Xml2003,
    Other(&'static str),
}

fn markup(text: &str) -> Option<Markup> {
    let start = text.trim_start();
    let start = start[..start.floor_char_boundary(4096)].to_ascii_lowercase();
    if start.starts_with("{\"") || start.starts_with("[{") {
        Some(Markup::Other("JSON"))
    } else if start.starts_with("mime-version:") {
        Some(Markup::Other("a web archive"))
    } else if !start.starts_with('<') {
        None
    } else if start.contains("<html") || start.contains("<!doctype html") {
        Some(Markup::Html)
    } else if start.contains("<workbook") || start.contains(":workbook ") {
        Some(Markup::Xml2003)
    } else if start.starts_with("<?xml") && !start.contains("<table") {
        Some(Markup::Other("an XML document"))
    } else {
        Some(Markup::Html)
    }
}
