//! What keeps a child from being paid twice for one scheme and period. A PEN's own shard holds its
//! claims, so a transfer changes nothing. A merge brings the other record's claims with it.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use panjika_model::{Finding, Findings, Pen, State};
use panjika_registry::Error;
use panjika_router::{Columns, Database};

use super::ScholarshipRun;
use crate::Scholarships;

pub(super) fn by_issuing_state(pens: impl Iterator<Item = Pen>) -> BTreeMap<State, Vec<String>> {
    let mut homes = BTreeMap::<_, Vec<_>>::new();
    // In one order everywhere, so that two runs cannot deadlock.
    for pen in BTreeSet::from_iter(pens) {
        homes.entry(pen.state()).or_default().push(pen.to_string());
    }
    homes
}

impl Scholarships<'_> {
    /// Each PEN that has been, or is being, merged into one of `pens`, however indirectly, after that one.
    async fn merged_into(self, pens: &[Pen]) -> Result<Vec<(Pen, Pen)>, Error> {
        let merged = r#"WITH RECURSIVE child (kept, pen) AS (
                            SELECT pen COLLATE "C", pen COLLATE "C" FROM unnest($1::text[]) AS pen
                            UNION SELECT kept, unnest(ARRAY[first_pen, second_pen]) FROM duplicates JOIN child
                            ON kept_pen = child.pen)
                        SELECT kept, pen FROM child WHERE kept <> pen"#;
        let national = self.shards.background(Database::National).await?;
        let rows = national
            .query(merged, &[&Vec::from_iter(pens.iter().map(Pen::as_str))])
            .await?;
        rows.iter()
            .map(|row| Ok((row.parsed("kept")?, row.parsed("pen")?)))
            .collect()
    }

    /// Those of `pens` whom the run must not pay: another run has them, or any has a record merged into theirs.
    pub(super) async fn taken(
        self,
        run: &ScholarshipRun,
        pens: &[Pen],
    ) -> Result<HashSet<Pen>, Error> {
        let merged = self.merged_into(pens).await?;
        let mut claims = HashMap::<Pen, String>::new();
        for (home, pens) in by_issuing_state(
            pens.iter()
                .copied()
                .chain(merged.iter().map(|(_, pen)| *pen)),
        ) {
            let read = "SELECT pen, run FROM scholarship_claims WHERE pen = ANY($1) AND scheme = $2 AND period = $3";
            for row in self
                .shards
                .background(home)
                .await?
                .query(read, &[&pens, &run.scheme.code, &run.period])
                .await?
            {
                claims.insert(row.parsed("pen")?, row.try_get("run")?);
            }
        }
        let own = run.id.to_string();
        let by_others = pens
            .iter()
            .filter(|pen| claims.get(pen).is_some_and(|claim| *claim != own));
        let through_merges = merged
            .iter()
            .filter(|(_, pen)| claims.contains_key(pen))
            .map(|(kept, _)| kept);
        Ok(by_others.chain(through_merges).copied().collect())
    }

    /// Claims the children whom no run has, or with `keep` false lets this run's claims go.
    pub(super) async fn claim(
        self,
        run: &ScholarshipRun,
        pens: impl Iterator<Item = Pen>,
        keep: bool,
    ) -> Result<(), Error> {
        let statement = if keep {
            "INSERT INTO scholarship_claims SELECT unnest($1::text[]), $2, $3, $4 ON CONFLICT DO NOTHING"
        } else {
            "DELETE FROM scholarship_claims WHERE pen = ANY($1) AND scheme = $2 AND period = $3 AND run = $4"
        };
        for (home, pens) in by_issuing_state(pens) {
            let shard = self.shards.background(home).await?;
            shard
                .execute(
                    statement,
                    &[&pens, &run.scheme.code, &run.period, &run.id.to_string()],
                )
                .await?;
        }
        Ok(())
    }

    /// Checks that each of the selected payments has its claim, which a restored shard may have lost.
    /// Also reports children who were paid under two records before those were merged.
    pub async fn check_payments(
        self,
        state: State,
        selected: &panjika_stream::Selection,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let payments = format!("SELECT key, body ->> 'pen' AS pen, body ->> 'scheme' AS scheme, body ->> 'period' AS period,
                split_part(key, '/', 1) AS run
                        FROM payments WHERE key > $1 AND {} ORDER BY key LIMIT 5000", selected.condition("key", 2));
        let mut after = String::new();
        loop {
            let rows = self
                .shards
                .background(state)
                .await?
                .query(&payments, &[&after, &selected.keys()])
                .await?;
            let Some(last) = rows.last() else {
                return Ok(());
            };
            after = last.try_get("key")?;
            let pens: Vec<Pen> = rows
                .iter()
                .map(|row| row.parsed("pen"))
                .collect::<Result<_, _>>()?;
            let mut others = HashMap::<Pen, Vec<Pen>>::new();
            for (kept, pen) in self.merged_into(&pens).await? {
                others.entry(kept).or_default().push(pen);
            }
            let mut claims = HashMap::<(Pen, String, String), String>::new();
            for (home, pens) in
                by_issuing_state(pens.iter().chain(others.values().flatten()).copied())
            {
                let read =
                    "SELECT pen, scheme, period, run FROM scholarship_claims WHERE pen = ANY($1)";
                for row in self
                    .shards
                    .background(home)
                    .await?
                    .query(read, &[&pens])
                    .await?
                {
                    claims.insert(
                        (
                            row.parsed("pen")?,
                            row.try_get("scheme")?,
                            row.try_get("period")?,
                        ),
                        row.try_get("run")?,
                    );
                }
            }
            for (row, pen) in rows.iter().zip(pens) {
                let (scheme, period, run): (String, String, String) = (
                    row.try_get("scheme")?,
                    row.try_get("period")?,
                    row.try_get("run")?,
                );
                let claim_of = |pen: Pen| claims.get(&(pen, scheme.clone(), period.clone()));
                let twice = others
                    .get(&pen)
                    .is_some_and(|others| others.iter().any(|other| claim_of(*other).is_some()));
                if claim_of(pen).is_none() {
                    if repair {
                        let add = "INSERT INTO scholarship_claims VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
                        self.shards
                            .background(pen.state())
                            .await?
                            .execute(add, &[&pen.as_str(), &scheme, &period, &run])
                            .await?;
                    }
                    let detail =
                        format!("Nothing kept a second run from paying {scheme} for {period}.");
                    findings.add(Finding::difference(
                        "unclaimed_payment",
                        pen,
                        detail,
                        repair,
                    ));
                } else if twice || claim_of(pen) != Some(&run) {
                    let detail = format!(
                        "The child has two payments of {scheme} for {period}, one of them in run {run}."
                    );
                    findings.add(Finding {
                        is_difference: false,
                        ..Finding::difference("paid_twice", pen, detail, false)
                    });
                }
            }
        }
    }
}
