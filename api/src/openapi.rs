//! The OpenAPI document, completed with what all routes share, and Swagger UI.

use std::sync::Arc;

use axum::Router;

use panjika_analytics::{Enrolment, Indicators, Measure, Ranking};
use utoipa::OpenApi as _;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};
use utoipa_swagger_ui::{Config, SwaggerUi};

use crate::error::ProblemDetails;
use crate::guard::rules::{self, Rule};
use crate::reply::{File, Format};
use crate::{App, BASE};

#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "Panjika",
        description = "A national register of school students."
    ),
    components(schemas(ProblemDetails, File, Format, Enrolment, Indicators, Measure, Ranking))
)]
struct Base;

fn document(paths: OpenApi) -> OpenApi {
    let mut document = Base::openapi().merge_from(paths);
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document
        .components
        .get_or_insert_default()
        .add_security_scheme("token", bearer);
    let refusal = ResponseBuilder::new()
        .description("The request was refused, or could not be served.")
        .content(
            "application/problem+json",
            Content::new(Some(Ref::from_schema_name("ProblemDetails"))),
        )
        .build();
    for (path, item) in &mut document.paths.paths {
        let operations = [
            ("GET", &mut item.get),
            ("POST", &mut item.post),
            ("PUT", &mut item.put),
            ("PATCH", &mut item.patch),
            ("DELETE", &mut item.delete),
        ];
        for (method, operation) in operations {
            let Some(operation) = operation else { continue };
            operation
                .responses
                .responses
                .insert("default".into(), refusal.clone().into());
            let role = match rules::of(method, path).map(|(rule, _)| rule) {
                None => continue,
                Some(Rule::Probe | Rule::Public) => "public",
                Some(Rule::SignedIn) => "any",
                Some(Rule::Marks) => "device",
                Some(Rule::Needs(role)) => role.as_str(),
            };
            operation
                .extensions
                .get_or_insert_default()
                .insert("x-least-role".into(), role.into());
            if role != "public" {
                operation.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
            }
        }
    }
    document
}

pub(crate) fn routes(paths: OpenApi) -> Router<Arc<App>> {
    let docs = format!("{BASE}/docs");
    let json = format!("{BASE}/openapi.json");
    // The default validator would send the document's address to another site.
    let config = Config::from(json.clone()).validator_url("none");

    Router::from(
        SwaggerUi::new(docs)
            .url(json, document(paths))
            .config(config),
    )
}
