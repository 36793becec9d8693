//! `policy.reference_map`: a second keys map that reviews quote for comparison. It affects no decision.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use tokio::sync::Mutex;

use super::{Maps, Source};
use crate::gate::services::Services;
use crate::io::settings::MapSource;
use crate::pure::keysmap::{KeysMap, Value};

/// How long a review waits for the map, and how long a failure to fetch it is remembered.
const TIMEOUT: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(60);
/// A pinned map cannot change, but its signer's key can be revoked.
const PINNED_LIFETIME: Duration = Duration::from_secs(86_400);

/// The map, if one is set, or why it cannot be had.
type Loaded = Result<Option<Arc<KeysMap>>, String>;

/// The map is read only when a review needs it, so a broken one affects nothing else. A remote one is cached for a
/// while.
pub struct ReferenceMap {
    /// A map can be a file, a URL or a signed artifact, so loading one may need any of them.
    services: Arc<Services>,
    /// The last result for remote sources, with its expiry.
    cached: parking_lot::Mutex<Option<(Instant, Loaded)>>,
    fetching: Mutex<()>,
}

impl ReferenceMap {
    pub fn new(services: &Arc<Services>) -> Self {
        Self { services: services.clone(), cached: parking_lot::Mutex::default(), fetching: Mutex::default() }
    }

    /// Unless `may_ask`, no server is asked: it gives the cached map, or else only the local files.
    pub async fn read(&self, may_ask: bool) -> Loaded {
        let services = &self.services;
        let describe = |error| format!("{error:#}");
        let settings = &services.settings;
        let given = Vec::from_iter(settings.policy.reference_map.iter().filter(|source| !source.is_none()).cloned());
        let sources = given.iter().map(|setting| Source::new(setting, &settings.limits));
        let sources = sources.collect::<Result<Vec<_>>>().map_err(describe)?;
        if let Some(loaded) = self.fresh() {
            return loaded;
        }
        if !may_ask || !sources.iter().any(Source::is_remote) {
            let local = given.into_iter().zip(&sources).filter(|(_, source)| !source.is_remote());
            return load(&Vec::from_iter(local.map(|(setting, _)| setting)), services).await.map_err(describe);
        }
        let _fetching = self.fetching.lock().await;
        if let Some(loaded) = self.fresh() {
            return loaded;
        }
        let loaded = tokio::time::timeout(TIMEOUT, load(&given, services)).await;
        let loaded = loaded.unwrap_or_else(|_| Err(anyhow!("its server is slow"))).map_err(describe);
        let is_pinned = sources.iter().all(|source| source.is_remote() && !source.needs_polling());
        let lifetime = match (&loaded, settings.maps.refresh_interval.0) {
            (Ok(_), _) if is_pinned => PINNED_LIFETIME,
            (Ok(_), interval) => interval,
            (Err(_), interval) => RETRY.min(interval),
        };
        *self.cached.lock() = Some((Instant::now() + lifetime, loaded.clone()));
        loaded
    }

    fn fresh(&self) -> Option<Loaded> {
        self.cached.lock().as_ref().filter(|(expiry, _)| Instant::now() < *expiry).map(|(_, loaded)| loaded.clone())
    }
}

async fn load(sources: &[MapSource], services: &Services) -> Result<Option<Arc<KeysMap>>> {
    if sources.is_empty() {
        return Ok(None);
    }
    let maps = Maps::load(sources, services).await?;
    let mut rules: Vec<_> = maps.active().files.for_team(None).at(services.clock.now()).rules().cloned().collect();
    // `any`, `established` and `old` say nothing about who the signer should be, so they are dropped.
    rules.iter_mut().for_each(|rule| rule.values.retain(|value| *value != Value::Any && !value.relies_on_dates()));
    rules.retain(|rule| !rule.values.is_empty());
    Ok(Some(Arc::new(KeysMap::new(rules))))
}
