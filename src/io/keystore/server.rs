//! The client for one HKP key server, with its rate limit and its health.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::queue::Turn;
use super::rate::RateLimit;
use super::window::{PERIOD, Window};
use crate::io::disk::{Spool, Staging};
use crate::io::net::{Endpoint, Net, OutgoingRequest, Reply};
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::{Settings, Size, key_server_url};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;

/// Once one server has sent the key, how long the others have to send a revocation. A later one is marked as slow.
pub const GRACE: Duration = Duration::from_secs(1);
/// This many keys may be looked up before the rate applies. A first Spring Boot build needs over a hundred.
const BURST: u32 = 200;
const MAX_QUEUE_TIME: Duration = Duration::from_secs(20);

// Hockeypuck's usual proxy holds an address that makes over 100 requests, or opens over 40 connections, in 10 seconds.
// The margin is for requests that arrive up to half a second later than they were counted.
const REQUESTS_PER_PERIOD: u32 = 95;
/// Prefetches leave room for so many more.
const REQUESTS_FOR_CLIENTS: u32 = 5;
const MAX_CONNECTIONS: usize = 10;
/// So many of them are never taken by prefetches.
const CONNECTIONS_FOR_CLIENTS: usize = 2;
/// How many requests one counts as if the server closes each connection.
const COST_OF_A_CONNECTION: u32 = 3;
const MAX_WAIT_FOR_CONNECTION: Duration = Duration::from_secs(60);
const PREFETCH_POLL: Duration = Duration::from_millis(10);

pub struct KeyServer {
    pub endpoint: Endpoint,
    limit: Size,
    /// `keys.lookups_per_second`.
    lookups: RateLimit,
    /// What a public server tolerates. A lookup can take several requests.
    requests: Window,
    connections: Semaphore,
    pub health: Mutex<Health>,
}

/// How the last lookup went, which decides how long the next one waits for this server.
#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    Up,
    Slow,
    Down,
}

impl KeyServer {
    pub fn new(address: &str, settings: &Settings, net: &Arc<Net>, staging: &Staging) -> Result<Self> {
        let allowed_by_setting = settings.keys.lookups_per_second.saturating_mul(PERIOD.as_secs() as u32);
        Ok(Self {
            endpoint: Endpoint::new(net, staging, &http_address(address), &METRICS.keyserver)?,
            limit: settings.limits.key_answer,
            lookups: RateLimit::new(settings.keys.lookups_per_second, BURST),
            requests: Window::new(allowed_by_setting.max(REQUESTS_PER_PERIOD)),
            connections: Semaphore::new(MAX_CONNECTIONS),
            health: Mutex::new(Health::Up),
        })
    }

    pub fn name(&self) -> &str {
        self.endpoint.name()
    }

    /// Fetches a key. `None` means that the server has no such key.
    ///
    /// A prefetch's `turn` is held until the request can be sent, so that the next one does not queue up here.
    pub async fn lookup(&self, key: &Fingerprint, turn: Option<Turn>) -> Result<Option<Spool>, Outage> {
        if self.lookups.backlog() > MAX_QUEUE_TIME {
            return Err(self.overloaded());
        }
        self.lookups.take(1).await;
        let _connection =
            timeout(MAX_WAIT_FOR_CONNECTION, self.connections.acquire()).await.map_err(|_| self.overloaded())?;
        self.take_request().await;
        drop(turn);
        let started = Instant::now();
        let answer = self.ask(key).await;
        *self.health.lock() = match answer {
            Ok(_) if started.elapsed() > GRACE => Health::Slow,
            Ok(_) => Health::Up,
            Err(_) => Health::Down,
        };
        answer
    }

    /// The first request has had its turn already. Each further one waits for its own.
    async fn ask(&self, key: &Fingerprint) -> Result<Option<Spool>, Outage> {
        let get = async |path: String| {
            let request = OutgoingRequest::new(&path, self.limit, "limits.key_answer");
            self.endpoint.get_with(request, || self.take_request()).await
        };
        let mut reply = get(format!("pks/lookup?op=get&options=mr&search={key}")).await?;
        // Hockeypuck has version 6 keys only in the second version of the protocol. Since 2.4-beta2, a slash follows
        // the key's version.
        for version in ["06/", "06"] {
            if let (Reply::Missing, Some(digits)) = (&reply, key.version_6_digits()) {
                self.take_request().await;
                reply = get(format!("pks/v2/certs/by-vfingerprint/{version}{}", digits.to_ascii_lowercase())).await?;
            }
        }
        Ok(if let Reply::Found(answer) = reply { Some(answer.body) } else { None })
    }

    pub fn pause_to_wait_out(&self) -> Duration {
        self.endpoint.pause_to_wait_out()
    }

    pub fn unusable(&self) -> Outage {
        *self.health.lock() = Health::Down;
        self.endpoint.unusable(format!("{} answered with something that is not a key", self.name()))
    }

    /// Whether the rate limiter's queue is so long that prefetches should leave the rest of it to clients.
    pub fn is_busy(&self) -> bool {
        self.lookups.backlog() > MAX_QUEUE_TIME / 4
    }

    /// Whether a prefetch's lookup could be sent at once, with room left for clients.
    pub fn can_take_prefetch(&self) -> bool {
        self.connections.available_permits() > CONNECTIONS_FOR_CLIENTS
            && self.lookups.backlog().is_zero()
            && self.requests.has_room(self.cost() * (1 + REQUESTS_FOR_CLIENTS), Instant::now())
    }

    /// Waits for [`Self::can_take_prefetch`]. It polls, since a place in either queue would be in a client's way.
    pub async fn room_for_prefetch(&self) {
        while !self.can_take_prefetch() {
            sleep(PREFETCH_POLL).await;
        }
    }

    async fn take_request(&self) {
        self.requests.take(self.cost()).await;
    }

    fn cost(&self) -> u32 {
        if self.endpoint.closes_connections() { COST_OF_A_CONNECTION } else { 1 }
    }

    fn overloaded(&self) -> Outage {
        Outage::new(format!("too many lookups are waiting for {} (keys.lookups_per_second)", self.name()))
    }
}

/// `hkps` is HTTPS, and so is a bare host; `hkp` is HTTP on port 11371.
fn http_address(address: &str) -> String {
    let address = key_server_url(address);
    let (scheme, rest) = address.split_once("://").unwrap_or_default();
    match scheme.to_ascii_lowercase().as_str() {
        "hkps" => format!("https://{rest}"),
        "hkp" => {
            let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            let has_port = host.rsplit([']', '@']).next().is_some_and(|tail| tail.contains(':'));
            format!("http://{host}{}{path}", if has_port { "" } else { ":11371" })
        }
        _ => address,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn hkp_schemes_map_to_http() {
        for (typed, address) in [
            ("hkp://keys.example", "http://keys.example:11371"),
            ("hkp://[::1]/x", "http://[::1]:11371/x"),
            ("hkp://keys.example:80", "http://keys.example:80"),
            ("HKPS://keys.example", "https://keys.example"),
            ("keys.example", "https://keys.example"),
        ] {
            assert_eq!(super::http_address(typed), address);
        }
    }
}
