//! What the state holds, and the disk that it takes as it stands.

use crate::harness::Site;
use crate::{Figure, grouped};

async fn number(database: &tokio_postgres::Client, expression: &str) -> usize {
    let query = format!("SELECT ({expression})::bigint AS number");
    let row = database.query_one(&query, &[]).await.unwrap();
    row.get::<_, i64>("number") as usize
}

/// With its indexes and partitions.
async fn table_bytes(database: &tokio_postgres::Client, table: &str) -> usize {
    let size = format!(
        "SELECT coalesce(sum(pg_total_relation_size(relid)), pg_total_relation_size('{table}'))
         FROM pg_partition_tree('{table}')"
    );
    number(database, &size).await
}

pub(super) async fn run(site: &Site) -> Vec<Figure> {
    let (shard, national) = (site.database("UP").await, site.database("national").await);
    let rows_of =
        async |table: &str| number(&shard, &format!("SELECT count(*) FROM {table}")).await;
    let students = rows_of("students").await;
    let whole = "pg_database_size(current_database())";
    let all = number(&shard, whole).await;
    let table = number(&shard, "pg_table_size('students')").await;
    let indexes = number(&shard, "pg_indexes_size('students')").await;
    let recent = table_bytes(&shard, "outbox").await + table_bytes(&shard, "upload_chunks").await;
    let mut figures = vec![Figure::plain(
        format!(
            "Bytes for each of the shard's {} records",
            grouped(students)
        ),
        format!(
            "**{}** in all, of which the record {}, its indexes {} and logs of recent writes {}; {} more in `national`, with the uploads' files",
            all / students,
            table / students,
            indexes / students,
            recent / students,
            number(&national, whole).await / students
        ),
    )];
    let mut others = Vec::new();
    for (table, words) in [
        ("schools", "schools"),
        ("past_enrolments", "past enrolments"),
        ("student_versions", "earlier versions"),
        ("transfers", "transfers"),
        ("audit_log", "audit entries"),
    ] {
        let rows = rows_of(table).await;
        let bytes = table_bytes(&shard, table).await / rows.max(1);
        others.push(format!("{} {words}, **{bytes}**", grouped(rows)));
    }
    figures.push(Figure::plain(
        "Its other rows, and the bytes of each",
        others.join("; "),
    ));
    figures
}
