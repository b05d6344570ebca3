//! The rules for creating and changing a school, from a request or from a list.

use chrono::{DateTime, NaiveDate, Utc};

use crate::{Message, Problem, School, SchoolFields, Scope, Stated, Values, message};

/// Values to set, and the names of optional fields to empty.
pub struct SchoolEdit {
    pub set: SchoolFields,
    pub clear: Vec<&'static str>,
    /// The year whose profile it changes. `None` is the school's open one.
    pub year: Option<crate::Year>,
    /// The day from which the school is in the district, block and cluster that it ends up in.
    pub moved_on: Option<NaiveDate>,
}

/// The school as it would be with `fields` written, or why it cannot be. Its block and cluster are
/// left to [`Directory::assign`](crate::subdistrict::Directory::assign).
pub fn revise_school(
    scope: Scope,
    stored: Option<&School>,
    (fields, clear): (&SchoolFields, &[&str]),
    now: DateTime<Utc>,
) -> Result<School, Problem> {
    let refuse = |code, field, message: Message| Problem::error(code, message).on(field);
    let mut school = stored
        .cloned()
        .unwrap_or_else(|| School::provisional(fields.udise_code, now));
    school.district_code = fields.district_code.unwrap_or(school.district_code);
    if school.district_code.state() != school.udise_code.state() {
        let message = message!(
            district_in_another_state,
            "The district is in another state than the school's code. Correct one of them."
        );
        return Err(refuse("wrong_state", "district_code", message));
    }
    let allowed = match stored {
        Some(stored) if stored.district_code == school.district_code => stored.is_within(scope),
        Some(stored) => {
            scope.holds_district(stored.district_code) && scope.holds_district(school.district_code)
        }
        None => scope.holds_district(school.district_code),
    };
    if !allowed {
        return Err(Problem::out_of_scope("udise_code"));
    }
    if let Some(new) = school.recoded_to {
        return Err(refuse(
            "recoded",
            "udise_code",
            message!(
                school_recoded,
                "This school's code is now {new}. Write that code.",
                new
            ),
        ));
    }
    match &fields.name {
        Some(name) => (school.name, school.provisional) = (name.clone(), false),
        None if stored.is_none() => {
            return Err(refuse(
                "required",
                "name",
                message!(school_needs_name, "A school needs a name. Fill it in."),
            ));
        }
        None => {}
    }
    school.pincode = fields.pincode.clone().or(school.pincode);
    school.pincode.take_if(|_| clear.contains(&"pincode"));
    school
        .profile
        .retain(|name, _| !clear.contains(&name.as_str()));
    school.profile.extend(fields.profile.clone());
    review(&school.profile)?;
    Ok(school)
}

fn review(profile: &Values) -> Result<(), Problem> {
    if profile.contains_key("latitude") != profile.contains_key("longitude") {
        let absent = if profile.contains_key("latitude") {
            "longitude"
        } else {
            "latitude"
        };
        return Err(Problem::error(
            "required",
            message!(
                position_incomplete,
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_school_is_created_and_moved_only_by_those_who_hold_its_districts() {
        let code = "09251234567".parse().unwrap();
        let known = School::provisional(code, crate::now());
        for (scope, is_stored, district, refusal) in [
            ("district:0925", false, "0925", None),
            ("school:09251234567", false, "0925", Some("out_of_scope")),
            ("school:09251234567", true, "0925", None),
            ("district:0925", true, "0926", Some("out_of_scope")),
            ("district:0926", true, "0926", Some("out_of_scope")),
            ("state:UP", true, "0926", None),
            ("national", true, "3301", Some("wrong_state")),
        ] {
            let fields = SchoolFields {
                name: Some("Model School".into()),
                district_code: district.parse().ok(),
                ..SchoolFields::new(code)
            };
            let revised = revise_school(
                scope.parse().unwrap(),
                is_stored.then_some(&known),
                (&fields, &[]),
                crate::now(),
            );
            assert_eq!(
                revised.err().map(|problem| problem.code).as_deref(),
                refusal,
                "{scope} to {district}"
            );
        }
    }
}
