//! How the requests to one server have been going, for the metrics, the overview and `/readyz`.

use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use serde::Serialize;

use crate::io::runtime::clock;
use crate::io::runtime::metrics::Peers;
use crate::pure::base::outage::Outage;
use crate::pure::base::text::printable;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;

pub(super) struct HealthTracker {
    health: Mutex<ServerHealth>,
    seconds: Histogram,
    errors: Counter,
    failing: Gauge,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ServerHealth {
    pub url: String,
    pub state: ServerState,
    pub last_success: Option<Time>,
    pub last_failure: Option<Time>,
    /// The cause of the last failure.
    pub error: Option<String>,
}

vocabulary! {
    /// How the last request went. No request is made only to find that out.
    ServerState {
        /// This process has not asked the server yet.
        Unknown = "unknown",
        Up = "up",
        Failing = "failing",
    }
}

impl HealthTracker {
    /// Creates the server's series, so that they exist before its first request.
    pub fn new(url: &str, metrics: &Peers) -> Self {
        let labels = [("server", url.to_owned())];
        let health = ServerHealth {
            url: url.into(),
            state: ServerState::Unknown,
            last_success: None,
            last_failure: None,
            error: None,
        };
        Self {
            health: Mutex::new(health),
            seconds: metrics.seconds.get_or_create_owned(&labels),
            errors: metrics.errors.get_or_create_owned(&labels),
            failing: metrics.failing.get_or_create_owned(&labels),
        }
    }

    pub fn health(&self) -> ServerHealth {
        self.health.lock().clone()
    }

    pub fn note_latency(&self, time_to_head: Duration) {
        self.seconds.observe(time_to_head.as_secs_f64());
    }

    pub fn note_success(&self) {
        let mut health = self.health.lock();
        (health.state, health.last_success) = (ServerState::Up, Some(clock::now()));
        self.failing.set(0);
    }

    pub fn note_failure(&self, outage: &Outage) {
        self.errors.inc();
        // A file that is past one of the gate's limits says nothing against its server.
        if outage.is_temporary() {
            let mut health = self.health.lock();
            (health.state, health.last_failure) = (ServerState::Failing, Some(clock::now()));
            health.error = Some(printable(&outage.message).into_owned());
            self.failing.set(1);
        }
    }
}
