//! A server's URL as providers write it. The driver knows only some of libpq's parameters.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::TargetSessionAttrs;

use crate::Server;
use crate::error::describe;
use crate::map::split_url;
use crate::tls::TlsSettings;

pub(crate) struct Url {
    /// A primary and its standbys, in any order. There is at least one.
    pub(crate) hosts: Vec<Config>,
    pub(crate) tls: Option<TlsSettings>,
    /// Whether a host that takes no writes is passed over.
    pub(crate) wants_primary: bool,
}

impl Url {
    /// An error never quotes the URL, which holds a password.
    pub(crate) fn parse(server: &Server) -> Result<Self, String> {
        let [before, listed, path, query] = split_url(&server.url)
            .ok_or("write its url as postgresql://user:password@host:port")?;
        let mut mode = None;
        let mut tls = TlsSettings::default();
        let mut names_roots = false;
        let mut wants_primary = listed.contains(',');
        let mut for_driver = Vec::new();
        for parameter in query.trim_start_matches('?').split('&') {
            let (key, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let value = percent_decode_str(value).decode_utf8_lossy();
            match (key, &*value) {
                ("", _) | ("gssencmode", "disable" | "prefer") => {}
                ("sslmode", _) => mode = Some(value.into_owned()),
                ("sslrootcert", file) => {
                    names_roots = true;
                    tls.ca_file = (file != "system").then(|| PathBuf::from(file));
                }
                ("sslcert", file) => tls.certificate = Some(file.into()),
                ("sslkey", file) => tls.key = Some(file.into()),
                ("target_session_attrs", "primary") => wants_primary = true,
                _ => for_driver.push(parameter),
            }
        }
        tls.ca_file = server.ca_file.clone().or(tls.ca_file);
        let has_files = names_roots || server.ca_file.is_some() || tls.certificate.is_some();
        let wants_tls = match mode.as_deref() {
            Some("require" | "verify-ca" | "verify-full") => true,
            Some("disable") => server.ca_file.is_some(),
            // Postgres's default, `prefer`, lets an attacker force plain text, so it is never used.
            None | Some("allow" | "prefer") => has_files,
            Some(_) => {
                return Err(
                    "in its url, give sslmode as verify-full, verify-ca, require or disable".into(),
                );
            }
        };
        // Anyone can get some certificate from one of the system's authorities.
        tls.skips_name = mode.as_deref() == Some("verify-ca") && tls.ca_file.is_some();
        let query = for_driver.join("&");
        let parse = |host| format!("{before}{host}{path}?{query}").parse::<Config>();
        let hosts = listed.split(',').map(parse);
        let hosts = hosts.collect::<Result<Vec<_>, _>>().map_err(|error| {
            format!(
                "{}. Correct or remove that in its url, and write a password's @ / ? # % as %40 %2F %3F %23 %25",
                describe(&error)
            )
        })?;
        wants_primary |= hosts[0].get_target_session_attrs() == TargetSessionAttrs::ReadWrite;
        Ok(Self {
            hosts,
            tls: wants_tls.then_some(tls),
            wants_primary,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(query: &str) -> Result<Url, String> {
        Url::parse(&Server {
            url: format!("postgresql://a:secret@h:1/postgres{query}"),
            connections: 4,
            waiting: 4,
            ca_file: None,
        })
    }

    #[test]
    fn a_providers_url_says_what_is_verified() {
        let system = Some((None, false));
        let own = |skips_name| Some((Some(PathBuf::from("/a b.pem")), skips_name));
        for (query, expected) in [
            ("", None),
            ("?sslmode=prefer&connect_timeout=5", None),
            ("?sslmode=disable&sslrootcert=/a.pem", None),
            ("?sslmode=require&channel_binding=require", system.clone()),
            ("?sslmode=verify-full&gssencmode=disable", system.clone()),
            ("?sslrootcert=system", system.clone()),
            ("?sslmode=verify-ca", system),
            ("?sslrootcert=/a%20b.pem", own(false)),
            ("?sslmode=verify-full&sslrootcert=/a%20b.pem", own(false)),
            ("?sslrootcert=/a%20b.pem&sslmode=verify-ca", own(true)),
        ] {
            let tls = parse(query).unwrap().tls;
            let found = tls.map(|tls| (tls.ca_file, tls.skips_name));
            assert_eq!(found, expected, "{query}");
        }
    }

    #[test]
    fn a_refusal_names_the_parameter_and_not_the_password() {
        for (query, expected) in [("?sslmode=on", "verify-full"), ("?sslcrl=x", "`sslcrl`")] {
            let why = parse(query).err().unwrap();
            assert!(why.contains(expected) && !why.contains("secret"), "{why}");
        }
    }
}
