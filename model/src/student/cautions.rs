//! Values that are each possible, and unlikely together. They are saved, with a warning.

use crate::{Class, Problem, School, Stated, StudentFields, message};

/// What a file or a request has said, over what the record holds.
#[derive(Clone, Copy)]
struct Facts {
    class: Class,
    has_stream: bool,
    has_impairment: bool,
    cwsn: Option<bool>,
}

impl Facts {
    fn cautions(self, school: &School) -> Vec<Problem> {
        let class = self.class;
        let mut cautions = Vec::new();
        let mut warn = |code, field, message| {
            cautions.push(Problem::warning(code, message).on(field));
        };
        if self.has_stream && class.number() < 11 {
            let message = message!(
                stream_below_class_11,
                "Streams start in class 11, and this child is in class {class}. Check the stream and the class.",
                class
            );
            warn("stream_too_early", "stream", message);
        }
        if self.has_impairment && self.cwsn != Some(true) {
            let message = message!(
                impairment_without_cwsn,
                "An impairment is given, but the child is not marked as having special needs. Check both."
            );
            warn("impairment_without_cwsn", "impairment", message);
        }
        let limit = |name| school.profile.number(name);
        let number = i64::from(class.number());
        // A school's category starts at class 1, and says nothing of a pre-primary section.
        if limit("lowest_class").is_some_and(|lowest| number < lowest && lowest != 1)
            || limit("highest_class").is_some_and(|highest| number > highest)
        {
            let message = message!(
                class_not_taught,
                "By its profile the school does not teach class {class}. Check the class, or correct the school's lowest and highest class.",
                class
            );
            warn("class_not_taught", "current_class", message);
        }
        cautions
    }
}

impl crate::Student {
    pub fn cautions(&self, school: &School) -> Vec<Problem> {
        self.cautions_about(&StudentFields::default(), school)
    }

    fn cautions_about(&self, row: &StudentFields, school: &School) -> Vec<Problem> {
        let facts = Facts {
            class: row.current_class.unwrap_or(self.current_class),
            has_stream: row.stream.or(self.stream).is_some(),
            has_impairment: row.impairment.or(self.impairment).is_some(),
            cwsn: row.cwsn.or(self.cwsn),
        };
        facts.cautions(school)
    }

    /// Those about the fields that a row states, so a row is not blamed for another year's values.
    pub fn cautions_for_row(&self, row: &StudentFields, school: &School) -> Vec<Problem> {
        let mut cautions = self.cautions_about(row, school);
        cautions.retain(|caution| match caution.field.as_deref() {
            Some("stream") => row.stream.is_some() || row.current_class == Some(self.current_class),
            Some("impairment") => row.impairment.is_some() || row.cwsn.is_some(),
            _ => row.current_class.is_some(),
        });
        cautions
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalogue::STUDENT;
    use crate::{Status, Student};

    #[test]
    fn unlikely_pairs_are_warned_of() {
        for (row, classes, expected) in [
            ("current_class=5", [1, 5], ""),
            ("current_class=-1", [1, 5], ""),
            ("current_class=6", [1, 5], "class_not_taught"),
            ("current_class=5", [6, 8], "class_not_taught"),
            ("section=A", [6, 8], ""),
            ("stream=science", [1, 12], "stream_too_early"),
            ("stream=science current_class=11", [1, 12], ""),
            ("impairment=hearing", [1, 5], "impairment_without_cwsn"),
            ("impairment=hearing cwsn=true", [1, 5], ""),
        ] {
            let student = Student::example(Status::Active);
            let mut school = School::provisional(student.school_udise_code, crate::now());
            for (name, class) in ["lowest_class", "highest_class"].into_iter().zip(classes) {
                school.profile.insert(name.into(), class.into());
            }
            let mut fields = StudentFields::default();
            for (name, text) in row.split(' ').filter_map(|pair| pair.split_once('=')) {
                let field = STUDENT.iter().find(|field| field.name == name).unwrap();
                fields.set(field, field.shape.parse(text).ok()).unwrap();
            }
            let cautions = student.cautions_for_row(&fields, &school).into_iter();
            let codes = Vec::from_iter(cautions.map(|caution| caution.code));
            assert_eq!(codes.join(" "), expected, "{row}");
        }
    }
}
