//! Schools, and how many children each has.

use std::collections::HashSet;
use std::f64::consts::TAU;
use std::fmt::Write;
use std::ops::RangeInclusive;

use panjika_model::{DistrictCode, SchoolCode};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::{PAST_YEARS, percent, weighted};

/// A school as the official list has it. The numbers are the codes of UDISE+.
#[derive(Clone, Debug)]
pub struct Listing {
    pub code: SchoolCode,
    pub district: DistrictCode,
    pub name: String,
    pub category: u8,
    pub management: u16,
    pub urban: bool,
}

#[derive(Clone, Debug)]
pub struct School {
    pub listing: Listing,
    /// The children who are enrolled this year.
    pub size: usize,
    pub(super) classes: RangeInclusive<i16>,
    /// Its children, past ones included, have the numbers from this one on.
    pub(super) first_child: usize,
    pub(super) seed: u64,
}

struct Category {
    code: u8,
    classes: RangeInclusive<i16>,
    /// Of a thousand schools in the list of 2021.
    share: u32,
    /// Fitted, with [`SIZE_SPREAD`], to the published shares of schools by enrolment.
    median_size: f64,
}

#[rustfmt::skip]
const CATEGORIES: [Category; 10] = [
    Category { code: 1, classes: 1..=5, share: 550, median_size: 86.0 },
    Category { code: 2, classes: 1..=8, share: 172, median_size: 132.0 },
    Category { code: 3, classes: 1..=12, share: 16, median_size: 550.0 },
    Category { code: 4, classes: 6..=8, share: 159, median_size: 78.0 },
    Category { code: 5, classes: 6..=12, share: 36, median_size: 600.0 },
    Category { code: 6, classes: 1..=10, share: 11, median_size: 250.0 },
    Category { code: 7, classes: 6..=10, share: 16, median_size: 170.0 },
    Category { code: 8, classes: 9..=10, share: 18, median_size: 110.0 },
    Category { code: 10, classes: 9..=12, share: 21, median_size: 380.0 },
    Category { code: 11, classes: 11..=12, share: 1, median_size: 150.0 },
];

/// The standard deviation of the logarithm of a school's size, within its category.
const SIZE_SPREAD: f64 = 0.8;
const LARGEST_SCHOOL: usize = 8000;
const DISTRICTS: usize = 75;

impl School {
    /// How many children left at the end of each past year.
    pub(super) fn yearly_leavers(&self) -> usize {
        self.size / self.classes.len()
    }
}

/// About `count` schools, district by district. The largest district has four times the smallest's.
pub fn invented_listings(seed: u64, count: usize) -> Vec<Listing> {
    // Not the draws of `schools` under the same seed, or a school's category would decide its size.
    let mut random = SmallRng::seed_from_u64(!seed);
    let categories = CATEGORIES.map(|category| (category.code, category.share));
    let weight = |district: usize| 25 + district * 37 % DISTRICTS;
    let total: usize = (1..=DISTRICTS).map(weight).sum();
    let mut listings = Vec::new();
    for district in 1..=DISTRICTS {
        for number in 0..(count * weight(district)).div_ceil(total) {
            let code = format!("09{district:02}99{number:05}");
            let code: SchoolCode = code.parse().expect("built to the format");
            listings.push(Listing {
                code,
                district: code.default_district(),
                name: format!("Invented School {district} {number}"),
                category: weighted(&mut random, &categories),
                management: weighted(&mut random, &[(1, 57), (5, 35), (97, 5), (4, 3)]),
                urban: percent(&mut random, 12),
            });
        }
    }
    listings
}

/// Gives each school a size. A code that is listed again is left out, and an unknown category is primary.
pub fn schools(seed: u64, listings: impl IntoIterator<Item = Listing>) -> Vec<School> {
    let mut random = SmallRng::seed_from_u64(seed);
    let mut codes = HashSet::new();
    let mut next_child = 0;
    let sized = |listing: Listing| {
        let category = CATEGORIES
            .into_iter()
            .find(|category| category.code == listing.category);
        let [primary, ..] = CATEGORIES;
        let category = category.unwrap_or(primary);
        let size = category.median_size * (SIZE_SPREAD * normal(&mut random)).exp();
        let school = School {
            listing,
            size: (size.round() as usize).clamp(1, LARGEST_SCHOOL),
            classes: category.classes,
            first_child: next_child,
            seed: random.random(),
        };
        next_child += school.size + school.yearly_leavers() * PAST_YEARS as usize;
        school
    };
    let listings = listings.into_iter();
    listings
        .filter(|listing| codes.insert(listing.code))
        .map(sized)
        .collect()
}

/// A standard normal value, by the Box-Muller transform.
fn normal(random: &mut SmallRng) -> f64 {
    let radius = (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt();
    radius * (TAU * random.random::<f64>()).cos()
}

/// Takes from the front the fewest schools that have `children` between them, or all that are left.
pub fn take_schools<'a>(schools: &mut &'a [School], children: usize) -> &'a [School] {
    let mut taken = 0;
    let last = schools.iter().position(|school| {
        taken += school.size;
        taken >= children
    });
    let (front, rest) = schools.split_at(last.map_or(schools.len(), |last| last + 1));
    *schools = rest;
    front
}

pub fn schools_csv(schools: &[School]) -> String {
    let mut file = String::from("UDISE Code,School Name,District Code,schcat,schmgt,rururb\n");
    for School { listing, .. } in schools {
        writeln!(
            file,
            "{},\"{}\",{},{},{},{}",
            listing.code,
            listing.name.replace('"', "\"\""),
            listing.district,
            listing.category,
            listing.management,
            1 + u8::from(listing.urban),
        )
        .expect("a string takes any text");
    }
    file
}
