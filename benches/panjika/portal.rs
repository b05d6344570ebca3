//! Opening a page of the portal, as a signed-in browser does.

use std::time::Duration;

use crate::harness::{Client, Site, http};

/// How the portal shows that a state's part of an answer, or a school's figures, are missing.
const INCOMPLETE: &str = r#"<p class="note warning">"#;

/// The page, on a connection of its own, or why it was not served whole.
pub(crate) async fn open(
    site: &Site,
    session: &Client,
    path: &str,
    patience: Duration,
) -> Result<String, String> {
    let request = http()
        .get(format!("{}{path}", site.url))
        .header("cookie", format!("panjika-session={}", session.token()))
        .timeout(patience);
    let why = |error: reqwest::Error| {
        if error.is_timeout() {
            format!("no answer in {} s", patience.as_secs())
        } else {
            error.without_url().to_string()
        }
    };
    let reply = request.send().await.map_err(why)?;
    let status = reply.status();
    let page = reply.text().await.map_err(why)?;
    if status != 200 {
        Err(format!("status {}", status.as_u16()))
    } else if !page.contains("/sign-out") {
        Err("not signed in".into())
    } else {
        Ok(page)
    }
}

pub(crate) fn has_warning(page: &str) -> bool {
    page.contains(INCOMPLETE)
}
