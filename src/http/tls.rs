//! A listener's TLS certificate, reloaded when its files change.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use arc_swap::ArcSwap;
use prometheus_client::metrics::gauge::Gauge;
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use tokio_rustls::TlsAcceptor;
use x509_cert::Certificate;
use x509_cert::der::Decode;

use crate::io::net::{crypto, read_certificates, read_pem};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::watch::{self, Watch};
use crate::io::settings::ListenerSettings;

pub struct Tls {
    chain: PathBuf,
    key: PathBuf,
    config: ArcSwap<ServerConfig>,
    expiry: Gauge,
}

impl Tls {
    /// `None` if the listener has no certificate.
    pub fn load(table: &str, listener: &ListenerSettings) -> Result<Option<Arc<Self>>> {
        let Some((chain, key)) = listener.tls_certificate.clone().zip(listener.tls_key.clone()) else {
            return Ok(None);
        };
        let expiry = METRICS.certificate_expiry(table);
        Ok(Some(Arc::new(Self { config: ArcSwap::from_pointee(read(&chain, &key, &expiry)?), chain, key, expiry })))
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }

    pub async fn keep_current(self: Arc<Self>) {
        let mut watch = Watch::new(vec![self.chain.clone(), self.key.clone()]);
        let mut needs_retry = false;
        for round in 0_u64.. {
            watch.changed_or_retry(|| needs_retry).await;
            let loaded = read(&self.chain, &self.key, &self.expiry).map(|config| self.config.store(Arc::new(config)));
            let was_retry = std::mem::replace(&mut needs_retry, loaded.as_ref().is_err_and(watch::may_pass));
            match loaded {
                Ok(()) if round == 0 => {}
                Ok(()) => tracing::info!("certificate reloaded from {}", self.chain.display()),
                Err(_) if was_retry && needs_retry => {}
                Err(error) => tracing::error!("the last good certificate stays in use: {error:#}"),
            }
        }
    }
}

/// Reads a certificate and its key. If they are good, `expiry` is set to the end of the certificate's validity.
fn read(chain: &Path, key: &Path, expiry: &Gauge) -> Result<ServerConfig> {
    let secret = PrivateKeyDer::from_pem_slice(read_pem(key)?.as_bytes());
    let secret = secret.map_err(|_| anyhow!("{} holds no unencrypted PEM private key", key.display()))?;
    let builder = ServerConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions()?;
    let certificates = read_certificates(chain)?;
    let leaf = certificates.first().and_then(|der| Certificate::from_der(der).ok());
    let config = builder.with_no_client_auth().with_single_cert(certificates, secret);
    let mut config = config.with_context(|| format!("{} and {} do not make a pair", chain.display(), key.display()))?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    let not_after = leaf.map(|leaf| leaf.tbs_certificate.validity.not_after.to_unix_duration().as_secs() as i64);
    if not_after.is_none() {
        tracing::warn!("cannot tell when {} expires, so no alert will warn of it", chain.display());
    }
    expiry.set(not_after.unwrap_or(0));
    Ok(config)
}
