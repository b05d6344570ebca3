//! The rules between a teacher's fields.

use super::contradiction;
use crate::catalogue::TEACHER;
use crate::{Problem, Stated, Values};

/// The levels in `classes_taught`, lowest first. A value of two is named `LOWER_and_HIGHER`.
fn levels(teacher: &Values) -> impl Iterator<Item = &str> {
    let levels = teacher.text("classes_taught").split("_and_");
    levels.filter(|level| !level.is_empty())
}

fn teaches_own_level(teacher: &Values) -> bool {
    levels(teacher).any(|level| level == teacher.text("level"))
}

/// The levels that a teacher teaches besides their `level`.
pub fn other_levels(teacher: &Values) -> impl Iterator<Item = &str> {
    levels(teacher).filter(|level| *level != teacher.text("level"))
}

/// After a write that `stated` some values: `level` is the highest of the classes taught, unless it is given.
pub fn follow_classes_taught(teacher: &mut Values, stated: &Values) {
    let is_open = !teacher.contains_key("level")
        || stated.contains_key("classes_taught") && !stated.contains_key("level");
    if is_open
        && !teaches_own_level(teacher)
        && let Some(highest) = levels(teacher).last().map(str::to_owned)
    {
        teacher.insert("level".into(), highest.into());
    }
}

pub fn contradictions(teacher: &Values) -> Vec<Problem> {
    let has_both = teacher.contains_key("level") && teacher.contains_key("classes_taught");
    let disagree = has_both && !teaches_own_level(teacher);
    Vec::from_iter(disagree.then(|| contradiction(TEACHER, "level", "classes_taught")))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_level_is_one_of_the_classes_taught_or_there_is_a_warning() {
        let both = "primary_and_upper_primary";
        for (level, is_stated, expected, others, warnings) in [
            (None, false, "upper_primary", "primary", 0),
            (Some("primary"), false, "primary", "upper_primary", 0),
            (Some("secondary"), false, "upper_primary", "primary", 0),
            (
                Some("secondary"),
                true,
                "secondary",
                "primary upper_primary",
                1,
            ),
        ] {
            let classes = Values::from_iter([("classes_taught".into(), json!(both))]);
            let mut teacher = classes.clone();
            teacher.extend(level.map(|level| ("level".into(), json!(level))));
            let stated = if is_stated { teacher.clone() } else { classes };
            follow_classes_taught(&mut teacher, &stated);
            assert_eq!(teacher["level"], expected);
            assert_eq!(Vec::from_iter(other_levels(&teacher)).join(" "), others);
            assert_eq!(contradictions(&teacher).len(), warnings);
        }
    }
}
