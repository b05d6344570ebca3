//! Mail to the holders of accounts, over SMTP.

use std::time::Duration;

use lettre::message::{Mailbox, SinglePart};
use lettre::transport::smtp;
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use serde::Deserialize;
use tokio::time::timeout;
use url::Url;
use uuid::Uuid;

const SEND_TIMEOUT: Duration = Duration::from_secs(15);
const CHECK_TIMEOUT: Duration = Duration::from_secs(8);
/// SMTP's replies to a missing or wrong password.
const LOGIN_REFUSED: [u16; 4] = [530, 534, 535, 538];
const BAD_URL: &str =
    "mail.url: write it as smtps://user:password@host, or smtp://host:587?tls=required";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MailSettings {
    pub url: String,
    from: String,
}

/// Why the mail server took no message. It never holds the password.
#[derive(Debug, thiserror::Error)]
pub enum MailError {
    #[error("The mail server did not answer in time.")]
    Silent,
    #[error("No connection to the mail server could be made ({0}).")]
    Unreachable(String),
    #[error("The mail server does not offer the TLS or the login that is set ({0}).")]
    Unsupported(String),
    #[error("The mail server refused the login ({0}).")]
    LoginRefused(String),
    #[error("The mail server refused ({0}).")]
    Refused(String),
    #[error("The message could not be made ({0}).")]
    BadMessage(String),
}

impl MailError {
    /// For the operator.
    pub fn cure(&self) -> &'static str {
        match self {
            Self::Silent | Self::Unreachable(_) => {
                "Check that it runs, that this host trusts its certificate, and the host and port in mail.url. Port 465 takes smtps://, and 587 takes smtp://host:587?tls=required."
            }
            Self::Unsupported(_) => {
                "Correct mail.url. Most servers offer a login only under TLS: smtps://, or smtp://host:587?tls=required."
            }
            Self::LoginRefused(_) => {
                "Correct the user and password in mail.url, with signs such as @ and / percent-encoded."
            }
            Self::Refused(_) | Self::BadMessage(_) => {
                "Check the address, and ask the server's administrator whether this host may send as mail.from."
            }
        }
    }
}

impl From<smtp::Error> for MailError {
    fn from(error: smtp::Error) -> Self {
        let detail = error.to_string();
        match error.status().map(u16::from) {
            Some(code) if LOGIN_REFUSED.contains(&code) => Self::LoginRefused(detail),
            Some(_) => Self::Refused(detail),
            None if error.is_client() => Self::Unsupported(detail),
            None => Self::Unreachable(detail),
        }
    }
}

#[derive(Clone)]
struct Relay {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    /// Our name in the greeting and in each `Message-ID`.
    domain: String,
}

impl Relay {
    fn new(settings: &MailSettings, public_url: &str) -> Result<Self, &'static str> {
        let url = Url::parse(&settings.url).map_err(|_| BAD_URL)?;
        let from: Mailbox = settings
            .from
            .parse()
            .map_err(|_| "mail.from: write an email address")?;
        let domain = own_domain(&url, public_url, &from);
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(&settings.url)
            .map_err(|_| BAD_URL)?
            .hello_name(ClientId::Domain(domain.clone()))
            .build();
        Ok(Self {
            transport,
            from,
            domain,
        })
    }

    async fn send(&self, to: &str, subject: &str, text: String) -> Result<(), MailError> {
        let bad = |error: &dyn std::error::Error| MailError::BadMessage(error.to_string());
        let to = to.parse().map_err(|error| bad(&error))?;
        let message = Message::builder()
            .message_id(Some(format!("<{}@{}>", Uuid::new_v4(), self.domain)))
            .from(self.from.clone())
            .to(Mailbox::new(None, to))
            .subject(subject)
            .singlepart(SinglePart::plain(text))
            .map_err(|error| bad(&error))?;
        let sent = timeout(SEND_TIMEOUT, self.transport.send(message)).await;
        sent.map_err(|_| MailError::Silent)??;
        Ok(())
    }
}

/// The name that the path of `mail.url` gives, or else the site's. Mail servers distrust a greeting
/// with an IP address or a name without a dot, so the sender's domain stands in for those.
fn own_domain(mail_url: &Url, public_url: &str, from: &Mailbox) -> String {
    let given = Some(mail_url.path().trim_matches('/')).filter(|name| !name.is_empty());
    let site = Url::parse(public_url).ok();
    let site = site.as_ref().and_then(Url::domain);
    let name = given.or(site.filter(|name| name.contains('.')));
    name.unwrap_or(from.email.domain()).into()
}

#[derive(Clone)]
pub struct Mailer {
    relay: Option<Relay>,
    /// Links are made from this, and never from a request's `Host`.
    pub(crate) public_url: String,
}

impl Mailer {
    pub fn new(settings: Option<&MailSettings>, public_url: &str) -> Result<Self, &'static str> {
        let relay = settings.map(|settings| Relay::new(settings, public_url));
        Ok(Self {
            relay: relay.transpose()?,
            public_url: public_url.trim_end_matches('/').into(),
        })
    }

    pub(crate) fn is_on(&self) -> bool {
        self.relay.is_some()
    }

    /// Connects, greets and logs in, and sends nothing. Returns the name that it greeted with, or
    /// `None` if no mail server is set.
    pub async fn check(&self) -> Result<Option<&str>, MailError> {
        let Some(relay) = &self.relay else {
            return Ok(None);
        };
        let tested = timeout(CHECK_TIMEOUT, relay.transport.test_connection()).await;
        match tested.map_err(|_| MailError::Silent)?? {
            true => Ok(Some(&relay.domain)),
            false => Err(MailError::Refused("it greets, but takes no command".into())),
        }
    }

    /// True when the server has taken the message, and false if none is set. A failure is also logged.
    pub(crate) async fn send(
        &self,
        to: &str,
        subject: &str,
        text: String,
    ) -> Result<bool, MailError> {
        let Some(relay) = &self.relay else {
            return Ok(false);
        };
        let sent = relay.send(to, subject, text).await;
        sent.map(|()| true)
            .inspect_err(|error| tracing::error!(%error, cure = error.cure(), "cannot send mail"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_greeting_is_a_full_name() {
        let from = "Register <register@sender.example>".parse().unwrap();
        #[rustfmt::skip]
        let cases = [
            ("smtp://relay", "https://register.example:8443/", "register.example"),
            ("smtp://relay/given.example?tls=required", "https://register.example", "given.example"),
            ("smtp://relay/", "http://127.0.0.1:8080", "sender.example"),
            ("smtp://relay", "http://[::1]", "sender.example"),
            ("smtp://relay", "http://localhost", "sender.example"),
        ];
        for (mail_url, public_url, name) in cases {
            assert_eq!(
                own_domain(&mail_url.parse().unwrap(), public_url, &from),
                name
            );
        }
    }
}
