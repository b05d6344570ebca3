//! A list of registered students, which uploads back unchanged.

use panjika_model::{Aadhaar, Field, FieldValue, Shape, StudentFields, Year};

use super::table::TableWriter;
use super::{ExportFormat, TableCell, heading, normal};
use crate::field::FieldId;
use crate::{Kind, Unreadable};

/// Holds everything in memory, because mobile numbers may be written whole.
pub struct RosterWriter {
    writer: TableWriter,
    whole_mobiles: bool,
}

impl RosterWriter {
    pub fn new(format: ExportFormat, whole_mobiles: bool) -> Result<Self, Unreadable> {
        let fields = FieldId::stored(Kind::Students).chain([FieldId::Year]);
        let columns: Vec<_> = fields.map(heading).collect();
        let mut writer = TableWriter::new(format, "Students", &columns)?;
        writer.type_as_text(columns.len())?;
        Ok(Self {
            writer,
            whole_mobiles,
        })
    }

    pub fn push(
        &mut self,
        student: &StudentFields,
        aadhaar_last_four: Option<u16>,
        year: Year,
    ) -> Result<(), Unreadable> {
        let cell = |(field, value): (&Field, _)| {
            let text = match (value, aadhaar_last_four) {
                (_, Some(digits)) if field.shape == Shape::Aadhaar => Aadhaar::mask(digits),
                (Some(FieldValue::Mobile(number)), _) if self.whole_mobiles => {
                    number.expose().into()
                }
                (value, _) => value.map(normal::of_value).unwrap_or_default(),
            };
            TableCell::Text(text)
        };
        let cells = student.values().map(cell);
        let year = TableCell::Text(year.to_string());
        self.writer.push(&Vec::from_iter(cells.chain([year])))
    }

    pub fn finish(self) -> Result<Vec<u8>, Unreadable> {
        self.writer.finish()
    }
}
