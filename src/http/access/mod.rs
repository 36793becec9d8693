//! Who may use a listener: by address, by password and by token.

mod credentials;

use std::net::{IpAddr, SocketAddr};

use anyhow::Result;
use arc_swap::ArcSwapOption;
pub use credentials::Credentials;
use credentials::User;
use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderValue};

use super::{Response, problem};
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::{ListenerSettings, Network};

#[derive(Default)]
pub struct Access {
    allow: Vec<Network>,
    trusted_proxies: Vec<Network>,
    /// `None` if the listener asks for no credentials.
    credentials: ArcSwapOption<Credentials>,
    /// The user that every client counts as, if the listener asks for no credentials.
    anonymous: Option<User>,
}

pub struct Admitted {
    pub client: IpAddr,
    pub user: Option<User>,
}

pub enum Refusal {
    Address(IpAddr),
    Forwarding,
    Credentials,
}

impl Access {
    /// `table` is the listener's table in the settings, for error messages.
    pub fn new(table: &str, listener: &ListenerSettings) -> Result<Self> {
        let credentials = Some(Credentials::new(table, listener)?).filter(|it| !it.is_empty());
        Ok(Self {
            allow: listener.allow.to_vec(),
            trusted_proxies: listener.trusted_proxies.to_vec(),
            credentials: ArcSwapOption::from_pointee(credentials),
            anonymous: None,
        })
    }

    /// Admits everyone, under one name.
    pub fn open_as(name: &str) -> Self {
        Self { anonymous: Some(User { name: name.into(), mode: None }), ..Self::default() }
    }

    pub fn wants_credentials(&self) -> bool {
        self.credentials.load().is_some()
    }

    pub async fn admit(&self, peer: IpAddr, headers: &HeaderMap) -> Result<Admitted, Refusal> {
        let client = self.client(peer, headers).ok_or(Refusal::Forwarding)?;
        if !self.allow.is_empty() && !self.allow.iter().any(|block| block.contains(client)) {
            return Err(Refusal::Address(client));
        }
        let Some(credentials) = self.credentials.load_full() else {
            return Ok(Admitted { client, user: self.anonymous.clone() });
        };
        let authorization = headers.get(header::AUTHORIZATION).ok_or(Refusal::Credentials)?;
        let user = credentials.user(client, authorization).await;
        Ok(Admitted { client, user: Some(user.ok_or(Refusal::Credentials)?) })
    }

    /// The client's address: the peer, or the rightmost forwarded address that is not a trusted proxy. Anything further
    /// left could be forged.
    fn client(&self, peer: IpAddr, headers: &HeaderMap) -> Option<IpAddr> {
        let is_proxy = |address| self.trusted_proxies.iter().any(|block| block.contains(address));
        let mut client = peer;
        if is_proxy(peer) {
            let lines = headers.get_all("x-forwarded-for").iter().rev();
            for hop in lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')) {
                let hop = str::from_utf8(hop).ok()?.trim();
                client = hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|hop| hop.ip())).ok()?.to_canonical();
                if !is_proxy(client) {
                    break;
                }
            }
        }
        Some(client)
    }
}

impl Refusal {
    pub fn response(&self) -> Response {
        let (status, cause, detail) = match self {
            Self::Address(client) => {
                (StatusCode::FORBIDDEN, "address", format!("the address {client} may not use this gate"))
            }
            Self::Forwarding => {
                (StatusCode::BAD_REQUEST, "forwarding", "X-Forwarded-For is not a list of addresses".into())
            }
            Self::Credentials => {
                (StatusCode::UNAUTHORIZED, "credentials", "a valid password or token is needed".into())
            }
        };
        METRICS.refused(cause);
        let mut response = problem::refusal(status, cause, &detail);
        if matches!(self, Self::Credentials) {
            let challenge = HeaderValue::from_static("Basic realm=\"sealgate\", charset=\"UTF-8\"");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }
        response
    }
}
