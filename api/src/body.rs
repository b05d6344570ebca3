//! A JSON body, read field by field, so that one reply can name every field at fault.

use std::collections::BTreeSet;
use std::str::FromStr;

use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use chrono::NaiveDate;
use panjika_model::state_field::state_of;
use panjika_model::{Class, Field, Invalid, Problem, SchoolCode, State, Values, message, text};
use panjika_registry::Error;
use serde_json::{Map, Value};

use crate::MAX_BODY_BYTES;
use crate::error::{ApiError, Reply};

pub(crate) struct Body {
    unread: Map<String, Value>,
    problems: Vec<Problem>,
    nulls: Vec<&'static str>,
    absent: Vec<&'static str>,
}

impl<S: Send + Sync> FromRequest<S> for Body {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Reply<Self> {
        let bytes =
            Bytes::from_request(request, state)
                .await
                .map_err(|rejection| match rejection.status() {
                    StatusCode::PAYLOAD_TOO_LARGE => {
                        let detail = message!(
                            body_too_large,
                            "The body is over {kib} KiB. Send many records as a bulk upload.",
                            kib = MAX_BODY_BYTES / 1024
                        );
                        ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", detail)
                    }
                    _ => ApiError::new(
                        StatusCode::BAD_REQUEST,
                        "bad_json",
                        message!(
                            body_incomplete,
                            "The body did not arrive whole. Send it again."
                        ),
                    ),
                })?;
        Self::parse(&bytes)
    }
}

impl Body {
    /// The body of a route that took none in the first release. Only a JSON object is read.
    pub(crate) fn optional(bytes: &[u8]) -> Reply<Self> {
        let is_object = bytes.trim_ascii_start().starts_with(b"{");
        Self::parse(if is_object { bytes } else { b"" })
    }

    fn parse(bytes: &[u8]) -> Reply<Self> {
        // A request that needs no field may have no body.
        let unread = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes }).map_err(
            |error| {
                let detail = message!(
                    body_not_json_object,
                    "The body is not a JSON object: see line {line}, column {column}.",
                    line = error.line(),
                    column = error.column()
                );
                ApiError::new(StatusCode::BAD_REQUEST, "bad_json", detail)
            },
        )?;
        Ok(Self {
            unread,
            problems: Vec::new(),
            nulls: Vec::new(),
            absent: Vec::new(),
        })
    }

    /// What has not been read yet, with its keys in order.
    pub(crate) fn json(&self) -> Value {
        let mut json = Value::Object(self.unread.clone());
        json.sort_all_objects();
        json
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.unread.keys().map(String::as_str)
    }

    pub(crate) fn peek(&self, field: &str) -> Option<&Value> {
        self.unread.get(field)
    }

    /// The state of the school that a field names, without reading the field.
    pub(crate) fn state_of(&self, field: &str) -> Option<State> {
        let school: SchoolCode = self.unread.get(field)?.as_str()?.trim().parse().ok()?;
        Some(school.state())
    }

    /// `None` for a field that is absent, null, empty or at fault.
    pub(crate) fn value<T>(
        &mut self,
        field: &'static str,
        read: impl FnOnce(&Value) -> Result<T, Invalid>,
    ) -> Option<T> {
        match self.unread.remove(field) {
            None => self.absent.push(field),
            Some(value)
                if value.is_null() || value.as_str().is_some_and(|text| text.trim().is_empty()) =>
            {
                self.nulls.push(field)
            }
            Some(value) => match read(&value) {
                Ok(value) => return Some(value),
                Err(why) => self.refuse(field, "bad_value", why),
            },
        }
        None
    }

    pub(crate) fn text<T>(
        &mut self,
        field: &'static str,
        parse: impl FnOnce(&str) -> Result<T, Invalid>,
    ) -> Option<T> {
        self.value(field, |value| {
            parse(
                value
                    .as_str()
                    .ok_or(Invalid::new("not_text", "is not text. Put it in quotes."))?
                    .trim(),
            )
        })
    }

    /// A list, or its items as one text with commas. An empty list empties the field.
    pub(crate) fn items<T>(
        &mut self,
        field: &'static str,
        parse: impl FnOnce(&str) -> Result<T, Invalid>,
    ) -> Option<T> {
        if let Some(given) = self.unread.get_mut(field)
            && let Value::Array(items) = given
        {
            let text = |item: &Value| match item {
                Value::String(text) => Some(text.clone()),
                Value::Number(number) => Some(number.to_string()),
                _ => None,
            };
            if let Some(texts) = items.iter().map(text).collect::<Option<Vec<_>>>() {
                *given = texts.join(",").into();
            }
        }
        self.text(field, parse)
    }

    /// Text that must stay as it was typed, such as a password.
    pub(crate) fn exact(&mut self, field: &'static str) -> Option<String> {
        self.value(field, |value| {
            value
                .as_str()
                .map(str::to_owned)
                .ok_or(Invalid::new("not_text", "is not text. Put it in quotes."))
        })
    }

    pub(crate) fn date(&mut self, field: &'static str) -> Option<NaiveDate> {
        self.text(field, |text| {
            let date = text.parse().ok().filter(|_| text.len() == 10);
            date.ok_or(Invalid::new(
                "not_a_date",
                "is not a date. Write it as YYYY-MM-DD.",
            ))
        })
    }

    pub(crate) fn class(&mut self, field: &'static str) -> Option<Class> {
        self.value(field, |value| {
            value
                .as_i64()
                .ok_or(Invalid::new(
                    "not_a_number",
                    "is not a number. Write it without quotes.",
                ))?
                .try_into()
        })
    }

    pub(crate) fn flag(&mut self, field: &'static str) -> Option<bool> {
        self.value(field, |value| {
            value.as_bool().ok_or(Invalid::new(
                "not_a_boolean",
                "is not a boolean. Write true or false.",
            ))
        })
    }

    /// Those of `catalogue` that are stated. A `whole` record must have the required ones, and none may empty them.
    pub(crate) fn values(&mut self, catalogue: &[Field], whole: bool) -> Values {
        let mut values = Values::new();
        for Field {
            name,
            shape,
            required,
            ..
        } in catalogue
        {
            values.extend(
                self.value(name, |value| shape.read(value))
                    .map(|value| ((*name).into(), value)),
            );
            if *required {
                self.require(&[name], whole);
            }
        }
        values
    }

    /// The version in a record that was read, changed and sent back.
    pub(crate) fn version(&mut self) -> Option<i32> {
        self.value("data_version", |value| {
            value
                .as_i64()
                .and_then(|number| number.try_into().ok())
                .ok_or(Invalid::new(
                    "not_a_version",
                    "is not a version. Leave it as it was read.",
                ))
        })
    }

    /// Skips fields that the system sets, so that a record as read can be sent back.
    pub(crate) fn ignore(&mut self, fields: &[&str]) {
        self.unread
            .retain(|field, _| !fields.contains(&field.as_str()));
    }

    /// Has a `whole` record leave those of `fields`, already read, as they are unless it gives them.
    pub(crate) fn keep_if_absent(&mut self, fields: &[&str]) {
        self.absent.retain(|field| !fields.contains(field));
    }

    /// A list of codes. A repeated one counts once.
    pub(crate) fn codes<T: FromStr<Err = Invalid> + Ord>(&mut self, field: &'static str) -> Vec<T> {
        const NOT_CODES: Invalid = Invalid::new(
            "not_a_list_of_codes",
            "is not a list of codes. Give each as text.",
        );
        let read = |value: &Value| -> Result<BTreeSet<T>, Invalid> {
            match value {
                Value::Array(codes) => codes
                    .iter()
                    .map(|code| code.as_str().ok_or(NOT_CODES)?.parse())
                    .collect(),
                _ => Err(NOT_CODES),
            }
        };
        self.value(field, read).into_iter().flatten().collect()
    }

    /// Refuses those of `fields`, already read, that are null or, in a `whole` record, absent.
    pub(crate) fn require(&mut self, fields: &[&'static str], whole: bool) {
        for field in fields {
            if self.nulls.contains(field) || (whole && self.absent.contains(field)) {
                self.refuse(
                    field,
                    "required",
                    Invalid::new("value_required", "is required. Give a value."),
                );
            }
        }
    }

    pub(crate) fn refuse(&mut self, field: &str, code: &str, why: Invalid) {
        self.problems
            .push(Problem::error(code, why.about(field)).on(field));
    }

    /// Ends a body that must have had `fields`, which were read as `value`.
    pub(crate) fn finish_with<T>(mut self, fields: &[&'static str], value: Option<T>) -> Reply<T> {
        self.require(fields, true);
        self.finish()?;
        value.ok_or_else(|| ApiError::internal(&"a field was neither read nor refused"))
    }

    /// Refuses the body if any field is at fault or unknown.
    pub(crate) fn finish(mut self) -> Reply<()> {
        for field in std::mem::take(&mut self.unread).keys() {
            self.refuse(
                &text::redact(field),
                "unknown_field",
                Invalid::new(
                    "not_a_field",
                    "is not a field. Check its spelling in /api/v2/docs.",
                ),
            );
        }
        if !self.problems.is_empty() {
            return Err(Error::Invalid(self.problems).into());
        }
        Ok(())
    }

    /// For a route that the first release gave no body, and so let a client send anything.
    pub(crate) fn finish_ignoring_unknown(mut self) -> Reply<()> {
        self.unread.clear();
        self.finish()
    }

    /// Ends a `whole` record or a patch, and returns the fields to empty.
    pub(crate) fn finish_record(
        self,
        catalogue: &[Field],
        whole: bool,
    ) -> Reply<Vec<&'static str>> {
        let clear = fields_to_empty(catalogue, &self.nulls, &self.absent, whole);
        self.finish()?;
        Ok(clear)
    }
}

/// A null always empties its field. A `whole` record also empties the fields that it leaves out, but
/// only those of format 1, so that an old client erases nothing that it does not know.
fn fields_to_empty(
    catalogue: &[Field],
    nulls: &[&'static str],
    absent: &[&'static str],
    whole: bool,
) -> Vec<&'static str> {
    let is_newer = |name: &str| {
        let mut fields = catalogue.iter();
        state_of(name).is_some() || fields.any(|field| field.name == name && field.since > 1)
    };
    let left_out = absent.iter().filter(|name| whole && !is_newer(name));
    nulls.iter().chain(left_out).copied().collect()
}

#[cfg(test)]
mod tests {
    use panjika_model::{Privacy, Shape};

    use super::*;

    #[test]
    fn a_newer_field_is_emptied_only_by_a_null() {
        let label = |name| Field::new(name, name, Shape::Label, Privacy::Personal);
        let catalogue = [label("old"), label("new").since(2)];
        let both = ["old", "new"];
        assert_eq!(fields_to_empty(&catalogue, &[], &both, true), ["old"]);
        assert_eq!(fields_to_empty(&catalogue, &[], &both, false), [""; 0]);
        for whole in [true, false] {
            assert_eq!(fields_to_empty(&catalogue, &both, &[], whole), both);
        }
    }
}
