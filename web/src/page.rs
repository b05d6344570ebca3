//! The middleware of every page: who is asking, in which language, the form that they posted,
//! and turning a refusal into something that a person can act on.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::header::{ACCEPT_LANGUAGE, CONTENT_TYPE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::{Extension, Json};
use panjika_model::Year;
use serde_json::{Value, json};

use crate::api::{Api, Failure, Reply, encode, text};
use crate::cookies::{self, FormKey, Jar};
use crate::forms::{self, Fields};
use crate::{Portal, templates};

/// The pages that need no sign-in.
const PUBLIC_PAGES: [&str; 4] = ["/sign-in", "/forgot", "/reset", "/sign-out"];
const MAX_FORM_BYTES: usize = 512 * 1024;
/// Our script names the person whose file it is sending. No other site can set a header.
const SENDER: &str = "x-sender";

pub(crate) struct Page {
    portal: Arc<Portal>,
    pub(crate) api: Api,
    pub(crate) form_key: FormKey,
    language: String,
    path: String,
    pub(crate) query: Fields,
    pub(crate) form: Fields,
    /// Null for someone who has not signed in.
    pub(crate) me: Value,
    /// The outcome of the form that was posted, if its page is shown again.
    outcome: Option<Reply<Value>>,
}

pub(crate) type CurrentPage = Extension<Arc<Page>>;

impl Page {
    pub(crate) fn parameter(&self, name: &str) -> &str {
        self.query.get(name).map_or("", |value| value.trim())
    }

    /// Those of the query's parameters that are among `names` and not blank, each with a `&` before it.
    pub(crate) fn forwarded_query(&self, names: &[&str]) -> String {
        let given = names.iter().filter(|name| !self.parameter(name).is_empty());
        given
            .map(|name| format!("&{name}={}", encode(self.parameter(name))))
            .collect()
    }

    fn here(&self) -> String {
        let kept: Vec<&str> = self
            .query
            .keys()
            .map(String::as_str)
            .filter(|name| !["lang", "done", "counts"].contains(name))
            .collect();
        let pairs = kept.iter().map(|name| (name, self.parameter(name)));
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(pairs)
            .finish();
        format!(
            "{}{}{query}",
            self.path,
            if query.is_empty() { "" } else { "?" }
        )
    }

    /// Why the posted form was refused.
    pub(crate) fn failure(&self) -> Option<&Failure> {
        self.outcome.as_ref()?.as_ref().err()
    }

    /// `data` is an object, whose `problem` stands in for the form's.
    pub(crate) fn show(&self, template: &str, data: Value) -> Reply<Response> {
        let failure = self.failure();
        let mut context = json!({
            "me": self.me,
            "path": self.path,
            "here": self.here(),
            "query": self.query,
            "form": self.form,
            "form_token": self.form_key.token(),
            "result": self.outcome.as_ref().and_then(|outcome| outcome.as_ref().ok()),
            "problem": failure.map(|failure| &failure.problem),
            "years": [Year::current().previous(), Year::current()],
            "today": panjika_model::today(),
        });
        for (name, value) in data.as_object().into_iter().flatten() {
            context[name] = value.clone();
        }
        let template = self.portal.languages[&self.language]
            .get_template(template)
            .map_err(Failure::internal)?;
        let html = template
            .render(templates::value(&context))
            .map_err(Failure::internal)?;
        // A 401 would have to name a scheme, and some browsers would then ask for a password themselves.
        let status = failure.map_or(StatusCode::OK, |failure| match failure.status {
            StatusCode::UNAUTHORIZED => StatusCode::UNPROCESSABLE_ENTITY,
            status => status,
        });
        Ok((status, Html(html)).into_response())
    }

    fn explain(&self, Failure { status, problem }: Failure) -> Response {
        if status == StatusCode::UNAUTHORIZED {
            let next = Some(self.here())
                .filter(|here| here != "/")
                .map(|here| format!("?next={}", encode(&here)));
            return Redirect::to(&format!("/sign-in{}", next.unwrap_or_default())).into_response();
        }
        (
            status,
            self.show("error.html", json!({"failure": problem, "problem": null})),
        )
            .into_response()
    }

    async fn identify(&mut self) -> Reply<()> {
        self.me = self.api.get("auth/me").await?;
        let scope = text(&self.me["scope"]);
        let (level, code) = scope.split_once(':').unwrap_or((&scope, ""));
        self.me["level"] = level.into();
        self.me["code"] = code.into();
        self.me["area"] = scope.replace(':', "/").into();
        Ok(())
    }

    /// Acts on a posted form. Returns the response if the page is not to be shown again.
    async fn post(&mut self, body: Body, set: &mut Vec<(&str, String)>) -> Reply<Option<Response>> {
        let posted = to_bytes(body, MAX_FORM_BYTES).await;
        self.form = forms::parse(
            &posted.map_err(|_| Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large"))?,
        );
        let trusted = self
            .form
            .get("_token")
            .is_some_and(|token| self.form_key.accepts(token));
        self.api.trusted.store(trusted, Ordering::Relaxed);
        let Some(call) = self.form.get("_call") else {
            return Ok(None);
        };
        let done = match forms::submit(&self.api, call, &self.form).await {
            Ok(done) => done,
            Err(failure) => {
                self.outcome = Some(Err(failure));
                return Ok(None);
            }
        };
        if let Some(token) = done.reply["access_token"].as_str() {
            set.push((cookies::SESSION, token.into()));
            self.api.token = Some(token.into());
            self.me["second_factor_required"] = done.reply["second_factor_required"].clone();
        }
        self.outcome = Some(Ok(done.reply));
        Ok(done.next.map(|next| Redirect::to(&next).into_response()))
    }

    async fn prepare(
        &mut self,
        request: &mut Request,
        set: &mut Vec<(&str, String)>,
    ) -> Reply<Option<Response>> {
        if !PUBLIC_PAGES.contains(&self.path.as_str()) {
            if self.api.token.is_none() {
                return Err(Failure::new(StatusCode::UNAUTHORIZED, "no_token"));
            }
            self.identify().await?;
            if self.me["second_factor_required"] == true && self.path != "/account/second-factor" {
                return Ok(Some(Redirect::to("/account/second-factor").into_response()));
            }
        }
        let [sender, kind] = [SENDER, CONTENT_TYPE.as_str()]
            .map(|name| Some(request.headers().get(name)?.to_str().ok()?.to_owned()));
        if let Some(sender) = sender {
            let is_theirs = forms::parse(sender.as_bytes())
                .get("name")
                .is_some_and(|name| self.me["name"] == **name);
            self.api.trusted.store(is_theirs, Ordering::Relaxed);
        } else if request.method() == Method::POST
            && kind.is_some_and(|kind| kind.contains("urlencoded"))
        {
            return self.post(std::mem::take(request.body_mut()), set).await;
        }
        Ok(None)
    }
}

fn language(portal: &Portal, chosen: [Option<&String>; 2], headers: &HeaderMap) -> String {
    let accepted = headers
        .get(ACCEPT_LANGUAGE)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let accepted = accepted
        .split(',')
        .filter_map(|tag| tag.trim().split(['-', ';']).next());
    let mut wanted = chosen
        .into_iter()
        .flatten()
        .map(String::as_str)
        .chain(accepted);
    wanted
        .find(|code| portal.languages.contains_key(*code))
        .unwrap_or(crate::translations::DEFAULT)
        .into()
}

pub(crate) async fn page_middleware(
    State(portal): State<Arc<Portal>>,
    mut request: Request,
    next: Next,
) -> Response {
    let jar = Jar {
        secure: portal.secure,
    };
    let headers = request.headers();
    let query = forms::parse(request.uri().query().unwrap_or_default().as_bytes());
    let [token, visitor, remembered] =
        [cookies::SESSION, cookies::VISITOR, cookies::LANGUAGE].map(|name| jar.read(headers, name));
    let language = language(&portal, [query.get("lang"), remembered.as_ref()], headers);
    let is_script = headers.contains_key(SENDER);
    let mut set = Vec::from_iter(
        query
            .contains_key("lang")
            .then(|| (cookies::LANGUAGE, language.clone())),
    );
    let visitor = visitor.unwrap_or_else(|| {
        let fresh = cookies::random();
        set.push((cookies::VISITOR, fresh.clone()));
        fresh
    });
    let mut page = Page {
        form_key: FormKey::new(&visitor, token.as_deref()),
        api: Api::new(portal.api.clone(), token, request.extensions()),
        path: request.uri().path().into(),
        form: Fields::new(),
        me: Value::Null,
        outcome: None,
        portal,
        language,
        query,
    };
    let early = page.prepare(&mut request, &mut set).await.transpose();
    page.form_key = FormKey::new(&visitor, page.api.token.as_deref());
    let page = Arc::new(page);
    request.extensions_mut().insert(page.clone());
    let mut response = match early {
        Some(early) => early.into_response(),
        None => next.run(request).await,
    };
    if let Some(failure) = response.extensions_mut().remove::<Failure>() {
        response = if is_script {
            (failure.status, Json(failure.problem)).into_response()
        } else {
            page.explain(failure)
        };
    }
    for (name, value) in set {
        response
            .headers_mut()
            .append(SET_COOKIE, jar.write(name, &value));
    }
    response
}

/// The browser forgets the session even if the register cannot be told just now.
pub(crate) async fn sign_out(Extension(page): CurrentPage) -> Reply<Response> {
    let notice = match page.api.call(Method::POST, "auth/logout", ()).await {
        Err(failure) if failure.status == StatusCode::FORBIDDEN => return Err(failure),
        Err(failure) if failure.status != StatusCode::UNAUTHORIZED => "signed-out-here",
        _ => "signed-out",
    };
    let forget = [
        (
            SET_COOKIE,
            Jar {
                secure: page.portal.secure,
            }
            .write(cookies::SESSION, ""),
        ),
        (
            axum::http::HeaderName::from_static("clear-site-data"),
            HeaderValue::from_static("\"storage\""),
        ),
    ];
    Ok((forget, Redirect::to(&format!("/sign-in?done={notice}"))).into_response())
}
