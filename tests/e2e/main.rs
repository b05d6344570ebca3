//! End-to-end tests: real services and real processes, driven as users drive them.

mod agreement;
mod fields;
mod fixtures;
mod harness;
mod traffic;

mod access;
mod analytics;
mod areas;
mod command_line;
mod completeness;
mod cost;
mod dev;
mod faults;
mod layout;
mod load;
mod model;
mod nightly;
mod operations;
mod orders;
mod outages;
mod pens;
mod real_files;
mod rebuilds;
mod reconcile;
mod release;
mod search;
mod second_upload;
mod services;
mod stream_faults;
mod students;
mod transfers;
mod uploads;
mod webhooks;
mod workbooks;
mod years;

/// Makes each named `async fn(&Site)` a test on the small profile, and one on the full profile.
macro_rules! on_both_profiles {
    ($($test:ident),+ $(,)?) => {
        mod small {$(
            #[tokio::test]
            async fn $test() {
                super::$test(&crate::fixtures::SMALL).await;
            }
        )+}
        mod full {$(
            #[tokio::test]
            async fn $test() {
                if crate::fixtures::has_jvm() {
                    let _shared = crate::fixtures::JVMS_IN_USE.read().await;
                    super::$test(crate::fixtures::full().await).await;
                }
            }
        )+}
    };
}
pub(crate) use on_both_profiles;
