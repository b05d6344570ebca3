//! The hidden rows, struck cells and number formats of an xls file, from its BIFF8 records.

use std::io::{Cursor, Read};

use calamine::{Data, Range};
use foldhash::HashMap;

use super::looks::{Looks, Style};
use super::number_format::IdFormat;

const BOF: u16 = 0x0809;
const EOF: u16 = 0x000A;
const FONT: u16 = 0x0031;
const FORMAT: u16 = 0x041E;
const XF: u16 = 0x00E0;
const BOUNDSHEET: u16 = 0x0085;
const ROW: u16 = 0x0208;
const MULRK: u16 = 0x00BD;
/// NUMBER, RK, LABELSST, LABEL, RSTRING and FORMULA, which start with a row, a column and a style.
const CELLS: [u16; 6] = [0x0203, 0x027E, 0x00FD, 0x0204, 0x00D6, 0x0006];
const BIFF8: u16 = 0x0600;

#[derive(Default)]
pub(super) struct Workbook {
    stream: Vec<u8>,
    styles: Vec<Style>,
    /// Where each sheet starts in the stream, in the workbook's order.
    starts: Vec<usize>,
}

fn word(data: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*data.get(at..)?.first_chunk()?))
}

/// Each record's type and data, up to the end of the part that `rest` starts in.
fn records(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let mut depth = 0;
    std::iter::from_fn(move || {
        let kind = word(rest, 0)?;
        let (record, after) = rest.split_at_checked(4 + usize::from(word(rest, 2)?))?;
        rest = after;
        // A chart is a part within its sheet.
        depth += i32::from(kind == BOF) - i32::from(kind == EOF);
        (depth > 0).then_some((kind, &record[4..]))
    })
}

/// A format's number, then its code with a length and a flag for wide characters.
fn format(data: &[u8]) -> Option<(u16, IdFormat)> {
    let length = word(data, 2)?.into();
    let (flags, text) = data.get(4..)?.split_first()?;
    let units: Vec<u16> = match flags & 1 {
        0 => text.iter().take(length).map(|&byte| byte.into()).collect(),
        _ => (0..length).map_while(|at| word(text, at * 2)).collect(),
    };
    let format = IdFormat::parse(&String::from_utf16_lossy(&units))?;
    Some((word(data, 0)?, format))
}

impl Workbook {
    /// `None` for a file of Excel 5 or 95.
    pub(super) fn open(bytes: &[u8]) -> Option<Self> {
        let mut file = cfb::CompoundFile::open(Cursor::new(bytes)).ok()?;
        let mut stream = Vec::new();
        let part = file.open_stream("Workbook").ok()?;
        part.take(bytes.len() as u64)
            .read_to_end(&mut stream)
            .ok()?;
        word(&stream, 4).filter(|version| *version == BIFF8)?;
        let mut workbook = Self::default();
        let mut struck_fonts = Vec::new();
        let mut formats = HashMap::default();
        for (kind, data) in records(&stream) {
            match kind {
                FONT => {
                    // No font has the number 4.
                    if struck_fonts.len() == 4 {
                        struck_fonts.push(false);
                    }
                    struck_fonts.push(word(data, 2)? & 0x08 != 0);
                }
                FORMAT => formats.extend(format(data)),
                XF => workbook.styles.push(Style {
                    is_struck: struck_fonts.get(usize::from(word(data, 0)?)) == Some(&true),
                    format: formats.get(&word(data, 2)?).cloned(),
                }),
                BOUNDSHEET => {
                    let start = u32::from_le_bytes(*data.first_chunk()?);
                    workbook.starts.push(start as usize);
                }
                _ => {}
            }
        }
        workbook.stream = stream;
        Some(workbook)
    }

    /// `sheet` counts charts too.
    pub(super) fn looks(&self, sheet: usize, range: &Range<Data>) -> Looks {
        let mut looks = Looks::default();
        let start = self.starts.get(sheet).and_then(|&at| self.stream.get(at..));
        for (kind, data) in records(start.unwrap_or_default()) {
            let Some((row, column)) = word(data, 0).zip(word(data, 2)) else {
                continue;
            };
            let row = u32::from(row);
            let cells = match kind {
                ROW if word(data, 12).is_some_and(|flags| flags & 0x20 != 0) => {
                    looks.marks.hide(row + 1, row + 1);
                    0
                }
                MULRK => data.len().saturating_sub(6) / 6,
                _ => CELLS.contains(&kind).into(),
            };
            for (column, index) in (u32::from(column)..).zip(0..cells) {
                let style = word(data, 4 + index * 6);
                let Some(style) = style.and_then(|style| self.styles.get(usize::from(style)))
                else {
                    continue;
                };
                if style.is_struck {
                    looks.marks.strike(row + 1, column as usize);
                }
                let shown = match (&style.format, range.get_value((row, column))) {
                    (Some(format), Some(Data::Float(number))) => format.apply(*number),
                    (Some(format), Some(Data::Int(number))) => format.apply(*number as f64),
                    _ => None,
                };
                looks.shown.extend(shown.map(|text| ((row, column), text)));
            }
        }
        looks
    }
}
