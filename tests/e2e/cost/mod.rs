//! What a request costs: the databases that it asks, and the rows that it reads.

mod audit;
mod country;
mod indexes;
mod meter;
mod requests;
mod search;
mod transfers;

use std::sync::LazyLock;

use serde_json::Value;

use crate::harness::{Client, Profile, Reply, Site, eventually, http};

/// For tests that lock tables or plant rows. Each keeps to states of its own.
static SITE: LazyLock<Site> = LazyLock::new(|| Site::start("cost", Profile::Small));

/// A page of the portal, as the holder of the client's token sees it.
async fn page(site: &Site, client: &Client, path: &str) -> Reply {
    let cookie = format!("panjika-session={}", client.token());
    let request = http().get(format!("{}{path}", site.url));
    Reply::to(request.header("cookie", cookie)).await
}

/// Waits until a list has these values of `field`, and returns its items.
async fn lists(client: &Client, path: &str, field: &str, wanted: &[&str]) -> Vec<Value> {
    eventually(async || {
        let items = client.items(path).await;
        if crate::fixtures::each(&items, field) == wanted {
            Ok(items)
        } else {
            Err(format!("{path} should have {wanted:?}: {items:?}"))
        }
    })
    .await
}

/// Waits until a query gives a row.
async fn holds(site: &Site, database: &str, query: &str) {
    let database = site.database(database).await;
    eventually(async || {
        let rows = database.query(query, &[]).await.unwrap();
        rows.first().map(drop).ok_or(query.to_owned())
    })
    .await;
}

/// Waits until lists read other states' audit entries from the copies.
async fn audit_is_copied(site: &Site) {
    let all = "SELECT FROM audit_copied WHERE caught_up HAVING count(*) = 36";
    holds(site, "national", all).await;
}
