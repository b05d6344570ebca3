//! Every column is classed by how private it is: in the catalogue, or else in `privacy.txt`.

use std::collections::BTreeSet;

use panjika_model::{Privacy, catalogue};
use panjika_router::Database;
use panjika_testdb::TestDatabases;

use crate::{OUR_TABLES, state};

const CLASSES: &str = include_str!("../../../router/migrations/privacy.txt");
const STUDENT_TABLES: [&str; 3] = ["students", "student_versions", "departures"];

/// Here and below, a column is written `shard students.pen`.
fn listed_columns() -> Vec<String> {
    let mut tables = Vec::new();
    let mut columns = Vec::new();
    for line in CLASSES
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let (left, right) = line.trim_matches(['[', ']']).split_once(':').expect(line);
        let names = right.split_whitespace();
        if line.starts_with('[') {
            let in_each = |table| {
                left.split(' ')
                    .map(move |database| format!("{database} {table}"))
            };
            tables = names.flat_map(in_each).collect();
        } else {
            assert!(
                left.parse::<Privacy>().is_ok(),
                "{left} is not a class of privacy"
            );
            columns
                .extend(names.flat_map(|column| {
                    tables.iter().map(move |table| format!("{table}.{column}"))
                }));
        }
    }
    columns
}

fn catalogue_columns() -> impl Iterator<Item = String> {
    catalogue::STUDENT
        .iter()
        .flat_map(|field| STUDENT_TABLES.map(|table| format!("shard {table}.{}", field.column())))
}

/// Each column's table, name and type, in order of table and name.
async fn columns_of(db: &TestDatabases, database: Database) -> Vec<[String; 3]> {
    let query = format!(
        "SELECT relname::text, attname::text, format_type(atttypid, atttypmod) AS type
         FROM pg_class JOIN pg_attribute ON attrelid = oid
         WHERE {OUR_TABLES} AND attnum > 0 AND NOT attisdropped ORDER BY relname, attname"
    );
    let rows = db.connect(database).await.query(&query, &[]).await.unwrap();
    rows.iter()
        .map(|row| ["relname", "attname", "type"].map(|name| row.get(name)))
        .collect()
}

#[tokio::test]
async fn every_column_is_classed_once_and_every_catalogue_field_has_its_columns() {
    let db = TestDatabases::with_states(&["UP"]).await;
    let mut actual = BTreeSet::new();
    for (kind, database) in [
        ("national", Database::National),
        ("shard", state("UP").into()),
    ] {
        for [table, column, _] in columns_of(&db, database).await {
            actual.insert(format!("{kind} {table}.{column}"));
        }
    }

    let mut faults = Vec::new();
    let mut classed = BTreeSet::new();
    let listed = listed_columns()
        .into_iter()
        .map(|column| (column, "privacy.txt"));
    for (column, source) in catalogue_columns()
        .map(|column| (column, "the catalogue"))
        .chain(listed)
    {
        if !actual.contains(&column) {
            faults.push(format!("{column} is in {source}, and no migration adds it"));
        }
        if let Some(column) = classed.replace(column) {
            faults.push(format!("{column} is classed a second time in {source}"));
        }
    }
    for column in actual.difference(&classed) {
        faults.push(format!(
            "{column} is in neither the catalogue nor router/migrations/privacy.txt"
        ));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[tokio::test]
async fn versions_and_departures_have_the_column_types_of_students() {
    let db = TestDatabases::with_states(&["UP"]).await;
    let columns = columns_of(&db, state("UP").into()).await;
    let [students, versions, departures] = STUDENT_TABLES.map(|wanted| {
        let of_table = columns.iter().filter(|[table, ..]| table == wanted);
        Vec::from_iter(of_table.map(|[_, column, kind]| (column, kind)))
    });
    assert_eq!(versions, students);
    assert_eq!(departures, students);
}
