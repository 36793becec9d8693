//! What the two listeners need before they bind: their access rules and certificates. `config check` loads these too.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Result, ensure};

use crate::http::{Access, Tls};
use crate::io::settings::{ListenerSettings, Settings};

pub struct Listeners {
    pub clients: Protection,
    pub admin: Protection,
}

pub struct Protection {
    pub access: Arc<Access>,
    pub tls: Option<Arc<Tls>>,
}

impl Listeners {
    pub fn load(settings: &Settings) -> Result<Self> {
        let Settings { listen, admin_listen, .. } = *settings;
        ensure!(
            admin_listen.ip().is_loopback() || settings.admin.has_credentials(),
            "the admin listener on {admin_listen} is not on loopback, and would show the audit trail to anyone; \
             add [[admin.users]] or [[admin.tokens]], which `sealgate credentials` writes, or set admin.user_header"
        );
        ensure!(
            !overlap(listen, admin_listen),
            "listen and admin_listen both take port {}; --admin-listen chooses another address",
            listen.port()
        );
        Ok(Self {
            clients: Protection::load("clients", &settings.clients)?,
            admin: Protection::load("admin", &settings.admin)?,
        })
    }
}

impl Protection {
    fn load(table: &str, listener: &ListenerSettings) -> Result<Self> {
        Ok(Self { access: Arc::new(Access::new(table, listener)?), tls: Tls::load(table, listener)? })
    }
}

fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let is_any = a.is_ipv4() == b.is_ipv4() && (a.ip().is_unspecified() || b.ip().is_unspecified());
    a.port() != 0 && a.port() == b.port() && (a.ip() == b.ip() || is_any)
}
