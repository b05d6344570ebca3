//! Which fields a school's enrolled children lack, and filling one field for many of them.

mod count;
mod fill;

use panjika_model::catalogue::STUDENT;
use panjika_model::completeness::{Rule, can_fill, rules};
use panjika_model::state_field::{FieldKind, state_of};
use panjika_model::{Field, Problem, School, Scope, State, Student, message};
use panjika_router::{Page, Paging};

use crate::state_fields::in_use;
use crate::{Error, Sort, StudentFilter};

pub use count::{AreaTallies, ClassTallies, SchoolTally, value_sql};
pub use fill::{Filled, FilledCell};

crate::handle!(Completeness);

/// An enrolled child, with what they lack.
pub struct ChildGaps {
    pub student: Student,
    pub lacks: Vec<&'static Field>,
    /// What is unlikely about the field that was asked about.
    pub warnings: Vec<Problem>,
}

fn warnings_about(field: &Field, student: &Student, school: &School) -> Vec<Problem> {
    let mut warnings = student.cautions(school);
    warnings.retain(|warning| warning.field.as_deref() == Some(field.name));
    warnings
}

impl Completeness<'_> {
    async fn state_fields_in_use(self, state: State) -> Result<Vec<&'static Field>, Error> {
        let defined = self.state_fields().all(state).await?;
        Ok(in_use(&defined, FieldKind::Students))
    }

    async fn rules_in(self, state: State) -> Result<Vec<Rule>, Error> {
        Ok(rules(&self.state_fields_in_use(state).await?))
    }

    /// A field that a grid can fill in this state. A built-in one does not need `national`.
    async fn field_named(self, state: State, name: &str) -> Result<&'static Field, Error> {
        let fields = match state_of(name) {
            Some(_) => self.state_fields_in_use(state).await?,
            None => Vec::from_iter(STUDENT),
        };
        let field = fields.into_iter().find(|field| field.name == name);
        let field = field.ok_or(Error::NotFound("field"))?;
        if !can_fill(field) {
            let message = message!(
                field_not_in_a_grid,
                "A child's identity, class and leaving are changed one child at a time. Edit the child's record."
            );
            return Err(Error::invalid("read_only", "field", message));
        }
        Ok(field)
    }

    /// The children by class, section and name. With a `field`, only that one can be lacking.
    /// `lacking` keeps only those who lack something, or only those who do not.
    pub async fn children(
        self,
        scope: Scope,
        filter: &StudentFilter,
        (field, lacking): (Option<&str>, Option<bool>),
        paging: &Paging,
    ) -> Result<Page<ChildGaps>, Error> {
        let code = filter
            .area
            .default_school()
            .ok_or(Error::NotFound("school"))?;
        let school = self.schools().get(scope, code).await?;
        let state = school.udise_code.state();
        let (field, rules) = match field {
            Some(name) => {
                let field = self.field_named(state, name).await?;
                (Some(field), vec![Rule::of(field)])
            }
            None => (None, self.rules_in(state).await?),
        };
        let students = self.students();
        let enrolled = students
            .list(scope, filter, Sort::default(), &Paging::ALL)
            .await?;
        let children = enrolled.items.into_iter().map(|student| ChildGaps {
            lacks: student.lacking(&rules),
            warnings: field.map_or(Vec::new(), |field| warnings_about(field, &student, &school)),
            student,
        });
        let wanted = children.filter(|child| lacking != Some(child.lacks.is_empty()));
        Ok(
            paging.page_of(wanted.collect(), |ChildGaps { student, .. }| {
                let section = student.section.as_deref().map(str::to_uppercase);
                let name = student.full_name.to_lowercase();
                (
                    student.current_class,
                    section,
                    name,
                    student.pen.to_string(),
                )
            })?,
        )
    }
}
