//! libp2p's TLS handshake, without its check of the certificate's dates.
//!
//! libp2p makes certificates that are valid from 1975, so its own verifier refuses every peer of a
//! board that has no clock and starts in 1970. The dates protect nothing here, because a
//! certificate is self-signed and made anew at each start. The two signatures that do matter are
//! checked: the peer's identity key has signed the certificate's key, and that key has signed the
//! handshake.

use std::sync::Arc;

use libp2p::PeerId;
use libp2p::identity::{Keypair, PublicKey};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error,
    PeerIncompatible, ServerConfig, SignatureScheme,
};
use x509_parser::der_parser::oid::Oid;
use x509_parser::prelude::{FromDer, X509Certificate};

use super::error::SetupError;

/// The libp2p Public Key Extension, and what its signature covers before the certificate's key.
const EXTENSION_OID: [u64; 9] = [1, 3, 6, 1, 4, 1, 53594, 1, 1];
const SIGNING_PREFIX: &[u8] = b"libp2p-tls-handshake:";

pub(super) fn configs(identity: &Keypair) -> Result<(ClientConfig, ServerConfig), SetupError> {
    let mut client = libp2p::tls::make_client_config(identity, None)?;
    let provider = client.crypto_provider().clone();
    let verifier = Arc::new(Verifier(provider.signature_verification_algorithms));
    client.dangerous().set_certificate_verifier(verifier.clone());
    // libp2p's configuration would write the session's keys to the file in SSLKEYLOGFILE.
    client.key_log = Arc::new(rustls::NoKeyLog);

    let standard = libp2p::tls::make_server_config(identity)?;
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(standard.cert_resolver);
    server.alpn_protocols = standard.alpn_protocols;
    Ok((client, server))
}

/// A certificate's key, and the peer whose identity key has signed it.
pub(crate) struct CertifiedKey<'a> {
    pub peer: PeerId,
    key: SubjectPublicKeyInfoDer<'a>,
}

impl<'a> CertifiedKey<'a> {
    pub(crate) fn parse(der: &'a [u8]) -> Result<CertifiedKey<'a>, CertificateError> {
        let (_, certificate) =
            X509Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)?;
        let oid = Oid::from(&EXTENSION_OID).expect("the constant is a valid OID");
        let Ok(Some(extension)) = certificate.get_extension_unique(&oid) else {
            return Err(CertificateError::BadEncoding);
        };
        let (identity, signature): (Vec<u8>, Vec<u8>) =
            yasna::decode_der(extension.value).map_err(|_| CertificateError::BadEncoding)?;
        let identity = PublicKey::try_decode_protobuf(&identity)
            .map_err(|_| CertificateError::UnknownIssuer)?;
        let key = certificate.tbs_certificate.subject_pki.raw;
        if !identity.verify(&[SIGNING_PREFIX, key].concat(), &signature) {
            return Err(CertificateError::BadSignature);
        }
        Ok(CertifiedKey { peer: identity.to_peer_id(), key: key.into() })
    }
}

#[derive(Debug)]
struct Verifier(WebPkiSupportedAlgorithms);

impl Verifier {
    fn check_chain(own: &CertificateDer<'_>, others: &[CertificateDer<'_>]) -> Result<(), Error> {
        if !others.is_empty() {
            return Err(CertificateError::UnknownIssuer.into());
        }
        CertifiedKey::parse(own)?;
        Ok(())
    }

    fn check_handshake(
        &self,
        transcript: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let certified = CertifiedKey::parse(certificate)?;
        verify_tls13_signature_with_raw_key(transcript, &certified.key, signature, &self.0)
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Verifier::check_chain(own, others).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(PeerIncompatible::Tls13RequiredForQuic.into())
    }

    fn verify_tls13_signature(
        &self,
        transcript: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.check_handshake(transcript, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Verifier::check_chain(own, others).map(|()| ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(PeerIncompatible::Tls13RequiredForQuic.into())
    }

    fn verify_tls13_signature(
        &self,
        transcript: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.check_handshake(transcript, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use libp2p::tls::certificate::generate;
    use rustls::sign::SingleCertAndKey;
    use rustls::{ClientConnection, Connection, ServerConnection};

    use super::*;

    fn shake_hands(client: ClientConfig, server: ServerConfig) -> Result<(), Error> {
        let name = ServerName::try_from("peer").unwrap();
        let mut speaker = Connection::from(ClientConnection::new(Arc::new(client), name)?);
        let mut listener = Connection::from(ServerConnection::new(Arc::new(server))?);
        while speaker.is_handshaking() || listener.is_handshaking() {
            let mut flight = Vec::new();
            while speaker.wants_write() {
                speaker.write_tls(&mut flight).unwrap();
            }
            let mut unread = flight.as_slice();
            while !unread.is_empty() {
                listener.read_tls(&mut unread).unwrap();
                listener.process_new_packets()?;
            }
            std::mem::swap(&mut speaker, &mut listener);
        }
        Ok(())
    }

    #[test]
    fn either_end_shakes_hands_with_libp2ps_own_tls() {
        let identity = Keypair::generate_ed25519();
        let (client, server) = configs(&Keypair::generate_ed25519()).unwrap();
        shake_hands(client, libp2p::tls::make_server_config(&identity).unwrap()).unwrap();
        shake_hands(libp2p::tls::make_client_config(&identity, None).unwrap(), server).unwrap();
    }

    #[test]
    fn a_certificate_without_its_private_key_is_refused_by_either_end() {
        let (client, server) = configs(&Keypair::generate_ed25519()).unwrap();
        let (copied, _) = generate(&Keypair::generate_ed25519()).unwrap();
        let (_, other_key) = generate(&Keypair::generate_ed25519()).unwrap();
        let signer = client.crypto_provider().key_provider.load_private_key(other_key).unwrap();
        let mismatched =
            Arc::new(SingleCertAndKey::from(rustls::sign::CertifiedKey::new(vec![copied], signer)));
        let refused = Err(CertificateError::BadSignature.into());

        let mut false_server = server.clone();
        false_server.cert_resolver = mismatched.clone();
        assert_eq!(shake_hands(client.clone(), false_server), refused);
        let mut false_client = client;
        false_client.client_auth_cert_resolver = mismatched;
        assert_eq!(shake_hands(false_client, server), refused);
    }

    #[test]
    fn a_certificate_names_only_the_peer_that_signed_its_key() {
        let owner = Keypair::generate_ed25519();
        let mut der = generate(&owner).unwrap().0.to_vec();
        assert_eq!(CertifiedKey::parse(&der).unwrap().peer, owner.public().to_peer_id());

        let named = owner.public().encode_protobuf();
        let at = der.windows(named.len()).position(|window| window == named).unwrap();
        let other = Keypair::generate_ed25519().public().encode_protobuf();
        der[at..at + named.len()].copy_from_slice(&other);
        assert_eq!(CertifiedKey::parse(&der).err(), Some(CertificateError::BadSignature));
    }
}
