//! The figures of blocks and clusters. Each year counts the schools that the area had at its end.

use axum::Json;
use axum::http::Uri;
use axum::response::Response;
use panjika_analytics::Dropout;
use panjika_model::{AreaLevel, BlockCode, Caller, ClusterCode, DistrictCode, Scope};
use utoipa_axum::routes;

use super::indicators::{IndicatorsReply, YearQuery, dropouts, indicators};
use super::{
    EnrolmentReply, FormatQuery, RANKING, RankQuery, RankingReply, answer, enrolment, item_rows,
};
use crate::error::Reply;
use crate::extract::{Auth, Id, PageQuery, Paged, Query, only_known};
use crate::reply::List;
use crate::{App, AppState, Routes};

const OF_FIGURES: &[&str] = &["year", "format"];

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(rank_blocks_of_district))
        .routes(routes!(block_enrollment))
        .routes(routes!(block_indicators))
        .routes(routes!(block_dropouts))
        .routes(routes!(rank_clusters_of_block))
        .routes(routes!(rank_schools_of_block))
        .routes(routes!(cluster_enrollment))
        .routes(routes!(cluster_indicators))
        .routes(routes!(cluster_dropouts))
        .routes(routes!(rank_schools_of_cluster))
}

async fn rank(
    app: &App,
    caller: &Caller,
    (area, level): (Scope, AreaLevel),
    query: RankQuery,
    uri: &Uri,
) -> Reply<Response> {
    only_known(uri, &[OF_FIGURES, &["by"]])?;
    let by = query.by.unwrap_or_default();
    let ranking = app
        .analytics
        .rank_parts(caller.scope, area, level, by, query.year)
        .await?;
    let stem = format!("ranking-{}", area.code().unwrap_or_default());
    answer(ranking, query.format, stem, RANKING, item_rows).await
}

/// Ranks a district's blocks.
#[utoipa::path(get, path = "/analytics/district/{code}/blocks", tag = "analytics", params(("code" = String, Path), RankQuery), responses(RankingReply))]
async fn rank_blocks_of_district(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<DistrictCode>,
    Query(query): Query<RankQuery>,
    uri: Uri,
) -> Reply<Response> {
    rank(
        &app,
        &caller,
        (Scope::District(code), AreaLevel::Block),
        query,
        &uri,
    )
    .await
}

/// A block's enrolment.
#[utoipa::path(get, path = "/analytics/block/{code}/enrollment", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(EnrolmentReply))]
async fn block_enrollment(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    Query(query): Query<FormatQuery>,
    uri: Uri,
) -> Reply<Response> {
    only_known(&uri, &[OF_FIGURES])?;
    enrolment(&app, &caller, Scope::Block(code), query).await
}

/// A block's dropout, promotion, repetition and transition rates.
#[utoipa::path(get, path = "/analytics/block/{code}/dropout-rate", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(IndicatorsReply))]
async fn block_indicators(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    Query(query): Query<FormatQuery>,
    uri: Uri,
) -> Reply<Response> {
    only_known(&uri, &[OF_FIGURES])?;
    indicators(&app, &caller, Scope::Block(code), query).await
}

/// The children of the year before, at the block's present schools, who are now enrolled nowhere.
#[utoipa::path(get, path = "/analytics/block/{code}/dropouts", tag = "analytics", params(("code" = String, Path), YearQuery, PageQuery), responses((status = 200, body = List<Dropout>)))]
async fn block_dropouts(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    Query(query): Query<YearQuery>,
    Paged(paging): Paged,
    uri: Uri,
) -> Reply<Json<List<Dropout>>> {
    only_known(&uri, &[&["year", "limit", "cursor"]])?;
    dropouts(&app, &caller, Scope::Block(code), query, &paging).await
}

/// Ranks a block's clusters.
#[utoipa::path(get, path = "/analytics/block/{code}/clusters", tag = "analytics", params(("code" = String, Path), RankQuery), responses(RankingReply))]
async fn rank_clusters_of_block(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    Query(query): Query<RankQuery>,
    uri: Uri,
) -> Reply<Response> {
    rank(
        &app,
        &caller,
        (Scope::Block(code), AreaLevel::Cluster),
        query,
        &uri,
    )
    .await
}

/// Ranks a block's schools.
#[utoipa::path(get, path = "/analytics/block/{code}/schools", tag = "analytics", params(("code" = String, Path), RankQuery), responses(RankingReply))]
async fn rank_schools_of_block(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<BlockCode>,
    Query(query): Query<RankQuery>,
    uri: Uri,
) -> Reply<Response> {
    rank(
        &app,
        &caller,
        (Scope::Block(code), AreaLevel::School),
        query,
        &uri,
    )
    .await
}

/// A cluster's enrolment.
#[utoipa::path(get, path = "/analytics/cluster/{code}/enrollment", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(EnrolmentReply))]
async fn cluster_enrollment(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    Query(query): Query<FormatQuery>,
    uri: Uri,
) -> Reply<Response> {
    only_known(&uri, &[OF_FIGURES])?;
    enrolment(&app, &caller, Scope::Cluster(code), query).await
}

/// A cluster's dropout, promotion, repetition and transition rates.
#[utoipa::path(get, path = "/analytics/cluster/{code}/dropout-rate", tag = "analytics", params(("code" = String, Path), FormatQuery), responses(IndicatorsReply))]
async fn cluster_indicators(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    Query(query): Query<FormatQuery>,
    uri: Uri,
) -> Reply<Response> {
    only_known(&uri, &[OF_FIGURES])?;
    indicators(&app, &caller, Scope::Cluster(code), query).await
}

/// The children of the year before, at the cluster's present schools, who are now enrolled nowhere.
#[utoipa::path(get, path = "/analytics/cluster/{code}/dropouts", tag = "analytics", params(("code" = String, Path), YearQuery, PageQuery), responses((status = 200, body = List<Dropout>)))]
async fn cluster_dropouts(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    Query(query): Query<YearQuery>,
    Paged(paging): Paged,
    uri: Uri,
) -> Reply<Json<List<Dropout>>> {
    only_known(&uri, &[&["year", "limit", "cursor"]])?;
    dropouts(&app, &caller, Scope::Cluster(code), query, &paging).await
}

/// Ranks a cluster's schools.
#[utoipa::path(get, path = "/analytics/cluster/{code}/schools", tag = "analytics", params(("code" = String, Path), RankQuery), responses(RankingReply))]
async fn rank_schools_of_cluster(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<ClusterCode>,
    Query(query): Query<RankQuery>,
    uri: Uri,
) -> Reply<Response> {
    rank(
        &app,
        &caller,
        (Scope::Cluster(code), AreaLevel::School),
        query,
        &uri,
    )
    .await
}
