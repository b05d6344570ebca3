//! An area's roster, a few schools at a time, so that a download holds no connection while it waits.

use std::time::Duration;

use panjika_model::{SchoolCode, Scope, State, Student, Year};
use panjika_router::{AreaColumns, Columns};

use crate::student::select;
use crate::{Error, Students};

pub struct RosterSchool {
    pub code: SchoolCode,
    pub name: String,
    pub block: Option<String>,
}

impl Students<'_> {
    /// The state of an area that lies in the scope, and its schools in order.
    pub async fn roster_schools(
        self,
        scope: Scope,
        area: Scope,
    ) -> Result<(State, Vec<RosterSchool>), Error> {
        let (state, area) = self.area_of_roster(scope, area).await?;
        let list = format!(
            "SELECT udise_code, name, block FROM schools WHERE {} ORDER BY udise_code",
            AreaColumns::SCHOOLS.filter(area)
        );
        let shard = self.shards.interactive(state).await?;
        let mut schools = Vec::new();
        for row in shard.query(&list, &[]).await? {
            schools.push(RosterSchool {
                code: row.parsed("udise_code")?,
                name: row.try_get("name")?,
                block: row.try_get("block")?,
            });
        }
        Ok((state, schools))
    }

    /// The children who are enrolled at some of [`Self::roster_schools`], or whom `year` counts
    /// there, by school, class and name.
    pub async fn roster_part(
        self,
        scope: Scope,
        (state, schools): (State, &[RosterSchool]),
        year: Option<Year>,
    ) -> Result<Vec<Student>, Error> {
        let codes = Vec::from_iter(schools.iter().map(|school| school.code.as_str()));
        let shard = self.shards.interactive(state).await?;
        shard.set_timeout(Duration::from_secs(30));
        let mut students = match year {
            Some(year) => {
                self.of_year_at(scope, (shard, &codes), year, None, i64::MAX)
                    .await?
            }
            None => {
                let enrolled = select("school_udise_code = ANY($1) AND status = 'active'");
                self.decode_all(&shard.query(&enrolled, &[&codes]).await?)?
            }
        };
        students.sort_by_cached_key(|student| {
            let section = (student.section.is_none(), student.section.clone());
            let name = (student.full_name.clone(), student.pen);
            (
                student.school_udise_code,
                student.current_class,
                section,
                name,
            )
        });
        Ok(students)
    }
}
