//! Reading a school's students, and a student's history.

use std::time::Duration;

use panjika_model::{Category, Class, DistrictCode, Gender, Invalid, SchoolCode, Scope};

use super::table::columns;
use super::{Identifier, Status, Student};
use crate::{Error, Page, Paging, Registry};

#[derive(Clone, Copy, Debug, Default)]
pub struct Sort {
    /// A place in `SORTS`.
    by: usize,
    descending: bool,
}

/// Each sort key is text, so that one form of cursor serves them all.
const SORTS: [(&str, &str); 6] = [
    ("full_name", "lower(full_name)"),
    (
        "current_class",
        "concat(current_class + 20, ' ', section, ' ', lower(full_name))",
    ),
    (
        "admission_number",
        "lpad(coalesce(admission_number, ''), 50, '0')",
    ),
    ("date_of_birth", "to_char(date_of_birth, 'YYYYMMDD')"),
    (
        "updated_at",
        "to_char(updated_at AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISSUS')",
    ),
    ("pen", "pen"),
];

impl std::str::FromStr for Sort {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let field = text.strip_prefix('-').unwrap_or(text);
        let by = SORTS.iter().position(|(name, _)| *name == field).ok_or(Invalid::new("not_a_sort_order", "is not a sort order. Write full_name, current_class, admission_number, date_of_birth, \
             updated_at or pen, with - in front to reverse it."))?;
        Ok(Self {
            by,
            descending: field != text,
        })
    }
}

pub struct StudentFilter {
    pub school: SchoolCode,
    pub status: Status,
    pub class: Option<Class>,
    pub section: Option<String>,
    pub gender: Option<Gender>,
    pub category: Option<Category>,
    pub cwsn: Option<bool>,
}

impl Registry {
    pub async fn students(
        &self,
        scope: Scope,
        filter: &StudentFilter,
        sort: Sort,
        paging: &Paging,
    ) -> Result<Page<Student>, Error> {
        let school = self.school(scope, filter.school).await?.udise_code;
        let (after_key, after_pen) = paging.after::<(String, String)>()?.unzip();
        let (beyond, direction) = if sort.descending {
            ("<", "DESC")
        } else {
            (">", "ASC")
        };
        let list = format!(
            r#"SELECT {columns}, sort_key
               FROM students, LATERAL (SELECT {key} COLLATE "C" AS sort_key) AS sorting
               WHERE school_udise_code = $1 AND status = $2 AND status <> 'erased'
                 AND ($3::smallint IS NULL OR current_class = $3)
                 AND ($4::text IS NULL OR upper(section) = upper($4))
                 AND ($5::text IS NULL OR gender = $5)
                 AND ($6::text IS NULL OR category = $6)
                 AND ($7::boolean IS NULL OR coalesce(cwsn, false) = $7)
                 AND ($8::text IS NULL OR (sort_key, pen) {beyond} ($8, $9))
               ORDER BY sort_key {direction}, pen {direction}
               LIMIT $10"#,
            columns = columns!(),
            key = SORTS[sort.by].1,
        );
        let shard = self.shards.quick(school.state()).await?;
        let rows = shard
            .query(
                &list,
                &[
                    &school.as_str(),
                    &filter.status.as_str(),
                    &filter.class.map(Class::number),
                    &filter.section,
                    &filter.gender.map(Gender::as_str),
                    &filter.category.map(Category::as_str),
                    &filter.cwsn,
                    &after_key,
                    &after_pen,
                    &paging.fetch(),
                ],
            )
            .await?;
        let keyed = rows.iter().map(|row| {
            let student = self.decode(row)?;
            Ok((
                (row.try_get::<_, String>("sort_key")?, student.pen),
                student,
            ))
        });
        Ok(paging.page(keyed.collect::<Result<_, Error>>()?))
    }

    /// Up to `limit` enrolled students of a school or a district, by school, class and name.
    pub async fn roster(
        &self,
        scope: Scope,
        area: Scope,
        limit: i64,
    ) -> Result<Vec<Student>, Error> {
        let (state, area) = match area {
            Scope::School(code) => self
                .school(scope, code)
                .await
                .map(|school| (school.udise_code.state(), Scope::School(school.udise_code)))?,
            Scope::District(code) if scope.holds_district(code) => (code.state(), area),
            _ => return Err(Error::NotFound("district")),
        };
        let roster = concat!(
            "SELECT ",
            columns!(),
            " FROM students
             WHERE status = 'active' AND school_udise_code IN
                 (SELECT udise_code FROM schools WHERE udise_code = $1 OR district_code = $2)
             ORDER BY school_udise_code, current_class, section, full_name, pen
             LIMIT $3"
        );
        let (school, district) = (area.school(), area.district());
        let (school, district) = (
            school.as_ref().map(SchoolCode::as_str),
            district.as_ref().map(DistrictCode::as_str),
        );
        let shard = self.shards.quick(state).await?;
        shard.allow(Duration::from_secs(30));
        Ok(self.decode_all(&shard.query(roster, &[&school, &district, &limit]).await?)?)
    }

    /// Every version of a record, oldest first and ending with the present one.
    pub async fn history(
        &self,
        scope: Scope,
        id: Identifier,
        paging: &Paging,
    ) -> Result<Page<Student>, Error> {
        let student = self.record(scope, id).await?;
        let after = paging.after::<i32>()?.unwrap_or(0);
        let history = concat!(
            "SELECT ",
            columns!(),
            " FROM (SELECT * FROM student_versions UNION ALL SELECT * FROM students) AS versions
             WHERE pen = $1 AND data_version > $2
             ORDER BY data_version LIMIT $3"
        );
        let shard = self.shards.quick(student.school_udise_code.state()).await?;
        let versions = self.decode_all(
            &shard
                .query(history, &[&student.pen.as_str(), &after, &paging.fetch()])
                .await?,
        )?;
        Ok(paging.page(
            versions
                .into_iter()
                .map(|version| (version.data_version, version))
                .collect(),
        ))
    }
}
