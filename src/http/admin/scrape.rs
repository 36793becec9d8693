//! `/metrics`. Some gauges are worked out when they are asked for, as they come from the database.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;

use super::health;
use crate::gate::Gate;
use crate::gate::review::Patience;
use crate::io::audit::{AuditWriter, Filter, LastVerification};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::single_flight::SingleFlight;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::review::Risk;

/// How long a scrape waits for the database. After that it gives the earlier values.
const MAX_WAIT: Duration = Duration::from_secs(3);
/// The pause after a count of the pending items is this many times as long as the count took, so that scrapes take a
/// small share of a core however much is pending.
const PAUSE_FACTOR: u32 = 30;
const MAX_PAUSE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Scraper {
    refreshes: SingleFlight<()>,
    last_count: Arc<Mutex<LastCount>>,
}

#[derive(Default)]
struct LastCount {
    valid_until: Option<Instant>,
    oldest: Option<Time>,
}

impl Scraper {
    pub async fn render(&self, gate: &Arc<Gate>, audit: &AuditWriter) -> String {
        let owned = gate.clone();
        let last_count = self.last_count.clone();
        let work = async move {
            let refreshed = refresh(&owned, &last_count).await;
            refreshed.inspect_err(|error| tracing::warn!("some metrics are stale: {error:#}")).map_err(Outage::from)
        };
        let _ = tokio::time::timeout(MAX_WAIT, self.refreshes.join("", work)).await;
        let age = self.last_count.lock().oldest.map(|oldest| gate.services.clock.now().since(oldest));
        METRICS.pending_oldest_age.set(age.unwrap_or_default().as_secs() as i64);
        METRICS.ready.set(health::errors(gate, audit).is_empty().into());
        METRICS.render()
    }
}

async fn refresh(gate: &Gate, last_count: &Mutex<LastCount>) -> Result<()> {
    if let Some(last) = gate.services.store.db.read_async(LastVerification::read).await? {
        METRICS.audit_verified.set(last.time.0 / 1000);
        METRICS.audit_broken.set((!last.intact).into());
    }
    let started = Instant::now();
    if last_count.lock().valid_until.is_some_and(|until| started < until) {
        return Ok(());
    }
    let mut items = gate.reviews.pending(Filter::default(), Patience::Background).await?.proposals;
    items.retain(|item| item.kind.awaits_a_decision() && !item.has_waited(gate.services.clock.now()));
    for risk in Risk::ALL {
        METRICS.pending_items(*risk).set(items.iter().filter(|item| item.risk == *risk).count() as i64);
    }
    *last_count.lock() = LastCount {
        valid_until: Some(Instant::now() + MAX_PAUSE.min(started.elapsed() * PAUSE_FACTOR)),
        oldest: items.iter().filter_map(|item| item.since).min(),
    };
    Ok(())
}
