//! Reading a school's students, and a student's history.

mod enrolments;
mod export;
mod years;

use std::time::Duration;

use panjika_model::{
    Category, Class, Gender, Identifier, Invalid, Pen, SchoolCode, Scope, State, Status, Student,
    Year,
};
use panjika_router::{AreaColumns, Page, Paging, Transaction};

use super::{columns, select};
use crate::{Error, Students};

pub use enrolments::ListedEnrolment;
pub use export::RosterSchool;

#[derive(Clone, Copy, Debug, Default)]
pub struct Sort {
    /// An index into `SORTS`.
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

impl Sort {
    /// The key of [`SORTS`], for a record that is not read by that query.
    fn key(self, student: &Student) -> String {
        let name = student.full_name.to_lowercase();
        match SORTS[self.by].0 {
            "full_name" => name,
            "current_class" => format!(
                "{} {} {name}",
                student.current_class.number() + 20,
                student.section.as_deref().unwrap_or_default()
            ),
            "admission_number" => format!(
                "{:0>50}",
                student.admission_number.as_deref().unwrap_or_default()
            ),
            "date_of_birth" => student.date_of_birth.to_string(),
            "updated_at" => student.updated_at.format("%Y%m%d%H%M%S%6f").to_string(),
            _ => student.pen.to_string(),
        }
    }
}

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
    /// A school, a cluster or a block.
    pub area: Scope,
    /// Unless given: the children who are enrolled now, or whom `year` counts.
    pub status: Option<Status>,
    pub year: Option<Year>,
    pub class: Option<Class>,
    pub section: Option<String>,
    pub gender: Option<Gender>,
    pub category: Option<Category>,
    pub cwsn: Option<bool>,
}

impl StudentFilter {
    /// The children who are enrolled in a school, or in one of its classes or sections.
    pub fn enrolled(school: SchoolCode, class: Option<Class>, section: Option<String>) -> Self {
        Self {
            area: Scope::School(school),
            status: None,
            year: None,
            class,
            section,
            gender: None,
            category: None,
            cwsn: None,
        }
    }

    fn admits(&self, student: &Student) -> bool {
        let section = student.section.as_deref().map(str::to_uppercase);
        self.class
            .is_none_or(|class| class == student.current_class)
            && self
                .section
                .as_ref()
                .is_none_or(|wanted| Some(wanted.to_uppercase()) == section)
            && self.gender.is_none_or(|gender| gender == student.gender)
            && self
                .category
                .is_none_or(|category| Some(category) == student.category)
            && self
                .cwsn
                .is_none_or(|cwsn| cwsn == (student.cwsn == Some(true)))
    }
}

impl Students<'_> {
    pub async fn list(
        self,
        scope: Scope,
        filter: &StudentFilter,
        sort: Sort,
        paging: &Paging,
    ) -> Result<Page<Student>, Error> {
        let (state, area) = self.area_of_roster(scope, filter.area).await?;
        if let Some(year) = filter.year {
            let after = paging.after::<(String, Pen)>()?;
            let students = self
                .of_year(scope, (state, area), year, filter.status, i64::MAX)
                .await?;
            let wanted = students
                .into_iter()
                .filter(|student| filter.admits(student));
            let mut keyed =
                Vec::from_iter(wanted.map(|student| ((sort.key(&student), student.pen), student)));
            let order = |one: &(String, Pen), other: &(String, Pen)| {
                if sort.descending {
                    other.cmp(one)
                } else {
                    one.cmp(other)
                }
            };
            keyed.retain(|(key, _)| after.as_ref().is_none_or(|after| order(key, after).is_gt()));
            keyed.sort_by(|(one, _), (other, _)| order(one, other));
            return Ok(paging.page(keyed));
        }
        let (after_key, after_pen) = paging.after::<(String, String)>()?.unzip();
        let (beyond, direction) = if sort.descending {
            ("<", "DESC")
        } else {
            (">", "ASC")
        };
        let schools = match area {
            Scope::School(_) => "$1".to_owned(),
            _ => format!(
                "ANY(ARRAY(SELECT udise_code FROM schools WHERE {}_code = $1))",
                area.role()
            ),
        };
        let list = format!(
            r#"SELECT {columns}, sort_key
               FROM students, LATERAL (SELECT {key} COLLATE "C" AS sort_key) AS sorting
               WHERE school_udise_code = {schools} AND status = $2 AND status <> 'erased' AND undone IS NOT TRUE
                 AND ($3::smallint IS NULL OR current_class = $3)
                 AND ($4::text IS NULL OR upper(section) = upper($4))
                 AND ($5::text IS NULL OR gender = $5)
                 AND ($6::text IS NULL OR category = $6)
                 AND ($7::boolean IS NULL OR coalesce(cwsn, false) = $7)
                 AND ($8::text IS NULL OR (sort_key, pen) {beyond} ($8, $9))
               ORDER BY sort_key {direction}, pen {direction}
               LIMIT $10"#,
            columns = columns(),
            key = SORTS[sort.by].1,
        );
        let shard = self.shards.interactive(state).await?;
        let rows = shard
            .query(
                &list,
                &[
                    &area.code(),
                    &filter.status.unwrap_or(Status::Active).as_str(),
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

    /// A school under its present code, or an area of a district or less, with its state.
    async fn area_of_roster(self, scope: Scope, area: Scope) -> Result<(State, Scope), Error> {
        Ok(match area {
            Scope::School(code) => self
                .schools()
                .get(scope, code)
                .await
                .map(|school| (school.udise_code.state(), Scope::School(school.udise_code)))?,
            Scope::District(code) if scope.holds_district(code) => (code.state(), area),
            Scope::Block(_) | Scope::Cluster(_) => {
                (self.areas().resolve(scope, area).await?.state, area)
            }
            _ => return Err(Error::NotFound("district")),
        })
    }

    /// Up to `limit` enrolled students of a school or a district, by school, class and name.
    pub async fn roster(
        self,
        scope: Scope,
        area: Scope,
        limit: i64,
    ) -> Result<Vec<Student>, Error> {
        let (state, area) = self.area_of_roster(scope, area).await?;
        let roster = select(&format!(
            "status = 'active' AND school_udise_code IN (SELECT udise_code FROM schools WHERE {})
             ORDER BY school_udise_code, current_class, section, full_name, pen LIMIT $1",
            AreaColumns::SCHOOLS.filter(area)
        ));
        let shard = self.shards.interactive(state).await?;
        shard.set_timeout(Duration::from_secs(30));
        Ok(self.decode_all(&shard.query(&roster, &[&limit]).await?)?)
    }

    /// Every version of a record, oldest first and ending with the present one.
    pub async fn history(
        self,
        scope: Scope,
        id: Identifier,
        paging: &Paging,
    ) -> Result<Page<Student>, Error> {
        let student = self.record(scope, id).await?;
        let shard = self
            .shards
            .interactive(student.school_udise_code.state())
            .await?;
        let versions = self.versions(&shard, student.pen).await?;
        Ok(paging.page_of(versions, |version| version.data_version)?)
    }

    /// One replaced version of each of `pens`.
    pub(crate) async fn past_versions(
        self,
        transaction: &Transaction<'_>,
        pens: &[&str],
        versions: &[i32],
    ) -> Result<Vec<Student>, Error> {
        self.versions_at(transaction.client(), pens, versions).await
    }

    async fn versions_at(
        self,
        shard: &tokio_postgres::Client,
        pens: &[&str],
        versions: &[i32],
    ) -> Result<Vec<Student>, Error> {
        let read = format!(
            "SELECT {} FROM student_versions
             JOIN unnest($1::text[], $2::integer[]) AS wanted (pen, data_version) USING (pen, data_version)",
            columns()
        );
        Ok(self.decode_all(&shard.query(&read, &[&pens, &versions]).await?)?)
    }

    /// A record's versions on one shard, oldest first and ending with the present one.
    pub async fn versions(
        self,
        shard: &tokio_postgres::Client,
        pen: Pen,
    ) -> Result<Vec<Student>, Error> {
        let versions = &format!(
            "SELECT {} FROM (SELECT * FROM student_versions UNION ALL SELECT * FROM students) AS versions WHERE pen = $1 ORDER BY data_version",
            columns()
        );
        Ok(self.decode_all(&shard.query(versions, &[&pen.as_str()]).await?)?)
    }

    /// The enrolled children of some schools, by school and PEN.
    pub async fn enrolled_at(
        self,
        shard: &tokio_postgres::Client,
        schools: &[String],
    ) -> Result<Vec<Student>, Error> {
        let enrolled = &select(
            "school_udise_code = ANY($1) AND status = 'active' ORDER BY school_udise_code, pen",
        );
        Ok(self.decode_all(&shard.query(enrolled, &[&schools]).await?)?)
    }
}
