//! Serves HTTPS and plain HTTP on one port, with a certificate that the handset makes itself.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::HEXUPPER;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

/// Every TLS connection begins with this octet, and no HTTP request does.
const HANDSHAKE: u8 = 0x16;
const GREETS_WITHIN: Duration = Duration::from_secs(10);
const MOST_GREETING: usize = 256;

/// A self-signed certificate and its key.
pub struct Identity {
    config: Arc<ServerConfig>,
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

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// Accepts both kinds of connection. One that is slow to greet holds up no other.
pub(super) struct DualListener {
    listener: TcpListener,
    acceptor: TlsAcceptor,
    greeting: JoinSet<Option<(Box<dyn Stream>, SocketAddr)>>,
}

impl DualListener {
    pub(super) fn new(listener: TcpListener, identity: Identity) -> DualListener {
        DualListener { listener, acceptor: identity.config.into(), greeting: JoinSet::new() }
    }
}

async fn greet(stream: TcpStream, acceptor: TlsAcceptor) -> io::Result<Box<dyn Stream>> {
    // Sound goes in small pieces, which must not wait for each other.
    stream.set_nodelay(true)?;
    let mut first = [0];
    stream.peek(&mut first).await?;
    Ok(if first == [HANDSHAKE] {
        Box::new(acceptor.accept(stream).await?)
    } else {
        Box::new(stream)
    })
}

impl axum::serve::Listener for DualListener {
    type Io = Box<dyn Stream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                Some(greeted) = self.greeting.join_next() => {
                    if let Ok(Some(connection)) = greeted {
                        return connection;
                    }
                }
                (stream, from) = axum::serve::Listener::accept(&mut self.listener), if self.greeting.len() < MOST_GREETING => {
                    let greeted = tokio::time::timeout(GREETS_WITHIN, greet(stream, self.acceptor.clone()));
                    self.greeting.spawn(async move { Some((greeted.await.ok()?.ok()?, from)) });
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}
