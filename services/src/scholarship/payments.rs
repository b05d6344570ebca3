//! Payments: pending until the bank says paid or failed. A failed one is tried again under a new
//! reference, so that an old file of results can never reopen it.

use panjika_access::Entry;
use panjika_model::{
    AreaLevel, Caller, Members, Message, Outcome, Pen, Problem, Reference, Role, RowOutcome, RunId,
    Rupees, SchoolCode, Scope, Stamp, Stated, Topic, Values, message,
};
use panjika_registry::{Area, Begin, Error, Rows, commit, school};
use panjika_router::{Page, Paging};
use panjika_stream::figures::Counts;
use serde_json::json;

use super::ScholarshipRun;
use super::withdrawal::WITHDRAWN;
use crate::Scholarships;
use crate::record::{Ledger, Record, Table, select};

pub(super) static PAYMENTS: Table = Table {
    topic: Topic::Scholarships,
    name: "payments",
    counts: |Record { values, .. }| {
        let status = values.text("status");
        let amount = values.parsed::<Rupees>("amount").unwrap_or_default();
        let counts = Counts::from([
            (status.into(), 1),
            (format!("{status}_paise"), amount.paise()),
        ]);
        (
            format!("{}/{}", values.text("scheme"), values.text("period")),
            counts,
        )
    },
};

pub(super) fn pending(run: &ScholarshipRun, reference: Reference, pen: &str) -> Values {
    let values = [
        ("reference", reference.to_string()),
        ("pen", pen.into()),
        ("scheme", run.scheme.code.clone()),
        ("period", run.period.clone()),
        ("amount", run.scheme.amount.to_string()),
        ("status", "pending".into()),
    ];
    values
        .into_iter()
        .map(|(name, value)| (name.into(), value.into()))
        .collect()
}

fn keys_of(rows: &[&Values]) -> Vec<String> {
    rows.iter()
        .filter_map(|row| row.parsed("reference").map(Reference::key))
        .collect()
}

pub(crate) async fn schools_of_results(
    shard: &tokio_postgres::Client,
    rows: &[&Values],
) -> Result<Vec<SchoolCode>, Error> {
    let payments = select(shard, PAYMENTS.name, "key = ANY($1)", &[&keys_of(rows)]).await?;
    Ok(payments.iter().map(|payment| payment.school).collect())
}

/// The payment's values after the bank's result, or `None` if that changes nothing.
fn settle(payment: &Values, row: &Values) -> Result<Option<Values>, Problem> {
    if let Some(name) = ["amount", "pen"].into_iter().find(|name| {
        row.get(*name)
            .is_some_and(|given| Some(given) != payment.get(*name))
    }) {
        let message = message!(
            payment_differs,
            "The payment with this reference has {value}. Ask the bank about the difference.",
            value = payment.text(name)
        );
        return Err(Problem::error("bad_value", message).on(name));
    }
    let clash = |message: Message| Err(Problem::error("already_decided", message).on("result"));
    let standing = payment.get("paid_under").or(payment.get("reference"));
    match (
        standing == row.get("reference"),
        payment.text("status"),
        row.text("result"),
    ) {
        (_, _, "pending") | (false, _, "failed") => Ok(None),
        (false, "paid", _) => clash(message!(
            paid_twice,
            "Another attempt has been paid too, so the child has the money twice. Have the bank recover one."
        )),
        (true, "paid", "failed") => clash(message!(
            paid_is_final,
            "The bank has reported this as paid, which is final. Take it up with the bank."
        )),
        (is_standing, _, result) => {
            let mut values = payment.clone();
            values.extend(
                row.clone()
                    .into_iter()
                    .filter(|(name, _)| name != "reference" && name != "result"),
            );
            values.retain(|name, _| result == "failed" || (name != "failure" && name != WITHDRAWN));
            values.insert("status".into(), result.into());
            // An attempt that was given up has gone through after all, so the next must leave the payment file.
            if !is_standing {
                values.insert("paid_under".into(), row["reference"].clone());
            }
            Ok(Some(values))
        }
    }
}

pub(crate) async fn apply_results(batch: Rows<'_>) -> Result<Vec<RowOutcome>, Error> {
    let rows = Vec::from_iter(batch.rows.iter().map(|row| row.values));
    let mut ledger =
        Ledger::read(&PAYMENTS, batch.stamp, batch.transaction, &keys_of(&rows)).await?;
    let caller = batch.stamp.caller;
    let members = Members::among(caller.scope, batch.schools.values());
    let mut write = |row: &Values| -> Result<RowOutcome, Problem> {
        // Checked here too, since someone else may confirm a dry run.
        if caller.role < Role::Administrator || caller.scope.level() < AreaLevel::District {
            return Err(Problem::error(
                "role_too_low",
                message!(
                    bank_results_need_district_admin,
                    "A bank's results are for an administrator of the district or more."
                ),
            ));
        }
        let unknown = || {
            Problem::error("unknown_record", message!(payment_not_found, "No payment within your scope has this reference. Compare it with the payment file.")).on("reference")
        };
        let reference: Reference = row.parsed("reference").ok_or_else(unknown)?;
        let payment = ledger.get(&reference.key()).filter(|payment| {
            let issued = payment
                .values
                .parsed("reference")
                .map_or(0, |last: Reference| last.attempt);
            payment.is_within(&members) && (1..=issued).contains(&reference.attempt)
        });
        let payment = payment.ok_or_else(unknown)?;
        let school = batch.schools.get(&payment.school).ok_or_else(unknown)?;
        let pen = payment.values.parsed("pen");
        let settled = settle(&payment.values, row)?;
        let latest = payment.values.text("reference");
        let late = settled.as_ref().filter(|values| values.contains_key("paid_under")).map(|_| {
            let message = message!(paid_after_retry, "This had been reported as failed, and was retried. If the bank has {latest}, have it stopped.", latest);
            Problem::warning("paid_late", message).on("result")
        });
        let outcome = settled.map_or(Outcome::Unchanged, |values| {
            ledger.put(&reference.key(), school, values)
        });
        Ok(RowOutcome {
            pen,
            problems: late.into_iter().collect(),
            ..RowOutcome::of(outcome, &reference.to_string())
        })
    };
    let outcomes = rows.iter().map(|row| write(row).into()).collect();
    ledger.save(batch.transaction).await?;
    Ok(outcomes)
}

impl Scholarships<'_> {
    /// A run's payments, each with the child's `full_name` while the record is in the caller's scope and the run's state.
    pub async fn payments(
        self,
        scope: Scope,
        id: RunId,
        status: Option<&str>,
        paging: &Paging,
    ) -> Result<Page<Record>, Error> {
        self.run_in_scope(scope, id).await?;

        let with = status.map_or(json!({}), |status| json!({"status": status}));
        let mut page = PAYMENTS
            .list(
                &self,
                &Area::whole(id.state),
                (&format!("{id}/"), with),
                paging,
            )
            .await?;
        let pens = Vec::from_iter(page.items.iter().map(|payment| payment.values.text("pen")));
        let mut names = self.names(scope, id, &pens).await?;
        for Record { values, .. } in &mut page.items {
            let name = values.parsed("pen").and_then(|pen: Pen| names.remove(&pen));
            values.insert("full_name".into(), name.into());
        }
        Ok(page)
    }

    /// Makes a run's failed payments pending again.
    pub async fn retry_payments(self, caller: &Caller, id: RunId) -> Result<(), Error> {
        let run = &self.run_in_scope(caller.scope, id).await?;
        if caller.scope.level() < AreaLevel::District {
            return Err(Error::out_of_scope("area"));
        }
        self.write(Begin::background(id.state), |transaction| {
            Box::pin(async move {
                let failed = "key > $1 AND key < $1 || '~' AND body ->> 'status' = 'failed'";
                let failed = select(
                    transaction.client(),
                    PAYMENTS.name,
                    failed,
                    &[&id.to_string()],
                )
                .await?;
                let (keys, codes): (Vec<_>, Vec<_>) = failed
                    .into_iter()
                    .map(|payment| (payment.key, payment.school))
                    .unzip();

                let schools = school::lock(&transaction, &codes).await?;
                let mut ledger =
                    Ledger::read(&PAYMENTS, Stamp::now(caller), &transaction, &keys).await?;
                for key in &keys {
                    if let Some(payment) = ledger
                        .get(key)
                        .filter(|payment| payment.values.text("status") == "failed")
                        .filter(|payment| !payment.values.contains_key(WITHDRAWN))
                        && let Some((last, school)) = payment
                            .values
                            .parsed::<Reference>("reference")
                            .zip(schools.get(&payment.school))
                    {
                        let again = pending(
                            run,
                            Reference {
                                attempt: last.attempt + 1,
                                ..last
                            },
                            payment.values.text("pen"),
                        );
                        ledger.put(key, school, again);
                    }
                }
                ledger.save(&transaction).await?;
                commit(Entry::new(caller, "scholarship.retry").about(id), ())
            })
        })
        .await
    }
}
