//! The variables that change what a benchmark loads. docs/performance.md lists them.

use std::path::PathBuf;

fn number(variable: &str) -> Option<usize> {
    let value = std::env::var(variable).ok()?;
    let number = value.parse().ok().filter(|&number| number > 0);
    Some(number.unwrap_or_else(|| panic!("{variable} must be a whole number above 0, not {value}")))
}

pub(crate) fn divisor() -> usize {
    number("PANJIKA_BENCH_DIVISOR").unwrap_or(1)
}

/// A count of rows or schools, made smaller for a trial of the benchmark itself.
pub(crate) fn scaled(count: usize) -> usize {
    count.div_ceil(divisor())
}

pub(crate) fn state_students() -> usize {
    number("PANJIKA_BENCH_STUDENTS").unwrap_or_else(|| scaled(42_000_000))
}

pub(crate) fn state_folder() -> PathBuf {
    let default = concat!(env!("CARGO_TARGET_TMPDIR"), "/state");
    let folder = std::env::var_os("PANJIKA_BENCH_DATA").unwrap_or(default.into());
    std::path::absolute(folder).unwrap()
}

/// The all-India school list of 2021, which is not in this repository.
pub(crate) fn school_list() -> Option<PathBuf> {
    let beside = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../shared/data/schools/all-india-2021.csv.gz"
    );
    match std::env::var_os("PANJIKA_BENCH_SCHOOLS") {
        Some(given) => Some(given.into()),
        None => Some(PathBuf::from(beside)).filter(|path| path.exists()),
    }
}
