//! A list of schools or teachers, which uploads back unchanged.

use panjika_model::{Field, Values};

use super::stream::TableStream;
use super::{ExportFormat, heading, normal, unwritable};
use crate::field::FieldId;
use crate::{Kind, Options, Unreadable};

pub struct ListWriter {
    stream: TableStream,
    fields: Vec<FieldId>,
}

impl ListWriter {
    /// The state's own fields come last.
    pub fn new(
        format: ExportFormat,
        kind: Kind,
        of_state: &[&'static Field],
    ) -> Result<Self, Unreadable> {
        let options = Options {
            state_fields: of_state.to_vec(),
            ..Options::new(kind)
        };
        let fields = Vec::from_iter(
            options
                .stored()
                .filter(|field| *field != FieldId::DistrictName),
        );
        let columns = fields.iter().copied().map(heading).collect();
        let stream = TableStream::new(format, kind.as_str(), columns).map_err(unwritable)?;
        Ok(Self { stream, fields })
    }

    /// Gives the next part of the file.
    pub fn push(&mut self, records: &[Values]) -> Result<Vec<u8>, Unreadable> {
        for values in records {
            let cell = |field: &FieldId| normal::of_json(field.shape(), values.get(field.name())?);
            let cells = Vec::from_iter(self.fields.iter().map(cell).map(Option::unwrap_or_default));
            self.stream.push(&cells).map_err(unwritable)?;
        }
        Ok(self.stream.take())
    }

    /// Its last part.
    pub fn finish(self) -> Result<Vec<u8>, Unreadable> {
        self.stream.finish().map_err(unwritable)
    }
}
