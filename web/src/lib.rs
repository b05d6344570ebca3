//! The portal: pages rendered on the server, which work with no JavaScript.
//!
//! It reaches no database. Each page calls the API's own routes, inside the process and with the
//! person's token, so roles, scopes, masks, limits and the audit log cannot differ between the two.

mod api;
mod assets;
mod cookies;
mod fields;
mod forms;
mod labels;
mod page;
mod pages;
mod templates;
mod translations;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::{Router, middleware};
use minijinja::Environment;

pub use api::SamePage;

struct Portal {
    api: Router,
    /// People reach it over TLS.
    secure: bool,
    /// The templates, for each language's code.
    languages: BTreeMap<String, Environment<'static>>,
}

/// The portal's routes. `api` serves the API's.
pub fn router(api: Router, secure: bool) -> Router {
    let languages = translations::languages()
        .map(|language| (language.code.clone(), templates::environment(language)))
        .collect();
    let portal = Arc::new(Portal {
        api,
        secure,
        languages,
    });
    pages::routes()
        .layer(middleware::from_fn_with_state(
            portal,
            page::page_middleware,
        ))
        .merge(assets::routes())
}
