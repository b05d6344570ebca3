//! Schools: create, read, list and update.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use chrono::{DateTime, Utc};
use panjika_model::profile::{self, PROFILE_YEAR};
use panjika_model::state_field::FieldKind;
use panjika_model::{
    Caller, Gap, Invalid, Problem, SchoolCode, SchoolEdit, SchoolFields, Values, Year, catalogue,
    text,
};
use panjika_registry::SchoolFilter;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::area_filter::AreaFilters;
use crate::body::Body;
use crate::error::{ApiError, Reply};
use crate::extract::{Auth, Id, IfMatch, PageQuery, Paged, Query, flag, parsed};
use crate::reply::{List, located, versioned};
use crate::{App, AppState, Routes, fields};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_school, list_schools))
        .routes(routes!(read_school, replace_school, patch_school))
        .routes(routes!(close_school))
        .routes(routes!(reopen_school))
        .routes(routes!(recode_school))
}

fn profile_schema() -> utoipa::openapi::Object {
    crate::services::schema(catalogue::SCHOOL)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct YearQuery {
    /// The year of the profile. Otherwise a read gives the latest, and a write changes the open one.
    #[param(value_type = Option<String>, example = "2025-26")]
    year: Option<Year>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct School {
    #[schema(example = "09251234567")]
    udise_code: String,
    name: String,
    /// For a new school, the start of its code unless given.
    #[schema(required = false, example = "0925")]
    district_code: String,
    #[schema(read_only)]
    state_code: &'static str,
    /// A name that is new in the district makes a block, unless it is near that of one.
    block: Option<String>,
    /// It never changes while the school stays in its block.
    #[schema(example = "092501")]
    block_code: Option<String>,
    cluster: Option<String>,
    #[schema(example = "0925010001")]
    cluster_code: Option<String>,
    pincode: Option<String>,
    #[serde(flatten)]
    #[schema(schema_with = profile_schema)]
    profile: Values,
    /// The year of the report that is shown. Absent if there is none up to the year asked for, and in a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(read_only, value_type = Option<String>, nullable = false, example = "2026-27")]
    profile_year: Option<serde_json::Value>,
    /// The profile's values that contradict one another. A list leaves them out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(read_only, required = false, value_type = Vec<Object>)]
    warnings: Vec<Problem>,
    /// Registered from a student roster, and not yet confirmed with its name.
    #[schema(read_only)]
    provisional: bool,
    #[schema(read_only)]
    closed: bool,
    /// The year that a new child joins. A list leaves it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(read_only, nullable = false, example = "2026-27")]
    open_year: Option<String>,
    /// The earliest year in which it still has an enrolled child. Absent if it has none, and in a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(read_only, nullable = false)]
    earliest_open_year: Option<String>,
    #[schema(read_only)]
    data_version: i32,
    #[schema(read_only)]
    created_at: DateTime<Utc>,
    #[schema(read_only)]
    updated_at: DateTime<Utc>,
}

impl From<panjika_model::School> for School {
    fn from(mut school: panjika_model::School) -> Self {
        Self {
            udise_code: school.udise_code.to_string(),
            name: school.name,
            district_code: school.district_code.to_string(),
            state_code: school.udise_code.state().as_str(),
            block: school.block,
            block_code: school.block_code.map(|code| code.to_string()),
            cluster: school.cluster,
            cluster_code: school.cluster_code.map(|code| code.to_string()),
            pincode: school.pincode,
            profile_year: school.profile.remove(PROFILE_YEAR),
            warnings: Vec::new(),
            profile: school.profile,
            provisional: school.provisional,
            closed: school.closed,
            open_year: None,
            earliest_open_year: None,
            data_version: school.data_version,
            created_at: school.created_at,
            updated_at: school.updated_at,
        }
    }
}

async fn reply(app: &App, school: panjika_model::School) -> Reply<Response> {
    reply_in_year(app, school, None).await
}

async fn reply_in_year(
    app: &App,
    school: panjika_model::School,
    year: Option<Year>,
) -> Reply<Response> {
    let school = app
        .registry
        .schools()
        .with_reports(school)
        .await?
        .in_year(year);
    let years = app.registry.schools().open_years(&school).await?;
    let school = School {
        warnings: profile::school::contradictions(&school.profile),
        open_year: Some(years.open.to_string()),
        earliest_open_year: years.earliest.map(|year| year.to_string()),
        ..school.into()
    };
    Ok(versioned(school.data_version, school))
}

/// Reads a `whole` record or a patch, for the school in the path if there is one.
async fn read(
    (app, caller): (&App, &Caller),
    mut body: Body,
    in_path: Option<SchoolCode>,
    whole: bool,
    year: Option<Year>,
) -> Reply<(SchoolEdit, Option<i32>)> {
    let state = in_path
        .map(SchoolCode::state)
        .or(body.state_of("udise_code"));
    let of_state = (caller.scope, FieldKind::Schools);
    let mut profile =
        fields::values_in(app, of_state, &mut body, (state, in_path.is_none())).await?;
    let in_body: Option<SchoolCode> = body.text("udise_code", str::parse);
    if in_path
        .zip(in_body)
        .is_some_and(|(in_path, in_body)| in_path != in_body)
    {
        body.refuse(
            "udise_code",
            "read_only",
            Invalid::new(
                "differs_from_path",
                "differs from the code in the path. Leave it out.",
            ),
        );
    }
    let name = body.text("name", text::place);
    let district_code = body.text("district_code", str::parse);
    let block = body.text("block", text::place);
    let block_code = body.text("block_code", str::parse);
    let cluster = body.text("cluster", text::place);
    let cluster_code = body.text("cluster_code", str::parse);
    let moved_on = body.date("moved_on");
    body.keep_if_absent(&["block", "block_code", "cluster", "cluster_code"]);
    let pincode = body.text("pincode", SchoolFields::parse_pincode);
    profile.extend(body.values(catalogue::SCHOOL, whole));
    let version = body.version();
    body.require(&["name"], whole);
    body.require(&["udise_code"], in_path.is_none());
    body.ignore(&[
        "state_code",
        PROFILE_YEAR,
        "warnings",
        "provisional",
        "closed",
        "open_year",
        "earliest_open_year",
        "created_at",
        "updated_at",
    ]);
    let clear = body.finish_record(catalogue::SCHOOL, whole)?;
    let udise_code = in_path
        .or(in_body)
        .ok_or_else(|| ApiError::internal(&"a required field was not required"))?;
    let set = SchoolFields {
        name,
        district_code,
        block,
        block_code,
        cluster,
        cluster_code,
        pincode,
        profile,
        ..SchoolFields::new(udise_code)
    };
    Ok((
        SchoolEdit {
            set,
            clear,
            year,
            moved_on,
        },
        version,
    ))
}

/// Registers a school. For a district or higher.
#[utoipa::path(post, path = "/schools", tag = "schools", params(YearQuery), request_body = School, responses((status = 201, body = School)))]
async fn create_school(
    app: AppState,
    Auth(caller): Auth,
    Query(YearQuery { year }): Query<YearQuery>,
    body: Body,
) -> Reply<Response> {
    let (edit, _) = read((&app, &caller), body, None, true, year).await?;
    let school = app
        .registry
        .schools()
        .create_in_year(&caller, edit.set, year)
        .await?;
    Ok(located(
        StatusCode::CREATED,
        &format!("schools/{}", school.udise_code),
        reply(&app, school).await?,
    ))
}

/// Reads a school. An old code leads to the school under its new one.
#[utoipa::path(get, path = "/schools/{code}", tag = "schools", params(("code" = String, Path), YearQuery), responses((status = 200, body = School)))]
async fn read_school(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(YearQuery { year }): Query<YearQuery>,
) -> Reply<Response> {
    let school = app.registry.schools().get(caller.scope, code).await?;
    reply_in_year(&app, school, year).await
}

/// Replaces a school's details. Its district, block and cluster stay unless given.
#[utoipa::path(put, path = "/schools/{code}", tag = "schools", request_body = School,
    params(("code" = String, Path), ("If-Match" = Option<String>, Header), YearQuery), responses((status = 200, body = School)))]
async fn replace_school(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    IfMatch(seen): IfMatch,
    Query(YearQuery { year }): Query<YearQuery>,
    body: Body,
) -> Reply<Response> {
    let (edit, version) = read((&app, &caller), body, Some(code), true, year).await?;
    let school = app
        .registry
        .schools()
        .edit(&caller, &edit, seen.or(version))
        .await?;
    reply_in_year(&app, school, year).await
}

/// Changes the fields given. A change of district needs both districts in scope, and the students follow.
/// `moved_on` dates a change of district, block or cluster.
#[utoipa::path(patch, path = "/schools/{code}", tag = "schools", request_body(content = Object, example = json!({"block": "North"})),
    params(("code" = String, Path), ("If-Match" = Option<String>, Header), YearQuery), responses((status = 200, body = School)))]
async fn patch_school(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    IfMatch(seen): IfMatch,
    Query(YearQuery { year }): Query<YearQuery>,
    body: Body,
) -> Reply<Response> {
    let (edit, version) = read((&app, &caller), body, Some(code), false, year).await?;
    let school = app
        .registry
        .schools()
        .edit(&caller, &edit, seen.or(version))
        .await?;
    reply_in_year(&app, school, year).await
}

/// Closes a school, and releases its students. For its district or higher.
#[utoipa::path(post, path = "/schools/{code}/close", tag = "schools", params(("code" = String, Path)), responses((status = 200, body = School)))]
async fn close_school(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
) -> Reply<Response> {
    let school = app
        .registry
        .schools()
        .set_closed(&caller, code, true)
        .await?;
    reply(&app, school).await
}

/// Opens a closed school again. Released students come back by transfer.
#[utoipa::path(post, path = "/schools/{code}/reopen", tag = "schools", params(("code" = String, Path)), responses((status = 200, body = School)))]
async fn reopen_school(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
) -> Reply<Response> {
    let school = app
        .registry
        .schools()
        .set_closed(&caller, code, false)
        .await?;
    reply(&app, school).await
}

/// Gives a school a new code, and optionally a `district_code`, in any state. Its students follow,
/// and the old code stays as an alias.
#[utoipa::path(post, path = "/schools/{code}/recode", tag = "schools", params(("code" = String, Path)),
    request_body(content = Object, example = json!({"udise_code": "37070100101"})), responses((status = 200, body = School)))]
async fn recode_school(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    mut body: Body,
) -> Reply<Response> {
    let new_code = body.text("udise_code", str::parse);
    let district = body.text("district_code", str::parse);
    let school = app
        .registry
        .schools()
        .recode(
            &caller,
            code,
            body.finish_with(&["udise_code"], new_code)?,
            district,
        )
        .await?;
    reply(&app, school).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct ListQuery {
    /// Only the open schools that have, or have not, any student enrolled for this academic year.
    #[serde(default, deserialize_with = "flag")]
    reported: Option<bool>,
    /// Words of the name, or their beginnings, in any order.
    q: Option<String>,
    /// Only open schools that lack a facility, such as `girls_toilets`, or that have `no_pupils`, `no_teacher` or `one_teacher`.
    #[serde(default, deserialize_with = "parsed")]
    #[param(value_type = Option<String>)]
    gap: Option<Gap>,
    management: Option<String>,
    school_category: Option<String>,
    location: Option<String>,
}

impl ListQuery {
    pub(crate) fn filter(self, areas: &AreaFilters) -> Reply<SchoolFilter> {
        let refuse = |name: &str, why: Invalid| ApiError::bad_parameter(name, why.about(name));
        let filters = [
            ("management", self.management),
            ("school_category", self.school_category),
            ("location", self.location),
        ];
        let mut profile = Values::new();
        for field in catalogue::SCHOOL {
            if let Some((name, Some(value))) = filters.iter().find(|(name, _)| *name == field.name)
            {
                profile.insert(
                    (*name).into(),
                    field
                        .shape
                        .read(&value.as_str().into())
                        .map_err(|why| refuse(name, why))?,
                );
            }
        }
        Ok(SchoolFilter {
            areas: areas.areas(),
            reported: self.reported,
            name: self
                .q
                .map(|name| text::label(&name))
                .transpose()
                .map_err(|why| refuse("q", why))?,
            gap: self.gap,
            profile,
        })
    }
}

/// Lists the schools in scope, by state and code.
#[utoipa::path(get, path = "/schools", tag = "schools", params(ListQuery, AreaFilters, PageQuery), responses((status = 200, body = List<School>)))]
async fn list_schools(
    app: AppState,
    Auth(caller): Auth,
    Query(query): Query<ListQuery>,
    Query(areas): Query<AreaFilters>,
    Paged(paging): Paged,
) -> Reply<Json<List<School>>> {
    let (page, missing) = app
        .registry
        .schools()
        .list(caller.scope, &query.filter(&areas)?, &paging)
        .await?;
    Ok(Json(List::new(page, &missing)))
}
