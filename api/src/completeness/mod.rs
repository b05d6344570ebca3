//! What is lacking in a school's records, filling it in, and counting a state's own fields.

mod children;
mod counts;
mod field_counts;
mod grid;

use serde_json::Value;

use crate::Routes;
use crate::guard::visit;

pub(crate) fn routes() -> Routes {
    let families = [
        children::routes(),
        counts::routes(),
        field_counts::routes(),
        grid::routes(),
    ];
    families.into_iter().fold(Routes::new(), Routes::merge)
}

/// One value of a record, masked as it is in the whole record.
fn shown(student: &panjika_model::Student, field: &str) -> Value {
    let Some(value) = student.value_of(field) else {
        return Value::Null;
    };
    let whole = value.exposed().filter(|_| visit::may_see_contacts());
    whole.map_or_else(|| value.to_json(), Value::from)
}
