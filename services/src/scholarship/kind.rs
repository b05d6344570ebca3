//! Scholarships, as the registry reaches them. Its rows are a bank's results.

use async_trait::async_trait;
use panjika_model::{
    Field, Pen, RowOutcome, School, SchoolCode, Stamp, Topic, Values, catalogue, message,
};
use panjika_registry::{Child, Error, RecordKind, Registry, Rows};
use panjika_router::{Client, Columns, Transaction};
use uuid::Uuid;

use super::payments::{PAYMENTS, apply_results, schools_of_results};
use super::withdrawal::withdraw;
use crate::Scholarships;
use crate::record::{Record, recode_rows, select};

pub(crate) struct PaymentKind;

#[async_trait]
impl RecordKind for PaymentKind {
    fn topic(&self) -> Topic {
        Topic::Scholarships
    }

    fn fields(&self) -> &'static [Field] {
        catalogue::BANK_RESULT
    }

    async fn apply(&self, rows: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
        apply_results(rows).await
    }

    async fn undo(
        &self,
        _: &Transaction<'_>,
        _: Stamp<'_>,
        _: Uuid,
        _: &[RowOutcome],
    ) -> Result<Vec<RowOutcome>, Error> {
        let message = message!(
            bank_results_are_final,
            "A bank's results cannot be undone. Send the bank's corrected results instead."
        );
        Err(Error::conflict("cannot_undo", message))
    }

    /// Registered again, a child would have a new PEN and be paid again. A failed payment counts too,
    /// since it can be tried again.
    async fn depends_on(
        &self,
        transaction: &Transaction<'_>,
        pens: &[&str],
    ) -> Result<Vec<Pen>, Error> {
        let paid =
            "SELECT DISTINCT body ->> 'pen' AS pen FROM payments WHERE body ->> 'pen' = ANY($1)";
        let rows = transaction.query(paid, &[&pens]).await?;
        rows.iter().map(|row| Ok(row.parsed("pen")?)).collect()
    }

    async fn export(&self, shard: &Client, child: &Child) -> Result<Vec<Values>, Error> {
        let own = "body ->> 'pen' = $1 ORDER BY key";
        let payments = select(shard, PAYMENTS.name, own, &[&child.pen.as_str()]).await?;
        Ok(payments.iter().map(Record::whole).collect())
    }

    async fn erase(&self, transaction: &Transaction<'_>, child: &Child) -> Result<bool, Error> {
        // Payments stay: they account for public money, and name the child only by PEN.
        let unpaid = "DELETE FROM scholarship_lines WHERE pen = $1 AND reasons <> '{}'";
        let deleted = transaction.execute(unpaid, &[&child.pen.as_str()]).await?;
        Ok(withdraw(transaction, child.pen).await? || deleted > 0)
    }

    async fn follow_school(
        &self,
        transaction: &Transaction<'_>,
        _: Stamp<'_>,
        from: &School,
        to: &School,
    ) -> Result<(), Error> {
        if recode_rows(transaction, &["scholarship_lines"], from, to).await? {
            let runs =
                "UPDATE scholarship_runs SET area = 'school:' || $2 WHERE area = 'school:' || $1";
            transaction
                .execute(runs, &[&from.udise_code.as_str(), &to.udise_code.as_str()])
                .await?;
        }
        PAYMENTS.recode(transaction, from, to).await
    }

    async fn follow_merge(&self, registry: &Registry, records: &[Pen]) -> Result<(), Error> {
        Scholarships(registry).withdraw_doubles(records).await
    }

    async fn prepare(&self, shard: &Client, rows: &[&Values]) -> Result<Vec<SchoolCode>, Error> {
        schools_of_results(shard, rows).await
    }
}
