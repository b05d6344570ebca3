//! `PANJIKA_` variables that mean nothing.

use super::Finding;
use crate::config::{Config, UnknownVariable};

const PART: &str = "variables";

pub(super) async fn check(_config: &Config) -> Vec<Finding> {
    let unknown = UnknownVariable::all();
    if unknown.is_empty() {
        return vec![Finding::ok(PART, "Every PANJIKA_ variable here is known.")];
    }
    let warning = |one: &UnknownVariable| Finding::warning(PART, one.to_string(), one.cure());
    unknown.iter().map(warning).collect()
}
