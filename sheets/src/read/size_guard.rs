//! The xlsx size guard: estimates the memory that a part needs, before calamine reads it.
//!
//! Calamine holds any one tag, text or cell whole, keeps every shared string, and copies a font and
//! a number format into each style. A part's size alone bounds none of these closely enough.

use std::io::{BufReader, Read};

use memchr::memmem;
use quick_xml::events::Event;

use crate::Unreadable;

/// A part up to this size cannot cost much, however it is written.
pub(super) const UNCHECKED_BYTES: u64 = 4 << 20;
/// The limit on one tag, text or cell. The longest cell that Excel allows takes a quarter of it.
const MAX_PIECE_BYTES: usize = 1 << 20;
const MAX_DEPTH: usize = 32;
/// About four million short strings.
const MAX_STRINGS_MEMORY: usize = 224 << 20;
/// Excel's 65,490 styles fit.
const MAX_STYLES_MEMORY: usize = 48 << 20;
const STYLE_BYTES: usize = 400;

/// Follows the elements of a sheet or of the shared strings. It looks only at where tags start and
/// end, because a full parser would take as long again as reading the cells does.
#[derive(Default)]
pub(super) struct SizeGuard {
    /// The names of the open elements, run together, and where each starts.
    names: Vec<u8>,
    starts: Vec<usize>,
    /// The depth of the open cell or shared string.
    item: Option<usize>,
    /// The length so far of that item or, outside one, of the current text.
    bytes: usize,
    text_bytes: usize,
    inner_elements: usize,
    strings_memory: usize,
}

impl SizeGuard {
    /// Returns how much of `xml` it has taken. The rest starts with a tag that is cut short.
    pub(super) fn take(&mut self, xml: &[u8]) -> Result<usize, Unreadable> {
        let mut taken = 0;
        loop {
            let start = taken;
            while taken < xml.len() && xml[taken] != b'<' {
                taken += 1;
            }
            self.bytes += taken - start;
            self.text_bytes += taken - start;
            if let Some(length) = self.take_plain_item(&xml[taken..])? {
                taken += length;
                continue;
            }
            let length = tag_length(&xml[taken..]);
            if self.bytes + length.unwrap_or(xml.len() - taken) > MAX_PIECE_BYTES {
                return Err(Unreadable::unpacks_too_large());
            }
            let Some(length) = length else {
                return Ok(taken);
            };
            self.follow(&xml[taken..taken + length])?;
            self.bytes = self.item.map_or(0, |_| self.bytes + length);
            taken += length;
        }
    }

    /// The fast path: takes a whole cell or shared string in one step, if it has the usual form.
    fn take_plain_item(&mut self, xml: &[u8]) -> Result<Option<usize>, Unreadable> {
        let (inside, end): (_, &[u8]) = match xml {
            _ if self.item.is_some() || self.starts.len() + 2 > MAX_DEPTH => return Ok(None),
            [b'<', b'c', b' ', rest @ ..] => (
                after_plain_attributes(rest).and_then(|rest| rest.strip_prefix(b"<v>")),
                b"</v></c>",
            ),
            _ => (xml.strip_prefix(b"<si><t>"), b"</t></si>"),
        };
        let Some(inside) = inside else {
            return Ok(None);
        };
        let text = inside.iter().take_while(|&&byte| byte != b'<').count();
        let length = xml.len() - inside.len() + text + end.len();
        if !inside[text..].starts_with(end) || self.bytes + length > MAX_PIECE_BYTES {
            return Ok(None);
        }
        if xml[1] == b's' {
            self.keep_string(text)?;
        }
        self.bytes = 0;
        Ok(Some(length))
    }

    fn keep_string(&mut self, capacity: usize) -> Result<(), Unreadable> {
        // The rest is the allocator's rounding.
        self.strings_memory += size_of::<String>() + (capacity + 8).next_multiple_of(16).max(32);
        if self.strings_memory > MAX_STRINGS_MEMORY {
            return Err(Unreadable::unpacks_too_large());
        }
        Ok(())
    }

    fn follow(&mut self, tag: &[u8]) -> Result<(), Unreadable> {
        match tag {
            [_, b'!', b'D' | b'd', ..] => Err(Unreadable::damaged("it declares a document type")),
            [_, b'!' | b'?', ..] => {
                self.text_bytes += tag.len();
                Ok(())
            }
            [_, b'/', rest @ ..] => self.close(name(rest)),
            [_, rest @ .., b'/', _] => self.open(name(rest)).and_then(|()| self.close(name(rest))),
            _ => self.open(name(&tag[1..])),
        }
    }

    fn open(&mut self, name: &[u8]) -> Result<(), Unreadable> {
        if self.starts.len() == MAX_DEPTH || name.len() > 200 {
            return Err(Unreadable::damaged("its structure is not valid"));
        }
        self.inner_elements += 1;
        if self.item.is_none() && (matches!(name, [b'c'] | [.., b':', b'c']) || is_string(name)) {
            self.item = Some(self.starts.len());
            self.text_bytes = 0;
            self.inner_elements = 0;
        }
        self.starts.push(self.names.len());
        self.names.extend_from_slice(name);
        Ok(())
    }

    fn close(&mut self, name: &[u8]) -> Result<(), Unreadable> {
        // Calamine passes over a wrong end tag, and would go on adding to the cell.
        let start = self.starts.pop().filter(|&at| self.names[at..] == *name);
        let start = start.ok_or_else(|| Unreadable::damaged("its tags do not match"))?;
        self.names.truncate(start);
        if is_string(name) {
            // A string in several runs grows by doubling.
            self.keep_string(self.text_bytes * self.inner_elements.clamp(1, 2))?;
        }
        self.item.take_if(|depth| *depth == self.starts.len());
        Ok(())
    }
}

/// What follows a start tag, given from its attributes on, if they end in a double quote and have
/// no single one.
fn after_plain_attributes(tag: &[u8]) -> Option<&[u8]> {
    let mut at = 0;
    let mut quoted = false;
    while !matches!(*tag.get(at)?, b'>' | b'\'') {
        quoted ^= tag[at] == b'"';
        at += 1;
    }
    (!quoted && tag[..=at].ends_with(b"\">")).then(|| &tag[at + 1..])
}

fn is_string(name: &[u8]) -> bool {
    matches!(name, [b's', b'i'] | [.., b':', b's', b'i'])
}

fn name(tag: &[u8]) -> &[u8] {
    let mut end = 0;
    while end < tag.len() && !matches!(tag[end], b' ' | b'\t' | b'\r' | b'\n' | b'>') {
        end += 1;
    }
    &tag[..end]
}

/// The length of the tag, comment or CDATA section that `xml` starts with, if all of it is there.
fn tag_length(xml: &[u8]) -> Option<usize> {
    let until = |from: usize, end: &[u8]| {
        memmem::find(xml.get(from..)?, end).map(|at| from + at + end.len())
    };
    match xml {
        [_, b'!', b'-', ..] => until(4, b"-->"),
        [_, b'!', b'[', ..] => until(3, b"]]>"),
        [_, b'?', ..] => until(2, b"?>"),
        _ => {
            let mut at = 1;
            let mut quote = 0;
            while at < xml.len() {
                match xml[at] {
                    b'>' if quote == 0 => return Some(at + 1),
                    mark @ (b'"' | b'\'') if quote == 0 || quote == mark => quote ^= mark,
                    _ => {}
                }
                at += 1;
            }
            None
        }
    }
}

pub(super) fn shared_strings(mut part: impl Read) -> Result<(), Unreadable> {
    let mut guard = SizeGuard::default();
    let mut window = Vec::new();
    while super::archive::refill(&mut part, &mut window)? {
        window.drain(..guard.take(&window)?);
    }
    Ok(())
}

pub(super) fn styles(part: impl Read) -> Result<(), Unreadable> {
    let mut xml = quick_xml::Reader::from_reader(BufReader::new(part));
    xml.config_mut().check_end_names = false;
    let mut buffer = Vec::new();
    let mut memory = 0;
    let mut longest = 0;
    let mut in_use = false;
    loop {
        let event = xml
            .read_event_into(&mut buffer)
            .map_err(Unreadable::damaged)?;
        match &event {
            Event::Start(tag) | Event::Empty(tag) => match tag.local_name().as_ref() {
                "cellXfs" => in_use = true,
                "xf" if in_use => memory += STYLE_BYTES + 2 * longest,
                "font" | "fill" | "border" => memory += STYLE_BYTES / 4,
                "numFmt" | "name" | "rFont" | "family" => {
                    longest = tag.len().max(longest);
                    memory += STYLE_BYTES / 4;
                }
                // The parser's own note of an open element.
                _ => memory += 16,
            },
            Event::Eof => return Ok(()),
            _ => {}
        }
        if memory > MAX_STYLES_MEMORY || buffer.len() > MAX_PIECE_BYTES {
            return Err(Unreadable::unpacks_too_large());
        }
        buffer.clear();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// What is known after `xml` has arrived in pieces of `step` bytes.
    fn measured(xml: &str, step: usize) -> Result<[usize; 4], Unreadable> {
        let mut guard = SizeGuard::default();
        let mut window = Vec::new();
        for batch in xml.as_bytes().chunks(step) {
            window.extend_from_slice(batch);
            window.drain(..guard.take(&window)?);
        }
        Ok([
            guard.strings_memory,
            guard.starts.len(),
            guard.bytes,
            window.len(),
        ])
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        /// A byte at a time, no item is ever there whole.
        #[test]
        fn an_item_taken_whole_costs_what_it_does_tag_by_tag(
            depth in prop_oneof![Just(1), 29..33usize],
            items in prop::collection::vec(prop_oneof![
                r#"<c r="A1"( t="s"|/| t='">'| t=">| t=">"|")?><v>[0-9>"]{0,3}</v></(c|c|c|x)>"#,
                "<si><t>[a-z ]{0,60}(<!--x-->)?</t></si>",
                "( |<si>|</si>|<c >|</c>|<si/>)",
            ], 0..6),
        ) {
            let xml = "<a>".repeat(depth) + &items.concat();
            prop_assert_eq!(measured(&xml, xml.len()), measured(&xml, 1), "{}", xml);
        }
    }

    #[test]
    fn a_plain_item_is_held_to_the_limit_too() {
        for (start, end) in [(r#"<c r="A1"><v>"#, "</v></c>"), ("<si><t>", "</t></si>")] {
            let fits = MAX_PIECE_BYTES - start.len() - end.len();
            let taken = [fits, fits + 1].map(|text| {
                measured(&[start, &"7".repeat(text), end].concat(), usize::MAX).is_ok()
            });
            assert_eq!(taken, [true, false]);
        }
    }

    #[test]
    fn a_part_costs_the_same_wherever_it_is_cut() {
        let xml = br#"<?xml version="1.0"?><x:sst a='">'><!-- </si> --><x:si><x:t>Asha</x:t></x:si>
            <si/><si ><t><![CDATA[</si>]]></t></si ></x:sst>"#;
        for cut in 0..xml.len() {
            let mut guard = SizeGuard::default();
            let taken = guard.take(&xml[..cut]).unwrap();
            assert_eq!(guard.take(&xml[taken..]), Ok(xml.len() - taken));
            assert_eq!((guard.strings_memory, guard.starts.len()), (3 * 56, 0));
        }
    }

    #[test]
    fn strings_are_refused_by_what_they_take_in_memory() {
        let mut guard = SizeGuard {
            strings_memory: MAX_STRINGS_MEMORY - 100,
            ..SizeGuard::default()
        };
        assert_eq!(guard.take(b"<si/>"), Ok(5));
        assert_eq!(guard.take(b"<si/>"), Err(Unreadable::unpacks_too_large()));
    }
}
