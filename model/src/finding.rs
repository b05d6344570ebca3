//! What reconciliation finds.

use serde::{Deserialize, Serialize};

use crate::{DistrictCode, SchoolCode, Scope, State};

/// The most findings that one step keeps. The rest are counted.
const KEPT: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    /// A stable word, such as `missing_document`.
    pub kind: String,
    /// The PEN, code or id that it is about.
    pub subject: String,
    pub detail: String,
    /// That of the step that found it, once it is stored.
    pub state: Option<State>,
    pub district: Option<DistrictCode>,
    /// Set when it is about one school, whose block and cluster then see it too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub school: Option<SchoolCode>,
    /// True when stores disagree, and false for a doubt about the data itself.
    pub is_difference: bool,
    pub repaired: bool,
}

impl Finding {
    pub fn difference(
        kind: &str,
        subject: impl ToString,
        detail: impl Into<String>,
        repaired: bool,
    ) -> Self {
        Self {
            kind: kind.into(),
            subject: subject.to_string(),
            detail: detail.into(),
            state: None,
            district: None,
            school: None,
            is_difference: true,
            repaired,
        }
    }

    pub fn quality(kind: &str, area: Scope, detail: String) -> Self {
        Self {
            district: match area {
                Scope::District(code) => Some(code),
                Scope::School(_)
                | Scope::Cluster(_)
                | Scope::Block(_)
                | Scope::State(_)
                | Scope::National => None,
            },
            is_difference: false,
            ..Self::difference(kind, area.code().unwrap_or("national"), detail, false)
        }
    }
}

/// One step's findings, in bounded memory.
#[derive(Default)]
pub struct Findings {
    pub kept: Vec<Finding>,
    pub differences: i64,
    pub repaired: i64,
}

impl Findings {
    pub fn add(&mut self, finding: Finding) {
        self.differences += i64::from(finding.is_difference);
        self.repaired += i64::from(finding.repaired);
        if self.kept.len() < KEPT {
            self.kept.push(finding);
        }
    }
}
