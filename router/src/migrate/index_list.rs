//! The indexes that no migration builds, because their tables may be large.
//!
//! An index is known by its name. To change one, give it a new name and have it replace the old.

use crate::Database;

pub(super) struct Index {
    pub(super) table: &'static str,
    pub(super) name: String,
    /// What follows the table's name in `CREATE INDEX`.
    pub(super) definition: String,
    /// Dropped once this one is ready.
    pub(super) replaces: Option<&'static str>,
}

/// A table, the end of the index's name, its definition, and the index that it replaces.
type Line = (
    &'static str,
    &'static str,
    &'static str,
    Option<&'static str>,
);

#[rustfmt::skip]
const SHARD: &[Line] = &[
    // Its condition is written so that no other index can serve a search by status alone.
    ("students", "by_name", "USING gin (name_keys, search_marks(district_code, name_spelling, date_of_birth)) WHERE (status = 'active') IS TRUE", Some("students_by_name_key")),
    // The status spares a roster the rows of all who have left over the years, and the year
    // spares certification those of a school that has yet to begin it.
    ("students", "by_school_and_name", "(school_udise_code, name_spelling, date_of_birth, academic_year, status)", Some("students_by_school")),
    // For `NULLS FIRST`, here and below, see `AreaColumns::id_order`.
    ("transfers", "from_school", "(from_school, status, id NULLS FIRST)", None),
    ("transfers", "from_district", "(from_district, status, id NULLS FIRST)", Some("transfers_by_origin")),
    ("transfers", "to_school", "(to_school, status, id NULLS FIRST)", None),
    ("transfers", "to_district", "(to_district, status, id NULLS FIRST)", Some("transfers_by_destination")),
    ("schools", "by_block", "(block_code, udise_code) WHERE block_code IS NOT NULL", None),
    ("schools", "by_cluster", "(cluster_code, udise_code) WHERE cluster_code IS NOT NULL", None),
    ("schools", "by_new_code", "(recoded_to) WHERE recoded_to IS NOT NULL", None),
    ("audit_log", "from_other_states", "(position) WHERE state <> '{state}'", None),
    ("scholarship_runs", "by_area", "(area, created_at, id)", None),
    ("scholarship_runs", "by_time", "(created_at, id)", None),
    // For deleting what has expired.
    ("scholarship_runs", "previews", "(created_at) WHERE status = 'preview'", None),
    ("outbox", "by_time", "(created_at)", None),
    ("idempotency_keys", "by_time", "(created_at)", None),
    ("upload_chunks", "by_time", "(created_at)", None),
];

#[rustfmt::skip]
const NATIONAL: &[Line] = &[
    ("enrolment", "open", "(state, district_code) WHERE NOT closed", None),
    ("enrolment", "by_year", "(academic_year, state, district_code)", None),
    ("duplicates", "by_school", "(school, status, id NULLS FIRST)", None),
    ("duplicates", "by_district", "(district, status, id NULLS FIRST)", None),
    ("duplicates", "by_state", "(state, status, id)", None),
    ("duplicates", "by_status", "(status, id)", None),
    ("erasures", "by_school", "(school, id NULLS FIRST)", None),
    ("erasures", "by_district", "(district, id NULLS FIRST)", None),
    ("erasures", "by_state", "(state, id)", None),
    ("findings", "by_district", "(run, district, id NULLS FIRST)", None),
    ("findings", "by_state", "(run, state, id)", None),
];

/// For each table of audit entries. `access/src/audit/lookup.rs` has the same expressions. Most
/// entries are reads, and a read is in three of these at most.
#[rustfmt::skip]
const AUDIT: &[(&str, &str)] = &[
    ("by_state", "(state, id) WHERE state IS NOT NULL"),
    ("by_district", "(substr(scope, 8, 4), id) WHERE scope LIKE 'school:%'"),
    ("by_actor", "((left(actor, 100) || E'\\n' || scope), id)"),
    ("by_action", "(action, id) WHERE action <> 'read'"),
    ("by_state_action", "((state || ' ' || action), id) WHERE action <> 'read'"),
    ("by_district_action", "((substr(scope, 8, 4) || ' ' || action), id) WHERE scope LIKE 'school:%' AND action <> 'read'"),
    ("by_scope_action", "((scope || ' ' || action), id) WHERE action <> 'read'"),
    ("by_actor_action", "((left(actor, 100) || E'\\n' || scope || ' ' || action), id) WHERE action <> 'read'"),
];

pub(super) fn indexes_of(database: Database) -> impl Iterator<Item = Index> {
    let (own, audit_tables): (_, &[&str]) = match database {
        Database::National => (NATIONAL, &["audit_log", "audit_copies"]),
        Database::Shard(_) => (SHARD, &["audit_log"]),
    };
    let audit = audit_tables.iter().flat_map(|&table| {
        let line = move |&(name, definition)| (table, name, definition, None);
        AUDIT.iter().map(line)
    });
    let lines = own.iter().copied().chain(audit);
    lines.map(move |(table, name, definition, replaces)| Index {
        table,
        name: format!("{table}_{name}"),
        definition: definition.replace("{state}", &database.to_string()),
        replaces,
    })
}
