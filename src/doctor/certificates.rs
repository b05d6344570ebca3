//! Our own TLS certificate, and UIDAI's signing certificates.

use chrono::{DateTime, TimeDelta, Utc};
use panjika_api::ServerCertificate;
use panjika_integrations::{AadhaarSettings, Signer};
use rustls::client::verify_server_name;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;
use url::Url;
use x509_cert::Certificate;
use x509_cert::der::Decode;

use super::Finding;
use super::loopback::is_local;
use crate::config::Config;

const TLS: &str = "tls";
const AADHAAR: &str = "aadhaar";
/// By then an automatic renewal should have happened.
const RENEWAL_OVERDUE: TimeDelta = TimeDelta::days(14);
const RENEW: &str = "Renew it. A running server loads the new files by itself.";

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let mut findings = tls(config);
    findings.extend(aadhaar(&config.aadhaar));
    findings
}

fn tls(config: &Config) -> Vec<Finding> {
    let Ok(public_url) = Url::parse(&config.public_url()) else {
        let cure = "Give the address that people use, such as https://register.example.";
        return vec![Finding::fault(TLS, "public_url is not a URL.", cure)];
    };
    let Some(tls) = &config.tls else {
        return vec![without_tls(&public_url)];
    };
    match ServerCertificate::load(&tls.certificate, &tls.key) {
        Ok(loaded) => {
            let own = &loaded.in_use().cert[0];
            vec![name(own, &public_url, config.has_proxy()), dates(own)]
        }
        Err(why) => vec![Finding::fault(
            TLS,
            why.trim_start_matches("tls: "),
            "Give tls.certificate a PEM chain that starts with the server's own certificate, and tls.key its key, unencrypted. The service's user must be able to read both.",
        )],
    }
}

fn without_tls(public_url: &Url) -> Finding {
    if public_url.scheme() == "https" {
        Finding::ok(TLS, "No certificate is set: TLS is left to a proxy.")
    } else if is_local(public_url) {
        Finding::ok(
            TLS,
            "No certificate is set, and public_url is on this machine.",
        )
    } else {
        Finding::warning(
            TLS,
            "public_url is plain HTTP, so passwords and records can be read on the network.",
            "Set tls.certificate and tls.key, or put a TLS proxy in front, and start public_url with https://.",
        )
    }
}

fn name(certificate: &CertificateDer<'_>, public_url: &Url, has_proxy: bool) -> Finding {
    let host = public_url
        .host_str()
        .unwrap_or_default()
        .trim_matches(['[', ']']);
    let parsed = ParsedCertificate::try_from(certificate).ok();
    let matches = parsed
        .zip(ServerName::try_from(host).ok())
        .is_some_and(|(parsed, name)| verify_server_name(&parsed, &name).is_ok());
    if matches {
        return Finding::ok(
            TLS,
            format!("The certificate fits its key, and is for {host}."),
        );
    }
    let found = format!("The certificate is not for {host}, the host of public_url.");
    let cure =
        format!("Get one that lists {host} as a subject alternative name, or correct public_url.");
    match has_proxy {
        true => Finding::warning(TLS, found, cure + " If only the proxy sees it, do nothing."),
        false => Finding::fault(TLS, found, cure),
    }
}

fn dates(certificate: &CertificateDer<'_>) -> Finding {
    let Ok(parsed) = Certificate::from_der(certificate) else {
        let cure = "Read them with `openssl x509 -noout -dates -in FILE`.";
        return Finding::warning(TLS, "The certificate's dates cannot be read.", cure);
    };
    let validity = parsed.tbs_certificate.validity;
    let [start, end] = [validity.not_before, validity.not_after]
        .map(|time| DateTime::UNIX_EPOCH + time.to_unix_duration());
    let now = Utc::now();
    if now < start {
        let cure = "Correct this machine's clock, or use the earlier certificate until then.";
        Finding::fault(
            TLS,
            format!("The certificate is not valid before {start}."),
            cure,
        )
    } else if end < now {
        Finding::fault(TLS, format!("The certificate expired at {end}."), RENEW)
    } else if end - now < RENEWAL_OVERDUE {
        Finding::warning(TLS, format!("The certificate expires at {end}."), RENEW)
    } else {
        Finding::ok(TLS, format!("The certificate is valid until {end}."))
    }
}

/// Old signers are expected to have expired. Only the newest must not have.
fn aadhaar(settings: &AadhaarSettings) -> Vec<Finding> {
    if settings.certificates.is_empty() {
        return vec![Finding::ok(
            AADHAAR,
            "No certificates are set, so cards are not checked.",
        )];
    }
    let mut findings = Vec::new();
    let mut signers = Vec::new();
    for path in &settings.certificates {
        match Signer::load(path) {
            Ok(loaded) => signers.extend(loaded),
            Err(why) => findings.push(Finding::fault(
                AADHAAR,
                why,
                "Replace the file with UIDAI's, as PEM or DER, where the service's user can read it.",
            )),
        }
    }
    if let Some(newest) = signers.iter().max_by_key(|signer| signer.expires_at) {
        let day = newest.expires_at.date_naive();
        findings.push(match newest.has_expired() {
            true => Finding::warning(
                AADHAAR,
                format!("The newest signer expired on {day}, so cards made since then will look forged."),
                "Add UIDAI's present certificate to aadhaar.certificates and restart. Keep the old ones, for older cards.",
            ),
            false => Finding::ok(
                AADHAAR,
                format!("Signers: {}. The newest is valid until {day}.", signers.len()),
            ),
        });
    }
    findings
}
