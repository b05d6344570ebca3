//! A zip archive's parts. The `zip` crate fails a part that outgrows its declared size, so the
//! declared sizes are real bounds.

use std::io::{Cursor, Read};

use memchr::memmem;
use zip::ZipArchive;

use super::size_guard::{SizeGuard, UNCHECKED_BYTES};
use super::{Merge, OtherFormat};
use crate::Unreadable;
use crate::limits::MAX_UNPACKED_BYTES;

const MAX_PARTS: usize = 10_000;
/// Real sheets shrink 5 to 30 times. A large part that shrinks far more is a bomb.
const MAX_RATIO: u64 = 150;
const SMALL_PART_BYTES: u64 = 32 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Xlsx,
    Xlsb,
    Ods,
}

pub(super) type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub(super) fn open(bytes: &[u8]) -> Result<Archive<'_>, Unreadable> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(Unreadable::damaged)?;
    if archive.len() > MAX_PARTS {
        return Err(Unreadable::unpacks_too_large());
    }
    let mut total: u64 = 0;
    for index in 0..archive.len() {
        let part = archive.by_index_raw(index).map_err(Unreadable::damaged)?;
        total = total.saturating_add(part.size());
        let packed = part.compressed_size().min(bytes.len() as u64);
        if total > MAX_UNPACKED_BYTES || part.size() > SMALL_PART_BYTES.max(packed * MAX_RATIO) {
            return Err(Unreadable::unpacks_too_large());
        }
    }
    Ok(archive)
}

pub(super) fn format(bytes: &[u8]) -> Result<Format, Unreadable> {
    let names = part_names(&open(bytes)?);
    let has = |part: &str| names.iter().any(|name| name.contains(part));
    if has("workbook.bin") {
        Ok(Format::Xlsb)
    } else if has("word/document") {
        Err(OtherFormat::Word.refusal())
    } else if has("ppt/presentation") {
        Err(OtherFormat::Powerpoint.refusal())
    } else if has("_rels/.rels") {
        Ok(Format::Xlsx)
    } else if has("content.xml") {
        Ok(Format::Ods)
    } else if has(".iwa") {
        Err(OtherFormat::AppleNumbers.refusal())
    } else {
        Err(OtherFormat::Zip.refusal())
    }
}

/// In lower case and with forward slashes, in the archive's order.
pub(super) fn part_names(archive: &Archive) -> Vec<String> {
    archive
        .file_names()
        .map(|name| name.unwrap_or_default().to_lowercase().replace('\\', "/"))
        .collect()
}

/// What one pass over a sheet's bytes can tell without parsing its XML.
#[derive(Default)]
pub(super) struct Measure {
    pub(super) rows: u32,
    pub(super) merges: Vec<Merge>,
    /// Whether a row may be hidden, or a formula may have no result.
    pub(super) needs_second_pass: bool,
}

/// Adds the next piece of a part to `window`, and says whether there was any.
pub(super) fn refill(part: impl Read, window: &mut Vec<u8>) -> Result<bool, Unreadable> {
    let read = part.take(256 << 10).read_to_end(window);
    Ok(read.map_err(Unreadable::damaged)? > 0)
}

/// Refuses a sheet that would be costly to parse, or has more than `merges_left` merged areas.
pub(super) fn measure(
    archive: &mut Archive,
    index: usize,
    merges_left: usize,
) -> Result<Measure, Unreadable> {
    let mut part = archive.by_index(index).map_err(Unreadable::damaged)?;
    let mut guard = (part.size() > UNCHECKED_BYTES).then(SizeGuard::default);
    let row = memmem::Finder::new("row>");
    let merge = memmem::Finder::new("mergeCell ");
    let hidden = memmem::Finder::new("hidden=");
    let formula = memmem::Finder::new("f>");
    let mut measure = Measure::default();
    let mut window = Vec::new();
    loop {
        let more = refill(&mut part, &mut window)?;
        // The last tag may be cut short, so it waits for the next round.
        let whole = match (&mut guard, memchr::memrchr(b'<', &window)) {
            (Some(guard), _) => guard.take(&window)?,
            (None, Some(last)) if more && window.len() - last < 1024 => last,
            _ => window.len(),
        };
        let tags = &window[..whole];
        measure.rows += row.find_iter(tags).count() as u32;
        let lacks_result = |end: usize| may_lack_result(&tags[..end], &tags[end + 2..]);
        measure.needs_second_pass = measure.needs_second_pass
            || hidden
                .find_iter(tags)
                .any(|at| matches!(tags.get(at + 8), Some(b'1' | b't')))
            || formula.find_iter(tags).any(lacks_result);
        let merges = merge
            .find_iter(tags)
            .filter_map(|start| merged_area(&tags[start..]));
        measure.merges.extend(merges);
        if measure.merges.len() > merges_left {
            return Err(Unreadable::unpacks_too_large());
        }
        window.drain(..whole);
        if !more {
            return Ok(measure);
        }
    }
}

/// Whether a tag that ends in `f>` closes a formula, and is not plainly followed by its result.
fn may_lack_result(before: &[u8], after: &[u8]) -> bool {
    let has_result = match after.strip_prefix(b"<v>") {
        Some([b'<', ..] | [b'0', b'<', ..]) | None => false,
        Some(_) => true,
    };
    (before.ends_with(b"</") || before.ends_with(b":")) && !has_result
}

/// Reads `mergeCell ref="G4:G7"`. Calamine would parse the whole sheet again to find these.
fn merged_area(tag: &[u8]) -> Option<Merge> {
    let tag = &tag[..tag.len().min(64)];
    let area = tag.split(|byte| matches!(byte, b'"' | b'\'')).nth(1)?;
    let (first, last) = str::from_utf8(area).ok()?.split_once(':')?;
    let (top, left) = position(first)?;
    let (bottom, right) = position(last)?;
    Some(Merge {
        top,
        bottom,
        left,
        right,
    })
}

/// A cell's row from 1 and its column from 0.
pub(super) fn position(reference: &str) -> Option<(u32, usize)> {
    let letters = reference.bytes().take_while(u8::is_ascii_uppercase).take(3);
    let row = reference[letters.clone().count()..].parse().ok()?;
    let column = letters.fold(0, |sum, letter| sum * 26 + usize::from(letter - b'A') + 1);
    Some((row, column.checked_sub(1)?))
}
