//! Mapping a column to one of a state's own fields.

use chrono::{DateTime, Utc};
use panjika_model::state_field::state_of;
use panjika_model::{SchoolCode, Scope, message};
use panjika_registry::state_fields;
use panjika_router::Database;
use panjika_sheets::{Answers, ColumnAnswer, Kind};

use crate::{Error, Uploads};

pub(crate) fn names_state_field(answer: &ColumnAnswer) -> bool {
    answer.field.as_deref().and_then(state_of).is_some()
}

impl Uploads {
    /// Refuses an answer that names a field which a file `sent` at that time, or now, cannot have.
    pub(crate) async fn check_state_fields(
        &self,
        answers: &Answers,
        (scope, kind, school): (Scope, Kind, Option<SchoolCode>),
        sent: Option<DateTime<Utc>>,
    ) -> Result<(), Error> {
        if !answers.columns.iter().any(names_state_field) {
            return Ok(());
        }
        let state = scope.state().or(school.map(SchoolCode::state));
        let national = self.shards.interactive(Database::National).await?;
        let check = async |time| {
            let defined = state_fields::as_of(&**national, state, time).await?;
            let fields = kind
                .with_state_fields()
                .map(|kind| state_fields::in_use(&defined, kind));
            Ok::<_, Error>(answers.check(kind, &fields.unwrap_or_default()))
        };
        let refuse = |message| Error::invalid("bad_mapping", "mapping", message);
        let Err(fault) = check(sent).await? else {
            return Ok(());
        };
        Err(refuse(match check(None).await? {
            Ok(()) => message!(
                field_defined_after_upload,
                "This field was defined after the file was sent. Send the file again."
            ),
            Err(_) => fault,
        }))
    }
}
