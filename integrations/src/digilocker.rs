//! DigiLocker's partner API: a guardian's consent by OAuth 2.0 with PKCE, and their issued documents.
//!
//! Nothing is stored. The request under way travels sealed in `state`, and the token is revoked after use.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use chrono::Utc;
use futures_util::future::join_all;
use panjika_access::Vault;
use panjika_model::{Caller, Identifier, Message, Pen, Problem, Student, message};
use panjika_registry::Registry;
use reqwest::{Client, RequestBuilder, StatusCode, Url, redirect};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tracing::Instrument;

use crate::document::has_xml;
use crate::{BirthCertificate, Document, Error, NotRead, not_configured};

const CONSENT_SECONDS: i64 = 15 * 60;
const MAX_BYTES: usize = 1 << 20;
/// A guardian's account may hold the certificates of several children.
const MAX_CERTIFICATES: usize = 6;
const BIRTH_CERTIFICATE: &str = "BTCER";

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DigiLockerSettings {
    /// The API's base, up to and including `/public`.
    url: String,
    client_id: String,
    client_secret: String,
    timeout_seconds: Option<u16>,
}

struct Partner {
    settings: DigiLockerSettings,
    base: Url,
    redirect_uri: String,
    client: Client,
}

pub struct DigiLocker {
    partner: Option<Arc<Partner>>,
    registry: Registry,
    vault: Arc<Vault>,
}

#[derive(Serialize, Deserialize)]
struct ConsentRequest {
    pen: Pen,
    verifier: String,
    expires: i64,
}

pub struct Fetched {
    pub student: Student,
    pub documents: Vec<Document>,
    pub birth_certificates: Vec<BirthCertificate>,
}

fn failed(message: Message) -> Error {
    tracing::warn!(why = message.text, "DigiLocker failed");
    Error::Failed(Problem::error("digilocker_failed", message))
}

fn bad_status(status: StatusCode) -> Error {
    failed(message!(
        digilocker_bad_status,
        "DigiLocker answered {status}. Ask for consent again later.",
        status
    ))
}

fn no_consent(field: &str) -> Error {
    let message = message!(
        digilocker_consent_unusable,
        "The consent has expired, was used already, or was asked for by someone else. Ask for it again."
    );
    panjika_registry::Error::invalid("bad_consent", field, message).into()
}

/// Binds the sealed request to its caller, so that nobody else can finish it.
fn seal_context(caller: &Caller) -> String {
    format!(
        "digilocker {} {:?} {}",
        caller.scope, caller.account, caller.name
    )
}

/// A reply's status and text. No error repeats its address or its body.
async fn send(request: RequestBuilder) -> Result<(StatusCode, String), Error> {
    let broken = |error: reqwest::Error| match error.is_timeout() {
        true => Error::TimedOut(Problem::error(
            "digilocker_failed",
            message!(
                digilocker_timed_out,
                "DigiLocker did not answer in time. Ask for consent again later."
            ),
        )),
        false => failed(message!(
            digilocker_unreachable,
            "DigiLocker could not be reached. Ask for consent again later."
        )),
    };
    let mut reply = request.send().await.map_err(broken)?;
    let mut body = Vec::new();
    while let Some(piece) = reply.chunk().await.map_err(broken)? {
        body.extend(piece);
        if body.len() > MAX_BYTES {
            return Err(failed(message!(
                digilocker_answer_too_long,
                "DigiLocker sent too long an answer. Ask for consent again later."
            )));
        }
    }
    Ok((reply.status(), String::from_utf8_lossy(&body).into()))
}

fn json_of((status, body): (StatusCode, String)) -> Result<Value, Error> {
    if !status.is_success() {
        return Err(bad_status(status));
    }
    serde_json::from_str(&body).map_err(|_| {
        failed(message!(
            digilocker_answer_unreadable,
            "DigiLocker sent an answer that cannot be read. Ask for consent again later."
        ))
    })
}

impl Partner {
    fn address(&self, parts: &[&str]) -> Url {
        let mut url = self.base.clone();
        url.path_segments_mut()
            .expect("an http URL has a path")
            .pop_if_empty()
            .push("oauth2")
            .extend(parts);
        url
    }

    async fn token(&self, code: &str, verifier: &str) -> Result<String, Error> {
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", verifier),
            ("redirect_uri", &self.redirect_uri),
            ("client_id", &self.settings.client_id),
            ("client_secret", &self.settings.client_secret),
        ];
        match send(self.client.post(self.address(&["1", "token"])).form(&form)).await? {
            (StatusCode::BAD_REQUEST, _) => Err(no_consent("code")),
            reply => json_of(reply)?["access_token"]
                .as_str()
                .map(str::to_owned)
                .ok_or_else(|| {
                    failed(message!(
                        digilocker_gave_no_token,
                        "DigiLocker gave no token. Ask for consent again later."
                    ))
                }),
        }
    }

    async fn get(&self, token: &str, parts: &[&str]) -> Result<(StatusCode, String), Error> {
        send(self.client.get(self.address(parts)).bearer_auth(token)).await
    }

    async fn birth_certificate(&self, token: &str, uri: &str) -> Result<BirthCertificate, NotRead> {
        match self.get(token, &["1", "xml", uri]).await {
            Ok((StatusCode::OK, xml)) => BirthCertificate::read(&xml).ok_or(NotRead::Unreadable),
            Ok((status, _)) => {
                tracing::warn!(%status, "DigiLocker did not deliver a document");
                Err(NotRead::Failed)
            }
            Err(_) => Err(NotRead::Failed),
        }
    }

    /// Only the list must arrive. A certificate that does not is marked in it.
    async fn read(&self, token: &str, student: Student) -> Result<Fetched, Error> {
        let issued = json_of(self.get(token, &["2", "files", "issued"]).await?)?;
        let items = issued["items"].as_array().ok_or_else(|| {
            failed(message!(
                digilocker_gave_no_list,
                "DigiLocker sent no list of documents. Ask for consent again later."
            ))
        })?;
        let mut documents = Vec::from_iter(items.iter().map(Document::listed));
        let mut requests = Vec::new();
        for (item, document) in items.iter().zip(&mut documents) {
            if item["doctype"] != BIRTH_CERTIFICATE {
                continue;
            }
            if !has_xml(item) {
                document.not_read = Some(NotRead::NoXml);
            } else if requests.len() == MAX_CERTIFICATES {
                document.not_read = Some(NotRead::TooMany);
            } else {
                requests.push(async move {
                    let uri = item["uri"].as_str().unwrap_or_default();
                    let read = self.birth_certificate(token, uri).await;
                    read.map_err(|why| document.not_read = Some(why)).ok()
                });
            }
        }
        let birth_certificates = join_all(requests).await.into_iter().flatten().collect();
        Ok(Fetched {
            student,
            documents,
            birth_certificates,
        })
    }

    /// Gets a token, reads with it, and revokes it. The reading ends early if `abandoned` does.
    async fn fetch(
        &self,
        code: &str,
        verifier: &str,
        student: Student,
        abandoned: impl Future,
    ) -> Option<Result<Fetched, Error>> {
        let token = match self.token(code, verifier).await {
            Ok(token) => token,
            Err(error) => return Some(Err(error)),
        };
        let fetched = tokio::select! {
            biased;
            _ = abandoned => None,
            fetched = self.read(&token, student) => Some(fetched),
        };
        self.revoke(&token).await;
        fetched
    }

    async fn revoke(&self, token: &str) {
        let request = self.client.post(self.address(&["1", "revoke"]));
        let request =
            request.basic_auth(&self.settings.client_id, Some(&self.settings.client_secret));
        let revoked =
            send(request.json(&json!({"token": token, "token_type_hint": "access_token"}))).await;
        if !revoked.is_ok_and(|(status, _)| status.is_success()) {
            tracing::warn!("a DigiLocker token could not be revoked, and is left to expire");
        }
    }
}

impl DigiLocker {
    /// Guardians come back to `/digilocker` under `public_url`.
    pub fn new(
        settings: Option<&DigiLockerSettings>,
        public_url: &str,
        registry: Registry,
        vault: Arc<Vault>,
    ) -> Result<Self, String> {
        let partner = |settings: &DigiLockerSettings| {
            let is_private = |url: &Url| {
                url.scheme() == "https"
                    || (url.scheme() == "http" && url.host_str() == Some("127.0.0.1"))
            };
            let time_limit =
                Duration::from_secs(settings.timeout_seconds.unwrap_or(10).max(1).into());
            let client = Client::builder()
                .redirect(redirect::Policy::none())
                .no_proxy()
                .timeout(time_limit)
                .user_agent("panjika");
            Ok::<_, String>(Partner {
                base: Url::parse(&settings.url)
                    .ok()
                    .filter(is_private)
                    .ok_or("digilocker.url: give an https address")?,
                redirect_uri: format!("{}/digilocker", public_url.trim_end_matches('/')),
                client: client.build().map_err(|error| error.to_string())?,
                settings: settings.clone(),
            })
        };
        Ok(Self {
            partner: settings.map(partner).transpose()?.map(Arc::new),
            registry,
            vault,
        })
    }

    fn partner(&self) -> Result<&Arc<Partner>, Error> {
        self.partner
            .as_ref()
            .ok_or_else(|| { not_configured(message!(digilocker_not_configured, "DigiLocker is not set up here. Ask the operator to add [digilocker] to the settings.")) })
    }

    /// The child's PEN, and the address at which the guardian signs in and consents.
    pub async fn ask_consent(
        &self,
        caller: &Caller,
        child: Identifier,
    ) -> Result<(Pen, String), Error> {
        let pen = self.registry.students().get(caller.scope, child).await?.pen;
        let partner = self.partner()?;
        let mut random = [0; 32];
        aws_lc_rs::rand::fill(&mut random).expect("the system gives random bytes");
        let request = ConsentRequest {
            pen,
            verifier: BASE64.encode(random),
            expires: Utc::now().timestamp() + CONSENT_SECONDS,
        };
        let challenge = BASE64.encode(digest(&SHA256, request.verifier.as_bytes()));
        let mut url = partner.address(&["1", "authorize"]);
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &partner.settings.client_id),
            ("redirect_uri", &partner.redirect_uri),
            (
                "state",
                &BASE64.encode(self.vault.seal_json(&seal_context(caller), &request)),
            ),
            // The specification has a capital where RFC 7636 has none, and a server ignores what it does not know.
            ("Code_challenge", &challenge),
            ("Code_challenge_method", "S256"),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        Ok((pen, url.into()))
    }

    /// `state` and `code` are those that the guardian was sent back with.
    pub async fn fetch(&self, caller: &Caller, state: &str, code: &str) -> Result<Fetched, Error> {
        let partner = self.partner()?;
        let sealed = BASE64.decode(state).unwrap_or_default();
        let request = self
            .vault
            .open_json::<ConsentRequest>(&seal_context(caller), &sealed)
            .ok();
        let request = request
            .filter(|request| request.expires > Utc::now().timestamp())
            .ok_or_else(|| no_consent("state"))?;
        let student = self
            .registry
            .students()
            .get(caller.scope, Identifier::Pen(request.pen))
            .await?;
        // This future is dropped when the client hangs up, so the token lives in a task of its own.
        let (mut answer, answered) = oneshot::channel();
        let partner = partner.clone();
        let code = code.to_owned();
        let task = async move {
            let fetched = partner.fetch(&code, &request.verifier, student, answer.closed());
            if let Some(fetched) = fetched.await {
                let _ = answer.send(fetched);
            }
        };
        tokio::spawn(task.in_current_span());
        answered
            .await
            .expect("the task answers whoever still waits")
    }
}
