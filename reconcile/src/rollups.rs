//! Do a state's rollups equal its records? Checksums say whether they do, and only if they do not
//! is the whole state recounted.

use anyhow::{Context, Result};
use panjika_analytics::{Aggregator, Comparison};
use panjika_model::{Findings, State};
use panjika_stream::Selection;

use crate::progress::Progress;
use crate::rolling::KeyRange;
use crate::walk::Table;

pub(crate) async fn check(
    aggregator: &Aggregator,
    state: State,
    repair: bool,
    progress: &mut Progress<'_>,
    findings: &mut Findings,
) -> Result<()> {
    let schools = Table::Schools.name();
    let everything: KeyRange = [String::new(), Selection::END.into()];
    let (read_to, head) = progress.unread_log(state).await?;
    progress.plan_table(state, Table::Schools).await?;
    let mut due = progress.rolling(schools).due();
    let ranges = Vec::from_iter(due.iter().cloned().map(Selection::Between));
    let compared = aggregator
        .compare_checksums(state, read_to, &ranges)
        .await?;
    let Comparison { position, agrees } = match compared {
        Some(compared) if compared.agrees || due.contains(&everything) => compared,
        // The log has a gap, or a school that changed without an event may have an old checksum.
        _ => {
            due = vec![everything];
            let compared = aggregator
                .compare_checksums(state, head, &[Selection::everything()])
                .await?;
            compared.context("the change log was pruned while it was being read")?
        }
    };
    if !agrees {
        aggregator.verify(state, repair, findings).await?;
        if findings.differences == 0 {
            tracing::warn!(%state, "the rollups' checksums differ, and a recount does not");
        }
    }
    progress.stored.position = Some(position);
    for range in &due {
        progress.mark_checked(schools, range, findings.differences == findings.repaired);
    }
    Ok(())
}
