//! The query parameters that narrow a list to an area.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use panjika_model::{BlockCode, ClusterCode, DistrictCode, SchoolCode, Scope, State};
use panjika_registry::Error;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::App;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Query};

/// The names of the [`AreaFilters`].
pub(crate) const FILTERS: [&str; 5] = ["state", "district", "block", "cluster", "school"];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct AreaFilters {
    #[param(value_type = Option<String>)]
    state: Option<State>,
    #[param(value_type = Option<String>)]
    district: Option<DistrictCode>,
    /// A block's code.
    #[param(value_type = Option<String>)]
    block: Option<BlockCode>,
    /// A cluster's code.
    #[param(value_type = Option<String>)]
    cluster: Option<ClusterCode>,
    #[param(value_type = Option<String>)]
    school: Option<SchoolCode>,
}

impl AreaFilters {
    pub(crate) fn areas(&self) -> Vec<Scope> {
        let areas = [
            self.state.map(Scope::State),
            self.district.map(Scope::District),
            self.block.map(Scope::Block),
            self.cluster.map(Scope::Cluster),
            self.school.map(Scope::School),
        ];
        areas.into_iter().flatten().collect()
    }
}

/// The caller's scope, narrowed by the [`AreaFilters`]. `None` if nothing is in them all.
pub(crate) struct Narrowed(pub(crate) Option<Scope>);

impl FromRequestParts<Arc<App>> for Narrowed {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Reply<Self> {
        let Auth(caller) = Auth::from_request_parts(parts, app).await?;
        let Query(filters) = Query::<AreaFilters>::from_request_parts(parts, app).await?;
        Ok(Self(
            app.registry
                .areas()
                .overlap(caller.scope, &filters.areas())
                .await?,
        ))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct AreaQuery {
    /// Such as `state:UP`, `district:0925`, `block:092501`, `cluster:0925010001` or
    /// `school:09251234567`. The token's own scope unless given.
    #[param(value_type = Option<String>)]
    area: Option<Scope>,
}

/// The narrowest of the areas that an [`AreaQuery`] and the [`AreaFilters`] name, or else the
/// caller's scope. Whoever reads it must still check that the scope holds it.
pub(crate) struct Named(pub(crate) Scope);

impl FromRequestParts<Arc<App>> for Named {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Reply<Self> {
        let Auth(caller) = Auth::from_request_parts(parts, app).await?;
        let Query(AreaQuery { area }) = Query::from_request_parts(parts, app).await?;
        let Query(filters) = Query::<AreaFilters>::from_request_parts(parts, app).await?;
        let named = Vec::from_iter(area.into_iter().chain(filters.areas()));
        let area = match named[..] {
            [] => caller.scope,
            [only] => only,
            _ => {
                let overlap = app.registry.areas().overlap(caller.scope, &named).await?;
                overlap.ok_or(Error::NotFound("area"))?
            }
        };
        Ok(Self(area))
    }
}
