use super::Finding;
use crate::config::Config;

pub(super) async fn check(_config: &Config) -> Vec<Finding> {
    Vec::new()
}
