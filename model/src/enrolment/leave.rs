//! A child leaves a school.
