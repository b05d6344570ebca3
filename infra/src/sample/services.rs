//! Invented profiles, teachers and attendance. The same school or child always gets the same ones.

use std::hash::{DefaultHasher, Hash, Hasher};

use chrono::NaiveDate;
use panjika_model::{Presence, SchoolCode, today};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::{BOYS, GIRLS, SURNAMES, name};

fn random_for(subject: impl Hash) -> SmallRng {
    let mut hasher = DefaultHasher::new();
    subject.hash(&mut hasher);
    SmallRng::seed_from_u64(hasher.finish())
}

fn pick<'a>(random: &mut SmallRng, choices: &[&'a str]) -> &'a str {
    choices[random.random_range(..choices.len())]
}

/// Positions are scattered over the middle of the country, whatever the state.
pub fn profiles_csv(schools: impl Iterator<Item = SchoolCode>) -> String {
    let header = "UDISE Code,Management,Category,Rural/Urban,Latitude,Longitude,Classrooms,Girls Toilets,Boys Toilets,\
                  Laboratories,Computers,Drinking Water,Electricity,Library,Internet,Ramps\n";
    let row = |code: SchoolCode| {
        let mut district = random_for(code.default_district());
        let mut random = random_for(code);
        let [latitude, longitude] = [20.0, 76.0].map(|least: f64| {
            least + district.random_range(0.0..7.0) + random.random_range(0.0..0.2)
        });
        let management = pick(
            &mut random,
            &["Government", "Government", "Local Body", "Aided", "Private"],
        );
        let location = pick(&mut random, &["Rural", "Rural", "Rural", "Urban"]);
        let counts = [(99, 14), (93, 4), (90, 4), (45, 3), (55, 20)].map(|(percent, most)| {
            (u32::from(random.random_ratio(percent, 100)) * random.random_range(1..=most))
                .to_string()
        });
        let flags = [96, 90, 88, 54, 75].map(|percent| {
            if random.random_ratio(percent, 100) {
                "Yes"
            } else {
                "No"
            }
        });
        format!(
            "{code},{management},3,{location},{latitude:.5},{longitude:.5},{},{}\n",
            counts.join(","),
            flags.join(",")
        )
    };
    std::iter::once(header.to_owned())
        .chain(schools.map(row))
        .collect()
}

/// From one to three for each school.
pub fn teachers_csv(schools: impl Iterator<Item = SchoolCode>) -> String {
    let mut file = "UDISE Code,Employee Code,Teacher Name,Gender,Date of Birth,Nature of Appointment,Level Taught,\
                    Subjects,Qualifications,Training,Class Teacher Of\n"
        .to_owned();
    for code in schools {
        let mut random = random_for((code, "teachers"));
        for number in 1..=[1, 2, 2, 2, 2, 3, 3, 3][random.random_range(..8usize)] {
            let (gender, names) = if random.random() {
                ("F", &GIRLS)
            } else {
                ("M", &BOYS)
            };
            let name = format!(
                "{} {}",
                name(&mut random, names),
                name(&mut random, &SURNAMES)
            );
            let born = format!(
                "{}/{}/{}",
                random.random_range(1..=28),
                random.random_range(1..=12),
                random.random_range(1970..2000)
            );
            let details = [
                &["Regular", "Regular", "Contract"][..],
                &["Primary", "Primary", "Upper Primary", "Secondary"],
                &["Mathematics; Science", "Hindi", "English; Social Science"],
                &["B.A.; B.Ed", "B.Sc; D.El.Ed", "M.A.; B.Ed"],
                &["", "Early reading"],
            ];
            let details = details.map(|choices| pick(&mut random, choices)).join(",");
            file += &format!(
                "{code},E{number},{name},{gender},{born},{details},{}\n",
                number * 2
            );
        }
    }
    file
}

/// Nine in ten days present. One child in fifty has lately stopped coming.
pub fn presence(child: impl Hash + Copy, day: NaiveDate) -> Presence {
    let stopped = random_for(child).random_ratio(1, 50) && (today() - day).num_days() < 16;
    match random_for((child, day)).random_range(0..100) {
        _ if stopped => Presence::Absent,
        0..2 => Presence::Leave,
        2..10 => Presence::Absent,
        _ => Presence::Present,
    }
}
