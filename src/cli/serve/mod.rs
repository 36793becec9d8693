//! `sealgate serve`: starts the gate, both listeners and the background tasks, and handles signals.

mod listeners;
mod reload;

use std::sync::Arc;

use anyhow::Result;
pub use listeners::Listeners;
use reload::Reload;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::{Exit, banner};
use crate::gate::maps::history;
use crate::gate::services::Services;
use crate::gate::{BackgroundTasks, Gate, Role};
use crate::http::admin::Admin;
use crate::http::{Listener, Repository};
use crate::io::audit::follow::Stream;
use crate::io::audit::{AuditWriter, Event, EventKind, Requester};
use crate::io::runtime::watch;
use crate::io::settings::{GivenSettings, Settings};
use crate::io::store;

pub async fn run(settings: Settings, given: &GivenSettings, flags: &str) -> Result<Exit> {
    let listeners = Listeners::load(&settings)?;
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // With a handler in place, a file size quota gives an error like a full disk's, instead of ending the process.
    let _quota = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });

    let _lock = store::lock(&settings.data_dir)?;
    let services = Services::open(settings).await?;
    let settings = &services.settings;
    let db = &services.store.db;
    services.upstreams.get()?;
    services.store.staging.require_owner()?;
    services.feeds.update().await?;
    let gate = Gate::new(services.clone(), Role::Serve).await?;
    let repository = Listener::bind(settings.listen, "--listen", listeners.clients.tls.clone(), &settings.limits)?;
    let admin = Listener::bind(settings.admin_listen, "--admin-listen", listeners.admin.tls.clone(), &settings.limits)?;

    let stream = match &settings.audit.stream {
        Some(target) => Some(Stream::start(db.clone(), target.clone()).await?),
        None => None,
    };
    let audit = Arc::new(AuditWriter::start(db.clone())?);
    let detail = record_start(&gate, &audit, given).await?;
    let mut background = BackgroundTasks::start(&gate, &audit).await?;
    tracing::info!(repository = format!("{}/maven2/", repository.url()), admin = admin.url(), "{detail}");
    banner::print(&gate, &repository.url(), &admin.url(), flags);

    let stop = CancellationToken::new();
    let serving = tokio::spawn(repository.serve(
        Box::new(Repository {
            gate: gate.clone(),
            audit: audit.clone(),
            access: listeners.clients.access.clone(),
            misses: None,
        }),
        stop.clone(),
    ));
    tokio::spawn(admin.serve(Box::new(Admin::new(gate, audit.clone(), listeners.admin.access.clone())), stop.clone()));
    let mut reloaded = Reload::Done;
    loop {
        tokio::select! {
            _ = hangup.recv() => {
                reloaded = reload::credentials(given, &services, &listeners, Reload::Done);
                background.reload();
            }
            () = tokio::time::sleep(watch::RETRY), if reloaded == Reload::NeedsRetry => {
                reloaded = reload::credentials(given, &services, &listeners, reloaded);
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    tracing::info!("shutting down; requests under way may finish");
    stop.cancel();
    tokio::select! {
        _ = serving => {}
        _ = interrupt.recv() => {}
    }
    background.stop().await;
    let closed = audit.close().await;
    if let Some(stream) = stream {
        stream.close().await;
    }
    closed.map(|()| Exit::Fine)
}

/// Records the start with what has changed in the map, and saves what commands inherit. Returns the event's detail.
async fn record_start(gate: &Gate, audit: &AuditWriter, given: &GivenSettings) -> Result<String> {
    let services = &gate.services;
    let active = gate.maps.active();
    let version = env!("CARGO_PKG_VERSION");
    let mode = services.settings.mode;
    let detail = format!("sealgate {version} started in {mode} mode with {}", active.description);
    let mut start = Event::new(EventKind::Start, &detail);
    let is_new = !history::is_last(services, &active).await?;
    if is_new && let Some(before) = history::last_saved(services).await? {
        start = history::with_changes(start, &before, &active.files);
    }
    audit.event(&start, Requester { map: Some(active.digest), ..Requester::default() });
    let remembered = if is_new { history::remember(services, &active).await } else { Ok(()) };
    if let Err(error) = remembered.and(given.save_in(&services.settings.data_dir)) {
        tracing::warn!("cannot save the settings and the keys map for commands: {error:#}");
    }
    Ok(detail)
}
