//! A posted form becomes a call to the API.
//!
//! A form posts to its own page, and its button is named `_call`, with the value
//! `METHOD PATH [NEXT [NOTICE]]`. A `{name}` in the path is taken from the form, and one in `NEXT`
//! from the reply. With no `NEXT`, or on a refusal, the page is shown again with the outcome.

use std::collections::BTreeMap;

use axum::http::Method;
use chrono::{Datelike, NaiveDate};
use serde_json::{Map, Value};

use crate::api::{Api, Failure, Reply, fill, text};
use crate::fields;

/// The API takes these as numbers or booleans, besides those of the catalogue.
const NOT_TEXT: [&str; 3] = ["data_version", "given", "second_factor"];

/// The dates that are not in the catalogue. People type a date day first, and the API takes it year first.
const DATES: [&str; 4] = ["awarded_on", "completed_on", "moved_on", "on"];

/// The parts of a reply that `NEXT` may name. It can come from a link, so never a token.
const IN_ADDRESSES: [&str; 5] = ["pen", "status", "teacher_id", "id", "code"];

pub(crate) type Fields = BTreeMap<String, String>;

/// The values of a name that ends in `[]`, such as ticked boxes', are joined with commas. `_dates[]`
/// names the dates that the catalogue does not know.
pub(crate) fn parse(encoded: &[u8]) -> Fields {
    let mut fields = Fields::new();
    for (name, typed) in form_urlencoded::parse(encoded) {
        if let Some(name) = name.strip_suffix("[]") {
            let joined = fields.entry(name.into()).or_default();
            joined.extend((!joined.is_empty() && !typed.is_empty()).then_some(','));
            joined.push_str(&typed);
        } else {
            let sent = as_sent(&name, &typed);
            fields.insert(name.into(), sent);
        }
    }
    for name in fields.remove("_dates").unwrap_or_default().split(',') {
        if let Some(typed) = fields.get_mut(name)
            && let Some(date) = day_first(typed)
        {
            *typed = date.to_string();
        }
    }
    fields
}

/// What was typed in a field, in the form that the API takes.
pub(crate) fn as_sent(name: &str, typed: &str) -> String {
    let is_date = fields::is_date(name) || DATES.contains(&name);
    let date = is_date.then(|| day_first(typed)).flatten();
    date.map_or_else(|| typed.into(), |date| date.to_string())
}

/// The year must be whole: 03/04/15 could be read in too many ways.
fn day_first(typed: &str) -> Option<NaiveDate> {
    let date = NaiveDate::parse_from_str(&typed.trim().replace(['.', '-', ' '], "/"), "%d/%m/%Y");
    date.ok().filter(|date| date.year() >= 1000)
}

/// Leaves out the form's own fields, which start with `_`. `a.b` goes inside `a`, unless it is blank.
/// The values of `a[1]` and `a[2]` make the list `a`.
fn body(fields: &Fields) -> Value {
    let mut body = Value::Object(Map::new());
    for (name, typed) in fields.iter().filter(|(name, _)| !name.starts_with('_')) {
        if let Some((list, _)) = name.split_once('[').filter(|_| !name.contains('.')) {
            match body[list].as_array_mut() {
                Some(items) => items.push(typed.as_str().into()),
                None => body[list] = Value::from([typed.as_str()]),
            }
            continue;
        }
        match name.split_once('.') {
            Some((outer, inner))
                if !typed.is_empty() && !fields.contains_key(outer) && !body[outer].is_array() =>
            {
                body[outer][inner] = typed.as_str().into()
            }
            Some(_) => {}
            None => {
                let not_text = fields::is_number_or_flag(name) || NOT_TEXT.contains(&name.as_str());
                let other = not_text.then(|| serde_json::from_str(typed).ok());
                body[name] = other.flatten().unwrap_or_else(|| typed.as_str().into());
            }
        }
    }
    body
}

/// Whether a browser would take the address to be on this site.
pub(crate) fn is_local_address(address: &str) -> bool {
    address.starts_with('/')
        && !address.starts_with("//")
        && address
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && byte != b'\\')
}

pub(crate) struct Done {
    pub(crate) reply: Value,
    pub(crate) next: Option<String>,
}

pub(crate) async fn submit(api: &Api, call: &str, fields: &Fields) -> Reply<Done> {
    let mut parts = call.split(' ');
    let mut fields = fields.clone();
    let method: Method = parts
        .next()
        .and_then(|method| method.parse().ok())
        .ok_or_else(Failure::not_found)?;
    let path = fill(parts.next().unwrap_or_default(), |name| {
        fields.remove(name).unwrap_or_default().trim().into()
    });
    let reply = api.call(method, &path, body(&fields).to_string()).await?;
    let next = parts.next().map(|next| {
        let next = fill(next, |name| {
            if IN_ADDRESSES.contains(&name) {
                text(&reply[name])
            } else {
                String::new()
            }
        });
        let notice = parts.next().map(|notice| {
            format!(
                "{}done={notice}",
                if next.contains('?') { '&' } else { '?' }
            )
        });
        Some(next + &notice.unwrap_or_default())
            .filter(|next| is_local_address(next))
            .unwrap_or_else(|| "/".into())
    });
    Ok(Done { reply, next })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_keeps_text_as_text_and_leads_nowhere_else() {
        let fields =
            parse(b"_token=x&section=12&current_class=-1&cwsn=&outcomes.A=left&outcomes.B=&schools[1]=1&schools[2]=2");
        let expected = serde_json::json!({"section": "12", "current_class": -1, "cwsn": "", "outcomes": {"A": "left"}, "schools": ["1", "2"]});
        assert_eq!(body(&fields), expected);
        for (typed, sent) in [
            ("3/4/2015", "2015-04-03"),
            ("03-04-2015", "2015-04-03"),
            ("03/04/15", "03/04/15"),
            ("2015-04-03", "2015-04-03"),
        ] {
            assert_eq!(
                parse(format!("date_of_birth={typed}").as_bytes())["date_of_birth"],
                sent
            );
        }
        let ticked = parse(b"a[]=&a[]=x&a[]=y&b[]=&tn_day=3/4/2015&_dates[]=tn_day");
        assert_eq!(
            body(&ticked),
            serde_json::json!({"a": "x,y", "b": "", "tn_day": "2015-04-03"})
        );
        assert!(is_local_address("/students?q=a%20b"));
        assert!(
            ![
                "//other.example",
                "/\\other.example",
                "https://other.example",
                "/\t/other.example"
            ]
            .into_iter()
            .any(is_local_address)
        );
    }
}
