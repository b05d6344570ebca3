//! Checking that each teacher who has crossed a state's border is in one place. A shard that has
//! gone back to a backup can have forgotten an arrival or a departure, which is then made again.

use chrono::Utc;
use panjika_model::{Caller, Finding, Findings, SchoolCode, State, Stated, TeacherId};
use panjika_registry::Error;
use panjika_router::Columns;

use super::{TEACHERS, has_gone};
use crate::Teachers;
use crate::record::{Record, select};

const STUCK_MINUTES: i64 = 5;

impl Teachers<'_> {
    pub async fn check(
        self,
        state: State,
        teachers: &panjika_stream::Selection,
        repair: bool,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let selected = teachers.condition("key", 2);
        let crossed = format!("(body ? 'moved_to' OR substr(key, 3, 2) <> $1) AND {selected}");
        let shard = self.shards.background(state).await?;
        shard.set_timeout(std::time::Duration::from_secs(3600));
        let crossed = select(
            &shard,
            TEACHERS.name,
            &crossed,
            &[&state.as_str(), &teachers.keys()],
        )
        .await?;
        drop(shard);
        for teacher in crossed {
            let Ok(id) = teacher.key.parse() else {
                continue;
            };
            if let Some(finding) = self.check_teacher(id, &teacher, repair).await? {
                findings.add(Finding {
                    district: Some(teacher.district),
                    ..finding
                });
            }
        }
        Ok(())
    }

    /// The old codes under which a teacher still serves.
    pub async fn left_behind(self, state: State) -> Result<Vec<SchoolCode>, Error> {
        let old_codes = "SELECT udise_code FROM schools WHERE recoded_to IS NOT NULL AND EXISTS (
                             SELECT FROM teachers WHERE school_udise_code = udise_code AND body ->> 'service' = 'serving' OFFSET 0)";
        let shard = self.shards.background(state).await?;
        let rows = shard.query(old_codes, &[]).await?;
        rows.iter()
            .map(|row| Ok(row.parsed("udise_code")?))
            .collect()
    }

    async fn check_teacher(
        self,
        id: TeacherId,
        teacher: &Record,
        repair: bool,
    ) -> Result<Option<Finding>, Error> {
        let found = self.locate(id).await?;
        let (kind, detail) = match (teacher.values.text("service"), &found) {
            ("moving", _) if (Utc::now() - teacher.updated_at).num_minutes() >= STUCK_MINUTES => (
                "stuck_move",
                "The teacher's move to another state has not finished.",
            ),
            ("moved", None) => (
                "lost_record",
                "The teacher left this state, and is in no other.",
            ),
            ("serving", None) => (
                "wrong_pointer",
                "The teacher's id does not lead to this record.",
            ),
            ("serving", Some(other))
                if other.school.state() != teacher.school.state()
                    && other.values.text("service") == "serving" =>
            {
                (
                    "doubled_record",
                    "The teacher serves in two states. Mark one record as left.",
                )
            }
            _ => return Ok(None),
        };
        // A move that is under way looks the same, and changes this record.
        let shard = self.shards.background(teacher.school.state()).await?;
        let unchanged = select(
            &shard,
            TEACHERS.name,
            "key = $1 AND record.data_version = $2",
            &[&teacher.key, &teacher.data_version],
        )
        .await?;
        drop(shard);
        if unchanged.is_empty() {
            return Ok(None);
        }
        let repaired = match found {
            _ if !repair => false,
            _ if has_gone(teacher) => self.finish_move(teacher).await.is_ok(),
            Some(stale) if stale.data_version + 1 < teacher.data_version => {
                self.repeat_departure(&stale, teacher).await.is_ok()
            }
            _ => false,
        };
        Ok(Some(Finding::difference(kind, id, detail, repaired)))
    }

    async fn repeat_departure(self, stale: &Record, present: &Record) -> Result<Record, Error> {
        let depart = |stored: &Record| {
            Error::unless_current(Some(stale.data_version), stored.data_version)?;
            let mut values = stored.values.clone();
            values.extend([
                ("service".into(), "moved".into()),
                ("moved_to".into(), present.school.as_str().into()),
            ]);
            Ok(values)
        };
        let system = Caller::system();
        TEACHERS
            .revise(
                &self,
                &system,
                "teacher.transfer",
                (stale, stale.school),
                depart,
            )
            .await
    }
}
