//! A school's profile: its rules, and what it adds to the figures.

use panjika_model::{Problem, Stated, Topic, Values, catalogue, message};
use panjika_stream::event::{Change, Share};

use super::School;
use crate::figures::{breakdown, change, ones, share};

pub(super) fn review(profile: &Values) -> Result<(), Problem> {
    if profile.contains_key("latitude") != profile.contains_key("longitude") {
        let absent = if profile.contains_key("latitude") {
            "longitude"
        } else {
            "latitude"
        };
        return Err(Problem::error(
            "required",
            message!(
                position_needs_latitude_longitude,
                "A position needs a latitude and a longitude. Give both."
            ),
        )
        .on(absent));
    }
    match profile
        .number("lowest_class")
        .zip(profile.number("highest_class"))
    {
        Some((lowest, highest)) if lowest > highest => Err(Problem::error(
            "bad_value",
            message!(
                highest_class_below_lowest,
                "The highest class is below the lowest. Correct one."
            ),
        )
        .on("highest_class")),
        _ => Ok(()),
    }
}

impl School {
    /// A facility that is not reported is neither had nor lacked, and a boys' school needs no girls' toilet.
    fn share(&self) -> Option<Share> {
        let profile = &self.profile;
        let facility = |name: &str| {
            let needless = matches!(
                (name, profile.text("school_type")),
                ("girls_toilets", "boys") | ("boys_toilets", "girls")
            );
            let value = profile.get(name).filter(|_| !needless)?;
            Some(format!(
                "{}.{name}",
                if *value == 0 || *value == false {
                    "lacks"
                } else {
                    "has"
                }
            ))
        };
        let mut measures = breakdown(profile, &["management", "school_category", "location"]);
        measures.extend(catalogue::facilities().filter_map(facility));
        measures.extend(profile.contains_key("latitude").then(|| "located".into()));
        measures.push("schools".into());
        share(self.codes(), (String::new(), ones(measures))).filter(|_| !self.closed)
    }

    pub(super) fn profile_change(&self, before: Option<&School>) -> Change {
        let key = (self.udise_code.as_str(), self.data_version);
        change(
            Topic::Schools,
            key,
            Some(&self.profile),
            [before.and_then(School::share), self.share()],
        )
    }
}
