//! What a school's students do when it changes district, closes or gets a new code.

use panjika_access::Entry;
use panjika_model::transfer::Terms;
use panjika_model::{
    Caller, DistrictCode, LeavingReason, Problem, School, SchoolCode, SchoolFields, SchoolMap,
    Stamp, Status, Student, Year, message,
};
use panjika_router::Transaction;
use panjika_stream::figures;

use super::{lock, lock_one, note_certified};
use crate::progression::relocate;
use crate::{Begin, Error, Schools, Transfer, commit};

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
    /// district or its new code in the same state.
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
                previous.district = to.district_code;
            }
        };
        self.students()
            .save_changed(transaction, stamp, &students, follow)
            .await?;
        relocate(transaction, from, to, &frozen).await?;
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
                let stamp = Stamp::now(caller);
                if closed {
                    let mut students = self.students().at_school(&transaction, code).await?;
                    students.retain(|student| student.status == Status::Active);
                    let terms = Terms {
                        reason: Some(LeavingReason::SchoolClosed),
                        ..Terms::default()
                    };
                    self.transfers()
                        .release(&transaction, stamp, students, (&school, None), terms)
                        .await?;
                }
                let mut revised = SchoolMap::from([(
                    code,
                    School {
                        closed,
                        ..school.clone()
                    },
                )]);
                self.save_schools(
                    &transaction,
                    stamp,
                    &SchoolMap::from([(code, school)]),
                    &mut revised,
                )
                .await?;
                let action = if closed {
                    "school.close"
                } else {
                    "school.reopen"
                };
                let school = revised.remove(&code).ok_or(Error::NotFound("school"))?;
                commit(Entry::new(caller, action).about(code), school)
            })
        })
        .await
    }

    /// Gives a school a new code, in its own state or another. The old code stays as an alias.
    /// If this is interrupted, the same call finishes it.
    pub async fn recode(
        self,
        caller: &Caller,
        code: SchoolCode,
        new_code: SchoolCode,
        district: Option<DistrictCode>,
    ) -> Result<School, Error> {
        let old = self.get(caller.scope, code).await?;
        if old.udise_code == new_code {
            return Ok(old);
        }
        if !caller.scope.holds_district(old.district_code) {
            return Err(Error::out_of_scope("udise_code"));
        }
        let new = match self.stored(new_code).await? {
            Some(begun) if self.is_unfinished_recode(caller, &old, &begun).await? => begun,
            Some(_) => {
                return Err(Error::Conflict(
                    Problem::error(
                        "already_exists",
                        message!(
                            school_code_used,
                            "Another school has had this code. Give an unused one."
                        ),
                    )
                    .on("udise_code"),
                ));
            }
            None => {
                let School {
                    name,
                    block,
                    pincode,
                    profile,
                    ..
                } = old.clone();
                self.create(
                    caller,
                    SchoolFields {
                        name: Some(name),
                        district_code: district,
                        block,
                        pincode,
                        profile,
                        ..SchoolFields::new(new_code)
                    },
                )
                .await?
            }
        };
        for transfer in self.close_old_code(caller, old.udise_code, &new).await? {
            self.transfers().try_to_finish(transfer).await;
        }
        for kind in self.kinds {
            if let Err(error) = kind.resume(&self, old.udise_code.state()).await {
                tracing::warn!(kind = %kind.topic(), %error, "records that follow a school must wait");
            }
        }
        Ok(new)
    }

    /// Whether an interrupted recode created `new`. Many schools share a name, so it must also be empty.
    async fn is_unfinished_recode(
        self,
        caller: &Caller,
        old: &School,
        new: &School,
    ) -> Result<bool, Error> {
        let shard = self.shards.interactive(new.udise_code.state()).await?;
        let pupil = shard
            .query_opt(
                "SELECT FROM students WHERE school_udise_code = $1 LIMIT 1",
                &[&new.udise_code.as_str()],
            )
            .await?;
        Ok(pupil.is_none()
            && new.name == old.name
            && new.data_version == 1
            && new.is_within(caller.scope))
    }

    /// Returns the moves to another state that are now under way.
    async fn close_old_code(
        self,
        caller: &Caller,
        code: SchoolCode,
        new: &School,
    ) -> Result<Vec<Transfer>, Error> {
        let begin = Begin::background(code.state()).with_timeout_seconds(120);
        let certified = "INSERT INTO certifications SELECT 'school:' || $2, year
            FROM certifications WHERE area = 'school:' || $1
                             ON CONFLICT DO NOTHING";
        self.write(begin, |transaction| {
            Box::pin(async move {
                let mut stored = lock(&transaction, &[code, new.udise_code]).await?;
                stored.retain(|locked, school| *locked == code && school.recoded_to.is_none());
                let old = stored.get(&code).ok_or(Error::NotFound("school"))?;
                let stamp = Stamp::now(caller);
                let mut moves = Vec::new();
                if code.state() == new.udise_code.state() {
                    self.move_students(&transaction, stamp, old, new).await?;

                    transaction
                        .execute(certified, &[&code.as_str(), &new.udise_code.as_str()])
                        .await?;
                } else {
                    for student in self
                        .students()
                        .at_school(&transaction, code)
                        .await?
                        .into_iter()
                        .filter(|student| student.status == Status::Active)
                    {
                        moves.push(
                            self.transfers()
                                .follow_recode(&transaction, stamp, student, (old, new))
                                .await?,
                        );
                    }
                }
                for kind in self.kinds {
                    kind.follow_school(&transaction, stamp, old, new).await?;
                }
                let mut revised = SchoolMap::from([(
                    code,
                    School {
                        closed: true,
                        recoded_to: Some(new.udise_code),
                        ..old.clone()
                    },
                )]);
                self.save_schools(&transaction, stamp, &stored, &mut revised)
                    .await?;
                let entry = Entry::new(caller, "school.recode")
                    .about(format!("{code} to {}", new.udise_code));
                commit(entry, moves)
            })
        })
        .await
    }
}
