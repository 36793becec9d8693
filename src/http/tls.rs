//! A listener's TLS certificate, reloaded when its files change.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use arc_swap::ArcSwap;
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use tokio_rustls::TlsAcceptor;

use crate::io::net::{crypto, read_certificates, read_pem};
use crate::io::runtime::watch::Watch;
use crate::io::settings::ListenerSettings;

pub struct Tls {
    chain: PathBuf,
    key: PathBuf,
    config: ArcSwap<ServerConfig>,
}

impl Tls {
    /// `None` if the listener has no certificate.
    pub fn load(listener: &ListenerSettings) -> Result<Option<Arc<Self>>> {
        let Some((chain, key)) = listener.tls_certificate.clone().zip(listener.tls_key.clone()) else {
            return Ok(None);
        };
        Ok(Some(Arc::new(Self { config: ArcSwap::from_pointee(read(&chain, &key)?), chain, key })))
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }

    pub async fn keep_current(self: Arc<Self>) {
        let mut watch = Watch::new(vec![self.chain.clone(), self.key.clone()]);
        for round in 0_u64.. {
            watch.changed().await;
            match read(&self.chain, &self.key).map(|config| self.config.store(Arc::new(config))) {
                Ok(()) if round == 0 => {}
                Ok(()) => tracing::info!("certificate reloaded from {}", self.chain.display()),
                Err(error) => tracing::error!("the last good certificate stays in use: {error:#}"),
            }
        }
    }
}

fn read(chain: &Path, key: &Path) -> Result<ServerConfig> {
    let secret = PrivateKeyDer::from_pem_slice(read_pem(key)?.as_bytes());
    let secret = secret.map_err(|_| anyhow!("{} holds no unencrypted PEM private key", key.display()))?;
    let builder = ServerConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions()?;
    let config = builder.with_no_client_auth().with_single_cert(read_certificates(chain)?, secret);
    let mut config = config.with_context(|| format!("{} and {} do not make a pair", chain.display(), key.display()))?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(config)
}
