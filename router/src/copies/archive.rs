//! Which entries of a dump are restored. An administrator's extensions, functions and publications
//! are in it too, and our role may not make them again.

use crate::migrate;

/// Kinds that we never make, and that need a superuser or would start replicating.
const NEVER: [&str; 9] = [
    "EVENT TRIGGER",
    "FOREIGN DATA WRAPPER",
    "FOREIGN TABLE",
    "PUBLICATION TABLES IN SCHEMA",
    "PUBLICATION TABLE",
    "PUBLICATION",
    "SERVER",
    "SUBSCRIPTION",
    "USER MAPPING",
];
/// Kinds that hold no rows of their own, and may need an extension or a superuser's rights.
const CODE: [&str; 6] = [
    "AGGREGATE",
    "FUNCTION",
    "MATERIALIZED VIEW DATA",
    "MATERIALIZED VIEW",
    "PROCEDURE",
    "VIEW",
];
const OTHER: [&str; 6] = [
    "EXTENSION",
    "SEQUENCE SET",
    "SEQUENCE",
    "TABLE DATA",
    "TABLE",
    "TRIGGER",
];

/// A line of `pg_restore --list`, such as `230; 1259 16400 TABLE public students panjika`.
struct Entry<'a> {
    line: &'a str,
    /// Empty for a kind that is always restored.
    kind: &'static str,
    /// The schema, the name and the owner.
    rest: &'a str,
}

impl<'a> Entry<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let described = line.splitn(4, ' ').nth(3)?;
        let known = NEVER
            .iter()
            .chain(&CODE)
            .chain(&OTHER)
            .find_map(|&kind| Some((kind, described.strip_prefix(kind)?.strip_prefix(' ')?)));
        let (kind, rest) = known.unwrap_or(("", described));
        (!line.starts_with(';')).then_some(Self { line, kind, rest })
    }

    /// A trigger's name follows its table's.
    fn name(&self) -> &'a str {
        let position = if self.kind == "TRIGGER" { 2 } else { 1 };
        let name = self.rest.split([' ', '(']).nth(position);
        name.unwrap_or_default()
    }
}

/// A dump's table of contents.
pub(super) struct Archive<'a>(Vec<Entry<'a>>);

pub(super) struct Selection {
    /// For `pg_restore --use-list`.
    pub(super) list: String,
    pub(super) left_out: Vec<String>,
}

impl<'a> Archive<'a> {
    pub(super) fn parse(listing: &'a str) -> Self {
        Self(listing.lines().filter_map(Entry::parse).collect())
    }

    fn of_kind(&self, kind: &'static str) -> impl Iterator<Item = &Entry<'a>> {
        self.0.iter().filter(move |entry| entry.kind == kind)
    }

    pub(super) fn extensions(&self) -> impl Iterator<Item = &'a str> {
        self.of_kind("EXTENSION").map(Entry::name)
    }

    /// Everything but what cannot be made without the `refused` extensions or another role's rights.
    /// A table is never left out.
    pub(super) fn select(&self, refused: &[&str]) -> Selection {
        let owner = self
            .of_kind("TABLE")
            .find_map(|entry| Some(entry.rest.split_once(" refinery_schema_history")?.1));
        let is_others_code = |entry: &Entry| {
            CODE.contains(&entry.kind)
                && !migrate::defines(entry.name())
                && owner.is_some_and(|owner| !entry.rest.ends_with(owner))
        };
        let lacks_code = !refused.is_empty() || self.0.iter().any(is_others_code);
        // An extension's tables have rows in the dump, and no definition.
        let lacks = |kind, entry: &Entry| {
            !refused.is_empty() && !self.of_kind(kind).any(|other| other.rest == entry.rest)
        };
        let is_left_out = |entry: &&Entry| match entry.kind {
            "EXTENSION" => refused.contains(&entry.name()),
            "TRIGGER" => lacks_code && !migrate::defines(entry.name()),
            "TABLE DATA" => lacks("TABLE", entry),
            "SEQUENCE SET" => lacks("SEQUENCE", entry),
            kind => NEVER.contains(&kind) || is_others_code(entry),
        };
        let (left_out, kept): (Vec<&Entry>, _) = self.0.iter().partition(is_left_out);
        let describe = |entry: &Entry| format!("{} {}", entry.kind.to_lowercase(), entry.name());
        Selection {
            list: kept.iter().flat_map(|entry| [entry.line, "\n"]).collect(),
            left_out: left_out.into_iter().map(describe).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_our_role_cannot_make_is_left_out() {
        let entries = [
            (true, "SCHEMA - monitoring postgres"),
            (true, "EXTENSION - pg_trgm "),
            (false, "EXTENSION - pg_stat_statements "),
            (true, "TABLE public refinery_schema_history school register"),
            // An administrator ran the migration that made these.
            (true, "FUNCTION public refuse_change() postgres"),
            (true, "TABLE public audit_log_202701 postgres"),
            (true, "TABLE DATA public audit_log_202701 postgres"),
            (true, "TABLE ATTACH public audit_log_202701 postgres"),
            (true, "TRIGGER public audit_log append_only postgres"),
            (true, "VIEW public our_report school register"),
            (false, "FUNCTION monitoring statements(boolean) postgres"),
            (false, "VIEW public slow_queries postgres"),
            (false, "TRIGGER public students watch school register"),
            (false, "TABLE DATA cron job postgres"),
            (false, "SEQUENCE SET cron jobid_seq postgres"),
            (false, "PUBLICATION TABLE public changes students postgres"),
            (false, "EVENT TRIGGER - log_ddl postgres"),
        ];
        let line = |(_, entry): &(bool, &str)| format!("7; 1259 16400 {entry}\n");
        let listing = ";\n; Selected TOC Entries:\n;\n".to_owned();
        let listing = listing + &entries.iter().map(line).collect::<String>();
        let archive = Archive::parse(&listing);
        assert_eq!(
            Vec::from_iter(archive.extensions()),
            ["pg_trgm", "pg_stat_statements"]
        );
        let selection = archive.select(&["pg_stat_statements"]);
        let kept = entries.iter().filter(|(is_kept, _)| *is_kept);
        assert_eq!(selection.list, kept.map(line).collect::<String>());
        assert_eq!(
            selection.left_out[..2],
            ["extension pg_stat_statements", "function statements"]
        );
    }
}
