//! What a school's latest profile adds to the figures.

mod reports;

use panjika_model::{School, Stated, Topic, catalogue};
use panjika_stream::event::{Change, Share};
use panjika_stream::figures::{breakdown, change, ones, share};

pub(super) use reports::{lock_with_reports, save_reports};

/// A facility that is not reported is neither had nor lacked, and a boys' school needs no girls' toilet.
fn share_of(school: &School) -> Option<Share> {
    let profile = &school.profile;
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
    share(school.codes(), (String::new(), ones(measures))).filter(|_| !school.closed)
}

pub(super) fn change_of(before: Option<&School>, school: &School) -> Change {
    let key = (school.udise_code.as_str(), school.data_version);
    change(
        Topic::Schools,
        key,
        Some(&school.profile),
        [before.and_then(share_of), share_of(school)],
    )
}
