//! The Prometheus metrics that `/metrics` serves.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::pure::base::vocabulary::vocabulary;
use crate::pure::policy::{Decision, Reason};
use crate::pure::review::Risk;

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics::new().with_every_series());

type Labels<const N: usize> = [(&'static str, String); N];
type Latencies = Family<Labels<1>, Histogram, fn() -> Histogram>;

pub struct Metrics {
    registry: Registry,
    decisions: Family<Labels<2>, Counter>,
    pub cache_hits: Counter,
    pub cache_misses: Counter,
    pub prefetches: Counter,
    pub prefetches_used: Counter,
    pub cache_bytes: Gauge,
    pub evictions: Counter,
    pub damaged_blobs: Counter,
    pub upstream: Peers,
    pub keyserver: Peers,
    pub feed: Peers,
    pub advisories: Gauge,
    pub advisories_broken: Gauge,
    pub map_broken: Gauge,
    pub map_reloads: Family<Labels<1>, Counter>,
    pub settings_broken: Gauge,
    pub ready: Gauge,
    pending_items: Family<Labels<1>, Gauge>,
    pub pending_oldest_age: Gauge,
    certificate_expiry: Family<Labels<1>, Gauge>,
    pub audit_verified: Gauge,
    pub audit_broken: Gauge,
    pub notifications: Counter,
    pub notify_failing: Gauge,
    pub audit_errors: Counter,
    pub connections: Gauge,
    refusals: Family<Labels<1>, Counter>,
}

/// The metrics of outgoing requests to one kind of server: upstreams or key servers.
pub struct Peers {
    pub seconds: Latencies,
    pub errors: Family<Labels<1>, Counter>,
    pub failing: Family<Labels<1>, Gauge>,
}

vocabulary! {
    /// Why a request was turned away before any decision on a file.
    RefusalCause {
        Address = "address",
        Forwarding = "forwarding",
        Credentials = "credentials",
        Connections = "connections",
        Fetches = "fetches",
    }
}

impl Metrics {
    fn new() -> Self {
        let mut registry = Registry::with_prefix("sealgate");
        let r = &mut registry;
        Self {
            decisions: add(r, "decisions", "Recorded decisions, by decision and reason"),
            cache_hits: add(r, "cache_hits", "Artifacts served with no download"),
            cache_misses: add(r, "cache_misses", "Artifacts asked of an upstream"),
            prefetches: add(r, "prefetches", "POMs asked of an upstream ahead of any client"),
            prefetches_used: add(r, "prefetches_used", "Those of them that a client then asked for"),
            cache_bytes: add(r, "cache_bytes", "Size of the cached files"),
            evictions: add(r, "cache_evictions", "Files evicted to stay under the size limit"),
            damaged_blobs: add(r, "cache_damaged", "Cached files found damaged and discarded"),
            upstream: Peers::new(r, "upstream"),
            keyserver: Peers::new(r, "keyserver"),
            feed: Peers::new(r, "feed"),
            advisories: add(r, "advisories", "Advisories in force"),
            advisories_broken: add(r, "advisories_broken", "1 while the last good copy stands in for an advisory feed"),
            map_broken: add(r, "keys_map_broken", "1 while the last good keys map stands in for a broken one"),
            map_reloads: add(r, "keys_map_reloads", "Reloads of the keys map, by result"),
            settings_broken: add(r, "settings_broken", "1 while the last SIGHUP has found the settings broken"),
            ready: add(r, "ready", "1 while /readyz answers 200"),
            pending_items: add(r, "pending_items", "Items of the review that await a decision, by risk"),
            pending_oldest_age: add(r, "pending_oldest_age_seconds", "How long the oldest of them has waited"),
            certificate_expiry: add(r, "tls_certificate_expiry_timestamp_seconds", "By listener; 0 with no TLS"),
            audit_verified: add(r, "audit_verified_timestamp_seconds", "When audit verify last ran; 0 if never"),
            audit_broken: add(r, "audit_trail_broken", "1 if the last audit verify found a flaw"),
            notifications: add(r, "notifications", "Messages that the webhook has accepted"),
            notify_failing: add(r, "notify_failing", "1 while a message cannot be delivered to the webhook"),
            audit_errors: add(r, "audit_write_errors", "Failed writes to the audit trail"),
            connections: add(r, "connections", "Open client connections"),
            refusals: add(r, "refusals", "Requests turned away before any decision, by cause"),
            registry,
        }
    }

    /// Prometheus sees no increase in a series that first appears with the value 1, so each starts at zero.
    fn with_every_series(self) -> Self {
        self.decisions(Decision::Allowed, None);
        for reason in Reason::ALL.iter().copied().filter(|reason| *reason != Reason::NotFound) {
            let decisions = if matches!(reason, Reason::Outage | Reason::TooLarge) {
                &[Decision::Unavailable][..]
            } else {
                &[Decision::Denied, Decision::WouldDeny]
            };
            decisions.iter().for_each(|decision| drop(self.decisions(*decision, Some(reason))));
        }
        RefusalCause::ALL.iter().for_each(|cause| drop(self.refusals.get_or_create(&[("cause", cause.to_string())])));
        Risk::ALL.iter().for_each(|risk| drop(self.pending_items(*risk)));
        ["clients", "admin"].into_iter().for_each(|listener| drop(self.certificate_expiry(listener)));
        for result in ["ok", "error"] {
            drop(self.map_reloads.get_or_create(&[("result", result.into())]));
        }
        self
    }

    pub fn decisions(&self, decision: Decision, reason: Option<Reason>) -> Counter {
        let reason = reason.map_or("", Reason::name);
        self.decisions.get_or_create_owned(&[("decision", decision.to_string()), ("reason", reason.into())])
    }

    pub fn pending_items(&self, risk: Risk) -> Gauge {
        self.pending_items.get_or_create_owned(&[("risk", risk.to_string())])
    }

    pub fn certificate_expiry(&self, listener: &str) -> Gauge {
        self.certificate_expiry.get_or_create_owned(&[("listener", listener.into())])
    }

    pub fn refused(&self, cause: RefusalCause) {
        self.refusals.get_or_create(&[("cause", cause.to_string())]).inc();
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

impl Peers {
    fn new(registry: &mut Registry, kind: &str) -> Self {
        let seconds = Latencies::new_with_constructor(|| Histogram::new(exponential_buckets(0.005, 2.0, 13)));
        registry.register(
            format!("{kind}_request_seconds"),
            "Time to the head of an answer, by server",
            seconds.clone(),
        );
        Self {
            seconds,
            errors: add(registry, &format!("{kind}_errors"), "Failed requests, by server"),
            failing: add(registry, &format!("{kind}_failing"), "1 while the last request has failed, by server"),
        }
    }
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}
