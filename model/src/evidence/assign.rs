//! Giving each record to at most one row.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::{Judgement, Verdict};

/// A row needs this many points more than a rival to take a record from it.
const MARGIN: i32 = 3;

/// A held row is shown with no more candidates than this.
const MAX_CANDIDATES: usize = 5;

/// A row, and a record that it may be about.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub row: usize,
    pub record: usize,
    pub judgement: Judgement,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    Same(usize),
    /// The likeliest record first.
    Doubtful(Vec<usize>),
    /// It would have been a record's, had another corrected row not fitted that record better.
    Outdone,
    New,
}

/// Decides the rows `0..rows`. Exact rows take their records first, and the others go from the best
/// down. A row that no rival is clearly behind is held, and so is that rival.
pub fn assign(mut links: Vec<Link>, rows: usize) -> Vec<Decision> {
    links.retain(|link| link.judgement.verdict != Verdict::New);
    links.sort_by_key(|link| (Reverse(link.judgement), link.row, link.record));
    let mut of_row = vec![Vec::new(); rows];
    let mut of_record: HashMap<usize, Vec<&Link>> = HashMap::new();
    for link in &links {
        of_row[link.row].push(link);
        of_record.entry(link.record).or_default().push(link);
    }
    let mut chosen = vec![None; rows];
    let mut taken = HashSet::new();
    let mut taken_exactly = HashSet::new();
    for link in links
        .iter()
        .filter(|link| link.judgement.verdict == Verdict::Same)
    {
        let is_open = |link: &Link| chosen[link.row].is_none() && !taken.contains(&link.record);
        let mut others = of_row[link.row].iter().chain(&of_record[&link.record]);
        let is_rival = |other: &&Link| {
            let lead = link.judgement.score - other.judgement.score;
            let needed = if other.judgement.verdict == Verdict::Same {
                MARGIN
            } else {
                0
            };
            (other.row, other.record) != (link.row, link.record) && is_open(other) && lead < needed
        };
        if is_open(link) && (link.judgement.exact || !others.any(is_rival)) {
            chosen[link.row] = Some(link.record);
            taken.insert(link.record);
            taken_exactly.extend(link.judgement.exact.then_some(link.record));
        }
    }
    let decide = |(chosen, links): (Option<usize>, Vec<&Link>)| {
        let free = links.iter().filter(|link| !taken.contains(&link.record));
        let free = Vec::from_iter(free.map(|link| link.record).take(MAX_CANDIDATES));
        let is_lost = |link: &&Link| {
            link.judgement.verdict == Verdict::Same && !taken_exactly.contains(&link.record)
        };
        match chosen {
            Some(record) => Decision::Same(record),
            None if !free.is_empty() => Decision::Doubtful(free),
            None if links.iter().any(is_lost) => Decision::Outdone,
            None => Decision::New,
        }
    };
    chosen.into_iter().zip(of_row).map(decide).collect()
}

#[cfg(test)]
mod tests {
    use super::Decision::{Doubtful, New, Outdone, Same};
    use super::*;

    /// A score of 100 is exact, and a negative one is doubtful.
    fn decide(links: &[(usize, usize, i32)]) -> Vec<Decision> {
        let link = |&(row, record, score): &(usize, usize, i32)| {
            let judgement = Judgement {
                verdict: if score < 0 {
                    Verdict::Doubtful
                } else {
                    Verdict::Same
                },
                exact: score == 100,
                score: score.abs(),
            };
            Link {
                row,
                record,
                judgement,
            }
        };
        assign(links.iter().map(link).collect(), 2)
    }

    #[test]
    fn a_record_goes_to_the_clearly_better_row_or_waits() {
        assert_eq!(decide(&[(0, 7, 20), (1, 7, 100)]), [New, Same(7)]);
        assert_eq!(decide(&[(0, 7, 16), (1, 7, 20)]), [Outdone, Same(7)]);
        assert_eq!(decide(&[(0, 7, -15), (1, 7, 16)]), [New, Same(7)]);
        for rival in [18, -22] {
            let both_held = [Doubtful(vec![7]), Doubtful(vec![7])];
            assert_eq!(decide(&[(0, 7, rival), (1, 7, 20)]), both_held);
        }
        assert_eq!(
            decide(&[(0, 7, 19), (0, 8, 20)]),
            [Doubtful(vec![8, 7]), New]
        );
        assert_eq!(
            decide(&[(0, 7, 20), (1, 7, 20), (1, 8, 25)]),
            [Same(7), Same(8)]
        );
    }
}
