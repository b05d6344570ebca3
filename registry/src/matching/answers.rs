//! What people said of held rows, kept so that the same row is not held again.

use foldhash::HashMap;
use panjika_model::{Answer, Outcome, Pen, RowOutcome, Status};
use panjika_router::{Columns, Transaction};
use uuid::Uuid;

use super::{Candidates, KeyedRow};
use crate::{Error, Students};

pub(super) struct Remembered {
    pub(super) pen: Pen,
    /// The answer was "new child", and this is that child.
    created: bool,
}

impl Candidates {
    /// The child that this row was said to be about, if the school still has them and no row does.
    pub(super) fn remembered(&self, index: usize, entry: &KeyedRow<'_>) -> Option<usize> {
        let agrees = |answer: &&Remembered| match entry.hint.answer {
            None => true,
            Some(Answer::New) => answer.created,
            Some(Answer::Same(_)) => false,
        };
        let answers = self.answers.get(&index)?.iter().filter(agrees);
        let mut positions = answers.filter_map(|answer| self.by_pen.get(&answer.pen).copied());
        positions.find(|&position| {
            let record = &self.records[position];
            entry.school == Some(record.student.school_udise_code)
                && record.student.status != Status::Erased
                && record.claims.of(entry.year).is_none()
        })
    }
}

impl Students<'_> {
    /// It leaves out the class and the year, so that an answer holds for next year's row too.
    /// It is stored, so what goes into it never changes.
    fn row_digest(self, entry: &KeyedRow<'_>) -> [u8; 16] {
        let fields = entry.fields;
        let parent = |name: &Option<String>| name.as_deref().map(str::to_lowercase);
        let identity = serde_json::json!([
            entry.school,
            entry.spelling,
            fields.date_of_birth.map(|born| born.to_string()),
            fields.gender.map(|gender| gender.as_str()),
            parent(&fields.father_name),
            parent(&fields.mother_name),
            entry.admission.map(|number| number.key()),
            entry.aadhaar.map(|aadhaar| aadhaar.digest),
            fields.udise_pen.map(|id| id.to_string()),
            fields.state_student_id,
        ]);
        self.vault
            .digest("match answer", identity.to_string().as_bytes())
    }

    /// The earlier answers to these rows, by index.
    pub(super) async fn recall_answers(
        self,
        transaction: &Transaction<'_>,
        entries: &[KeyedRow<'_>],
        indexes: &[usize],
    ) -> Result<HashMap<usize, Vec<Remembered>>, Error> {
        let mut answers: HashMap<usize, Vec<Remembered>> = HashMap::default();
        let digests = Vec::from_iter(
            indexes
                .iter()
                .map(|&index| self.row_digest(&entries[index])),
        );
        let digests = Vec::from_iter(digests.iter().map(|digest| digest.as_slice()));
        let read = "SELECT position, pen, created
                    FROM unnest($1::bytea[]) WITH ORDINALITY AS wanted (row_digest, position)
                    JOIN match_answers USING (row_digest) ORDER BY pen";
        let read = transaction.prepare_cached(read).await?;
        for row in transaction.query(&read, &[&digests]).await? {
            let position: i64 = row.try_get("position")?;
            answers
                .entry(indexes[position as usize - 1])
                .or_default()
                .push(Remembered {
                    pen: row.parsed("pen")?,
                    created: row.try_get("created")?,
                });
        }
        Ok(answers)
    }

    /// Keeps the answers that took effect, in place of what other uploads were told of the same rows.
    pub(crate) async fn remember_answers(
        self,
        transaction: &Transaction<'_>,
        upload: Uuid,
        entries: &[KeyedRow<'_>],
        outcomes: &[RowOutcome],
    ) -> Result<(), Error> {
        let mut digests = Vec::new();
        let mut pens = Vec::new();
        let mut created = Vec::new();
        for (entry, outcome) in entries.iter().zip(outcomes) {
            let is_created = outcome.outcome == Outcome::Created;
            if let Some((answer, pen)) = entry.hint.answer.zip(outcome.pen.as_ref())
                && (is_created || answer == Answer::Same(*pen))
            {
                digests.push(self.row_digest(entry).to_vec());
                pens.push(pen.as_str());
                created.push(is_created);
            }
        }
        if !pens.is_empty() {
            let remember = include_str!("remember.sql");
            transaction
                .execute(remember, &[&upload, &digests, &pens, &created])
                .await?;
        }
        Ok(())
    }
}

/// For an undo: these rows of the upload will be held again.
pub(crate) async fn forget_answers(
    transaction: &Transaction<'_>,
    upload: Uuid,
    rows: &[RowOutcome],
) -> Result<(), Error> {
    let pens = Vec::from_iter(
        rows.iter()
            .filter_map(|row| row.pen.as_ref().map(Pen::as_str)),
    );
    let forget = "DELETE FROM match_answers WHERE pen = ANY($2) AND upload_id = $1";
    transaction.execute(forget, &[&upload, &pens]).await?;
    Ok(())
}
