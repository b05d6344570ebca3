//! Taking an erased child out of an upload's fixes.

use std::collections::BTreeSet;

use panjika_model::{Answer, RowOutcome};
use panjika_router::{Error, Transaction};
use panjika_sheets::{RowAddress, Sought};

use super::{Fix, Loaded};
use crate::{Upload, Uploads};

impl Fix {
    /// Whether it wrote the child, or was typed about them and has written nobody else.
    fn is_about(&self, sought: &Sought) -> bool {
        match self.loaded.as_ref().and_then(Loaded::person) {
            Some(pen) => sought.pens.contains(&pen),
            None => {
                let typed = |field: &str| self.edits.get(field).map_or("", String::as_str);
                sought.has_name_in(typed("full_name")) || sought.has_pen_in(typed("pen"))
            }
        }
    }

    /// Takes the child out of another row's fix, and says whether it told of them.
    fn forget(&mut self, sought: &Sought, scrub: impl Fn(&mut RowOutcome) -> bool) -> bool {
        let is_child =
            |answer: &mut Answer| matches!(answer, Answer::Same(pen) if sought.pens.contains(pen));
        let mut changed = scrub(&mut self.refusal) | self.answer.take_if(is_child).is_some();
        if let Some(loaded) = &mut self.loaded {
            changed |= scrub(&mut loaded.outcome);
        }
        if let Some(candidates) = &mut self.candidates {
            let listed = candidates.len();
            candidates.retain(|pen| !sought.pens.contains(pen));
            changed |= candidates.len() < listed;
        }
        changed
    }
}

impl Uploads {
    /// Deletes the fixes of the child's `rows` and any others about them, and says whether a fix
    /// changed. The upload must be locked.
    pub(crate) async fn erase_fixes(
        &self,
        transaction: &Transaction<'_>,
        upload: &Upload,
        rows: &BTreeSet<RowAddress>,
        sought: &Sought,
        scrub: impl Fn(&mut RowOutcome) -> bool,
    ) -> Result<bool, Error> {
        let delete =
            "DELETE FROM upload_fixes WHERE upload_id = $1 AND sheet = $2 AND row_number = $3";
        let mut fixes = self.fixes_in(transaction, upload.id).await?;
        let is_childs = |name: &super::RowName, fix: &mut Fix| {
            name.address(upload)
                .is_some_and(|address| rows.contains(&address))
                || fix.is_about(sought)
        };
        let deleted = Vec::from_iter(fixes.extract_if(.., is_childs).map(|(name, _)| name));
        for name in &deleted {
            transaction
                .execute(delete, &[&upload.id, &name.sheet, &(name.row as i32)])
                .await?;
        }
        fixes.retain(|_, fix| fix.forget(sought, &scrub));
        if deleted.is_empty() && fixes.is_empty() {
            return Ok(false);
        }
        self.write_fixes(transaction, upload, &fixes).await?;
        let same = 0_i32;
        let recount = include_str!("recount.sql");
        transaction
            .execute(
                recount,
                &[&upload.id, &same, &same, &same, &same, &same, &same],
            )
            .await?;
        Ok(true)
    }
}
