//! Who may use a listener: by address, by password or token, and by a single sign-on proxy's header.

mod credentials;
mod passwords;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arc_swap::ArcSwapOption;
pub use credentials::Credentials;
use credentials::User;
use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use passwords::Passwords;

use super::{Response, problem};
use crate::io::runtime::metrics::{METRICS, RefusalCause};
use crate::io::settings::{ListenerSettings, Network};
use crate::pure::base::team::Team;
use crate::pure::base::text;

#[derive(Default)]
pub struct Access {
    allow: Vec<Network>,
    trusted_proxies: Vec<Network>,
    /// The header in which a trusted proxy names the user that it has signed in.
    user_header: Option<HeaderName>,
    /// `None` if the listener asks for no credentials.
    credentials: ArcSwapOption<Credentials>,
    passwords: Passwords,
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
        ensure!(
            listener.reviewers.is_empty() || listener.has_credentials(),
            "{table}.reviewers needs {table}.users, {table}.tokens or {table}.user_header, to tell who is asking"
        );
        let credentials = Some(Credentials::new(table, listener)?).filter(|_| listener.has_credentials());
        Ok(Self {
            allow: listener.allow.to_vec(),
            trusted_proxies: listener.trusted_proxies.to_vec(),
            user_header: user_header(table, listener)?,
            credentials: ArcSwapOption::from_pointee(credentials),
            passwords: Passwords::default(),
            anonymous: None,
        })
    }

    /// Admits everyone, under one name and team.
    pub fn open_as(name: &str, team: Option<Team>) -> Self {
        Self { anonymous: Some(User { name: name.into(), mode: None, team }), ..Self::default() }
    }

    pub fn wants_credentials(&self) -> bool {
        self.credentials.load().is_some()
    }

    pub fn is_reviewer(&self, who: &Admitted) -> bool {
        let credentials = self.credentials.load();
        credentials
            .as_ref()
            .zip(who.user.as_ref())
            .is_some_and(|(credentials, user)| credentials.is_reviewer(&user.name))
    }

    /// Replaces the passwords and tokens. A listener that loses its last one stays closed, so that a
    /// truncated settings file cannot open it.
    pub fn replace_credentials(&self, credentials: Credentials) {
        if self.wants_credentials() || !credentials.is_empty() {
            self.credentials.store(Some(Arc::new(credentials)));
        }
    }

    pub async fn admit(&self, peer: IpAddr, headers: &HeaderMap) -> Result<Admitted, Refusal> {
        let client = self.client(peer, headers).ok_or(Refusal::Forwarding)?;
        if !self.allow.is_empty() && !self.allow.iter().any(|block| block.contains(client)) {
            return Err(Refusal::Address(client));
        }
        if let Some(user) = self.signed_in(peer, headers) {
            return Ok(Admitted { client, user: Some(user) });
        }
        let Some(credentials) = self.credentials.load_full() else {
            return Ok(Admitted { client, user: self.anonymous.clone() });
        };
        let authorization = headers.get(header::AUTHORIZATION).ok_or(Refusal::Credentials)?;
        let user = credentials.user(client, authorization, &self.passwords).await;
        Ok(Admitted { client, user: Some(user.ok_or(Refusal::Credentials)?) })
    }

    /// The user that a trusted proxy has named. Of two such headers, one may be the client's own, so neither counts.
    fn signed_in(&self, peer: IpAddr, headers: &HeaderMap) -> Option<User> {
        let mut values = headers.get_all(self.user_header.as_ref().filter(|_| self.is_proxy(peer))?).iter();
        let name = text::decode(values.next()?.as_bytes());
        (values.next().is_none() && !name.trim().is_empty()).then(|| User {
            name: name.trim().into(),
            mode: None,
            team: None,
        })
    }

    fn is_proxy(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|block| block.contains(address))
    }

    /// The client's address: the peer, or the rightmost forwarded address that is not a trusted proxy. Anything further
    /// left could be forged.
    fn client(&self, peer: IpAddr, headers: &HeaderMap) -> Option<IpAddr> {
        let mut client = peer;
        if self.is_proxy(peer) {
            let lines = headers.get_all("x-forwarded-for").iter().rev();
            for hop in lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')) {
                let hop = str::from_utf8(hop).ok()?.trim();
                client = hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|hop| hop.ip())).ok()?.to_canonical();
                if !self.is_proxy(client) {
                    break;
                }
            }
        }
        Some(client)
    }
}

impl Refusal {
    pub fn response(&self, contact: Option<&str>) -> Response {
        let cause = match self {
            Self::Address(_) => RefusalCause::Address,
            Self::Forwarding => RefusalCause::Forwarding,
            Self::Credentials => RefusalCause::Credentials,
        };
        METRICS.refused(cause);
        let cause = cause.name();
        match self {
            Self::Address(client) => {
                problem::forbidden(cause, &format!("the address {client} may not use this gate"), contact)
            }
            Self::Forwarding => {
                problem::refusal(StatusCode::BAD_REQUEST, cause, "X-Forwarded-For is not a list of addresses")
            }
            Self::Credentials => {
                let mut response =
                    problem::refusal(StatusCode::UNAUTHORIZED, cause, "a valid password or token is needed");
                let challenge = HeaderValue::from_static("Basic realm=\"sealgate\", charset=\"UTF-8\"");
                response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
                response
            }
        }
    }
}

fn user_header(table: &str, listener: &ListenerSettings) -> Result<Option<HeaderName>> {
    let Some(name) = &listener.user_header else { return Ok(None) };
    ensure!(table == "admin", "{table}.user_header: only the admin listener can sign users in by a header");
    ensure!(
        !listener.trusted_proxies.is_empty(),
        "admin.user_header counts only from admin.trusted_proxies, which is empty; add the sign-on proxy's address"
    );
    let header = HeaderName::try_from(name.trim());
    header.map(Some).with_context(|| format!("admin.user_header: {}", text::quoted(name)))
}
