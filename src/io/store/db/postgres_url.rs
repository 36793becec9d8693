//! Reads a PostgreSQL URL as libpq does, and produces the connection attempts to make.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use percent_encoding::percent_decode_str;
use regex::{Captures, Regex};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme, client};
use tokio_postgres::Config;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use crate::io::net::{Net, crypto, read_certificates, read_pem};
use crate::pure::base::text::quoted;

/// The options that the driver does not know, or knows only in part.
const OWN: &str = "sslmode|sslrootcert|sslcert|sslkey|target_session_attrs";

/// What the server's certificate must satisfy.
#[derive(Debug)]
struct Verifier {
    /// `None` accepts any certificate.
    roots: Option<RootCertStore>,
    /// The certificates of the root file. A self-signed server certificate that is among them is accepted.
    known: Vec<CertificateDer<'static>>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

/// The configurations to try, in order.
pub fn read(url: &str, net: &Net) -> Result<(Vec<Config>, ClientConfig)> {
    let (rest, options) = take_options(url.trim())?;
    let option = |name: &str| options.iter().rev().find(|(key, _)| key == name).map(|(_, value)| value.as_str());
    let mut config: Config = rest.parse().map_err(|error| cause_of(&error))?;
    match option("target_session_attrs") {
        None | Some("any") => {}
        Some("read-write" | "primary") => _ = config.target_session_attrs(TargetSessionAttrs::ReadWrite),
        Some(other) => bail!("target_session_attrs={} is not supported, as sealgate must write", quoted(other)),
    }
    let root_file = option("sslrootcert").filter(|file| *file != "system");
    let mode =
        option("sslmode").unwrap_or(if option("sslrootcert") == Some("system") { "verify-full" } else { "prefer" });
    let (modes, checks_root, checks_name): (&[SslMode], _, _) = match mode {
        "disable" => (&[SslMode::Disable], false, false),
        "allow" => (&[SslMode::Disable, SslMode::Require], root_file.is_some(), false),
        "prefer" => (&[SslMode::Prefer, SslMode::Disable], root_file.is_some(), false),
        // With no root file, libpq would check nothing.
        "require" => (&[SslMode::Require], true, root_file.is_none()),
        "verify-ca" => (&[SslMode::Require], true, false),
        "verify-full" => (&[SslMode::Require], true, true),
        other => bail!("sslmode={} is none of libpq's modes", quoted(other)),
    };

    let known = root_file.map(|file| read_certificates(Path::new(file))).transpose().context("sslrootcert")?;
    let roots = checks_root.then(|| match &known {
        Some(known) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(known.iter().cloned());
            roots
        }
        None => net.roots(),
    });
    let algorithms = crypto().signature_verification_algorithms;
    let verifier = Arc::new(Verifier { roots, known: known.unwrap_or_default(), checks_name, algorithms });
    let tls = ClientConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions()?;
    let tls = tls.dangerous().with_custom_certificate_verifier(verifier);
    let mut tls = match (option("sslcert"), option("sslkey")) {
        (None, None) => tls.with_no_client_auth(),
        (Some(certificate), Some(key)) => {
            let key = PrivateKeyDer::from_pem_slice(read_pem(Path::new(key))?.as_bytes()).context("sslkey")?;
            tls.with_client_auth_cert(read_certificates(Path::new(certificate)).context("sslcert")?, key)?
        }
        _ => bail!("sslcert and sslkey go together"),
    };
    // PostgreSQL 17 refuses `sslnegotiation=direct` without it, and libpq always offers it.
    tls.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok((modes.iter().map(|mode| config.clone().ssl_mode(*mode).clone()).collect(), tls))
}

/// Splits the options in [`OWN`] off a URL's query, or off a string of `key=value` pairs.
fn take_options(url: &str) -> Result<(String, Vec<(String, String)>)> {
    let is_own = |name: &str| OWN.split('|').any(|own| own == name);
    let mut options = Vec::new();
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        let rest = Regex::new(r"(\w+)\s*=\s*('(?:\\.|[^'])*'|\S*)")?.replace_all(url, |pair: &Captures| {
            options.extend(is_own(&pair[1]).then(|| (pair[1].to_owned(), pair[2].trim_matches('\'').to_owned())));
            if is_own(&pair[1]) { String::new() } else { pair[0].to_owned() }
        });
        return Ok((rest.into_owned(), options));
    }
    // For libpq the credentials end before the first slash. The driver would take any later `@` for their end.
    let authority = url.find("//").map_or(0, |at| at + 2);
    let first_slash = url[authority..].find('/').map_or(url.len(), |at| authority + at);
    let host = url[..first_slash].find('@').map_or(authority, |at| at + 1);
    let url = &format!("{}{}", &url[..host], url[host..].replace('@', "%40"));
    let Some((start, query)) = url[host..].find('?').map(|at| url.split_at(host + at + 1)) else {
        return Ok((url.to_owned(), options));
    };
    let pairs = query.split('&').map(|pair| (pair, pair.split_once('=').filter(|(name, _)| is_own(name))));
    let rest = pairs.filter_map(|(pair, own)| {
        options.extend(own.map(|(name, value)| (name.into(), percent_decode_str(value).decode_utf8_lossy().into())));
        own.is_none().then_some(pair)
    });
    Ok((format!("{start}{}", rest.collect::<Vec<_>>().join("&")), options))
}

/// The driver's message may quote the password, so only the name of an option is passed on.
fn cause_of(error: &tokio_postgres::Error) -> anyhow::Error {
    let cause = error.source().map(ToString::to_string).unwrap_or_default();
    let is_name = |name: &&str| name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    match cause.split_once("option `").and_then(|(_, name)| name.strip_suffix('`')).filter(is_name) {
        Some(name) => anyhow!("the option {name}, or its value, is not supported"),
        None => anyhow!("it is not like postgres://user:password@host/database"),
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Some(roots) = self.roots.as_ref().filter(|_| !self.known.contains(own)) {
            let own = ParsedCertificate::try_from(own)?;
            client::verify_server_cert_signed_by_trust_anchor(&own, roots, chain, now, self.algorithms.all)?;
        }
        if self.checks_name {
            client::verify_server_name(&ParsedCertificate::try_from(own)?, name).map_err(|error| {
                let difference = "unlike libpq, sealgate reads only the certificate's subjectAltName and not its CN; \
                                  reissue the certificate, or use sslmode=verify-ca";
                rustls::Error::General(format!("{error} ({difference})"))
            })?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.where_checked(|| verify_tls12_signature(message, certificate, signature, &self.algorithms))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.where_checked(|| verify_tls13_signature(message, certificate, signature, &self.algorithms))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Verifier {
    /// Skips the handshake's signature check if the certificate is not verified. The signature would prove nothing
    /// then, and rustls cannot read a version 1 certificate.
    fn where_checked(
        &self,
        check: impl FnOnce() -> Result<HandshakeSignatureValid, rustls::Error>,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if self.roots.is_some() { check() } else { Ok(HandshakeSignatureValid::assertion()) }
    }
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::Host;

    use super::*;
    use crate::io::settings::NetworkSettings;

    fn read_url(url: &str) -> (Config, ClientConfig) {
        let (mut configs, tls) = read(url, &Net::new(&NetworkSettings::default()).unwrap()).unwrap();
        (configs.remove(0), tls)
    }

    #[test]
    fn an_at_sign_after_the_first_slash_does_not_end_the_credentials() {
        for (url, user, database) in [
            ("postgres://h1/db?password=p&user=a@h2", "a@h2", "db"),
            ("postgres://h1?sslrootcert=system&application_name=/&user=a@h2&password=p&dbname=db", "a@h2", "db"),
            ("postgres://a:p@h1/d@h2?sslmode=disable", "a", "d@h2"),
        ] {
            let (config, _) = read_url(url);
            assert_eq!(config.get_hosts(), [Host::Tcp("h1".into())], "{url}");
            assert_eq!((config.get_user(), config.get_dbname()), (Some(user), Some(database)), "{url}");
            assert_eq!(config.get_password(), Some(&b"p"[..]), "{url}");
        }
    }

    #[test]
    fn direct_tls_offers_the_protocol_name() {
        let (_, tls) = read_url("postgres://h1/db?sslmode=verify-ca&sslnegotiation=direct");
        assert_eq!(tls.alpn_protocols, [b"postgresql"]);
    }

    #[test]
    fn a_certificate_with_only_a_common_name_is_refused_with_the_difference_from_libpq() {
        let mut params = rcgen::CertificateParams::default();
        params.distinguished_name.push(rcgen::DnType::CommonName, "h1");
        let own = params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap().der().clone();
        let algorithms = crypto().signature_verification_algorithms;
        let verifier = Verifier { roots: None, known: Vec::new(), checks_name: true, algorithms };
        let refusal = verifier.verify_server_cert(&own, &[], &"h1".try_into().unwrap(), &[], UnixTime::now());
        assert!(refusal.unwrap_err().to_string().contains("unlike libpq"));
    }
}
