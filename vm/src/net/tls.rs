//! TLS 1.3 settings. Both ends must show a pinned certificate and prove that they hold its key.
//! No authority, host name or date counts, and no session is resumed.

use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, UnbufferedClientConnection};
use rustls::crypto::ring::{self, cipher_suite, kx_group};
use rustls::crypto::{CryptoProvider, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, OtherError,
    PeerIncompatible, ServerConfig, SignatureScheme,
};
use tetrad_bytecode::Party;

use super::{Fingerprint, Identity, Venue};

pub(super) fn provider() -> Arc<CryptoProvider> {
    static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
        let cipher_suites = vec![
            cipher_suite::TLS13_AES_128_GCM_SHA256,
            cipher_suite::TLS13_AES_256_GCM_SHA384,
            cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
        ];
        // The default would be P-384, which takes milliseconds.
        let kx_groups = vec![kx_group::X25519];
        // Deprecated only for lacking a post-quantum key exchange, as docs/deployment.md says.
        #[allow(deprecated)]
        let defaults = ring::default_provider();
        Arc::new(CryptoProvider { cipher_suites, kx_groups, ..defaults })
    });
    PROVIDER.clone()
}

/// The ALPN name that a dialler offers. It proves nothing, but lets a listener say whose
/// handshake seems to have failed.
pub(super) fn claim(role: Option<Party>) -> Vec<u8> {
    role.map_or("tetrad/client".to_owned(), |party| format!("tetrad/{party}")).into_bytes()
}

pub(super) fn dialler(
    identity: &Identity,
    role: Option<Party>,
    expected: Fingerprint,
) -> Result<UnbufferedClientConnection, Error> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned(expected)))
        .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity.key.clone())));
    config.resumption = Resumption::disabled();
    config.alpn_protocols = vec![claim(role)];
    // An address is never sent as a server name, and the verifier ignores it.
    let unused = ServerName::from(std::net::IpAddr::from([0; 4]));
    UnbufferedClientConnection::new(Arc::new(config), unused)
}

pub(super) fn listener(identity: &Identity, venue: Venue) -> Result<Arc<ServerConfig>, Error> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(Arc::new(Pinned(venue)))
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity.key.clone())));
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    config.alpn_protocols = Party::ALL.map(Some).into_iter().chain([None]).map(claim).collect();
    Ok(Arc::new(config))
}

/// The certificate that our verifier refused, if that is what `error` says.
pub(super) fn refused_certificate(error: &Error) -> Option<Fingerprint> {
    match error {
        Error::InvalidCertificate(CertificateError::Other(OtherError(cause))) => {
            cause.downcast_ref().map(|&Unpinned(certificate)| certificate)
        }
        _ => None,
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the certificate {0} is not pinned")]
struct Unpinned(Fingerprint);

fn require(certificate: Fingerprint, pinned: bool) -> Result<(), Error> {
    let refusal = || CertificateError::Other(OtherError(Arc::new(Unpinned(certificate)))).into();
    pinned.then_some(()).ok_or_else(refusal)
}

#[derive(Debug)]
struct Pinned<By>(By);

/// The two verifier traits declare the same three methods for signatures.
macro_rules! signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(PeerIncompatible::Tls12NotOfferedOrEnabled.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let algorithms = provider().signature_verification_algorithms;
            verify_tls13_signature(message, certificate, signature, &algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }
    };
}

impl ServerCertVerifier for Pinned<Fingerprint> {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let shown = Fingerprint::of(certificate);
        require(shown, shown == self.0).map(|()| ServerCertVerified::assertion())
    }

    signature_methods!();
}

impl ClientCertVerifier for Pinned<Venue> {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let shown = Fingerprint::of(certificate);
        require(shown, self.0.owner(shown).is_some()).map(|()| ClientCertVerified::assertion())
    }

    signature_methods!();
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_only_key_exchange_is_the_one_that_the_manual_names() {
        let groups =
            super::provider().kx_groups.iter().map(|group| group.name()).collect::<Vec<_>>();
        assert_eq!(groups, [rustls::NamedGroup::X25519]);
    }
}
