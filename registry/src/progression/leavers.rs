//! A year that has ended counts the children who left during it.

use panjika_access::Entry;
use panjika_model::{Caller, SchoolCode, Stamp, State, Student, Year};
use panjika_router::Columns;

use super::changed;
use crate::{Begin, Error, Years, commit, rollback, school};

impl Years<'_> {
    /// One pass over a state, for the leavers whose schools have not closed their year. Those with no
    /// date wait for their school's progression, and a certified year stays as it is.
    pub async fn close_leavers(self, state: State) -> Result<(), Error> {
        let present = Year::current();
        let mut after = String::new();
        loop {
            let shard = self.shards.background(state).await?;
            let schools = shard
                .query(
                    include_str!("leavers.sql"),
                    &[&present.start(), &after, &state.as_str()],
                )
                .await?;
            drop(shard);
            if schools.is_empty() {
                return Ok(());
            }
            for row in schools {
                let code: SchoolCode = row.parsed("school_udise_code")?;
                self.close_leavers_of(code, present).await?;
                after = code.to_string();
            }
        }
    }

    async fn close_leavers_of(self, code: SchoolCode, present: Year) -> Result<(), Error> {
        let caller = &Caller::system();
        self.write(Begin::background(code.state()), |transaction| {
            Box::pin(async move {
                let school = school::lock_one(&transaction, code).await?;
                let is_due = |student: &Student| {
                    let year = student.academic_year;
                    student.status.is_out_of_school()
                        && student.left_on.is_some()
                        && year < present
                        && !school.certified.contains(&year)
                };
                let mut leavers = self.students().at_school(&transaction, code).await?;
                leavers.retain(is_due);
                let before = self.students().schoolings(&transaction, leavers).await?;
                let mut after = before.clone();
                after.iter_mut().for_each(|child| child.close_as_leaver());
                let mut children = changed(before, after);
                if children.is_empty() {
                    return rollback(());
                }
                self.students()
                    .save_schoolings(&transaction, Stamp::now(caller), &mut children)
                    .await?;
                let entry = Entry::new(caller, "year.leavers").about(code);
                commit(
                    entry.of(children.iter().map(|(child, _)| child.student.pen)),
                    (),
                )
            })
        })
        .await
    }
}
