//! Mail to the holders of accounts, over SMTP.

use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use serde::Deserialize;

const TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MailSettings {
    url: String,
    from: String,
}

#[derive(Clone)]
pub struct Mailer {
    relay: Option<(AsyncSmtpTransport<Tokio1Executor>, Mailbox)>,
    /// Links are made from this, and never from a request's `Host`.
    pub(crate) public_url: String,
}

impl Mailer {
    pub fn new(settings: Option<&MailSettings>, public_url: &str) -> Result<Self, &'static str> {
        let relay = |settings: &MailSettings| {
            let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(&settings.url)
                .map_err(|_| "mail.url: write it as smtps://user:password@host, or smtp://host:587?tls=required")?;
            let from = settings
                .from
                .parse()
                .map_err(|_| "mail.from: write an email address")?;
            Ok::<_, &str>((transport.build(), from))
        };
        Ok(Self {
            relay: settings.map(relay).transpose()?,
            public_url: public_url.trim_end_matches('/').into(),
        })
    }

    pub(crate) fn is_on(&self) -> bool {
        self.relay.is_some()
    }

    /// Whether the relay took the message.
    pub(crate) async fn send(&self, to: &str, subject: &str, text: String) -> bool {
        let Some((transport, from)) = &self.relay else {
            return false;
        };
        let send = async {
            let message = Message::builder()
                .from(from.clone())
                .to(Mailbox::new(None, to.parse()?))
                .subject(subject);
            let message = message.header(ContentType::TEXT_PLAIN).body(text)?;
            tokio::time::timeout(TIMEOUT, transport.send(message)).await??;
            Ok::<_, Box<dyn std::error::Error + Send + Sync>>(())
        };
        send.await
            .inspect_err(|error| tracing::error!(%error, "cannot send mail"))
            .is_ok()
    }
}
