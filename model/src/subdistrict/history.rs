//! Where a school was before. A year counts it where it was on that year's last day.

use chrono::NaiveDate;

use crate::{BlockCode, ClusterCode, DistrictCode, Problem, School, Year};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub district: DistrictCode,
    pub block: Option<BlockCode>,
    pub cluster: Option<ClusterCode>,
}

impl Placement {
    /// Whether `later` is the same, or only adds a block or a cluster that was not known. That is
    /// no move, so it holds for earlier years too.
    fn is_completed_by(self, later: Self) -> bool {
        self.district == later.district
            && (self.block.is_none() || self.block == later.block)
            && (self.cluster.is_none() || self.cluster == later.cluster)
    }
}

/// When a change of district, block or cluster takes effect.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    From(NaiveDate),
    /// Another block or cluster counts from today. Another district is a correction, which goes back
    /// to the school's last move. Neither reaches a certified year.
    Unstated,
    /// The last move never happened, but for the years that have been certified since.
    Undo,
}

/// A school's earlier placements, oldest first, each with the day on which the next one began.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct History(pub Vec<(NaiveDate, Placement)>);

impl History {
    /// The day on which the present placement began.
    pub fn last_move(&self) -> Option<NaiveDate> {
        self.0.last().map(|(day, _)| *day)
    }

    /// Whether the school was in another district at any time from `day` on.
    pub fn left_district_since(&self, day: NaiveDate, district: DistrictCode) -> bool {
        self.0
            .iter()
            .any(|(until, then)| *until > day && then.district != district)
    }

    /// The history once `school`, whose certified years must be known, is at `after`.
    pub fn with_move(
        &self,
        school: &School,
        after: Placement,
        when: When,
        today: NaiveDate,
    ) -> Result<Self, Problem> {
        let before = school.placement();
        let uncertified = school
            .certified
            .iter()
            .max()
            .map(|year| year.next().first_day());
        let day = match when {
            When::From(day) => Some(day),
            _ if before.is_completed_by(after) => None,
            When::Undo => {
                let last = self
                    .0
                    .last()
                    .filter(|(_, then)| then.is_completed_by(after));
                last.and_then(|(day, _)| Some(*day).max(uncertified))
            }
            When::Unstated if before.district != after.district => {
                self.last_move().max(uncertified)
            }
            When::Unstated => Some(today).max(uncertified),
        };
        let Some(day) = day else {
            return Ok(self.clone());
        };
        let revised = self.moved(before, after, day);
        for &year in &school.certified {
            if !self
                .in_year(year, before)
                .is_completed_by(revised.in_year(year, after))
            {
                school.ensure_uncertified(year)?;
            }
        }
        Ok(revised)
    }

    /// Moves on and after `day` are replaced, so moving back with the same day leaves no trace.
    fn moved(&self, before: Placement, after: Placement, day: NaiveDate) -> Self {
        let kept = self.0.partition_point(|(until, _)| *until < day);
        let left = self.0.get(kept).map_or(before, |(_, then)| *then);
        let mut moves = self.0[..kept].to_vec();
        if !left.is_completed_by(after) {
            moves.push((day, left));
        }
        Self(moves)
    }

    /// The view `school_areas` must say the same.
    fn in_year(&self, year: Year, present: Placement) -> Placement {
        let later = self
            .0
            .iter()
            .find(|(until, _)| *until >= year.next().first_day());
        later.map_or(present, |(_, then)| *then)
    }
}
