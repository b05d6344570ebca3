//! Filling one field for many of a school's children.

use axum::Json;
use panjika_model::completeness::{Cell, MAX_CELLS};
use panjika_model::{Invalid, Problem, SchoolCode};
use panjika_registry::completeness::{Completeness, FilledCell};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::body::Body;
use crate::error::Reply;
use crate::extract::{Auth, Id, Query, flag};
use crate::guard::visit;
use crate::{AppState, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(fill_grid))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct GridQuery {
    /// A student's field, built in or the state's own.
    #[param(example = "blood_group")]
    field: String,
    /// Checks every cell and says what would change, but saves nothing.
    #[serde(default, deserialize_with = "flag")]
    #[param(required = false)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct GridChange {
    pen: String,
    /// A secret is masked as it is in the child's record.
    from: Value,
    to: Value,
    /// The record's version now. Send it with `from` to take the change back.
    data_version: i32,
    /// Why the new value is unlikely.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>, required = false)]
    warnings: Vec<Problem>,
}

#[derive(Serialize, ToSchema)]
struct GridResult {
    dry_run: bool,
    /// The children whose value was changed or, in a dry run, would be.
    updated: usize,
    /// Those whose value was stored already.
    unchanged: usize,
    changes: Vec<GridChange>,
}

fn read_cell(given: &Value) -> Option<Cell> {
    let members = given.as_object().filter(|members| members.len() == 3)?;
    Some(Cell {
        pen: members.get("pen")?.as_str()?.parse().ok()?,
        seen: members.get("data_version")?.as_i64()?.try_into().ok()?,
        value: members.get("value")?.clone(),
    })
}

fn read_cells(given: &Value) -> Result<Vec<Cell>, Invalid> {
    const NOT_CELLS: Invalid = Invalid::new(
        "not_a_list_of_cells",
        "is not a list of cells. Give each child once, with pen, data_version and value.",
    );
    const { assert!(MAX_CELLS == 100, "the message below states the limit") };
    let given = given.as_array().ok_or(NOT_CELLS)?;
    if given.len() > MAX_CELLS {
        return Err(Invalid::new(
            "over_100_cells",
            "is too long. Send at most 100 children at a time.",
        ));
    }
    let mut cells = Vec::<Cell>::new();
    for cell in given {
        let is_new = |cell: &Cell| cells.iter().all(|other| other.pen != cell.pen);
        let cell = read_cell(cell).filter(is_new).ok_or(NOT_CELLS)?;
        cells.push(cell);
    }
    Ok(cells)
}

/// Sets one field for up to 100 enrolled children: for all of them, or for none. Null empties it.
/// A cell's `data_version` is the one that was read. The cell is refused with `stale_version` if
/// this field has changed since. A 422 names each cell at fault as `PEN.field`.
#[utoipa::path(patch, path = "/schools/{code}/grid", tag = "fields", params(("code" = String, Path), GridQuery),
    request_body(content = Object, example = json!({"cells": [{"pen": "UP-2026-1A2B3C4D", "data_version": 1, "value": "A+"}]})),
    responses((status = 200, body = GridResult)))]
async fn fill_grid(
    app: AppState,
    Auth(caller): Auth,
    Id(code): Id<SchoolCode>,
    Query(GridQuery { field, dry_run }): Query<GridQuery>,
    mut body: Body,
) -> Reply<Json<GridResult>> {
    let cells = body.value("cells", read_cells);
    let cells = body.finish_with(&["cells"], cells)?;
    let filled = Completeness(&app.registry)
        .fill(&caller, (code, &field), &cells, dry_run)
        .await?;
    let change = |cell: FilledCell| GridChange {
        pen: visit::show(cell.after.pen),
        from: super::shown(&cell.before, &field),
        to: super::shown(&cell.after, &field),
        data_version: cell.after.data_version,
        warnings: cell.warnings,
    };
    Ok(Json(GridResult {
        dry_run,
        updated: filled.changed.len(),
        unchanged: filled.unchanged,
        changes: filled.changed.into_iter().map(change).collect(),
    }))
}
