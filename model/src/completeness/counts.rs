//! How complete the records of some children are.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FieldCount {
    /// The children of whom the field is asked.
    pub expected: i64,
    /// Those of them who have no value.
    pub lacking: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub students: i64,
    /// The children who lack nothing.
    pub complete: i64,
    /// One for each rule, in their order. Empty when there are no children.
    pub fields: Vec<FieldCount>,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.students += other.students;
        self.complete += other.complete;
        let length = self.fields.len().max(other.fields.len());
        self.fields.resize(length, FieldCount::default());
        for (own, others) in self.fields.iter_mut().zip(&other.fields) {
            own.expected += others.expected;
            own.lacking += others.lacking;
        }
    }

    /// The count for the rule at this position.
    pub fn field(&self, position: usize) -> FieldCount {
        self.fields.get(position).copied().unwrap_or_default()
    }

    /// The values of all fields together.
    pub fn total(&self) -> FieldCount {
        FieldCount {
            expected: self.fields.iter().map(|count| count.expected).sum(),
            lacking: self.fields.iter().map(|count| count.lacking).sum(),
        }
    }
}

impl FieldCount {
    /// Rounded down to a tenth, so that 100 means that nothing is lacking. `None` if nothing is asked.
    pub fn percent_filled(self) -> Option<f64> {
        let tenths = ((self.expected - self.lacking) * 1000).checked_div(self.expected)?;
        Some(tenths as f64 / 10.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentage_is_never_rounded_up_nor_made_from_nothing() {
        for (expected, lacking, percent) in [
            (0, 0, None),
            (3, 3, Some(0.0)),
            (3, 1, Some(66.6)),
            (100_000, 1, Some(99.9)),
            (3, 0, Some(100.0)),
        ] {
            assert_eq!(FieldCount { expected, lacking }.percent_filled(), percent);
        }
    }
}
