//! Points for each piece of evidence, and the limits that no sum of points overrides.

use super::Evidence;
use super::Sign::{self, Agrees, Conflicts, Silent};
use super::birth::Match;
use super::person::ClassFit;
use crate::name::Variation;

/// The least scores for each verdict.
const SAME: i32 = 15;
const DOUBTFUL: i32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    New,
    /// A person must decide.
    Doubtful,
    Same,
}

/// Of two judgements, the greater is the likelier match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Judgement {
    pub verdict: Verdict,
    /// The same, with nothing to correct.
    pub exact: bool,
    pub score: i32,
}

fn points(sign: Sign, agrees: i32, conflicts: i32) -> i32 {
    match sign {
        Agrees => agrees,
        Silent => 0,
        Conflicts => conflicts,
    }
}

impl Evidence {
    /// Whether the row is about the record, if no other row is.
    pub fn judgement(&self) -> Judgement {
        let score = self.score();
        let by_score = match score {
            SAME.. => Verdict::Same,
            DOUBTFUL.. => Verdict::Doubtful,
            _ => Verdict::New,
        };
        let plain = self.is_same_child(false);
        Judgement {
            verdict: if plain {
                Verdict::Same
            } else {
                by_score.min(self.limit())
            },
            exact: plain && self.is_exact(),
            score,
        }
    }

    fn score(&self) -> i32 {
        let full = i32::from(self.full_names);
        let name = self.variation.map_or(0, |variation| match variation {
            Variation::Same => 9 + full,
            Variation::Corrected => 7 + full,
            Variation::Initial => 4,
            Variation::Rhyming | Variation::OtherSurname => 3,
            Variation::Different => -8,
        });
        let birth = self.birth_match.map_or(0, |birth| match birth {
            Match::Same => 8,
            Match::SameDefault => 6,
            Match::Slip => 4,
            Match::OnePart => 1,
            Match::Different => -3,
        });
        let parents = self.parents.iter().flatten().map(|parent| match parent {
            Variation::Same | Variation::Corrected | Variation::Initial => 3,
            Variation::Rhyming | Variation::OtherSurname => -1,
            Variation::Different => -7,
        });
        let class = self.class.map_or(0, |fit| match fit {
            ClassFit::Expected => 1,
            ClassFit::Possible => 0,
            ClassFit::Unlikely => -3,
        });
        name + birth
            + parents.sum::<i32>()
            + class
            + points(self.section, 0, -1)
            + points(self.gender, 0, -4)
            + points(self.admission, 9, -8)
            + points(self.apaar_id, 9, -8)
    }

    /// The most that can be concluded, whatever the score.
    fn limit(&self) -> Verdict {
        let parents_who = |variation| {
            let parents = self.parents.iter();
            parents.filter(|parent| **parent == Some(variation)).count()
        };
        let other_parents = parents_who(Variation::Different);
        let could_be_a_twin = self.could_be_a_twin();
        let numbered = self.admission == Agrees || self.apaar_id == Agrees;
        let renumbered = self.admission == Conflicts || self.apaar_id == Conflicts;
        let another_person = self.id_conflicts()
            || other_parents > 0 && !self.parent_agrees()
            || renumbered && (could_be_a_twin || !self.parent_agrees())
            || could_be_a_twin && self.gender == Conflicts;
        let in_doubt = could_be_a_twin
            || renumbered
            || other_parents > 0
            || parents_who(Variation::OtherSurname) > 0 && !self.parent_agrees()
            || self.gender == Conflicts && self.variation != Some(Variation::Same);
        if other_parents == 2 || another_person && (!numbered || could_be_a_twin) {
            Verdict::New
        } else if another_person || in_doubt {
            Verdict::Doubtful
        } else {
            Verdict::Same
        }
    }
}
