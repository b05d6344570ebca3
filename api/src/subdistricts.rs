//! Blocks and clusters: list, add, rename, split and merge.

use axum::Json;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use chrono::NaiveDate;
use panjika_model::{AreaLevel, BlockCode, Caller, ClusterCode, Invalid, Scope, text};
use panjika_registry::{ListedSubdistrict, Split, Target};
use panjika_router::Paging;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::area_filter::{AreaFilters, FILTERS, Narrowed};
use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, NoQuery, PageQuery, Paged, only_known};
use crate::reply::{List, located};
use crate::{App, AppState, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_blocks, create_block))
        .routes(routes!(read_block))
        .routes(routes!(rename_block))
        .routes(routes!(split_block))
        .routes(routes!(merge_block))
        .routes(routes!(list_clusters, create_cluster))
        .routes(routes!(read_cluster))
        .routes(routes!(rename_cluster))
        .routes(routes!(split_cluster))
        .routes(routes!(merge_cluster))
}

/// A block or a cluster.
#[derive(Serialize, ToSchema)]
struct Subdistrict {
    /// `block` or `cluster`.
    level: &'static str,
    /// It never changes.
    code: String,
    name: String,
    state_code: &'static str,
    district_code: String,
    /// A cluster's block, or a block's own code.
    block_code: String,
    /// How many schools it has now, closed ones too.
    schools: i64,
    /// Oldest first.
    former_names: Vec<FormerName>,
    /// Other spellings by which a list of schools finds it.
    spellings: Vec<String>,
    /// It was merged into another, or its upload was undone. Lists leave it out.
    retired: bool,
}

#[derive(Serialize, ToSchema)]
struct FormerName {
    name: String,
    /// The day on which the next name began.
    until: NaiveDate,
}

impl From<ListedSubdistrict> for Subdistrict {
    fn from(listed: ListedSubdistrict) -> Self {
        let one = listed.subdistrict;
        let code = one.code().to_owned();
        let former = one.former_names.into_iter().zip(listed.renamed_on);
        Self {
            level: one.area.role(),
            block_code: one
                .block
                .map_or_else(|| code.clone(), |block| block.to_string()),
            code,
            name: one.name,
            state_code: one.district.state().as_str(),
            district_code: one.district.to_string(),
            schools: listed.schools,
            former_names: former
                .map(|(name, until)| FormerName { name, until })
                .collect(),
            spellings: one.spellings,
            retired: one.retired,
        }
    }
}

type One = Reply<Json<Subdistrict>>;
type Parse = fn(&str) -> Result<Scope, Invalid>;

const DISTRICT: Parse = |code| code.parse().map(Scope::District);
const BLOCK: Parse = |code| code.parse().map(Scope::Block);
const CLUSTER: Parse = |code| code.parse().map(Scope::Cluster);

async fn list(
    app: &App,
    scope: Option<Scope>,
    level: AreaLevel,
    uri: &Uri,
    paging: &Paging,
) -> Reply<Json<List<Subdistrict>>> {
    only_known(uri, &[&FILTERS, &["limit", "cursor"]])?;
    let Some(scope) = scope else {
        return Ok(Json(List::empty()));
    };
    let (page, missing) = app
        .registry
        .subdistricts()
        .list(scope, level, paging)
        .await?;
    Ok(Json(List::new(page, &missing)))
}

async fn read(app: &App, caller: &Caller, area: Scope) -> One {
    Ok(Json(
        app.registry
            .subdistricts()
            .describe(caller.scope, area)
            .await?
            .into(),
    ))
}

fn target(body: &mut Body, code: Parse) -> Target {
    Target {
        code: body.text("code", code),
        name: body.text("name", text::place),
    }
}

async fn create(
    app: &App,
    caller: &Caller,
    mut body: Body,
    (field, parent): (&'static str, Parse),
    code: Parse,
) -> Reply<Response> {
    let parent = body.text(field, parent);
    let new = target(&mut body, code);
    let parent = body.finish_with(&[field, "name"], parent)?;
    let made = Subdistrict::from(
        app.registry
            .subdistricts()
            .create(caller, parent, &new)
            .await?,
    );
    Ok(located(
        StatusCode::CREATED,
        &format!("{}s/{}", made.level, made.code),
        Json(made),
    ))
}

async fn rename(app: &App, caller: &Caller, area: Scope, mut body: Body) -> One {
    let name = body.text("name", text::place);
    let date = body.date("date");
    let name = body.finish_with(&["name"], name)?;
    Ok(Json(
        app.registry
            .subdistricts()
            .rename(caller, area, &name, date)
            .await?
            .into(),
    ))
}

async fn split(app: &App, caller: &Caller, area: Scope, mut body: Body, code: Parse) -> One {
    let split = Split {
        to: target(&mut body, code),
        clusters: if area.level() == AreaLevel::Block {
            body.codes("clusters")
        } else {
            Vec::new()
        },
        schools: body.codes("schools"),
        date: body.date("date"),
    };
    body.finish()?;
    Ok(Json(
        app.registry
            .subdistricts()
            .split(caller, area, &split)
            .await?
            .into(),
    ))
}

async fn merge(app: &App, caller: &Caller, area: Scope, mut body: Body, code: Parse) -> One {
    let into = body.text("into", code);
    let date = body.date("date");
    let into = body.finish_with(&["into"], into)?;
    Ok(Json(
        app.registry
            .subdistricts()
            .merge(caller, area, into, date)
            .await?
            .into(),
    ))
}

/// Lists the blocks in scope, by code.
#[utoipa::path(get, path = "/blocks", tag = "areas", params(AreaFilters, PageQuery), responses((status = 200, body = List<Subdistrict>)))]
async fn list_blocks(
    app: AppState,
    Narrowed(scope): Narrowed,
    Paged(paging): Paged,
    uri: Uri,
) -> Reply<Json<List<Subdistrict>>> {
    list(&app, scope, AreaLevel::Block, &uri, &paging).await
}

/// Adds a block to a district. It gets a `code` unless one is given.
#[utoipa::path(post, path = "/blocks", tag = "areas",
    request_body(content = Object, example = json!({"district_code": "0925", "name": "North"})), responses((status = 201, body = Subdistrict)))]
async fn create_block(
    app: AppState,
    Auth(caller): Auth,
    _: NoQuery,
    body: Body,
) -> Reply<Response> {
    create(&app, &caller, body, ("district_code", DISTRICT), BLOCK).await
}

/// Reads a block.
#[utoipa::path(get, path = "/blocks/{code}", tag = "areas", params(("code" = String, Path)), responses((status = 200, body = Subdistrict)))]
async fn read_block(app: AppState, Auth(caller): Auth, Id(code): Id<BlockCode>, _: NoQuery) -> One {
    read(&app, &caller, Scope::Block(code)).await
}

/// Renames a block from a `date`, which is today unless given. For its district or higher.
#[utoipa::path(post, path = "/blocks/{code}/rename", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"name": "South", "date": "2026-04-01"})), responses((status = 200, body = Subdistrict)))]
async fn rename_block(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    _: NoQuery,
    body: Body,
) -> One {
    rename(&app, &caller, Scope::Block(code), body).await
}

/// Moves whole `clusters`, and `schools` that have none, to another block of the district, from a `date`.
/// That one is given by `code` or `name`, is made if it is new, and is the reply.
#[utoipa::path(post, path = "/blocks/{code}/split", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"name": "South", "clusters": ["0925010001"], "date": "2026-04-01"})), responses((status = 200, body = Subdistrict)))]
async fn split_block(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    _: NoQuery,
    body: Body,
) -> One {
    split(&app, &caller, Scope::Block(code), body, BLOCK).await
}

/// Moves all that a block has `into` another of its district, from a `date`, and retires it.
#[utoipa::path(post, path = "/blocks/{code}/merge", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"into": "092502", "date": "2026-04-01"})), responses((status = 200, body = Subdistrict)))]
async fn merge_block(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    _: NoQuery,
    body: Body,
) -> One {
    merge(&app, &caller, Scope::Block(code), body, BLOCK).await
}

/// Lists the clusters in scope, by code.
#[utoipa::path(get, path = "/clusters", tag = "areas", params(AreaFilters, PageQuery), responses((status = 200, body = List<Subdistrict>)))]
async fn list_clusters(
    app: AppState,
    Narrowed(scope): Narrowed,
    Paged(paging): Paged,
    uri: Uri,
) -> Reply<Json<List<Subdistrict>>> {
    list(&app, scope, AreaLevel::Cluster, &uri, &paging).await
}

/// Adds a cluster to a block. It gets a `code` unless one is given.
#[utoipa::path(post, path = "/clusters", tag = "areas",
    request_body(content = Object, example = json!({"block_code": "092501", "name": "North"})), responses((status = 201, body = Subdistrict)))]
async fn create_cluster(
    app: AppState,
    Auth(caller): Auth,
    _: NoQuery,
    body: Body,
) -> Reply<Response> {
    create(&app, &caller, body, ("block_code", BLOCK), CLUSTER).await
}

/// Reads a cluster.
#[utoipa::path(get, path = "/clusters/{code}", tag = "areas", params(("code" = String, Path)), responses((status = 200, body = Subdistrict)))]
async fn read_cluster(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    _: NoQuery,
) -> One {
    read(&app, &caller, Scope::Cluster(code)).await
}

/// Renames a cluster from a `date`, which is today unless given. For its block or higher.
#[utoipa::path(post, path = "/clusters/{code}/rename", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"name": "South", "date": "2026-04-01"})), responses((status = 200, body = Subdistrict)))]
async fn rename_cluster(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    _: NoQuery,
    body: Body,
) -> One {
    rename(&app, &caller, Scope::Cluster(code), body).await
}

/// Moves `schools` to another cluster of the block, from a `date`.
/// That one is given by `code` or `name`, is made if it is new, and is the reply.
#[utoipa::path(post, path = "/clusters/{code}/split", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"name": "South", "schools": ["09251234567"], "date": "2026-04-01"})), responses((status = 200, body = Subdistrict)))]
async fn split_cluster(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    _: NoQuery,
    body: Body,
) -> One {
    split(&app, &caller, Scope::Cluster(code), body, CLUSTER).await
}

/// Moves all that a cluster has `into` another of its block, from a `date`, and retires it.
#[utoipa::path(post, path = "/clusters/{code}/merge", tag = "areas", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"into": "0925010002", "date": "2026-04-01"})), responses((status = 200, body = Subdistrict)))]
async fn merge_cluster(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    _: NoQuery,
    body: Body,
) -> One {
    merge(&app, &caller, Scope::Cluster(code), body, CLUSTER).await
}
