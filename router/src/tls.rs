//! TLS to Postgres. The server's certificate and name are always verified.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use tokio_postgres_rustls::MakeRustlsConnect;

/// With no CA file, the system's certificates are read, but only if TLS is `wanted`.
pub(crate) fn connector(wanted: bool, ca_file: Option<&Path>) -> Result<MakeRustlsConnect, String> {
    let mut roots = RootCertStore::empty();
    if let Some(path) = ca_file {
        let certificates = CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|error| {
                format!("cannot read certificates from {}: {error}", path.display())
            })?;
        if roots.add_parsable_certificates(certificates).0 == 0 {
            return Err(format!("{} holds no PEM certificate", path.display()));
        }
    } else if wanted {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    let tls = ClientConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ))
    .with_safe_default_protocol_versions()
    .map_err(|error| error.to_string())?
    .with_root_certificates(roots)
    .with_no_client_auth();
    Ok(MakeRustlsConnect::new(tls))
}
