//! A run's preview: every enrolled child of a school or a district, with the rules that they do not meet.

use panjika_access::Entry;
use panjika_model::{Caller, Pen, RunId, Scope, State, Year, message, now, today};
use panjika_registry::{Begin, Error, commit};
use tokio_postgres::types::Json;

use super::{PREVIEW_DAYS, ScholarshipRun};
use crate::Scholarships;
use crate::attendance::{marks_of, percent_present};

const SCHOOLS_AT_ONCE: usize = 25;

impl Scholarships<'_> {
    /// Pays nobody and claims nobody, so any number of previews may be made.
    pub async fn preview_run(
        self,
        caller: &Caller,
        area: Scope,
        scheme: &str,
        period: &str,
    ) -> Result<RunId, Error> {
        let area = self
            .areas()
            .resolve(caller.scope, area)
            .await?
            .below_a_state()?;
        let _slot = super::acquire_run_slot().await?;
        let scheme = self.scheme(area.scope, scheme).await?;
        let (period, days) = scheme
            .period(period)
            .map_err(|why| Error::invalid("bad_value", "period", why.about("period")))?;
        if days.0 > today() || days.0 < Year::current().previous().first_day() {
            return Err(Error::invalid(
                "bad_value",
                "period",
                message!(
                    period_out_of_range,
                    "The period has not begun, or is before last year. Give another."
                ),
            ));
        }
        let run = ScholarshipRun {
            id: RunId::random(area.state),
            scheme,
            period,
            area: area.scope,
            status: "preview".into(),
            prepared_by: caller.clone(),
            approved_by: None,
            created_at: now(),
        };
        // Worked out before the transaction, which then needs no second connection.
        let mut pens = Vec::new();
        let mut schools = Vec::new();
        let mut reasons = Vec::new();
        let mut attendance = Vec::new();
        for codes in self
            .areas()
            .school_codes(&area, "")
            .await?
            .chunks(SCHOOLS_AT_ONCE)
        {
            let shard = self.shards.background(area.state).await?;
            let students = self.students().enrolled_at(&shard, codes).await?;
            let marks = match run.scheme.least_attendance {
                Some(_) => marks_of(&shard, codes, days).await?,
                None => Default::default(),
            };
            drop(shard);
            let taken = self
                .taken(
                    &run,
                    &students
                        .iter()
                        .map(|student| student.pen)
                        .collect::<Vec<Pen>>(),
                )
                .await?;
            for student in students {
                let percent = marks
                    .get(&(student.school_udise_code, student.pen))
                    .and_then(|marks| percent_present(marks, 1));
                let mut objections = run.objections(&student, percent);
                objections.extend(taken.contains(&student.pen).then_some("already_paid"));
                pens.push(student.pen);
                schools.push(student.school_udise_code);
                reasons.push(objections.join(" "));
                attendance.push(percent.map(|percent| percent as i16));
            }
        }

        let pens = &Vec::from_iter(pens.iter().map(Pen::as_str));
        let schools = &Vec::from_iter(schools.iter().map(|school| school.as_str()));
        let run = &run;
        let reasons = &reasons;
        let attendance = &attendance;
        let begin = "INSERT INTO scholarship_runs (id, scheme, period, area, prepared_by) VALUES ($1, $2, $3, $4, $5)";
        let lines = "INSERT INTO scholarship_lines
                     SELECT $1, line, pen, school, string_to_array(reasons, ' '), attendance
                     FROM unnest($2::text[], $3::text[], $4::text[], $5::smallint[]) WITH ORDINALITY
                         AS given (pen, school, reasons, attendance, line)";
        self.write(
            Begin::background(area.state).with_timeout_seconds(600),
            |transaction| {
                Box::pin(async move {
                    let id = run.id.to_string();

                    transaction
                        .execute(
                            begin,
                            &[
                                &id,
                                &Json(&run.scheme),
                                &run.period,
                                &run.area.to_string(),
                                &Json(caller),
                            ],
                        )
                        .await?;

                    transaction
                        .execute(lines, &[&id, &pens, &schools, &reasons, &attendance])
                        .await?;
                    commit(Entry::new(caller, "scholarship.preview").about(id), run.id)
                })
            },
        )
        .await
    }

    /// Deletes previews that can no longer be approved.
    pub async fn forget_previews(self, state: State) -> Result<(), Error> {
        let forget = "DELETE FROM scholarship_runs WHERE status = 'preview' AND created_at < now() - make_interval(days => $1)";
        self.shards
            .background(state)
            .await?
            .execute(forget, &[&(PREVIEW_DAYS as i32)])
            .await?;
        Ok(())
    }
}
