//! What schools do after their rosters are in. It leaves a register its audit entries and open transfers.

use panjika_model::SchoolCode;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::{School, percent, weighted};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transfer {
    MovedTo(SchoolCode),
    /// The request is not answered.
    RequestedBy(SchoolCode),
    Released,
}

/// A clerk reads a page of the roster, opens each record on it, and one child is transferred.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Visit {
    pub school: SchoolCode,
    pub records: usize,
    pub transfer: Transfer,
}

/// For one school in five. A child goes to the next of the schools that has the same classes.
pub fn visits(schools: &[School]) -> Vec<Visit> {
    let visit = |(position, school): (usize, &School)| {
        let mut random = SmallRng::seed_from_u64(!school.seed);
        if !percent(&mut random, 20) {
            return None;
        }
        let mut later = schools[position + 1..].iter();
        let transfer = match later.find(|other| other.classes == school.classes) {
            None => Transfer::Released,
            Some(other) => {
                let kinds = [
                    (Transfer::MovedTo(other.listing.code), 50),
                    (Transfer::RequestedBy(other.listing.code), 25),
                    (Transfer::Released, 25),
                ];
                weighted(&mut random, &kinds)
            }
        };
        Some(Visit {
            school: school.listing.code,
            records: school.size.min(50),
            transfer,
        })
    };
    schools.iter().enumerate().filter_map(visit).collect()
}
