//! The `students` table: a row becomes a record, and every write goes through one binary COPY.

use panjika_model::{ApaarId, Category, Mobile, Pen, Rupees, UdisePen, Year};
use panjika_router::{BulkCopy, Columns, Transaction};
use panjika_stream::Events;
use panjika_stream::event::{Change, StudentChange, change::Record};
use tokio_postgres::Row;
use tokio_postgres::types::{Json, Type};

use super::{NameKeys, Previous, Stamp, StoredAadhaar, Student};
use crate::{Error, Registry};

/// The columns that make a [`Student`], in the order that this file reads and writes them.
macro_rules! columns {
    () => {
        "pen, udise_pen, apaar_id, full_name, father_name, mother_name, guardian_name, date_of_birth, \
         enrollment_date, gender, category, school_udise_code, district_code, current_class, section, \
         admission_number, aadhaar_digest, aadhaar_last_four, mobile_sealed, cwsn, midday_meal, \
         free_textbooks, uniform_received, scholarship_paise, status, data_version, created_at, \
         updated_at, updated_by, upload_id, academic_year, previous_year, previous_class, \
         previous_school, previous_district, merged_into, consents"
    };
}
pub(crate) use columns;

macro_rules! copy_into {
    ($table:literal) => {
        concat!(
            "COPY ",
            $table,
            " (",
            columns!(),
            ", mobile_digest, name_spelling, name_keys) FROM STDIN BINARY"
        )
    };
}

#[rustfmt::skip]
const TYPES: &[Type] = &[
    Type::TEXT, Type::TEXT, Type::TEXT, Type::TEXT, Type::TEXT, Type::TEXT, Type::TEXT, Type::DATE,
    Type::DATE, Type::TEXT, Type::TEXT, Type::TEXT, Type::TEXT, Type::INT2, Type::TEXT,
    Type::TEXT, Type::BYTEA, Type::INT2, Type::BYTEA, Type::BOOL, Type::BOOL,
    Type::BOOL, Type::BOOL, Type::INT8, Type::TEXT, Type::INT4, Type::TIMESTAMPTZ,
    Type::TIMESTAMPTZ, Type::TEXT, Type::UUID, Type::INT2, Type::INT2, Type::INT2,
    Type::TEXT, Type::TEXT, Type::TEXT, Type::JSONB,
    Type::BYTEA, Type::TEXT, Type::TEXT_ARRAY,
];

/// A new record, or a record's next version with the one that it replaces.
pub(crate) struct Write<'a> {
    pub(crate) before: Option<&'a Student>,
    pub(crate) after: &'a Student,
    name: NameKeys,
}

impl<'a> Write<'a> {
    pub(crate) fn new(before: Option<&'a Student>, after: &'a Student) -> Self {
        Self::named(before, after, NameKeys::of(&after.full_name))
    }

    /// For a caller that already has the keys of `after`'s name.
    pub(crate) fn named(before: Option<&'a Student>, after: &'a Student, name: NameKeys) -> Self {
        Self {
            before,
            after,
            name,
        }
    }

    pub(crate) fn change(&self) -> Change {
        let mut change = Change::default();
        self.describe(&mut change);
        change
    }

    /// Makes `change` this write's, in the room that its texts already have.
    fn describe(&self, change: &mut Change) {
        let mut student = match change.record.take() {
            Some(Record::Student(student)) => student,
            _ => StudentChange::default(),
        };
        self.after.pen.as_str().clone_into(&mut student.pen);
        student.before = self
            .before
            .map(|before| super::event(before, student.before.take()));
        student.after = Some(super::event(self.after, student.after.take()));
        *change = Change {
            version: self.after.data_version,
            record: Some(Record::Student(student)),
        };
    }
}

/// A save whose rows Postgres may still be working through.
#[must_use]
pub(super) struct Saving(Option<(BulkCopy<'static>, Events)>);

impl Saving {
    pub(super) async fn finish(self, transaction: &Transaction<'_>) -> Result<(), Error> {
        if let Some((copy, events)) = self.0 {
            tokio::try_join!(copy.finish(), events.append(transaction))?;
        }
        Ok(())
    }
}

impl Registry {
    pub(crate) fn decode(&self, row: &Row) -> Result<Student, panjika_router::Error> {
        let pen: Pen = row.parsed(0)?;
        let corrupt = |what: &str| panjika_router::Error::Corrupt(format!("the {what} of {pen}"));
        let aadhaar = match (
            row.try_get::<_, Option<&[u8]>>(16)?,
            row.try_get::<_, Option<i16>>(17)?,
        ) {
            (Some(digest), Some(last_four)) => Some(StoredAadhaar {
                digest: self
                    .vault
                    .unwrap(digest)
                    .map_err(|_| corrupt("Aadhaar digest"))?,
                last_four: last_four as u16,
            }),
            _ => None,
        };
        let open = |sealed: &[u8]| -> Option<Mobile> {
            str::from_utf8(&self.vault.open(pen.as_str(), sealed).ok()?)
                .ok()?
                .parse()
                .ok()
        };
        let mobile = row
            .try_get::<_, Option<&[u8]>>(18)?
            .map(|sealed| open(sealed).ok_or_else(|| corrupt("mobile number")));
        let previous = |year: i16| {
            Ok::<_, panjika_router::Error>(Previous {
                year: Year::starting(year),
                class: row.class(32)?,
                school: row.parsed(33)?,
                district: row.parsed(34)?,
            })
        };
        Ok(Student {
            pen,
            udise_pen: row.parsed_or_null(1)?,
            apaar_id: row.parsed_or_null(2)?,
            full_name: row.try_get(3)?,
            father_name: row.try_get(4)?,
            mother_name: row.try_get(5)?,
            guardian_name: row.try_get(6)?,
            date_of_birth: row.try_get(7)?,
            enrollment_date: row.try_get(8)?,
            gender: row.parsed(9)?,
            category: row.parsed_or_null(10)?,
            school_udise_code: row.parsed(11)?,
            district_code: row.parsed(12)?,
            current_class: row.class(13)?,
            section: row.try_get(14)?,
            admission_number: row.try_get(15)?,
            aadhaar,
            mobile: mobile.transpose()?,
            cwsn: row.try_get(19)?,
            midday_meal: row.try_get(20)?,
            free_textbooks: row.try_get(21)?,
            uniform_received: row.try_get(22)?,
            scholarship_amount: row.try_get::<_, Option<i64>>(23)?.map(Rupees::from_paise),
            status: row.parsed(24)?,
            data_version: row.try_get(25)?,
            created_at: row.try_get(26)?,
            updated_at: row.try_get(27)?,
            updated_by: row.try_get(28)?,
            upload_id: row.try_get(29)?,
            academic_year: Year::starting(row.try_get(30)?),
            previous: row
                .try_get::<_, Option<i16>>(31)?
                .map(previous)
                .transpose()?,
            merged_into: row.parsed_or_null(35)?,
            consents: row
                .try_get::<_, Option<Json<_>>>(36)?
                .map(|Json(consents)| consents)
                .unwrap_or_default(),
        })
    }

    pub(crate) fn decode_all(&self, rows: &[Row]) -> Result<Vec<Student>, panjika_router::Error> {
        rows.iter().map(|row| self.decode(row)).collect()
    }

    /// Moves replaced versions to the history, copies the records in, and appends their events.
    /// The transaction must hold their schools' locks.
    pub(crate) async fn save(
        &self,
        transaction: &Transaction<'_>,
        writes: &[Write<'_>],
    ) -> Result<(), Error> {
        self.start_saving(transaction, writes)
            .await?
            .finish(transaction)
            .await
    }

    pub(super) async fn start_saving(
        &self,
        transaction: &Transaction<'_>,
        writes: &[Write<'_>],
    ) -> Result<Saving, Error> {
        if writes.is_empty() {
            return Ok(Saving(None));
        }
        let replaced: Vec<&str> = writes
            .iter()
            .filter_map(|write| Some(write.before?.pen.as_str()))
            .collect();
        if !replaced.is_empty() {
            let retire = "WITH replaced AS (DELETE FROM students WHERE pen = ANY($1) RETURNING *)
                          INSERT INTO student_versions SELECT * FROM replaced";
            transaction
                .execute(&transaction.prepare_cached(retire).await?, &[&replaced])
                .await?;
        }
        let copy = self
            .send(transaction, copy_into!("students"), writes)
            .await?;
        let (mut events, mut change) = (Events::default(), Change::default());
        for write in writes {
            write.describe(&mut change);
            events.push(&change);
        }
        Ok(Saving(Some((copy, events))))
    }

    /// Saves each of `before` as `change` leaves it.
    pub(crate) async fn save_changed(
        &self,
        transaction: &Transaction<'_>,
        stamp: Stamp<'_>,
        before: &[Student],
        mut change: impl FnMut(&mut Student) + Send,
    ) -> Result<Vec<Student>, Error> {
        let mut after = before.to_vec();
        for student in &mut after {
            change(student);
            student.restamp(stamp);
        }
        let writes: Vec<Write<'_>> = before
            .iter()
            .zip(&after)
            .map(|(before, after)| Write::new(Some(before), after))
            .collect();
        self.save(transaction, &writes).await?;
        Ok(after)
    }

    /// Puts a record that comes from another shard here, with its earlier versions, in place of
    /// anything that this shard has of it. No event is written.
    pub(crate) async fn import(
        &self,
        transaction: &Transaction<'_>,
        earlier: &[Student],
        present: &Student,
    ) -> Result<(), Error> {
        remove(transaction, present.pen).await?;
        for (statement, versions) in [
            (copy_into!("student_versions"), earlier),
            (copy_into!("students"), std::slice::from_ref(present)),
        ] {
            let writes = Vec::from_iter(versions.iter().map(|version| Write::new(None, version)));
            let copy = self.send(transaction, statement, &writes).await?;
            copy.finish().await?;
        }
        Ok(())
    }

    /// Sends the rows of a COPY, which the caller finishes.
    async fn send(
        &self,
        transaction: &Transaction<'_>,
        statement: &str,
        writes: &[Write<'_>],
    ) -> Result<BulkCopy<'static>, Error> {
        let keys = self.vault.of_shard(transaction).await?;
        let mut copy = BulkCopy::start(transaction, statement, TYPES).await?;
        for Write {
            after: student,
            name,
            ..
        } in writes
        {
            let previous = student.previous.as_ref();
            let mobile_digest = student
                .mobile
                .map(|mobile| keys.wrap(&self.vault.digest("mobile", mobile.expose().as_bytes())));
            let aadhaar_digest = student.aadhaar.map(|aadhaar| keys.wrap(&aadhaar.digest));
            let mobile = student
                .mobile
                .map(|mobile| keys.seal(student.pen.as_str(), mobile.expose().as_bytes()));
            copy.write(&[
                &student.pen.as_str(),
                &student.udise_pen.as_ref().map(UdisePen::as_str),
                &student.apaar_id.as_ref().map(ApaarId::as_str),
                &student.full_name,
                &student.father_name,
                &student.mother_name,
                &student.guardian_name,
                &student.date_of_birth,
                &student.enrollment_date,
                &student.gender.as_str(),
                &student.category.map(Category::as_str),
                &student.school_udise_code.as_str(),
                &student.district_code.as_str(),
                &student.current_class.number(),
                &student.section,
                &student.admission_number,
                &aadhaar_digest.as_ref().map(|digest| digest.as_slice()),
                &student.aadhaar.map(|aadhaar| aadhaar.last_four as i16),
                &mobile,
                &student.cwsn,
                &student.midday_meal,
                &student.free_textbooks,
                &student.uniform_received,
                &student.scholarship_amount.map(Rupees::paise),
                &student.status.as_str(),
                &student.data_version,
                &student.created_at,
                &student.updated_at,
                &student.updated_by,
                &student.upload_id,
                &student.academic_year.start(),
                &previous.map(|previous| previous.year.start()),
                &previous.map(|previous| previous.class.number()),
                &previous.map(|previous| previous.school.as_str()),
                &previous.map(|previous| previous.district.as_str()),
                &student.merged_into.as_ref().map(Pen::as_str),
                &(!student.consents.is_empty()).then_some(Json(&student.consents)),
                // To count how many children share a number.
                &mobile_digest.as_ref().map(|digest| digest.as_slice()),
                &name.spelling(),
                &name.of_words().as_slice(),
            ])
            .await?;
        }
        copy.flush().await?;
        Ok(copy)
    }
}

/// Deletes a record and its history, which another shard now holds.
pub(crate) async fn remove(transaction: &Transaction<'_>, pen: Pen) -> Result<(), Error> {
    let remove = "WITH history AS (DELETE FROM student_versions WHERE pen = $1) DELETE FROM students WHERE pen = $1";
    transaction
        .execute(&transaction.prepare_cached(remove).await?, &[&pen.as_str()])
        .await?;
    Ok(())
}
