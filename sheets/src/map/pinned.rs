//! A mapping that is kept with a redacted file, since the values that led to it may be gone.

use serde::{Deserialize, Serialize};

use super::Plan;
use super::assign::Choice;
use crate::value::date::Evidence;
use crate::{Options, Survey};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PinnedColumn {
    pub(super) index: usize,
    field: Option<String>,
    confidence: i32,
    reason: String,
    pub(super) dates: Option<Evidence>,
}

impl PinnedColumn {
    /// The unmapped columns of a sheet that has a question stay open.
    pub(crate) fn all(plan: &Plan, sheet: usize, survey: &Survey) -> Vec<Self> {
        let sheet = &survey.sheets[sheet];
        let is_settled = survey
            .questions
            .iter()
            .all(|asked| asked.sheet != sheet.name);
        let columns = sheet.columns.iter().enumerate();
        let pinned = columns.filter(|(_, column)| is_settled || column.field.is_some());
        let pinned = pinned.map(|(index, column)| Self {
            index,
            field: column.field.clone(),
            confidence: (column.confidence * 100.0).round() as i32,
            reason: column.reason.clone(),
            dates: plan.date_evidence.get(&index).copied(),
        });
        pinned.collect()
    }

    pub(super) fn apply(&self, choices: &mut [Choice], options: &Options) {
        if let Some(choice) = choices.get_mut(self.index) {
            let field = self.field.as_deref();
            let reason = crate::conceal::excerpt(&self.reason, 200);
            choice.confirm(field.and_then(|name| options.field(name)), &reason);
            choice.confidence = self.confidence;
        }
    }
}
