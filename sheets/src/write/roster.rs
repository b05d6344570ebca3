//! A list of registered students, which uploads back unchanged.

use panjika_model::{Aadhaar, StudentFields};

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
        let columns: Vec<_> = FieldId::stored(Kind::Students).map(heading).collect();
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
    ) -> Result<(), Unreadable> {
        let cell = |field| {
            let text = match field {
                FieldId::Aadhaar if aadhaar_last_four.is_some() => {
                    aadhaar_last_four.map(Aadhaar::mask)
                }
                FieldId::Mobile if !self.whole_mobiles => {
                    student.mobile.map(|number| number.masked())
                }
                FieldId::Mobile => student.mobile.map(|number| number.expose().to_owned()),
                _ => normal::of_student(student, field),
            };
            TableCell::Text(text.unwrap_or_default())
        };
        self.writer
            .push(&Vec::from_iter(FieldId::stored(Kind::Students).map(cell)))
    }

    pub fn finish(self) -> Result<Vec<u8>, Unreadable> {
        self.writer.finish()
    }
}
