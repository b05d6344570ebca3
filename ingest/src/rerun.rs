//! Running an upload again without sending its file again: with answers, or for real after a preview.

use panjika_access::Entry;
use panjika_model::state_field::state_of;
use panjika_model::{Caller, Class, Problem, SchoolCode, Shape, Year, catalogue, message};
use panjika_router::Database;
use panjika_sheets::{Answers, ColumnAnswer, ValueAnswer};
use tokio_postgres::types::Json;
use uuid::Uuid;

use crate::upload::{check, columns};
use crate::{Error, Status, UndoRun, Upload, Uploads};

/// Whether a column of Aadhaar or mobile numbers would lose its mask if mapped to this field.
fn shows_digits(name: &str) -> bool {
    use Shape::{ApaarId, Label, Pen, Rupees, Text, UdisePen};
    let of_students = catalogue::STUDENT.iter().filter(|field| {
        matches!(
            field.shape,
            Label | Text | Pen | UdisePen | ApaarId | Rupees
        )
    });
    let of_others = catalogue::ALL
        .into_iter()
        .flatten()
        .filter(|field| field.shape == Label);
    of_students.chain(of_others).any(|field| field.name == name) || state_of(name).is_some()
}

/// What a person says of the rows, where the file does not.
#[derive(Clone, Copy)]
pub struct Defaults {
    pub school: Option<SchoolCode>,
    pub class: Option<Class>,
    pub year: Option<Year>,
}

impl Uploads {
    /// Adds answers to an upload that waits for them, or to a finished dry run.
    pub async fn answer(
        &self,
        caller: &Caller,
        id: Uuid,
        answers: Answers,
        Defaults {
            school,
            class,
            year,
        }: Defaults,
    ) -> Result<Upload, Error> {
        let before = self.upload(caller.scope, id).await?;
        before.ensure_has_file()?;
        check(&answers, before.kind)?;
        let sender = (
            before.sender.scope,
            before.kind,
            school.or(before.request().school),
        );
        self.check_state_fields(&answers, sender, Some(before.created_at))
            .await?;
        let unmasks = |answer: &ColumnAnswer| {
            let field = answer.field.as_deref();
            field.is_some_and(shows_digits)
                || before
                    .survey
                    .as_ref()
                    .is_some_and(|survey| survey.unmasks_contacts(answer))
        };
        if (&caller.name, caller.scope) != (&before.sender.name, before.sender.scope)
            && answers.columns.iter().any(unmasks)
        {
            let message = message!(
                only_sender_maps_numbers,
                "Only the file's sender can map a column to a number that is shown whole. Ask them, or send the file yourself."
            );
            return Err(Error::Forbidden(
                Problem::error("bad_mapping", message).on("mapping"),
            ));
        }
        let mut after = before.clone();
        let request = &mut after.settings.request;
        // A new answer replaces earlier ones about its column, and about its field.
        request.answers.columns.retain(|old| {
            !answers.columns.iter().any(|new| {
                (new.sheet.is_none() || new.sheet == old.sheet)
                    && (new.column == old.column || (new.field.is_some() && new.field == old.field))
            })
        });
        request.answers.columns.extend(answers.columns);
        let values = &mut request.answers.values;
        values.retain(|old| !answers.values.iter().any(|new| new.is_about(old)));
        values.extend(answers.values);
        ValueAnswer::check_all(values, &[before.kind])
            .map_err(|message| Error::invalid("bad_mapping", "mapping", message))?;
        request.answers.date_order = answers.date_order.or(request.answers.date_order);
        request.school = school.or(request.school);
        request.class = class.or(request.class);
        request.year = year.or(request.year);
        let mut questions = before.survey.iter().flat_map(|survey| &survey.questions);
        if year.is_some() && questions.any(|question| question.code == "year") {
            after.settings.year_answered = true;
        } else if request.year != before.request().year {
            after.settings.year_answered = false;
        }
        // What a person changes after seeing how the file is read overrules the file's own title.
        let overrules = &mut after.settings.overrules;
        for sheet in before.survey.iter().flat_map(|survey| &survey.sheets) {
            overrules.school |= school.is_some() && school != sheet.in_use.school;
            overrules.class |= class.is_some() && class != sheet.in_use.class;
            overrules.year |= year.is_some() && year != sheet.in_use.year;
        }
        overrules.year |= after.settings.year_answered;
        let message = message!(
            upload_not_waiting_for_mapping,
            "This upload is not waiting for a mapping. To map it differently, send the file again with the mapping."
        );
        self.rerun(caller, "upload.map", &before, &after)
            .await?
            .ok_or_else(|| Error::Conflict(Problem::error("not_waiting", message)))
    }

    /// Changes when an upload runs again, a row of it is fixed, or its absent children are decided about.
    pub(crate) async fn revision(&self, id: Uuid) -> Result<String, Error> {
        let national = self.shards.interactive(Database::National).await?;
        let row = national
            .query_one(include_str!("revision.sql"), &[&id])
            .await?;
        Ok(row.try_get("revision")?)
    }

    /// Runs a finished dry run for real, in the caller's name, if it is still at the revision that
    /// they have `seen`. Confirming twice does it once.
    pub async fn confirm(
        &self,
        caller: &Caller,
        id: Uuid,
        seen: Option<&str>,
    ) -> Result<Upload, Error> {
        let before = self.upload(caller.scope, id).await?;
        if let Some(upload) = before.undoes {
            return self.undo(caller, upload, UndoRun::Real).await;
        }
        if let Some(seen) = seen.filter(|_| before.is_dry_run())
            && seen != self.revision(id).await?
            && self.fetch(id).await?.is_dry_run()
        {
            let message = message!(
                preview_changed,
                "This preview has been changed since you saw it, so nothing was saved. Check it again, and then confirm."
            );
            return Err(Error::conflict("upload_changed", message));
        }
        let mut after = Upload {
            sender: Caller {
                scope: before.sender.scope,
                ..caller.clone()
            },
            ..before.clone()
        };
        after.settings.request.dry_run = false;
        if before.status == Status::Done {
            self.rerun(caller, "upload.confirm", &before, &after)
                .await?;
        }
        let message = message!(
            upload_not_confirmable,
            "Only a dry run that is done, and has not expired, can be confirmed. Check its status."
        );
        Some(self.fetch(id).await?)
            .filter(|now| !now.is_dry_run())
            .ok_or_else(|| Error::Conflict(Problem::error("not_done", message)))
    }

    /// `None` if the upload has written anything, is running, or is no longer as `before`.
    async fn rerun(
        &self,
        caller: &Caller,
        action: &str,
        before: &Upload,
        after: &Upload,
    ) -> Result<Option<Upload>, Error> {
        let rerun = concat!(
            include_str!("rerun.sql"),
            "SELECT ",
            columns!(),
            " FROM job"
        );
        let mut national = self.shards.interactive(Database::National).await?;
        let transaction = national.transaction().await?;
        let [was, settings] = [before, after].map(|upload| serde_json::json!(upload.settings));
        let confirms = before.is_dry_run() && !after.is_dry_run();
        let Some(row) = transaction
            .query_opt(
                rerun,
                &[&before.id, &was, &settings, &Json(&after.sender), &confirms],
            )
            .await?
        else {
            return Ok(None);
        };
        self.registry
            .audit
            .record(&transaction, Entry::new(caller, action).about(before.id))
            .await?;
        transaction.commit().await?;
        self.queued.notify_one();
        Ok(Some(self.decode(&row)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_that_take_any_digits_would_show_a_secret_number() {
        let showing = "employee_code designation bank_reference admission_number section pen \
                       udise_pen apaar_id scholarship_amount";
        for name in showing.split(' ') {
            assert!(shows_digits(name), "{name}");
        }
        for name in ["aadhaar", "mobile", "full_name", "date_of_birth", "gender"] {
            assert!(!shows_digits(name), "{name}");
        }
    }
}
