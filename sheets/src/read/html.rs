//! HTML tables, which many portals export under the name `.xls`.

use html5gum::{DefaultEmitter, StartTag, Token, Tokenizer};
use panjika_model::message;

use super::cell::unguarded;
use super::grid::Grid;
use super::{Cell, Outline};
use crate::Unreadable;
use crate::limits::MAX_COLUMNS;

/// All the tables form one sheet, as they do when Excel opens the page.
#[derive(Default)]
struct Page {
    grid: Grid,
    row: u32,
    column: usize,
    /// For each column, the last row that a cell from above reaches.
    covered: Vec<u32>,
    text: String,
    /// The further rows and columns that the open cell spans.
    open_cell: Option<(u32, usize)>,
    row_is_struck: bool,
    cell_is_struck: bool,
}

pub(super) fn read(text: &str) -> Result<Grid, Unreadable> {
    let mut page = Page {
        covered: vec![0; MAX_COLUMNS],
        ..Page::default()
    };
    page.grid.start_sheet(Outline {
        name: "Sheet1".into(),
        ..Outline::default()
    })?;
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let mut unseen = false;
    let mut has_cells = false;
    for token in Tokenizer::new_with_emitter(text, emitter).flatten() {
        match token {
            Token::StartTag(tag) => {
                unseen = matches!(
                    tag.name.as_slice(),
                    b"script" | b"style" | b"title" | b"xml"
                );
                page.start(&tag)?;
                has_cells |= page.open_cell.is_some();
            }
            Token::EndTag(tag) => {
                unseen = false;
                if matches!(tag.name.as_slice(), b"td" | b"th" | b"tr" | b"table") {
                    page.end_text()?;
                }
            }
            Token::String(text) if !unseen => page.text.push_str(&String::from_utf8_lossy(&text)),
            _ => {}
        }
    }
    page.end_text()?;
    if !has_cells || page.grid.is_empty() {
        let message = message!(
            web_page_has_no_table,
            "The file is a web page with no table in it. Export the list again, or open it in Excel and save it as xlsx."
        );
        return Err(Unreadable::new("not_a_spreadsheet", message));
    }
    Ok(page.grid)
}

impl Page {
    fn start(&mut self, tag: &StartTag<()>) -> Result<(), Unreadable> {
        match tag.name.as_slice() {
            b"tr" => {
                self.end_text()?;
                self.row += 1;
                self.column = 0;
                self.row_is_struck = has_style(tag, "line-through");
                if has_style(tag, "display:none")
                    || tag.attributes.contains_key(b"hidden".as_slice())
                {
                    self.grid.hide(self.row);
                }
            }
            b"td" | b"th" => {
                self.end_text()?;
                self.row = self.row.max(1);
                self.cell_is_struck = self.row_is_struck;
                while self
                    .covered
                    .get(self.column)
                    .is_some_and(|&last| last >= self.row)
                {
                    self.column += 1;
                }
                self.open_cell = Some((span(tag, b"rowspan").into(), span(tag, b"colspan").into()));
            }
            b"table" => {
                self.end_text()?;
                self.covered.fill(0);
            }
            b"br" | b"p" | b"div" | b"h1" | b"h2" | b"h3" | b"h4" => self.text.push('\n'),
            b"s" | b"strike" | b"del" => self.cell_is_struck = true,
            _ => {}
        }
        self.cell_is_struck |= has_style(tag, "line-through");
        Ok(())
    }

    /// Stores the open cell. Text outside any cell, such as a heading, gets a row of its own.
    fn end_text(&mut self) -> Result<(), Unreadable> {
        let cell = Cell::borrowed(unguarded(self.text.trim()));
        if let Some((down, across)) = self.open_cell.take() {
            self.grid.push(self.row, self.column, &cell)?;
            if self.cell_is_struck {
                self.grid.strike(self.row, self.column);
            }
            self.grid.merge(self.row, self.column, down, across);
            for last in self.covered.iter_mut().skip(self.column).take(across + 1) {
                *last = self.row + down;
            }
            self.column += across + 1;
        } else if !cell.is_empty() && self.covered.iter().all(|&last| last <= self.row) {
            self.row += 1;
            self.grid.push(self.row, 0, &cell)?;
        }
        self.text.clear();
        Ok(())
    }
}

/// Only a tag's own style is seen, and not its class's.
fn has_style(tag: &StartTag<()>, wanted: &str) -> bool {
    tag.attributes
        .get(b"style".as_slice())
        .is_some_and(|style| {
            let style = String::from_utf8_lossy(style).to_ascii_lowercase();
            style.replace(' ', "").contains(wanted)
        })
}

fn span(tag: &StartTag<()>, name: &[u8]) -> u16 {
    let value = tag
        .attributes
        .get(name)
        .and_then(|value| str::from_utf8(value).ok());
    value
        .and_then(|value| value.trim().parse::<u16>().ok())
        .map_or(0, |span| span.saturating_sub(1))
}
