//! The minimum role for each route. A route that is not listed refuses every request.
//!
//! Scopes are not checked here: each function behind a route takes the scope.

use panjika_model::Role::{self, Administrator, DataEntry, Viewer};

use crate::BASE;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    /// For a supervisor's probes, which must never be limited.
    Probe,
    Public,
    /// Any valid token, even one whose holder has yet to set up a second factor.
    SignedIn,
    Needs(Role),
    /// A device, or whoever may enter data.
    Marks,
}

use Rule::{Marks, Needs, Probe, Public, SignedIn};

const RULES: &[(Rule, &[&str])] = &[
    (Probe, &["GET /health", "GET /ready"]),
    (
        Public,
        &[
            "GET /metrics",
            "GET /.well-known/jwks.json",
            "POST /auth/login",
            "POST /auth/password-reset",
            "POST /auth/password-reset/confirm",
            "POST /oauth/token",
        ],
    ),
    (
        SignedIn,
        &[
            "GET /auth/me",
            "POST /auth/logout",
            "POST /auth/password",
            "POST /auth/totp",
            "POST /auth/totp/confirm",
        ],
    ),
    (Marks, &["POST /attendance/batch"]),
    (
        Needs(Viewer),
        &[
            "GET /analytics/school/{code}/summary",
            "GET /analytics/cluster/{code}/enrollment",
            "GET /analytics/cluster/{code}/dropout-rate",
            "GET /analytics/cluster/{code}/schools",
            "GET /analytics/block/{code}/enrollment",
            "GET /analytics/block/{code}/dropout-rate",
            "GET /analytics/block/{code}/clusters",
            "GET /analytics/block/{code}/schools",
            "GET /analytics/district/{code}/blocks",
            "GET /analytics/district/{code}/enrollment",
            "GET /analytics/district/{code}/dropout-rate",
            "GET /analytics/state/{code}/enrollment",
            "GET /analytics/state/{code}/dropout-rate",
            "GET /analytics/state/{code}/districts",
            "GET /analytics/national/enrollment",
            "GET /analytics/national/dropout-rate",
            "GET /analytics/national/states",
            "GET /analytics/national/districts",
            "GET /analytics/services/{topic}",
            "GET /attendance/flags",
            "GET /blocks",
            "GET /blocks/{code}",
            "GET /certifications",
            "GET /clusters",
            "GET /clusters/{code}",
            "GET /districts",
            "GET /meals",
            "GET /meals/export",
            "GET /scholarships/schemes",
            "GET /schools",
            "GET /schools/export.geojson",
            "GET /schools/nearby",
            "GET /schools/{code}",
        ],
    ),
    (
        Needs(DataEntry),
        &[
            "GET /analytics/block/{code}/dropouts",
            "GET /analytics/cluster/{code}/dropouts",
            "GET /analytics/district/{code}/dropouts",
            "GET /attendance/at-risk",
            "POST /attendance/bulk-upload",
            "POST /districts/bulk-upload",
            "PUT /drafts/{id}",
            "GET /duplicates",
            "GET /duplicates/{id}",
            "POST /duplicates/{id}/dismiss",
            "POST /integrations/aadhaar/verify",
            "POST /integrations/digilocker/fetch-documents",
            "POST /meals",
            "POST /meals/bulk-upload",
            "GET /reconciliations",
            "GET /reconciliations/{id}",
            "GET /reconciliations/{id}/findings",
            "GET /scholarships/runs",
            "POST /scholarships/runs",
            "GET /scholarships/runs/{id}",
            "GET /scholarships/runs/{id}/children",
            "GET /scholarships/runs/{id}/payments",
            "POST /schools",
            "POST /schools/bulk-upload",
            "PUT /schools/{code}",
            "PATCH /schools/{code}",
            "GET /schools/{code}/attendance",
            "PUT /schools/{code}/attendance",
            "POST /schools/{code}/progression",
            "POST /schools/{code}/progression/undo",
            "POST /schools/{code}/progression/upload",
            "GET /search/students",
            "GET /states/{code}/values",
            "GET /students",
            "POST /students",
            "POST /students/bulk-upload",
            "GET /students/export",
            "GET /students/{pen}",
            "PUT /students/{pen}",
            "PATCH /students/{pen}",
            "DELETE /students/{pen}/archive",
            "POST /students/{pen}/consents",
            "POST /students/{pen}/erasure",
            "GET /students/{pen}/enrolments",
            "GET /students/{pen}/history",
            "POST /students/{pen}/restore",
            "POST /students/{pen}/transfers",
            "GET /students/{pen}/verification",
            "GET /teachers",
            "POST /teachers",
            "POST /teachers/bulk-upload",
            "GET /teachers/{id}",
            "PATCH /teachers/{id}",
            "GET /teachers/{id}/class",
            "GET /teachers/{id}/history",
            "POST /teachers/{id}/qualifications",
            "POST /teachers/{id}/training",
            "POST /teachers/{id}/transfers",
            "GET /transfers",
            "GET /transfers/{id}",
            "POST /transfers/{id}/approve",
            "POST /transfers/{id}/cancel",
            "POST /transfers/{id}/reject",
            "GET /uploads",
            "GET /uploads/template.xlsx",
            "GET /uploads/{id}",
            "GET /uploads/{id}/absent",
            "POST /uploads/{id}/absent",
            "POST /uploads/{id}/confirm",
            "GET /uploads/{id}/fixes",
            "POST /uploads/{id}/fixes",
            "POST /uploads/{id}/mapping",
            "GET /uploads/{id}/result.xlsx",
            "GET /uploads/{id}/review",
            "GET /uploads/{id}/rows",
            "POST /uploads/{id}/undo",
        ],
    ),
    (
        Needs(Administrator),
        &[
            "GET /accounts",
            "POST /accounts",
            "GET /accounts/{id}",
            "POST /accounts/{id}/activate",
            "POST /accounts/{id}/deactivate",
            "POST /accounts/{id}/reset",
            "POST /analytics/population",
            "GET /audit",
            "POST /blocks",
            "POST /blocks/{code}/merge",
            "POST /blocks/{code}/rename",
            "POST /blocks/{code}/split",
            "POST /certifications",
            "POST /certifications/reopen",
            "POST /clusters",
            "POST /clusters/{code}/merge",
            "POST /clusters/{code}/rename",
            "POST /clusters/{code}/split",
            "POST /districts/{code}/rename",
            "POST /districts/{code}/split",
            "POST /duplicates/{id}/merge",
            "POST /duplicates/{id}/undo",
            "GET /erasures",
            "POST /erasures/{id}/approve",
            "POST /erasures/{id}/reject",
            "POST /payments/bulk-upload",
            "POST /scholarships/runs/{id}/approve",
            "GET /scholarships/runs/{id}/payment-file",
            "POST /scholarships/runs/{id}/retry",
            "POST /scholarships/schemes",
            "POST /schools/{code}/close",
            "POST /schools/{code}/recode",
            "POST /schools/{code}/reopen",
            "PATCH /states/{code}/values",
            "GET /status",
            "GET /students/{pen}/audit",
            "GET /students/{pen}/export",
            "POST /teachers/{id}/qualifications/verify",
        ],
    ),
];

/// The methods that a route's pattern takes, each with its rule and the route's name.
pub(crate) fn of_path(path: &str) -> impl Iterator<Item = (&'static str, Rule, &'static str)> {
    let path = path.strip_prefix(BASE).unwrap_or(path);
    RULES.iter().flat_map(move |(rule, routes)| {
        routes.iter().filter_map(move |route| {
            Some((route.strip_suffix(path)?.strip_suffix(' ')?, *rule, *route))
        })
    })
}

pub(crate) fn of(method: &str, path: &str) -> Option<(Rule, &'static str)> {
    let method = if method == "HEAD" { "GET" } else { method };
    of_path(path)
        .find(|(taken, ..)| *taken == method)
        .map(|(_, rule, route)| (rule, route))
}
