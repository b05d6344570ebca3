//! Taking an unpaid payment out of the bank's file: its child has been erased, or has a second one
//! under a merged record. It counts as failed and is not retried. A bank that already has it may
//! still report it as paid.

use std::collections::{BTreeMap, BTreeSet};

use panjika_access::Entry;
use panjika_model::{Caller, Pen, RunId, Stamp, State, Stated, Values};
use panjika_registry::{Begin, Error, commit, rollback, school};
use panjika_router::{Columns, Transaction};

use super::claims::by_issuing_state;
use super::payments::PAYMENTS;
use crate::Scholarships;
use crate::record::{Ledger, Record, select};

/// The key that says why a payment was withdrawn.
pub(super) const WITHDRAWN: &str = "withdrawn";
const ERASED: &str = "erased";
const DOUBLE: &str = "double";

/// Withdraws a payment for this reason, or lets it be retried. A paid one is final.
fn set_withdrawn(mut payment: Values, reason: Option<&str>) -> Values {
    if payment.text("status") == "paid" || payment.text(WITHDRAWN) == ERASED {
        return payment;
    }
    payment.remove(WITHDRAWN);
    if let Some(reason) = reason {
        payment.insert("status".into(), "failed".into());
        payment.insert(WITHDRAWN.into(), reason.into());
    }
    payment
}

/// The keys of those of one child's payments that are not the one for their scheme and period. That
/// is a paid one, or else the first.
fn doubles(payments: &[Record]) -> BTreeSet<&str> {
    let mut payments = Vec::from_iter(payments);
    payments.sort_by_key(|payment| payment.values.text("status") != "paid");
    let mut awards = BTreeSet::new();
    payments
        .into_iter()
        .filter(|Record { values, .. }| {
            !awards.insert([values.text("scheme"), values.text("period")])
        })
        .map(|payment| payment.key.as_str())
        .collect()
}

/// Gives each of these records' payments on a shard the reason that `why` has for its key. Says
/// whether any changed.
async fn revise(
    transaction: &Transaction<'_>,
    pens: &[&str],
    why: &(dyn Fn(&str) -> Option<&'static str> + Sync),
) -> Result<bool, Error> {
    let theirs = "body ->> 'pen' = ANY($1)";
    let seen = select(transaction.client(), PAYMENTS.name, theirs, &[&pens]).await?;
    if seen.is_empty() {
        return Ok(false);
    }
    let (keys, codes): (Vec<_>, Vec<_>) = seen
        .into_iter()
        .map(|payment| (payment.key, payment.school))
        .unzip();
    let mut schools = school::lock(transaction, &codes).await?;
    let system = Caller::system();
    let mut ledger = Ledger::read(&PAYMENTS, Stamp::now(&system), transaction, &keys).await?;
    let mut changed = false;
    for key in &keys {
        let Some(payment) = ledger.get(key).cloned() else {
            continue;
        };
        // Its school may have been recoded before the lock was had.
        if !schools.contains_key(&payment.school) {
            schools.extend(school::lock(transaction, &[payment.school]).await?);
        }
        let school = schools.get(&payment.school);
        let values = set_withdrawn(payment.values.clone(), why(key));
        changed |= values != payment.values;
        ledger.put(key, school.ok_or(Error::NotFound("school"))?, values);
    }
    ledger.save(transaction).await?;
    Ok(changed)
}

/// Withdraws an erased child's unpaid payments on one shard, and says whether there were any.
pub(super) async fn withdraw(transaction: &Transaction<'_>, pen: Pen) -> Result<bool, Error> {
    revise(transaction, &[pen.as_str()], &|_| Some(ERASED)).await
}

impl Scholarships<'_> {
    /// Those of `pens` who have a payment in this state that the bank may still be sent.
    pub async fn unpaid(self, state: State, pens: &[Pen]) -> Result<Vec<Pen>, Error> {
        let unpaid = format!(
            "SELECT DISTINCT body ->> 'pen' AS pen FROM payments
             WHERE body ->> 'pen' = ANY($1) AND body ->> 'status' <> 'paid' AND NOT body ? '{WITHDRAWN}'"
        );
        let pens = Vec::from_iter(pens.iter().map(Pen::as_str));
        let shard = self.shards.background(state).await?;
        let rows = shard.query(&unpaid, &[&pens]).await?;
        rows.iter().map(|row| Ok(row.parsed("pen")?)).collect()
    }

    /// Does for an erased child's payments in one state what their erasure does.
    pub async fn withdraw(self, state: State, pen: Pen) -> Result<(), Error> {
        self.write(Begin::background(state), |transaction| {
            Box::pin(async move {
                withdraw(&transaction, pen).await?;
                let entry = Entry::new(&Caller::system(), "reconcile.repair");
                commit(entry.about(pen), ())
            })
        })
        .await
    }

    /// Leaves one payment standing for each scheme and period, of a child with these records. The
    /// kept one comes first. After a merge is undone, what it withdrew can be retried.
    pub(super) async fn withdraw_doubles(self, records: &[Pen]) -> Result<(), Error> {
        let pens = &Vec::from_iter(records.iter().map(Pen::as_str));
        let mut by_state = BTreeMap::<State, Vec<Record>>::new();
        for (home, pens) in by_issuing_state(records.iter().copied()) {
            let runs = "SELECT run FROM scholarship_claims WHERE pen = ANY($1)";
            let shard = self.shards.interactive(home).await?;
            for row in shard.query(runs, &[&pens]).await? {
                by_state
                    .entry(row.parsed::<RunId>("run")?.state)
                    .or_default();
            }
        }
        for (&state, payments) in &mut by_state {
            let shard = self.shards.interactive(state).await?;
            *payments = select(&shard, PAYMENTS.name, "body ->> 'pen' = ANY($1)", &[pens]).await?;
        }
        let mut payments = Vec::from_iter(by_state.values().flatten().cloned());
        payments.sort_by_key(|payment| {
            let pen = payment.values.text("pen");
            pens.iter().position(|record| *record == pen)
        });
        let doubles = &doubles(&payments);
        let why = &|key: &str| doubles.contains(key).then_some(DOUBLE);
        for &state in by_state.keys() {
            self.write(Begin::interactive(state), |transaction| {
                Box::pin(async move {
                    if !revise(&transaction, pens, why).await? {
                        return rollback(());
                    }
                    let entry = Entry::new(&Caller::system(), "scholarship.follow_merge");
                    commit(entry.of(records.iter().copied()), ())
                })
            })
            .await?;
        }
        Ok(())
    }
}
