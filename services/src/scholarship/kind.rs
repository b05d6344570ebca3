//! Scholarships, as the registry reaches them. Its rows are a bank's results.

use async_trait::async_trait;
use panjika_model::{Field, RowOutcome, School, SchoolCode, Stamp, Topic, Values, catalogue};
use panjika_registry::{Child, Error, RecordKind, Rows};
use panjika_router::{Client, Transaction};

use super::payments::{PAYMENTS, apply_results, schools_of_results};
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

    async fn export(&self, shard: &Client, child: &Child) -> Result<Vec<Values>, Error> {
        let own = "body ->> 'pen' = $1 ORDER BY key";
        let payments = select(shard, PAYMENTS.name, own, &[&child.pen.as_str()]).await?;
        Ok(payments.iter().map(Record::whole).collect())
    }

    async fn erase(&self, transaction: &Transaction<'_>, child: &Child) -> Result<bool, Error> {
        // Payments stay: they account for public money, and name the child only by PEN.
        let unpaid = "DELETE FROM scholarship_lines WHERE pen = $1 AND reasons <> '{}'";
        Ok(transaction.execute(unpaid, &[&child.pen.as_str()]).await? > 0)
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

    async fn prepare(&self, shard: &Client, rows: &[&Values]) -> Result<Vec<SchoolCode>, Error> {
        schools_of_results(shard, rows).await
    }
}
