//! Outgoing HTTP: one shared client with its trust roots. `upstream` and `keystore` use it through an `Endpoint` each.

mod coding;
mod cookies;
mod endpoint;
mod forbidden;
mod health;
mod page;
mod pause;
mod proxy;
mod refusal;
mod request;
mod restraint;
mod webhook;

use std::error::Error;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, ensure};
pub use endpoint::{Endpoint, GATE_HEADER};
pub use health::{ServerHealth, ServerState};
use hyper::header::{AsHeaderName, HeaderMap};
pub use pause::{PauseStore, SavedPause};
pub use request::{Fetched, Method, OutgoingRequest, Reply};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
pub use webhook::{PostFailure, Webhook};

use crate::io::settings::NetworkSettings;
use crate::pure::base::text;

pub struct Net {
    settings: NetworkSettings,
    extra_roots: Vec<CertificateDer<'static>>,
    /// Built at first use: reading the system's roots would double the time to start.
    client: OnceLock<Result<reqwest::Client, String>>,
    /// Set once the store is open, which needs the network first.
    pauses: OnceLock<Box<dyn PauseStore>>,
}

impl Net {
    pub fn new(settings: &NetworkSettings) -> Result<Arc<Self>> {
        proxy::warn_of_unread_entries();
        let extra_roots =
            settings.ca_bundle.as_deref().map(read_certificates).transpose().context("network.ca_bundle")?;
        Ok(Arc::new(Self {
            settings: settings.clone(),
            extra_roots: extra_roots.unwrap_or_default(),
            client: OnceLock::new(),
            pauses: OnceLock::new(),
        }))
    }

    pub fn keep_pauses_in(&self, store: Box<dyn PauseStore>) {
        self.pauses.get_or_init(|| store);
    }

    fn pauses(&self) -> Option<&dyn PauseStore> {
        self.pauses.get().map(Box::as_ref)
    }

    /// The system's root certificates, and those of the extra CA bundle.
    pub fn roots(&self) -> rustls::RootCertStore {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(self.extra_roots.iter().cloned());
        roots
    }

    pub fn tls(&self) -> Result<rustls::ClientConfig, rustls::Error> {
        let builder = rustls::ClientConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions()?;
        Ok(builder.with_root_certificates(self.roots()).with_no_client_auth())
    }

    /// The shared client. It obeys `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`, and leaves redirects to the caller.
    pub fn client(&self) -> Result<&reqwest::Client> {
        let build = || {
            let mut tls = self.tls().map_err(|error| error.to_string())?;
            tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
            let contact = self.settings.contact.as_ref().map(|contact| format!(" ({})", contact.trim()));
            let builder = client_builder(tls)
                .user_agent(format!("sealgate/{}{}", env!("CARGO_PKG_VERSION"), contact.unwrap_or_default()))
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(self.settings.timeout.0)
                .http2_adaptive_window(true)
                // Without pings, every request would queue on an HTTP/2 connection that a firewall has dropped.
                .http2_keep_alive_interval(self.settings.timeout.0 / 2)
                .http2_keep_alive_timeout(self.settings.timeout.0 / 2);
            builder.build().map_err(|error| format!("cannot set up the HTTP client: {error}"))
        };
        self.client.get_or_init(build).as_ref().map_err(|message| anyhow::anyhow!("{message}"))
    }
}

pub fn client_builder(tls: rustls::ClientConfig) -> reqwest::ClientBuilder {
    reqwest::Client::builder().tls_backend_preconfigured(tls).proxy(proxy::from_environment())
}

pub fn crypto() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// A header's first value, if it is there and is visible ASCII.
pub fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The innermost cause of a failed request. It does not quote the URL, which may hold a secret.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let root = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source()).last();
    root.map(ToString::to_string).unwrap_or_default()
}

pub fn read_pem(file: &Path) -> Result<String> {
    let bytes = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    Ok(text::decode(&bytes).lines().map(str::trim).collect::<Vec<_>>().join("\n"))
}

pub fn read_certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates = CertificateDer::pem_slice_iter(read_pem(file)?.as_bytes()).collect::<Result<Vec<_>, _>>();
    let certificates = certificates.with_context(|| format!("{} is not valid PEM", file.display()))?;
    ensure!(!certificates.is_empty(), "{} holds no PEM certificate", file.display());
    Ok(certificates)
}
