//! Whether an address stays on this machine, where a link needs neither TLS nor a password.

use std::net::IpAddr;

use url::Url;

/// A URL without a host is a Unix socket's.
pub(super) fn is_local(url: &Url) -> bool {
    url.host_str().is_none_or(|host| {
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    })
}
