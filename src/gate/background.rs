//! The background tasks of a server: polling for invalidations, refreshing keys, eviction, retention, the
//! pending files, the webhook, and reloading maps and advisories.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::sleep;

use super::maps::history;
use super::services::Services;
use super::{Gate, Role};
use crate::io::audit::prune::Retention;
use crate::io::audit::{AuditWriter, Requester};
use crate::io::keystore::Reading;
use crate::io::runtime::watch::{self, Watch};
use crate::io::runtime::work;
use crate::io::store::usage;

const CHANGES_POLL: Duration = Duration::from_millis(100);
const BROKEN_FEED_RETRY: Duration = Duration::from_secs(300);

/// The running tasks. Dropping this stops them.
pub struct BackgroundTasks {
    gate: Arc<Gate>,
    audit: Arc<AuditWriter>,
    tasks: JoinSet<()>,
    keyring_import: Option<AbortHandle>,
}

impl BackgroundTasks {
    pub async fn start(gate: &Arc<Gate>, audit: &Arc<AuditWriter>) -> Result<Self> {
        gate.invalidations.poll().await?;
        gate.maps.publish_health();
        let mut tasks = JoinSet::new();
        tasks.spawn(follow_changes(gate.clone()));
        tasks.spawn(gate.services.keys.clone().refresh_forever());
        tasks.spawn(evict_forever(gate.clone()));
        tasks.spawn(sweep(gate.clone()));
        if let Some(retention) = gate.services.settings.audit.retention {
            tasks.spawn(prune_forever(gate.clone(), retention.0));
        }
        if gate.role == Role::Serve {
            tasks.spawn(keep_pending_current(gate.clone()));
        }
        if !gate.services.feeds.is_empty() {
            tasks.spawn(update_feeds_forever(gate.clone()));
            tasks.spawn(follow_advisories(gate.clone()));
        }
        if notifies(gate) {
            gate.notifier.mark_start().await?;
            tasks.spawn(gate.notifier.clone().run());
        }
        for index in 0..gate.maps.sources().count() {
            tasks.spawn(watch_map(gate.clone(), audit.clone(), index));
        }
        Ok(Self { gate: gate.clone(), audit: audit.clone(), tasks, keyring_import: None })
    }

    /// Reads every map, feed and keyring again, as on SIGHUP.
    pub fn reload(&mut self) {
        tracing::info!("reading the keys maps and keyrings again");
        while self.tasks.try_join_next().is_some() {}
        for index in 0..self.gate.maps.sources().count() {
            let gate = self.gate.clone();
            let audit = self.audit.clone();
            self.tasks.spawn(async move { reload_map(&gate, &audit, index).await });
        }
        let feeds = self.gate.services.feeds.clone();
        self.tasks.spawn(async move { report("update the advisories", feeds.update().await) });
        let services = self.gate.services.clone();
        let import = async move {
            join_all(services.settings.keyring.iter().map(|keyring| import_keyring(&services, keyring))).await;
        };
        let newer = self.tasks.spawn(import);
        if let Some(older) = self.keyring_import.replace(newer) {
            older.abort();
        }
    }

    pub async fn stop(mut self) {
        let _paused = self.gate.notifier.pause().await;
        self.tasks.shutdown().await;
        if notifies(&self.gate) {
            report("hand the webhook over", self.gate.notifier.release_lease().await);
        }
        report("count the uses of cached files", self.gate.cache.flush_usage().await);
    }
}

fn notifies(gate: &Gate) -> bool {
    gate.role == Role::Serve && gate.services.webhook.is_some()
}

async fn follow_changes(gate: Arc<Gate>) {
    let mut was_connected = true;
    loop {
        sleep(CHANGES_POLL).await;
        let polled = match gate.maps.refresh().await {
            Ok(()) => gate.invalidations.poll().await,
            Err(error) => {
                gate.invalidations.note_failed_poll();
                Err(error)
            }
        };
        match (&polled, was_connected) {
            (Err(error), true) => tracing::error!("nothing is served until the database answers: {error:#}"),
            (Ok(_), false) => tracing::info!("the database answers again"),
            _ => {}
        }
        was_connected = polled.is_ok();
    }
}

async fn update_feeds_forever(gate: Arc<Gate>) {
    let feeds = &gate.services.feeds;
    loop {
        let interval = gate.services.settings.advisories.refresh_interval.0;
        let is_broken = !feeds.problems().is_empty();
        sleep(if is_broken { interval.min(BROKEN_FEED_RETRY) } else { interval }).await;
        report("update the advisories", feeds.update().await);
    }
}

/// Reading them can take a second, which must not hold up [`follow_changes`].
async fn follow_advisories(gate: Arc<Gate>) {
    let mut was_failing = false;
    loop {
        sleep(CHANGES_POLL * 2).await;
        let result = gate.maps.refresh_advisories().await;
        if !std::mem::replace(&mut was_failing, result.is_err()) {
            report("read the stored advisories", result);
        }
    }
}

async fn keep_pending_current(gate: Arc<Gate>) {
    let mut was_failing = false;
    loop {
        sleep(Duration::from_secs(1)).await;
        let result = gate.reviews.maintain().await;
        if !std::mem::replace(&mut was_failing, result.is_err()) {
            report("update what is pending", result);
        }
    }
}

async fn evict_forever(gate: Arc<Gate>) {
    for second in 0_u64.. {
        let is_round = second % 30 == 0;
        if is_round {
            report("count the uses of cached files", gate.cache.flush_usage().await);
        }
        if gate.cache.take_growth() || is_round {
            report("evict", gate.cache.evict().await);
        }
        sleep(Duration::from_secs(1)).await;
    }
}

/// Removes the local files that a crash, or another replica's eviction, has left behind.
async fn sweep(gate: Arc<Gate>) {
    let staging = gate.services.store.staging.clone();
    report("sweep", work::blocking(move || staging.sweep()).await);
    loop {
        sleep(Duration::from_secs(900)).await;
        let store = gate.services.store.clone();
        let sweep = move || store.db.read(|sql| store.blobs.sweep(|blob| usage::is_listed(sql, &blob)));
        report("sweep", work::blocking(sweep).await);
    }
}

async fn prune_forever(gate: Arc<Gate>, span: Duration) {
    let retention = Arc::new(Mutex::new(Retention::new(span, gate.services.started)));
    loop {
        let db = gate.services.store.db.clone();
        let retention = retention.clone();
        let now = gate.services.clock.now();
        report("prune the audit trail", work::blocking(move || retention.lock().prune(&db, now)).await);
        sleep(span.clamp(Duration::from_secs(1), Duration::from_secs(600))).await;
    }
}

async fn watch_map(gate: Arc<Gate>, audit: Arc<AuditWriter>, index: usize) {
    let Some(source) = gate.maps.sources().nth(index) else { return };
    // A pipe cannot be read twice.
    if let Some(file) = source.file().filter(|file| file.is_file() || source.is_optional) {
        let mut watch = Watch::new(vec![file.to_owned()]);
        loop {
            watch.changed_or_retry(|| gate.maps.is_worth_a_retry(index)).await;
            reload_map(&gate, &audit, index).await;
        }
    }
    while source.is_remote() {
        sleep(gate.services.settings.maps.refresh_interval.0).await;
        if source.needs_polling() || gate.maps.is_broken(index) {
            reload_map(&gate, &audit, index).await;
        }
    }
}

async fn reload_map(gate: &Gate, audit: &AuditWriter, index: usize) {
    if let Some(event) = gate.maps.reload(index, &gate.services).await {
        audit.event(&event, Requester { map: Some(gate.maps.active().digest), ..Requester::default() });
        if gate.role == Role::Serve {
            report("save the keys map", history::remember(&gate.services, &gate.maps.active()).await);
        }
    }
}

/// Imports a keyring, and tries again for as long as it cannot be read for a cause that may pass.
async fn import_keyring(services: &Services, keyring: &Path) {
    let mut imported = services.keys.import(keyring, Reading::Once).await;
    let mut is_reported = false;
    while let Err(error) = &imported {
        if !std::mem::replace(&mut is_reported, true) {
            tracing::warn!("cannot read a keyring: {error:#}");
        }
        if !watch::may_pass(error) {
            return;
        }
        sleep(watch::RETRY).await;
        imported = services.keys.import(keyring, Reading::Once).await;
    }
}

fn report<T>(task: &str, result: Result<T>) {
    if let Err(error) = result {
        tracing::warn!("cannot {task}: {error:#}");
    }
}
