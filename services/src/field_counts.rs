//! Counting an area's students, teachers or schools by a field that their state has defined.

use std::collections::HashMap;
use std::time::Duration;

use panjika_model::Scope;
use panjika_model::state_field::{FieldKind, StateField, ValueType, state_of};
use panjika_registry::completeness::value_sql;
use panjika_registry::{Area, Error, handle};
use serde_json::Value;

handle!(FieldCounts);

pub struct CountedField {
    pub field: StateField,
    pub area: Scope,
    pub stated: i64,
    pub not_stated: i64,
    /// For a flag or a list: every value on offer, and any former one that a record still holds.
    pub values: Option<Vec<(Value, i64)>>,
}

/// Enrolled students, serving teachers or open schools. A field's name has only letters, digits and `_`.
fn count_sql(field: &StateField, area: Area) -> String {
    let name = &field.name;
    let schools = format!("schools WHERE {}", area.filter());
    let in_area = format!("school_udise_code = ANY(ARRAY(SELECT udise_code FROM {schools}))");
    let (value, records) = match field.kind {
        FieldKind::Students => (
            value_sql(field.field()),
            format!("students WHERE status = 'active' AND {in_area}"),
        ),
        FieldKind::Teachers => (
            format!("(body ->> '{name}')"),
            format!("teachers WHERE body ->> 'service' = 'serving' AND {in_area}"),
        ),
        FieldKind::Schools => (
            format!("(profile ->> '{name}')"),
            format!("{schools} AND NOT closed"),
        ),
    };
    let group = match field.value_type {
        ValueType::Flag | ValueType::Choice => value,
        _ => format!("CASE WHEN {value} IS NOT NULL THEN 'stated' END"),
    };
    format!("SELECT {group} AS value, count(*) AS records FROM {records} GROUP BY 1")
}

fn by_value(field: &StateField, counts: &HashMap<String, i64>) -> Option<Vec<(Value, i64)>> {
    let count = |value: &str| counts.get(value).copied().unwrap_or(0);
    match field.value_type {
        ValueType::Flag => Some(vec![
            (true.into(), count("true")),
            (false.into(), count("false")),
        ]),
        ValueType::Choice => {
            let former = field.former_values.iter().filter(|old| count(old) > 0);
            let values = field.values.iter().chain(former);
            Some(Vec::from_iter(
                values.map(|value| (value.as_str().into(), count(value))),
            ))
        }
        _ => None,
    }
}

impl FieldCounts<'_> {
    /// `area` is a district or less, in the field's own state. A retired field can be counted too.
    pub async fn count(self, scope: Scope, area: Scope, name: &str) -> Result<CountedField, Error> {
        let state = state_of(name).filter(|state| scope.touches(*state) && area.touches(*state));
        let state = state.ok_or(Error::NotFound("field"))?;
        let defined = self.state_fields().all(state).await?;
        let field = defined.into_iter().find(|field| field.name == name);
        let field = field.ok_or(Error::NotFound("field"))?;
        let area = self.areas().resolve(scope, area).await?.below_a_state()?;
        // A school's old code can lead to another state.
        if area.state != state {
            return Err(Error::NotFound("field"));
        }

        let mut shard = self.shards.interactive(state).await?;
        shard.set_timeout(Duration::from_secs(30));
        let transaction = shard.transaction().await?;
        // A scan would read the whole state to count one district.
        let by_index = "SET LOCAL enable_seqscan = off; SET LOCAL jit = off";
        transaction.batch_execute(by_index).await?;
        let rows = transaction.query(&count_sql(&field, area), &[]).await?;
        transaction.commit().await?;

        let mut counts = HashMap::<String, i64>::new();
        let mut not_stated = 0;
        for row in rows {
            let records = row.try_get("records")?;
            match row.try_get("value")? {
                Some(value) => counts.extend([(value, records)]),
                None => not_stated = records,
            }
        }
        Ok(CountedField {
            area: area.scope,
            stated: counts.values().sum(),
            not_stated,
            values: by_value(&field, &counts),
            field,
        })
    }
}
