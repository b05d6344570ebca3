//! Counting what is lacking. It is done in SQL, so that no record is read out or decrypted.

use std::collections::{BTreeMap, HashMap};

use panjika_model::catalogue::STUDENT;
use panjika_model::completeness::{Condition, FieldCount, Rule, Tally};
use panjika_model::{Class, Field, Group, Owner, SchoolCode, Scope, State};
use panjika_router::{Columns, Page, Paging};

use super::Completeness;
use crate::Error;

/// Keeps each query short, however many schools are asked about.
const SCHOOLS_IN_A_QUERY: usize = 100;

pub struct ClassTallies {
    pub school: SchoolCode,
    pub rules: Vec<Rule>,
    pub total: Tally,
    /// The classes that have children.
    pub classes: BTreeMap<Class, Tally>,
}

pub struct SchoolTally {
    pub code: SchoolCode,
    pub name: String,
    pub tally: Tally,
}

pub struct AreaTallies {
    pub rules: Vec<Rule>,
    pub schools: Page<SchoolTally>,
}

/// The SQL for a student's value. A state's field has only letters, digits and `_` in its name.
pub fn value_sql(field: &Field) -> String {
    match (field.group, field.owner) {
        (Group::State, Owner::Person) => format!("(state_fields ->> '{}')", field.name),
        (Group::State, _) => format!("(state_fields -> 'year' ->> '{}')", field.name),
        _ => field.column().into(),
    }
}

/// It is never null.
fn condition_sql(condition: Condition) -> String {
    let column = |name: &str| {
        let field = STUDENT.iter().find(|field| field.name == name);
        field.expect("rules name fields of the catalogue").column()
    };
    match condition {
        Condition::FromClass(class) => format!("current_class >= {class}"),
        Condition::UpToClass(class) => format!("current_class <= {class}"),
        Condition::AnyYes(names) => {
            let flags = Vec::from_iter(names.iter().map(|name| column(name)));
            format!("({}) IS TRUE", flags.join(" OR "))
        }
        Condition::OneOf(name, words) => {
            format!("({} IN ('{}')) IS TRUE", column(name), words.join("', '"))
        }
        Condition::Has(name) => format!("{} IS NOT NULL", column(name)),
        Condition::HasNo(name) => format!("{} IS NULL", column(name)),
        Condition::NotWithdrawn(purpose) => {
            format!("(consents -> '{purpose}' ->> 'given') IS DISTINCT FROM 'false'")
        }
    }
}

fn tally_sql(rules: &[Rule]) -> String {
    let is_asked = |rule: &Rule| {
        let conditions = rule.conditions.iter().copied().map(condition_sql);
        Vec::from_iter(conditions.chain(["true".into()])).join(" AND ")
    };
    let is_lacking =
        |rule: &Rule| format!("({} IS NULL AND {})", value_sql(rule.field), is_asked(rule));
    let counts = |tests: &[String]| {
        let count = |test| format!("count(*) FILTER (WHERE {test})");
        Vec::from_iter(tests.iter().map(count)).join(", ")
    };
    let asked = Vec::from_iter(rules.iter().map(is_asked));
    let lacking = Vec::from_iter(rules.iter().map(is_lacking));
    format!(
        "SELECT school_udise_code, current_class, count(*) AS students,
                count(*) FILTER (WHERE NOT ({lacks_any})) AS complete,
                ARRAY[{expected}] AS expected, ARRAY[{lacking}] AS lacking
         FROM students
         WHERE school_udise_code = ANY($1) AND status = 'active'
         GROUP BY school_udise_code, current_class",
        lacks_any = lacking.join(" OR "),
        expected = counts(&asked),
        lacking = counts(&lacking),
    )
}

impl Completeness<'_> {
    /// For each class of `schools` that has children.
    async fn tallies(
        self,
        state: State,
        schools: &[SchoolCode],
        rules: &[Rule],
    ) -> Result<Vec<(SchoolCode, Class, Tally)>, Error> {
        let query = tally_sql(rules);
        let codes = Vec::from_iter(schools.iter().map(SchoolCode::as_str));
        let mut tallies = Vec::new();
        for row in self.shards.query_in_order(state, &query, &[&codes]).await? {
            let expected: Vec<i64> = row.try_get("expected")?;
            let lacking: Vec<i64> = row.try_get("lacking")?;
            let count = |(expected, lacking)| FieldCount { expected, lacking };
            let tally = Tally {
                students: row.try_get("students")?,
                complete: row.try_get("complete")?,
                fields: expected.into_iter().zip(lacking).map(count).collect(),
            };
            let school = row.parsed("school_udise_code")?;
            tallies.push((school, row.class("current_class")?, tally));
        }
        Ok(tallies)
    }

    pub async fn of_school(self, scope: Scope, code: SchoolCode) -> Result<ClassTallies, Error> {
        let school = self.schools().get(scope, code).await?.udise_code;
        let rules = self.rules_in(school.state()).await?;
        let mut total = Tally::default();
        let mut classes = BTreeMap::new();
        for (_, class, tally) in self.tallies(school.state(), &[school], &rules).await? {
            total.add(&tally);
            classes.insert(class, tally);
        }
        Ok(ClassTallies {
            school,
            rules,
            total,
            classes,
        })
    }

    /// The open schools of a district or less, by code. Only the page's children are counted.
    pub async fn by_school(
        self,
        scope: Scope,
        area: Scope,
        paging: &Paging,
    ) -> Result<AreaTallies, Error> {
        let area = self.areas().resolve(scope, area).await?.below_a_state()?;
        let rules = self.rules_in(area.state).await?;
        let after: Option<SchoolCode> = paging.after()?;
        let after = after.as_ref().map_or("", SchoolCode::as_str);
        let list = format!(
            "SELECT udise_code, name FROM schools
             WHERE {} AND NOT closed AND udise_code > $1 ORDER BY udise_code LIMIT $2",
            area.filter()
        );
        let rows = self
            .shards
            .query_in_order(area.state, &list, &[&after, &paging.fetch()])
            .await?;
        let mut keyed = Vec::new();
        for row in rows {
            let school = SchoolTally {
                code: row.parsed("udise_code")?,
                name: row.try_get("name")?,
                tally: Tally::default(),
            };
            keyed.push((school.code, school));
        }
        let mut schools = paging.page(keyed);
        for part in schools.items.chunks_mut(SCHOOLS_IN_A_QUERY) {
            let codes = Vec::from_iter(part.iter().map(|school| school.code));
            let mut totals = HashMap::<SchoolCode, Tally>::new();
            for (code, _, tally) in self.tallies(area.state, &codes, &rules).await? {
                totals.entry(code).or_default().add(&tally);
            }
            for school in part {
                school.tally = totals.remove(&school.code).unwrap_or_default();
            }
        }
        Ok(AreaTallies { rules, schools })
    }
}
