//! What a school's records add to the figures, as change events say it.

use std::collections::BTreeMap;

use panjika_model::state_field::state_of;
use panjika_model::{DistrictCode, SchoolCode, Topic, Values};

use crate::event::{self, Change, change};

pub type Counts = BTreeMap<String, i64>;

/// One of each measure.
pub fn ones(measures: impl IntoIterator<Item = String>) -> Counts {
    measures.into_iter().map(|measure| (measure, 1)).collect()
}

/// A measure such as `gender.F` for each of `names` that is stated.
pub fn breakdown(values: &Values, names: &[&str]) -> Vec<String> {
    let measure = |name: &&str| Some(format!("{name}.{}", values.get(*name)?.as_str()?));
    names.iter().filter_map(measure).collect()
}

pub fn share(
    (school, district): (SchoolCode, DistrictCode),
    (period, counts): (String, Counts),
) -> Option<event::Share> {
    (!counts.is_empty()).then(|| event::Share {
        school_udise_code: school.to_string(),
        district_code: district.to_string(),
        period,
        counts,
    })
}

pub fn change(
    topic: Topic,
    (key, version): (&str, i32),
    record: Option<&Values>,
    [before, after]: [Option<event::Share>; 2],
) -> Change {
    let change = event::ServiceChange {
        topic: topic.to_string(),
        key: key.into(),
        record: record
            .and_then(|record| {
                // A state's own fields are no part of the event schema.
                let built_in = record.iter().filter(|(name, _)| state_of(name).is_none());
                serde_json::to_string(&BTreeMap::from_iter(built_in)).ok()
            })
            .unwrap_or_default(),
        before,
        after,
    };
    Change {
        version,
        record: Some(change::Record::Service(change)),
    }
}
