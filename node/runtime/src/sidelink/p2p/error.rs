//! Why the libp2p link cannot start.

#[derive(Debug, thiserror::Error)]
pub(super) enum SetupError {
    #[error(transparent)]
    Certificate(#[from] libp2p::tls::certificate::GenError),
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    #[error(transparent)]
    Cipher(#[from] quinn::crypto::rustls::NoInitialCipherSuite),
    #[error("mDNS: {0}")]
    Mdns(#[from] std::io::Error),
}
