//! The mail server: it is greeted and logged in to, and is sent nothing.

use panjika_access::Mailer;
use url::Url;

use super::Finding;
use super::loopback::is_local;
use crate::config::Config;

const PART: &str = "mail";

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let mailer = match Mailer::new(config.mail.as_ref(), &config.public_url()) {
        Ok(mailer) => mailer,
        Err(why) => return vec![Finding::fault(PART, why, "Correct that setting.")],
    };
    let conversation = match mailer.check().await {
        Ok(Some(name)) => Finding::ok(
            PART,
            format!(
                "The server accepts our greeting as {name}, and any login in mail.url. No message was sent."
            ),
        ),
        Ok(None) => Finding::ok(
            PART,
            "No mail server is set. Administrators are shown each link, to pass on.",
        ),
        Err(error) => Finding::fault(PART, error.to_string(), error.cure()),
    };
    let in_clear = config.mail.as_ref().and_then(|mail| in_clear(&mail.url));
    [conversation].into_iter().chain(in_clear).collect()
}

fn in_clear(url: &str) -> Option<Finding> {
    let url = Url::parse(url).ok()?;
    let has_tls = url.scheme() == "smtps"
        || url
            .query_pairs()
            .any(|(key, value)| key == "tls" && value == "required");
    (!has_tls && !is_local(&url)).then(|| {
        Finding::warning(
            PART,
            "mail.url does not insist on TLS, so links that set a password can be read on the network.",
            "Write it as smtps://host, or smtp://host:587?tls=required.",
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_mail_that_leaves_the_machine_needs_tls() {
        for (url, warned) in [
            ("smtp://mail.example", true),
            ("smtp://mail.example?tls=opportunistic", true),
            ("smtp://mail.example?tls=required", false),
            ("smtps://mail.example", false),
            ("smtp://localhost", false),
            ("smtp://[::1]:25", false),
        ] {
            assert_eq!(in_clear(url).is_some(), warned, "{url}");
        }
    }
}
