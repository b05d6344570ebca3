//! A teacher's fields.

use super::{LEVEL, SCHOOL_CODE, personal};
use crate::Shape::{self, Class, Coded, Date, Label, List, Person, Teacher};
use crate::{CodeList, Field, Invalid};

#[rustfmt::skip]
pub const TEACHER: &[Field] = &[
    personal("teacher_id", "teacher's id", Teacher),
    personal("full_name", "name", Person).required(),
    personal("date_of_birth", "date of birth", Date).required(),
    personal("gender", "gender", choice!("F", "M", "O")).required(),
    SCHOOL_CODE,
    personal("employee_code", "employee code", Label),
    personal("designation", "designation", Label),
    personal("appointment", "kind of appointment", choice!("regular", "contract", "part_time")),
    personal("level", "level taught", LEVEL),
    personal("joined_on", "date of joining", Date),
    personal("subjects", "subjects", List),
    personal("qualifications", "qualifications", List),
    personal("training", "training", List),
    personal("class_teacher_of", "class in their charge", Class),
    personal("section", "section", Label),
    personal("service", "state of service", choice!("serving", "retired", "left")),
    personal("teacher_type", "type of teacher", Coded(CodeList::named("teacher_type"))).since(2),
    personal("classes_taught", "classes taught", Coded(CodeList::named("classes_taught"))).since(2),
    personal("academic_qualification", "highest academic qualification", Coded(CodeList::named("academic_qualification"))).since(2),
    personal("professional_qualification", "highest professional qualification", Coded(CodeList::named("professional_qualification"))).since(2),
];
