//! Merging two records and undoing that. The records change first, and then the dropped one's closed
//! years, state by state. Each step may be repeated.

use panjika_access::Entry;
use panjika_model::enrolment::merge::{DroppedYear, Kept};
use panjika_model::{
    Caller, Enrolment, Pen, SchoolCode, SchoolMap, Schooling, Stamp, State, Student, Year,
};
use panjika_router::Transaction;

use crate::enrolment::{COLUMNS, decode, save_earlier};
use crate::{Begin, Duplicates, Error, commit, rollback, school};

/// Reads enrolments again once their schools are locked.
async fn lock_enrolments(
    transaction: &Transaction<'_>,
    read: &str,
    pens: &[&str],
) -> Result<(SchoolMap, Vec<Enrolment>), Error> {
    let read = async || -> Result<Vec<Enrolment>, Error> {
        let rows = transaction.query(read, &[&pens]).await?;
        Ok(rows.iter().map(decode).collect::<Result<_, _>>()?)
    };
    let codes: Vec<SchoolCode> = read()
        .await?
        .iter()
        .map(|enrolment| enrolment.school)
        .collect();
    let schools = school::lock(transaction, &codes).await?;
    Ok((schools, read().await?))
}

fn is_certified(schools: &SchoolMap, enrolment: &Enrolment) -> bool {
    schools
        .get(&enrolment.school)
        .is_none_or(|school| school.certified.contains(&enrolment.year))
}

/// Replaces one counted enrolment by another, and one uncounted one. `student` is not written.
async fn exchange(
    transaction: &Transaction<'_>,
    student: &Student,
    counted: [Option<Enrolment>; 2],
    uncounted: [Option<Enrolment>; 2],
) -> Result<(), Error> {
    let only = |closed: Option<Enrolment>, ended: Option<Enrolment>| Schooling {
        student: student.clone(),
        closed: closed.into_iter().collect(),
        ended: ended.into_iter().collect(),
    };
    let ([was, is], [was_ended, is_ended]) = (counted, uncounted);
    // The two may be of different PENs, so each has an event of its own.
    let nothing = only(None, None);
    save_earlier(
        transaction,
        &[
            (&only(was, was_ended), &nothing),
            (&nothing, &only(is, is_ended)),
        ],
    )
    .await
}

impl Duplicates<'_> {
    pub(super) async fn merge(
        self,
        caller: &Caller,
        kept: &Student,
        dropped: &Student,
    ) -> Result<(), Error> {
        self.change_pair(
            caller,
            "student.merge",
            (kept, dropped),
            |kept, dropped, schools, _| {
                dropped
                    .merge_into(kept, schools, Year::current())
                    .map_err(Error::Conflict)
            },
        )
        .await
    }

    pub(super) async fn unmerge(
        self,
        caller: &Caller,
        kept: &Student,
        dropped: &Student,
    ) -> Result<(), Error> {
        let status = self.students().status_before(dropped).await?;
        let shard = self
            .shards
            .interactive(dropped.school_udise_code.state())
            .await?;
        let versions = self.students().versions(&shard, dropped.pen).await?;
        drop(shard);
        let merged_at = versions
            .iter()
            .rev()
            .take_while(|version| version.status == dropped.status)
            .last()
            .map(|version| version.updated_at);
        self.change_pair(
            caller,
            "student.unmerge",
            (kept, dropped),
            |kept, dropped, _, history| {
                dropped.unmerge(status);
                // The merge stamped both records alike, if it changed the kept one.
                if let Some([before, after]) = history
                    .array_windows()
                    .find(|[_, after]| Some(after.updated_at) == merged_at)
                {
                    kept.hand_back(before, after);
                }
                Ok(())
            },
        )
        .await
    }

    /// One transaction on the dropped record's shard. `change` gets the kept record, the dropped one,
    /// their schools and the kept one's versions. A kept record in another state is not written.
    async fn change_pair(
        self,
        caller: &Caller,
        action: &str,
        (kept, dropped): (&Student, &Student),
        change: impl Fn(&mut Schooling, &mut Schooling, &SchoolMap, &[Student]) -> Result<(), Error>
        + Sync,
    ) -> Result<(), Error> {
        let state = dropped.school_udise_code.state();
        let students = self.students();
        let change = &change;
        self.write(Begin::interactive(state), |transaction| {
            Box::pin(async move {
                let mut codes = vec![dropped.school_udise_code, kept.school_udise_code];
                codes.extend(kept.previous.map(|previous| previous.school));
                let schools = school::lock(&transaction, &codes).await?;
                let student = students.reread(&transaction, dropped).await?;
                Error::unless_current(Some(dropped.data_version), student.data_version)?;
                let dropped = students.schooling(&transaction, student).await?;
                let (kept, history) = if kept.school_udise_code.state() == state {
                    let student = students.reread(&transaction, kept).await?;
                    let history = students.versions(transaction.client(), student.pen).await?;
                    (students.schooling(&transaction, student).await?, history)
                } else {
                    (Schooling::new(kept.clone()), Vec::new())
                };
                let mut children = [(kept.clone(), kept), (dropped.clone(), dropped)];
                let [(_, kept), (_, dropped)] = &mut children;
                change(kept, dropped, &schools, &history)?;
                for (before, after) in &children {
                    after
                        .ensure_permitted(before, &schools)
                        .map_err(Error::Conflict)?;
                }
                let [(was, kept), _] = &children;
                note_move(&transaction, &was.student, &kept.student).await?;
                students
                    .save_schoolings(&transaction, Stamp::now(caller), &mut children)
                    .await?;
                let changed = children.iter().filter(|(before, after)| before != after);
                commit(
                    Entry::new(caller, action).of(changed.map(|(child, _)| child.student.pen)),
                    (),
                )
            })
        })
        .await
    }

    /// Stops counting those closed years of a dropped record that the kept one counts.
    pub(super) async fn set_years_aside(
        self,
        caller: &Caller,
        kept: &Student,
        dropped: &Student,
    ) -> Result<(), Error> {
        let kept = self
            .students()
            .locate(kept.pen)
            .await?
            .ok_or(Error::NotFound("student"))?;
        let losing = self.students().with_merged(dropped).await?;
        let keeping = self.students().with_merged(&kept).await?;
        let mut years = Vec::new();
        for &state in &keeping.states {
            let listed = self.students().earlier_in(state, &keeping).await?;
            let counted = listed
                .iter()
                .filter(|listed| listed.counted && !losing.pens.contains(&listed.enrolment.pen));
            years.extend(counted.map(|listed| listed.enrolment.year));
        }
        let kept = Kept::new(&kept, years);
        for &state in &losing.states {
            self.set_aside_in(caller, state, &kept, (dropped, &losing.pens))
                .await?;
        }
        Ok(())
    }

    async fn set_aside_in(
        self,
        caller: &Caller,
        state: State,
        kept: &Kept,
        (dropped, pens): (&Student, &[Pen]),
    ) -> Result<(), Error> {
        let read = &format!("SELECT {COLUMNS} FROM past_enrolments WHERE pen = ANY($1)");
        let mark = "UPDATE ended_enrolments SET merged_pen = $1, handed_over = $6
                    WHERE (pen, academic_year, school_udise_code, data_version) = ($2, $3, $4, $5)";
        let pens = &Vec::from_iter(pens.iter().map(Pen::as_str));
        self.write(Begin::interactive(state), |transaction| {
            Box::pin(async move {
                let (schools, enrolments) = lock_enrolments(&transaction, read, pens).await?;
                let mut years = Vec::new();
                for closed in enrolments {
                    let handed_over = match kept.fate_of(&closed, is_certified(&schools, &closed)) {
                        DroppedYear::Stays => continue,
                        DroppedYear::HandedOver if !years.contains(&closed.year) => Some(
                            self.with_fields(
                                &transaction,
                                Enrolment {
                                    pen: kept.pen,
                                    ..closed.clone()
                                },
                                closed.pen,
                            )
                            .await?,
                        ),
                        DroppedYear::HandedOver | DroppedYear::SetAside => None,
                    };
                    let is_handed_over = handed_over.is_some();
                    exchange(
                        &transaction,
                        dropped,
                        [Some(closed.clone()), handed_over],
                        [None, Some(closed.clone())],
                    )
                    .await?;
                    transaction
                        .execute(
                            mark,
                            &[
                                &dropped.pen.as_str(),
                                &closed.pen.as_str(),
                                &closed.year.start(),
                                &closed.school.as_str(),
                                &closed.data_version,
                                &is_handed_over,
                            ],
                        )
                        .await?;
                    years.push(closed.year);
                }
                if years.is_empty() {
                    return rollback(());
                }
                commit(
                    Entry::new(caller, "student.merge_years").of([dropped.pen, kept.pen]),
                    (),
                )
            })
        })
        .await
    }

    /// A year that format 1 closed has its fields in the history of `owner`, which it is leaving.
    async fn with_fields(
        self,
        transaction: &Transaction<'_>,
        mut closed: Enrolment,
        owner: Pen,
    ) -> Result<Enrolment, Error> {
        if closed.fields.is_none() {
            let versions = self
                .students()
                .past_versions(transaction, &[owner.as_str()], &[closed.data_version])
                .await?;
            closed.fields = Some(
                versions
                    .first()
                    .map(Enrolment::fields_of)
                    .unwrap_or_default(),
            );
        }
        Ok(closed)
    }

    /// Counts again the years that a merge set aside, but for those that have been certified since.
    pub(super) async fn restore_years(
        self,
        caller: &Caller,
        kept: Pen,
        dropped: Pen,
    ) -> Result<(), Error> {
        let dropped = &self
            .students()
            .locate(dropped)
            .await?
            .ok_or(Error::NotFound("student"))?;
        let merged = self.students().with_merged(dropped).await?;
        let pens = &Vec::from_iter(merged.pens.iter().map(Pen::as_str));
        let read = &format!(
            "SELECT {COLUMNS} FROM ended_enrolments WHERE pen = ANY($1) AND merged_pen = '{}'",
            dropped.pen
        );
        let counted = &format!(
            "SELECT {COLUMNS} FROM past_enrolments WHERE pen IN ($1, $2) AND academic_year = $3"
        );
        let handed = "SELECT bool_or(handed_over) IS TRUE AS handed_over FROM ended_enrolments
                      WHERE (pen, academic_year, merged_pen) = ($1, $2, $3)";
        for &state in &merged.states {
            self.write(Begin::interactive(state), |transaction| {
                Box::pin(async move {
                    let (schools, mut enrolments) =
                        lock_enrolments(&transaction, read, pens).await?;
                    enrolments.retain(|aside| !is_certified(&schools, aside));
                    if enrolments.is_empty() {
                        return rollback(());
                    }
                    for aside in enrolments {
                        let rows = transaction
                            .query(
                                counted,
                                &[&kept.as_str(), &aside.pen.as_str(), &aside.year.start()],
                            )
                            .await?;
                        let counted: Vec<Enrolment> =
                            rows.iter().map(decode).collect::<Result<_, _>>()?;
                        let is_open = (aside.pen, aside.year)
                            == (dropped.pen, dropped.academic_year)
                            && Schooling::was_open_until_merged(dropped);
                        let is_back =
                            is_open || counted.iter().any(|closed| closed.pen == aside.pen);
                        let was_handed_over: bool = transaction
                            .query_one(
                                handed,
                                &[
                                    &aside.pen.as_str(),
                                    &aside.year.start(),
                                    &dropped.pen.as_str(),
                                ],
                            )
                            .await?
                            .try_get("handed_over")?;
                        let handed_over = counted.into_iter().find(|closed| {
                            was_handed_over && (closed.pen, closed.school) == (kept, aside.school)
                        });
                        exchange(
                            &transaction,
                            dropped,
                            [handed_over, (!is_back).then(|| aside.clone())],
                            [Some(aside), None],
                        )
                        .await?;
                    }
                    commit(
                        Entry::new(caller, "student.unmerge_years").of([dropped.pen, kept]),
                        (),
                    )
                })
            })
            .await?;
        }
        Ok(())
    }
}

/// A kept record that changes school leaves a copy with the old one, as in a transfer.
async fn note_move(
    transaction: &Transaction<'_>,
    before: &Student,
    after: &Student,
) -> Result<(), Error> {
    if before.school_udise_code != after.school_udise_code {
        let pen = before.pen.as_str();
        let forget = "DELETE FROM departures WHERE pen = $1 AND school_udise_code IN ($2, $3)";
        transaction
            .execute(
                forget,
                &[
                    &pen,
                    &before.school_udise_code.as_str(),
                    &after.school_udise_code.as_str(),
                ],
            )
            .await?;
        if after.academic_year > before.academic_year {
            transaction
                .execute(
                    "INSERT INTO departures SELECT * FROM students WHERE pen = $1",
                    &[&pen],
                )
                .await?;
        }
    }
    Ok(())
}
