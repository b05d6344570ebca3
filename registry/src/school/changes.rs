//! What a school's students do when it changes district, closes or gets a new code.

use panjika_access::Entry;
use panjika_model::subdistrict::When;
use panjika_model::transfer::Terms;
use panjika_model::{
    Caller, LeavingReason, Problem, School, SchoolCode, SchoolMap, Stamp, Status, Student, Year,
};
use panjika_router::Transaction;
use panjika_stream::figures;

use super::recode::being_recoded;
use super::{history, is_reserved, lock_one, note_certified};
use crate::progression::relocate;
use crate::{Begin, Error, Schools, commit, rollback};

impl Schools<'_> {
    /// The years that are certified where the school is or where it is going.
    async fn frozen_years(
        self,
        transaction: &Transaction<'_>,
        from: &School,
        to: &School,
    ) -> Result<School, Error> {
        let mut moved = SchoolMap::from([(to.udise_code, to.clone())]);
        note_certified(transaction, &mut moved).await?;
        let certified = [from.certified.as_slice(), &moved[&to.udise_code].certified].concat();
        Ok(School {
            certified,
            ..from.clone()
        })
    }

    /// Whether the school's enrolled students can go to another district.
    pub(super) async fn movable(
        self,
        transaction: &Transaction<'_>,
        from: &School,
        to: &School,
    ) -> Result<Result<(), Problem>, Error> {
        let frozen = self.frozen_years(transaction, from, to).await?;
        let years = "SELECT DISTINCT academic_year FROM students WHERE school_udise_code = $1 AND status = 'active'";
        let years = transaction
            .query(years, &[&from.udise_code.as_str()])
            .await?;
        Ok(years.iter().try_for_each(|row| {
            frozen.ensure_uncertified(Year::starting(row.get("academic_year")))
        }))
    }

    /// Gives a locked school's students, and its past years that are not certified, its new
    /// district or its new code in the same state. Years before its last move keep their district.
    pub(super) async fn move_students(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        self.movable(transaction, from, to)
            .await?
            .map_err(Error::Conflict)?;
        let frozen = self.frozen_years(transaction, from, to).await?.certified;
        let first_year = history::first_year_here(transaction, to.udise_code).await?;
        let mut students = self
            .students()
            .at_school(transaction, from.udise_code)
            .await?;
        students.retain(|student| student.status != Status::Moving);
        let follow = |student: &mut Student| {
            student.school_udise_code = to.udise_code;
            student.district_code = to.district_code;
            if let Some(previous) = student.previous.as_mut().filter(|previous| {
                previous.school == from.udise_code && !frozen.contains(&previous.year)
            }) {
                previous.school = to.udise_code;
                if Some(previous.year) >= first_year {
                    previous.district = to.district_code;
                }
            }
        };
        self.students()
            .save_changed(transaction, stamp, &students, follow)
            .await?;
        relocate(transaction, from, to, &frozen, first_year).await?;
        self.move_figures(transaction, from, to).await?;
        let rest = "WITH departed AS (
                        UPDATE departures SET school_udise_code = $2, district_code = $3 WHERE school_udise_code = $1
                    )
                    UPDATE transfers SET from_school = $2, from_district = $3
                    WHERE from_district = $4 AND from_school = $1 AND status IN ('requested', 'released')";
        let codes = [
            from.udise_code.as_str(),
            to.udise_code.as_str(),
            to.district_code.as_str(),
            from.district_code.as_str(),
        ];
        transaction
            .execute(rest, &[&codes[0], &codes[1], &codes[2], &codes[3]])
            .await?;
        Ok(())
    }

    /// Moves what a school's other records add to the figures. Its own profile moves when it is saved.
    async fn move_figures(
        self,
        transaction: &Transaction<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        let mut changes = Vec::new();
        for kind in self.kinds {
            for counted in kind.count(transaction, from.udise_code).await? {
                let sides =
                    [from, to].map(|school| figures::share(school.codes(), counted.clone()));
                changes.push(figures::change(kind.topic(), ("", 0), None, sides));
            }
        }
        Ok(panjika_stream::append(transaction, changes.into_iter()).await?)
    }

    /// Closes or reopens a school. Closing releases its students, so the district can follow them up.
    pub async fn set_closed(
        self,
        caller: &Caller,
        code: SchoolCode,
        closed: bool,
    ) -> Result<School, Error> {
        let code = self.get(caller.scope, code).await?.udise_code;
        self.write(Begin::background(code.state()), |transaction| {
            Box::pin(async move {
                let school = lock_one(&transaction, code).await?;
                if !caller.scope.holds_district(school.district_code) {
                    return Err(Error::out_of_scope("udise_code"));
                }
                if school.recoded_to.is_some() || is_reserved(transaction.client(), code).await? {
                    return Err(being_recoded());
                }
                let stamp = Stamp::now(caller);
                if closed {
                    let students = self.students().at_school(&transaction, code).await?;
                    self.empty_roll(&transaction, stamp, students, (&school, None))
                        .await?;
                }
                let stored = SchoolMap::from([(code, school.clone())]);
                let school = self
                    .save_closed(&transaction, stamp, &stored, school, closed)
                    .await?;
                let action = if closed {
                    "school.close"
                } else {
                    "school.reopen"
                };
                commit(Entry::new(caller, action).about(code), school)
            })
        })
        .await
    }

    pub(super) async fn save_closed(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        stored: &SchoolMap,
        school: School,
        closed: bool,
    ) -> Result<School, Error> {
        let code = school.udise_code;
        let mut revised = SchoolMap::from([(code, School { closed, ..school })]);
        self.save_schools(transaction, stamp, stored, &mut revised, When::Unstated)
            .await?;
        revised.remove(&code).ok_or(Error::NotFound("school"))
    }

    /// Takes enrolled students off the roll of a locked school that has closed. They follow it to
    /// `successor`, its code in another state, or else are released.
    pub(crate) async fn empty_roll(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        mut students: Vec<Student>,
        (school, successor): (&School, Option<&School>),
    ) -> Result<(), Error> {
        students.retain(|student| student.status == Status::Active);
        let transfers = self.transfers();
        let Some(successor) = successor else {
            let terms = Terms {
                reason: Some(LeavingReason::SchoolClosed),
                ..Terms::default()
            };
            let released = transfers.release(transaction, stamp, students, (school, None), terms);
            return released.await.map(drop);
        };
        // If it is closed, that is dealt with when they arrive.
        let successor = &School {
            closed: false,
            ..successor.clone()
        };
        for student in students {
            transfers
                .follow_recode(transaction, stamp, student, (school, successor))
                .await?;
        }
        Ok(())
    }

    /// Does for whatever is still under a closed school's code what closing or recoding it would have done.
    pub async fn catch_up(self, mut code: SchoolCode) -> Result<(), Error> {
        let system = &Caller::system();
        loop {
            let next = self.write(Begin::background(code.state()), |transaction| {
                Box::pin(async move {
                    let school = lock_one(&transaction, code).await?;
                    if !school.closed || is_reserved(transaction.client(), code).await? {
                        return rollback(None);
                    }
                    let stamp = Stamp::now(system);
                    if let Some(successor) = self.successor(&transaction, &school).await? {
                        self.hand_over(&transaction, stamp, &school, &successor)
                            .await?;
                    } else {
                        let students = self.students().at_school(&transaction, code).await?;
                        self.empty_roll(&transaction, stamp, students, (&school, None))
                            .await?;
                    }
                    let entry = Entry::new(system, "reconcile.repair").about(code);
                    commit(entry, school.recoded_to)
                })
            });
            match next.await? {
                Some(next) if next.state() == code.state() => code = next,
                _ => return Ok(()),
            }
        }
    }

    /// The school whose code has replaced this one's, locked if it is in the same state.
    pub(crate) async fn successor(
        self,
        transaction: &Transaction<'_>,
        school: &School,
    ) -> Result<Option<School>, Error> {
        Ok(match school.recoded_to {
            Some(code) if code.state() == school.udise_code.state() => {
                Some(lock_one(transaction, code).await?)
            }
            Some(code) => Some(self.stored(code).await?.ok_or(Error::NotFound("school"))?),
            None => None,
        })
    }

    /// Sends a locked school's students and other records after it, to its new code.
    pub(super) async fn hand_over(
        self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        old: &School,
        new: &School,
    ) -> Result<(), Error> {
        let code = old.udise_code;
        if code.state() == new.udise_code.state() {
            self.move_students(transaction, stamp, old, new).await?;
        } else {
            let students = self.students().at_school(transaction, code).await?;
            self.empty_roll(transaction, stamp, students, (old, Some(new)))
                .await?;
        }
        for kind in self.kinds {
            kind.follow_school(transaction, stamp, old, new).await?;
        }
        Ok(())
    }
}
