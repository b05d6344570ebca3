//! What a sheet's sender is told about its mapping, without being asked anything.

use panjika_model::{Message, Problem, Shape, message};

use super::Draft;
use super::assign::MAPPED_FROM;
use crate::field::FieldId;
use crate::value::class::label;
use crate::{Kind, Options};

impl Draft {
    pub(super) fn add_warnings(&mut self, options: &Options) {
        let left_out = self
            .columns_left_out()
            .into_iter()
            .map(|message| Problem::warning("unmapped_column", message));
        let overruled = self
            .overruled_by_title(options)
            .into_iter()
            .map(|message| Problem::warning("title_disagrees", message));
        self.problems.extend(left_out.chain(overruled));
    }

    /// The columns that stay unmapped although their headers name a field.
    fn columns_left_out(&self) -> Vec<Message> {
        let columns = self.choices.iter().zip(&self.sheet.columns);
        let mut messages = Vec::new();
        for (choice, column) in columns.clone() {
            if let Some(field) = choice.contradicted.filter(|&field| !self.plan.has(field)) {
                messages.push(message!(column_values_do_not_fit, "Column {column}, {header}, is left out: its values do not look like the {field}. Correct them, or map it to {name}.", column = column.column, header = column.label(), field = field.words(), name = field.name()));
            }
        }
        let is_list = |(field, score): &&(FieldId, i32)| {
            field.shape() == Shape::List && *score >= MAPPED_FROM
        };
        for (choice, column) in
            columns.filter(|(choice, _)| choice.field.is_none() && !choice.confirmed)
        {
            if let Some((field, _)) = choice.possible.iter().find(is_list) {
                messages.push(message!(second_column_of_list, "Column {column}, {header}, is left out: another holds the {field}. Join them in one column, with commas.", column = column.column, header = column.label(), field = field.words()));
            }
        }
        messages
    }

    /// Where the title wins over the upload's options or the sheet's name.
    fn overruled_by_title(&self, options: &Options) -> Vec<Message> {
        let mut messages = Vec::new();
        if let (Some(stated), Some(given)) = (self.plan.month, options.month)
            && stated != given
        {
            messages.push(message!(title_month_overrules_upload, "The sheet says {stated}, but the upload says {given}. Its marks go to {stated}; correct the sheet if that is wrong.", stated, given));
        }
        if matches!(
            options.kind,
            Kind::Schools | Kind::Districts | Kind::Payments
        ) {
            return messages;
        }
        let title = &self.plan.title;
        if let (Some(stated), Some(given)) = (title.school, options.school)
            && stated != given
            && !self.plan.has(FieldId::School)
        {
            messages.push(match title.school_over(Some(given)) {
                Some(_) => message!(title_school_overrules_upload, "The sheet says school {stated}, but the upload says {given}. Its rows go to school {stated}; correct the sheet if that is wrong.", stated, given),
                None => message!(title_number_is_not_taken, "The title has a number that could be a telephone's or another school's code. The rows go to school {given}, as the upload says; write \"UDISE code\" before the number if that is wrong.", given),
            });
        }
        if let Some(titled) = &title.class_section
            && !self.plan.has(FieldId::Class)
        {
            let stated = label(titled.class);
            if let Some(given) = options.class.filter(|given| *given != titled.class) {
                messages.push(message!(title_class_overrules_upload, "The sheet says class {stated}, but the upload says {given}. Its rows go to class {stated}; correct the sheet if that is wrong.", stated, given = label(given)));
            }
            if let Some(named) = &title.class_by_name
                && named.class != titled.class
            {
                messages.push(message!(title_class_overrules_sheet_name, "The sheet says class {stated}, but its name says {named}. Its rows go to class {stated}; correct the sheet if that is wrong.", stated, named = label(named.class)));
            }
        }
        messages
    }
}
