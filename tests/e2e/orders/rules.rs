//! The rules between records, checked by queries that share nothing with the product's.

use std::collections::{BTreeMap, BTreeSet};

use crate::harness::{Site, eventually};

pub(crate) async fn lines(site: &Site, databases: &[&str], query: &str) -> Vec<String> {
    let mut all = Vec::new();
    for database in databases {
        let rows = site.database(database).await.query(query, &[]).await;
        all.extend(rows.unwrap().iter().map(|row| row.get::<_, String>(0)));
    }
    all
}

/// Lines of two words, as a map.
async fn pairs(site: &Site, databases: &[&str], query: &str) -> BTreeMap<String, String> {
    let lines = lines(site, databases, query).await;
    let split = lines.iter().map(|line| line.split_once(' ').unwrap());
    split
        .map(|(key, value)| (key.into(), value.into()))
        .collect()
}

/// Waits until no work of several commits is under way for these states' records.
pub(crate) async fn until_finished(site: &Site, states: &[&str]) {
    let prefixes = states.iter().flat_map(|state| {
        let mut prefixes = state.parse::<panjika_model::State>().unwrap().prefixes();
        prefixes.push(state.to_string());
        prefixes
    });
    let prefixes = Vec::from_iter(prefixes).join(",");
    let national = format!(
        "SELECT work::text FROM intents WHERE left(subjects[1], 2) = ANY('{{{prefixes}}}')
         UNION ALL SELECT pen FROM erasures WHERE status = 'approved' AND state = ANY('{{{prefixes}}}')"
    );
    let shards = "SELECT pen FROM transfers WHERE status = 'moving'
                  UNION ALL SELECT key FROM teachers WHERE body ->> 'service' = 'moving'
                  UNION ALL SELECT id FROM scholarship_runs WHERE status = 'approving'";
    eventually(async || {
        let mut waiting = lines(site, &["national"], &national).await;
        waiting.extend(lines(site, states, shards).await);
        if waiting.is_empty() {
            return Ok(());
        }
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        Err(format!("{waiting:?}"))
    })
    .await
}

/// Each broken rule, starting with its kind. No child may have moved between these states and others.
pub(crate) async fn broken(site: &Site, states: &[&str]) -> Vec<String> {
    let on_one_shard = "
        SELECT 'child at a closed school: ' || pen FROM students JOIN schools ON udise_code = school_udise_code
        WHERE closed AND status = 'active'
        UNION ALL SELECT 'teacher under an old code: ' || key FROM teachers JOIN schools ON udise_code = school_udise_code
        WHERE recoded_to IS NOT NULL AND body ->> 'service' = 'serving'
        UNION ALL SELECT 'code still reserved: ' || udise_code FROM reserved_codes";
    let mut broken = lines(site, states, on_one_shard).await;

    let statuses = pairs(site, states, "SELECT pen || ' ' || status FROM students").await;
    let is_erased = |pen: &String| statuses.get(pen).is_some_and(|status| status == "erased");
    let merged = "SELECT pen || ' ' || merged_into FROM students WHERE status = 'merged'";
    let merged = pairs(site, states, merged).await;
    let queued = "SELECT CASE WHEN kept_pen = first_pen THEN second_pen ELSE first_pen END || ' '
                      || CASE WHEN status = 'merged' THEN kept_pen ELSE status END
                  FROM duplicates WHERE kept_pen IS NOT NULL";
    let mut queued = pairs(site, &["national"], queued).await;
    queued.retain(|dropped, _| statuses.contains_key(dropped));
    for dropped in BTreeSet::from_iter(merged.keys().chain(queued.keys())) {
        if merged.get(dropped).is_some_and(is_erased) {
            broken.push(format!("erasure missed a merged record: {dropped}"));
        } else if merged.get(dropped) != queued.get(dropped) {
            broken.push(format!("half a merge: {dropped}"));
        }
    }
    let years = "SELECT pen || ' ' || academic_year FROM past_enrolments";
    let mut counted = BTreeSet::new();
    for line in lines(site, states, years).await {
        let (pen, year) = line.split_once(' ').unwrap();
        let kept = merged.get(pen).map_or(pen, String::as_str);
        if !counted.insert(format!("{kept} {year}")) {
            broken.push(format!("year counted twice: {kept}"));
        }
    }

    let done = "SELECT pen FROM erasures WHERE status = 'done'";
    for pen in lines(site, &["national"], done).await {
        if statuses.contains_key(&pen) && !is_erased(&pen) {
            broken.push(format!("erasure not carried out: {pen}"));
        }
    }
    let pending = "SELECT body ->> 'pen' FROM payments WHERE body ->> 'status' = 'pending'";
    for pen in lines(site, states, pending)
        .await
        .into_iter()
        .filter(is_erased)
    {
        broken.push(format!("payment to an erased child: {pen}"));
    }
    let awards =
        "SELECT concat_ws(' ', body ->> 'pen', body ->> 'scheme', body ->> 'period') FROM payments";
    let mut paid = BTreeSet::new();
    for award in lines(site, states, awards).await {
        if !paid.insert(award.clone()) {
            broken.push(format!("paid twice: {award}"));
        }
    }
    broken
}

pub(crate) async fn assert_hold(site: &Site, states: &[&str]) {
    until_finished(site, states).await;
    assert_eq!(broken(site, states).await, [""; 0]);
}
