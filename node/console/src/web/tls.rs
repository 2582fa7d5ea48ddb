//! The certificate for HTTPS, which the handset makes itself.

use std::sync::Arc;

use data_encoding::HEXUPPER;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// A self-signed certificate and its key.
pub struct Identity {
    pub(super) config: Arc<ServerConfig>,
    certificate: CertificateDer<'static>,
}

impl Identity {
    /// Makes a new certificate and key, as PEM. It is valid from 1975 on, because a board may not
    /// know the date.
    pub fn generate() -> Option<String> {
        let key = rcgen::KeyPair::generate().ok()?;
        let mut params = rcgen::CertificateParams::new(["localhost".to_owned()]).ok()?;
        params.distinguished_name.push(rcgen::DnType::CommonName, "talkaround handset");
        Some(params.self_signed(&key).ok()?.pem() + &key.serialize_pem())
    }

    /// Returns `None` unless the text has a certificate and its key.
    pub fn from_pem(pem: &[u8]) -> Option<Identity> {
        let certificate = CertificateDer::from_pem_slice(pem).ok()?;
        let key = PrivateKeyDer::from_pem_slice(pem).ok()?;
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let builder = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .ok()?;
        let config =
            builder.with_no_client_auth().with_single_cert(vec![certificate.clone()], key).ok()?;
        Some(Identity { config: Arc::new(config), certificate })
    }

    /// The certificate's SHA-256, as browsers show it.
    pub fn fingerprint(&self) -> String {
        let digest = ring::digest::digest(&ring::digest::SHA256, &self.certificate);
        digest.as_ref().chunks(1).map(|octet| HEXUPPER.encode(octet)).collect::<Vec<_>>().join(":")
    }
}
