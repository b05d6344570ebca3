//! The templates, and what they can call. Everything that they print is escaped as HTML.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta};
use fluent_bundle::FluentArgs;
use minijinja::value::Kwargs;
use minijinja::{Environment, Error, ErrorKind, HtmlEscape, UndefinedBehavior, Value};
use panjika_model::{AreaLevel, Scope, Year, catalogue};
use qrcode::{Color, QrCode};
use rust_embed::RustEmbed;
use serde_json::{Value as Json, json};

use crate::translations::{self, Translations};
use crate::{api, assets, fields, labels};

#[derive(RustEmbed)]
#[folder = "templates"]
struct Templates;

/// A null becomes undefined, which prints as nothing.
pub(crate) fn value(json: &Json) -> Value {
    match json {
        Json::Null => Value::UNDEFINED,
        Json::Bool(flag) => Value::from(*flag),
        Json::Number(number) => number.as_i64().map_or_else(
            || Value::from(number.as_f64().unwrap_or_default()),
            Value::from,
        ),
        Json::String(text) => Value::from(text.as_str()),
        Json::Array(items) => Value::from(items.iter().map(value).collect::<Vec<_>>()),
        Json::Object(fields) => {
            let fields = fields
                .iter()
                .map(|(name, field)| (name.clone(), value(field)));
            Value::from(fields.collect::<BTreeMap<_, _>>())
        }
    }
}

pub(crate) fn environment(translations: Translations) -> Environment<'static> {
    let mut templates = Environment::new();
    let translations = Arc::new(translations);
    templates.set_undefined_behavior(UndefinedBehavior::Chainable);
    templates.set_loader(|name| {
        Ok(Templates::get(name).map(|file| unindented(&String::from_utf8_lossy(&file.data))))
    });
    let named = |translations: Translations| json!({"code": translations.code, "name": translations.get("language-name", &FluentArgs::new())});
    templates.add_global(
        "languages",
        value(&translations::languages().map(named).collect()),
    );
    templates.add_global("language", translations.code.as_str());
    templates.add_global(
        "states",
        value(
            &panjika_model::State::all()
                .map(|state| state.as_str())
                .collect(),
        ),
    );
    templates.add_global(
        "classes",
        value(
            &panjika_model::Class::all()
                .map(|class| class.number())
                .collect(),
        ),
    );
    templates.add_global("catalogue", value(&fields::by_kind()));
    templates.add_global("student_fields", value(&fields::of_students()));
    templates.add_global("student_details", value(&fields::student_details().into()));
    templates.add_global("of_leaving", value(&catalogue::OF_LEAVING.into()));
    templates.add_global("facilities", value(&catalogue::facilities().collect()));
    // For a menu: each value with its translation, after a blank choice if `blank` labels one.
    let shared = translations.clone();
    templates.add_function(
        "choices",
        move |prefix: String, values: Vec<Value>, blank: Option<String>| {
            let choice = |value: Value| {
                let label = shared.get(&format!("{prefix}{value}"), &FluentArgs::new());
                Value::from(vec![value.clone(), label.map_or(value, Value::from)])
            };
            let blank = blank.map(|label| Value::from(vec![String::new(), label]));
            blank
                .into_iter()
                .chain(values.into_iter().map(choice))
                .collect::<Vec<_>>()
        },
    );
    labels::add(&mut templates, &translations);
    // A problem's whole sentence, or nothing if this language has no translation of it.
    let shared = translations.clone();
    templates.add_function(
        "translation",
        move |problem: Value| -> Result<String, Error> {
            let (Ok(reason), Ok(args)) = (problem.get_attr("reason"), problem.get_attr("args"))
            else {
                return Ok(String::new());
            };
            let mut arguments = FluentArgs::new();
            for name in args.try_iter()? {
                arguments.set(name.to_string(), dates(&args.get_item(&name)?.to_string()));
            }
            Ok(shared
                .get(&format!("reason-{reason}"), &arguments)
                .unwrap_or_default())
        },
    );
    // With `fallback`, a key may be missing.
    templates.add_function(
        "t",
        move |key: String, given: Kwargs| -> Result<String, Error> {
            let mut arguments = FluentArgs::new();
            for name in given.args() {
                let argument: Value = given.get::<Option<Value>>(name)?.unwrap_or_default();
                match argument.as_i64() {
                    Some(number) => arguments.set(name, number),
                    None => arguments.set(name, argument.to_string()),
                }
            }
            let fallback = given
                .has("fallback")
                .then(|| given.get::<Option<String>>("fallback"))
                .transpose()?;
            Ok(translations
                .get(&key, &arguments)
                .unwrap_or_else(|| fallback.map_or(key, Option::unwrap_or_default)))
        },
    );
    templates.add_function("asset", |name: &str| assets::address(name));
    templates.add_function("with_query", with_query);
    templates.add_function("year_choices", |back: i16, also: Option<&str>| {
        year_choices(Year::current(), back, also)
    });
    // The counts of a notice come from the address, so anything but a number is dropped.
    templates.add_filter("numbers", |text: Option<&str>| {
        let parts = text.unwrap_or_default().split(',');
        Vec::from_iter(parts.filter_map(|part| part.parse::<u32>().ok()))
    });
    templates.add_filter("last_day", last_day);
    templates.add_test("date_field", |name: &str| fields::is_date(name));
    templates.add_test("at_least", at_least);
    templates.add_filter("lakh", |number: Option<i64>| {
        number.map(lakh).unwrap_or_default()
    });
    templates.add_filter("rupees", |paise: Option<i64>| rupees(paise.unwrap_or(0)));
    templates.add_filter("percent", |percent: Option<f64>| {
        percent.map_or("–".into(), |percent| format!("{percent:.1}%"))
    });
    templates.add_filter("date", |text: Option<&str>| {
        date(text.unwrap_or_default(), "%d/%m/%Y")
    });
    templates.add_filter("dates", dates);
    templates.add_filter("time", |text: Option<&str>| {
        date(text.unwrap_or_default(), "%d/%m/%Y %H:%M")
    });
    templates.add_filter("clock", clock);
    templates.add_filter("encode", |text: Value| api::encode(&text.to_string()));
    templates.add_filter("axis_top", axis_top);
    templates.add_filter("qr", qr);
    templates.add_filter("labelled", labelled);
    templates
}

/// Whether a scope is as wide as the named level. What is not a scope is not.
fn at_least(scope: Option<&str>, level: &str) -> Result<bool, Error> {
    let level = match level {
        "cluster" => AreaLevel::Cluster,
        "block" => AreaLevel::Block,
        "district" => AreaLevel::District,
        "state" => AreaLevel::State,
        "national" => AreaLevel::National,
        _ => return Err(Error::new(ErrorKind::InvalidOperation, "unknown level")),
    };
    let scope = scope.and_then(|scope| scope.parse::<Scope>().ok());
    Ok(scope.is_some_and(|scope| scope.level() >= level))
}

/// For a menu, latest first: next year, this one, `back` earlier ones, and `also` if it is none of those.
fn year_choices(current: Year, back: i16, also: Option<&str>) -> Vec<String> {
    let mut years = BTreeSet::from_iter(current.start() - back..=current.start() + 1);
    years.extend(also.and_then(|year| year.parse().ok()).map(Year::start));
    let years = years.into_iter().rev();
    years.map(|year| Year::starting(year).to_string()).collect()
}

/// The last day of an academic year.
fn last_day(year: Option<&str>) -> String {
    let year = year.and_then(|year| year.parse::<Year>().ok());
    let day = year.and_then(|year| year.next().first_day().pred_opt());
    day.map(|day| day.to_string()).unwrap_or_default()
}

fn rupees(paise: i64) -> String {
    format!("₹{}.{:02}", lakh(paise / 100), paise % 100)
}

fn unindented(source: &str) -> String {
    source
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

/// An address with one parameter set. Any other change starts a list from its first page.
fn with_query(address: &str, name: &str, given: Value) -> String {
    let (path, query) = address.split_once('?').unwrap_or((address, ""));
    let kept = form_urlencoded::parse(query.as_bytes())
        .filter(|(other, _)| other != name && other != "cursor");
    format!(
        "{path}?{}",
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(kept)
            .append_pair(name, &given.to_string())
            .finish()
    )
}

/// Gives each cell of a table's rows its column's heading. The rows are escaped already, so every
/// tag in them is a template's.
fn labelled(rows: Value, headings: Vec<String>) -> Value {
    if !rows.is_safe() {
        return rows;
    }
    let rows = rows.to_string();
    let mut html = String::new();
    let mut column = 0;
    for part in rows.split_inclusive('<') {
        match (
            part.get(..2).filter(|_| html.ends_with('<')),
            headings.get(column),
        ) {
            (Some("td"), Some(heading)) => {
                html += &format!("td data-label=\"{}\"{}", HtmlEscape(heading), &part[2..]);
                column += 1;
                continue;
            }
            (Some("tr"), _) => column = 0,
            (Some("th"), _) => column += 1,
            _ => {}
        }
        html += part;
    }
    Value::from_safe_string(html)
}

/// India's grouping: thousands, and then lakhs and crores.
fn lakh(number: i64) -> String {
    let digits = number.unsigned_abs().to_string();
    let mut grouped = String::from(if number < 0 { "-" } else { "" });
    for (index, digit) in digits.chars().enumerate() {
        let left = digits.len() - index;
        if index > 0 && left >= 3 && left % 2 == 1 {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// A date, or a moment in India's time.
fn date(text: &str, format: &str) -> String {
    let moment = DateTime::parse_from_rfc3339(text)
        .map(|moment| moment.naive_utc() + TimeDelta::minutes(330));
    let moment = moment
        .or_else(|_| text.parse::<NaiveDate>().map(Into::into))
        .ok()
        .filter(|moment| moment.year() >= 1000);
    moment
        .map(|moment| moment.format(format).to_string())
        .unwrap_or_default()
}

/// A sentence with its ISO dates as day/month/year. A quoted one is a person's own, and stays.
fn dates(sentence: &str) -> String {
    let day_first = |word: &str| {
        let bare = word.trim_end_matches([' ', ',', '.']);
        let shown = date(bare, "%d/%m/%Y");
        if shown.is_empty() {
            word.to_owned()
        } else {
            shown + &word[bare.len()..]
        }
    };
    sentence.split_inclusive(' ').map(day_first).collect()
}

pub(crate) fn clock(text: &str) -> String {
    date(text, "%d/%m/%Y %H:%M:%S")
}

/// The round number at which an axis of four steps ends, to hold `highest`.
fn axis_top(highest: f64) -> i64 {
    let mut steps = (0..16).flat_map(|power| [1, 2, 3, 5].map(|step| step * 10_i64.pow(power)));
    4 * steps
        .find(|step| 4.0 * *step as f64 >= highest)
        .unwrap_or(1)
}

/// The width of a QR code, and an SVG path of its dark squares.
fn qr(text: &str) -> Value {
    let Ok(code) = QrCode::new(text) else {
        return Value::UNDEFINED;
    };
    let dark = code
        .to_colors()
        .into_iter()
        .enumerate()
        .filter(|(_, colour)| *colour == Color::Dark);
    let path: String = dark
        .map(|(index, _)| format!("M{} {}h1v1h-1z", index % code.width(), index / code.width()))
        .collect();
    value(&json!({"width": code.width(), "path": path}))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_times_are_written_as_in_india() {
        assert_eq!(
            [0, 999, 1000, 100_000, -265_012_345].map(lakh),
            ["0", "999", "1,000", "1,00,000", "-26,50,12,345"]
        );
        assert_eq!(clock("2026-03-31T20:00:05Z"), "01/04/2026 01:30:05");
        assert_eq!(
            dates("2026-03-01 is before 2026-04-01, in 2026-27: \"2026-05-01\"."),
            "01/03/2026 is before 01/04/2026, in 2026-27: \"2026-05-01\"."
        );
        assert_eq!([0.0, 4.1, 95.0, 4000.0].map(axis_top), [4, 8, 120, 4000]);
    }

    #[test]
    fn a_menu_of_years_holds_the_one_in_use() {
        let years = |also| year_choices(Year::starting(2026), 1, also).join(" ");
        assert_eq!(years(Some("2025-26")), "2027-28 2026-27 2025-26");
        assert_eq!(years(Some("2019-20")), "2027-28 2026-27 2025-26 2019-20");
        assert_eq!(last_day(Some("2025-26")), "2026-03-31");
    }

    #[test]
    fn a_template_compares_levels_and_an_unknown_scope_is_below_all() {
        for (scope, expected) in [
            (Some("state:UP"), true),
            (Some("district:0925"), true),
            (Some("school:09251234567"), false),
            (Some("ward:1"), false),
            (None, false),
        ] {
            assert_eq!(at_least(scope, "district").unwrap(), expected, "{scope:?}");
        }
        assert!(at_least(Some("national"), "ward").is_err());
    }

    fn say(language: &str, problem: Json) -> String {
        render(language, "say", problem)
    }

    fn render(language: &str, name: &str, problem: Json) -> String {
        let translations =
            translations::languages().find(|translations| translations.code == language);
        let template =
            &r#"{% import "ui.html" as ui %}{{ ui.NAME(problem) }}"#.replace("NAME", name);
        environment(translations.unwrap())
            .render_named_str("say.html", template, value(&json!({"problem": problem})))
            .unwrap()
    }

    #[test]
    fn a_problem_is_said_whole_in_a_language_that_has_its_reason() {
        let mut fields = panjika_model::StudentFields {
            date_of_birth: "2031-04-03".parse().ok(),
            ..Default::default()
        };
        let problem = json!(fields.review("2026-07-01".parse().unwrap())[0]);
        assert_eq!(
            say("hi", problem.clone()),
            "03&#x2f;04&#x2f;2031 भविष्य की तारीख़ है। जन्म तिथि सुधारें।"
        );

        let mut stored = problem.clone();
        stored["reason"].take();
        stored["args"].take();
        assert!(say("hi", stored.clone()).ends_with("Correct the date of birth.</span>"));
        assert_eq!(say("en", problem), say("en", stored));

        let left = json!({"code": "not_enrolled", "reason": "child_has_left", "args": {"pen": "<b>", "status": "passed_out"}});
        let said = say("hi", left);
        assert!(
            said.contains("&lt;b&gt;") && said.contains("(पढ़ाई पूरी की)"),
            "{said}"
        );
    }

    #[test]
    fn a_translated_problem_of_a_row_still_names_its_sheet_and_column() {
        let problem = json!({"code": "bad_date", "reason": "born_in_future", "message": "In English.",
            "args": {"born": "2031-04-03", "at_sheet": "Class <6>", "at_row": "2", "at_header": "DOB"}});
        let said = render("hi", "say_with_location", problem.clone());
        assert!(
            said.starts_with("<bdi>Class &lt;6&gt;</bdi>: <bdi>DOB</bdi>: 03&#x2f;04&#x2f;2031 "),
            "{said}"
        );
        assert_eq!(
            render("en", "say_with_location", problem),
            r#"<span lang="en">In English.</span>"#
        );
    }

    #[test]
    fn every_template_parses_and_none_turns_escaping_off() {
        let templates = environment(translations::languages().next().unwrap());
        for name in Templates::iter() {
            let source = templates
                .get_template(&name)
                .unwrap()
                .source()
                .replace(' ', "");
            assert!(
                name.ends_with(".html")
                    && !source.contains("|safe")
                    && !source.contains("autoescape"),
                "{name}"
            );
        }
    }
}
