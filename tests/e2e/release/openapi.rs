//! The OpenAPI document keeps every released route, parameter and field, with its type. Schemas are
//! compared where they are used, so their names, descriptions and examples may change.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{assert_no_breaks, released_json};
use crate::fixtures::{SMALL, text};

/// Clients match on all the values of these fields, so their lists gain none.
const CLOSED_LISTS: [&str; 5] = ["status", "outcome", "gender", "category", "management"];

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Request,
    Reply,
}

/// A schema with its references followed, and the parts of `allOf` or `oneOf` joined.
#[derive(Default)]
struct Schema<'a> {
    /// Empty when it allows any.
    types: BTreeSet<&'a str>,
    /// By name; `[]` is an array's items, and `*` a map's values.
    members: BTreeMap<&'a str, &'a Value>,
    required: BTreeSet<&'a str>,
    keywords: BTreeMap<&'a str, &'a Value>,
}

fn entries(object: &Value) -> impl Iterator<Item = (&str, &Value)> {
    let entries = object.as_object().into_iter().flatten();
    entries.map(|(key, value)| (key.as_str(), value))
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

impl<'a> Schema<'a> {
    fn of(document: &'a Value, schema: &'a Value) -> Self {
        let mut joined = Self::default();
        joined.add(document, schema);
        joined
    }

    fn add(&mut self, document: &'a Value, schema: &'a Value) {
        for (keyword, value) in entries(schema) {
            match keyword {
                "$ref" => self.add(
                    document,
                    document
                        .pointer(&text(value)[1..])
                        .expect("a defined schema"),
                ),
                "allOf" | "oneOf" | "anyOf" => {
                    items(value).for_each(|part| self.add(document, part))
                }
                "type" => self
                    .types
                    .extend(items(value).chain([value]).filter_map(Value::as_str)),
                "required" => self.required.extend(items(value).filter_map(Value::as_str)),
                "properties" => self.members.extend(entries(value)),
                "items" => self.members.extend([("[]", value)]),
                "additionalProperties" if value.is_object() => self.members.extend([("*", value)]),
                _ => self.keywords.extend([(keyword, value)]),
            }
        }
    }

    fn keyword(&self, name: &str) -> &'a Value {
        self.keywords.get(name).copied().unwrap_or(&Value::Null)
    }

    fn is_read_only(&self) -> bool {
        *self.keyword("readOnly") == true
    }

    fn allows_every_type_of(&self, other: &Self) -> bool {
        self.types.is_empty() || (!other.types.is_empty() && other.types.is_subset(&self.types))
    }

    /// From `enum`, or from a pattern such as `^[MFO]$` or `^(SC|ST)$`.
    fn choices(&self) -> BTreeSet<&'a str> {
        let pattern = self.keyword("pattern").as_str().unwrap_or_default();
        let between = |open: &str, close: &str| pattern.strip_prefix(open)?.strip_suffix(close);
        let letters = between("^[", "]$")
            .into_iter()
            .flat_map(|list| list.split_inclusive(|_: char| true));
        let words = between("^(", ")$")
            .into_iter()
            .flat_map(|list| list.split('|'));
        let listed = items(self.keyword("enum")).filter_map(Value::as_str);
        listed.chain(letters).chain(words).collect()
    }
}

struct Comparison<'a> {
    released: &'a Value,
    today: &'a Value,
    breaks: Vec<String>,
}

impl<'a> Comparison<'a> {
    fn check(&mut self, holds: bool, place: &str, otherwise: &str) {
        if !holds {
            self.breaks.push(format!("{place} {otherwise}"));
        }
    }

    fn schemas(&mut self, place: &str, direction: Direction, old: &'a Value, new: &'a Value) {
        let old = Schema::of(self.released, old);
        let new = Schema::of(self.today, new);
        if direction == Direction::Request && old.is_read_only() {
            return;
        }
        self.values(place, direction, &old, &new);
        for (name, member) in &old.members {
            let place = format!("{place}.{name}");
            match new.members.get(name) {
                Some(today) => self.schemas(&place, direction, member, today),
                None => self.breaks.push(format!("{place} has gone")),
            }
        }
        if direction == Direction::Reply {
            for name in old.required.difference(&new.required) {
                self.breaks
                    .push(format!("{place}.{name} may now be left out"));
            }
            return;
        }
        for name in new.required.difference(&old.required) {
            let member = new
                .members
                .get(name)
                .map(|member| Schema::of(self.today, member));
            self.check(
                member.is_some_and(|member| member.is_read_only()),
                place,
                &format!("now requires {name}"),
            );
        }
    }

    /// A request may come to allow more, and a reply fewer.
    fn values(&mut self, place: &str, direction: Direction, old: &Schema, new: &Schema) {
        let (wider, narrower) = match direction {
            Direction::Request => (new, old),
            Direction::Reply => (old, new),
        };
        let types = format!("was {:?}, and is {:?}", old.types, new.types);
        self.check(wider.allows_every_type_of(narrower), place, &types);
        for keyword in ["format", "default"] {
            let was = old.keyword(keyword);
            let is = new.keyword(keyword);
            self.check(
                was.is_null() || was == is,
                place,
                &format!("had the {keyword} {was}, and has {is}"),
            );
        }
        let was = old.choices();
        let is = new.choices();
        let is_closed = CLOSED_LISTS
            .iter()
            .any(|name| place.rsplit(['.', ' ']).next() == Some(name));
        let kept = was.is_empty()
            || if is_closed {
                was == is
            } else {
                was.is_subset(&is)
            };
        self.check(
            kept,
            place,
            &format!("had the values {was:?}, and has {is:?}"),
        );
        if direction == Direction::Request {
            self.check(!new.is_read_only(), place, "is now read-only");
            for (keyword, sign) in [("minimum", -1.0), ("maximum", 1.0), ("maxLength", 1.0)] {
                let limits = old
                    .keyword(keyword)
                    .as_f64()
                    .zip(new.keyword(keyword).as_f64());
                let kept = limits.is_none_or(|(was, is)| is * sign >= was * sign);
                self.check(kept, place, &format!("has a stricter {keyword}"));
            }
        }
    }

    fn bodies(&mut self, place: &str, direction: Direction, old: &'a Value, new: &'a Value) {
        for (media_type, body) in entries(&old["content"]) {
            let place = format!("{place} {media_type}");
            match new["content"].get(media_type) {
                Some(today) => self.schemas(&place, direction, &body["schema"], &today["schema"]),
                None => self.breaks.push(format!("{place} has gone")),
            }
        }
    }

    fn parameters(&mut self, route: &str, old: &'a Value, new: &'a Value) {
        let by_name = |list: &'a Value| -> BTreeMap<String, &'a Value> {
            let name = |parameter: &Value| {
                format!(
                    "{route} {} {}",
                    text(&parameter["in"]),
                    text(&parameter["name"])
                )
            };
            items(list)
                .map(|parameter| (name(parameter), parameter))
                .collect()
        };
        let old = by_name(old);
        let new = by_name(new);
        for (place, parameter) in &old {
            match new.get(place) {
                Some(today) => self.schemas(
                    place,
                    Direction::Request,
                    &parameter["schema"],
                    &today["schema"],
                ),
                None => self.breaks.push(format!("{place} has gone")),
            }
        }
        for (place, parameter) in &new {
            let was_required = old.get(place).is_some_and(|old| old["required"] == true);
            self.check(
                was_required || parameter["required"] != true,
                place,
                "is now required",
            );
        }
    }

    fn operations(&mut self, route: &str, old: &'a Value, new: &'a Value) {
        if new.is_null() {
            return self.breaks.push(format!("{route} has gone"));
        }
        // Generated clients name their methods after `operationId`.
        for key in ["operationId", "security", "x-least-role"] {
            self.check(
                old[key] == new[key],
                route,
                &format!("had the {key} {}, and has {}", old[key], new[key]),
            );
        }
        self.parameters(route, &old["parameters"], &new["parameters"]);
        let needs_body = |operation: &Value| operation["requestBody"]["required"] == true;
        self.check(
            needs_body(old) || !needs_body(new),
            route,
            "now requires a body",
        );
        self.bodies(
            &format!("{route} request"),
            Direction::Request,
            &old["requestBody"],
            &new["requestBody"],
        );
        for (status, reply) in entries(&old["responses"]) {
            let place = format!("{route} reply {status}");
            match new["responses"].get(status) {
                Some(today) => self.bodies(&place, Direction::Reply, reply, today),
                None => self.breaks.push(format!("{place} has gone")),
            }
        }
    }
}

fn breaks(released: &Value, today: &Value) -> Vec<String> {
    let mut comparison = Comparison {
        released,
        today,
        breaks: Vec::new(),
    };
    for (path, methods) in entries(&released["paths"]) {
        for (method, operation) in entries(methods) {
            let route = format!("{} {path}", method.to_uppercase());
            comparison.operations(&route, operation, &today["paths"][path][method]);
        }
    }
    comparison.breaks
}

#[tokio::test]
async fn the_api_has_only_grown() {
    let today = SMALL.client("national").read("openapi.json").await;
    assert_no_breaks(&breaks(&released_json("openapi.json"), &today));
}

#[test]
fn an_addition_is_told_from_a_break() {
    let released = released_json("openapi.json");
    let student = "/components/schemas/Student/properties";
    let list = "/paths/~1api~1v2~1students/get";
    let parameter = format!("{list}/parameters/0");
    let gender = format!("{student}/gender");
    for (object, key, value, expected) in [
        (student, "house", json!({"type": "string"}), None),
        (list, "summary", json!("Reworded."), None),
        (
            student,
            "section",
            json!({"type": "integer"}),
            Some("section was"),
        ),
        (
            &gender,
            "enum",
            json!(["F", "M", "O", "X"]),
            Some("gender had the values"),
        ),
        (&parameter, "required", json!(true), Some("is now required")),
        (&parameter, "name", json!("renamed"), Some("has gone")),
        (
            "/components/schemas/Student",
            "required",
            json!(["house"]),
            Some("now requires house"),
        ),
        (
            "/components/schemas/Student",
            "required",
            json!([]),
            Some("may now be left out"),
        ),
        (
            "/paths",
            "/api/v2/students",
            json!({}),
            Some("GET /api/v2/students has gone"),
        ),
    ] {
        let mut changed = released.clone();
        changed.pointer_mut(object).unwrap()[key] = value;
        let found = breaks(&released, &changed).join("\n");
        assert!(
            expected.map_or(found.is_empty(), |words| found.contains(words)),
            "{key}: {found}"
        );
    }
}
