//! `policy.reference_map`: a second keys map that reviews quote for comparison. It affects no decision.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use tokio::sync::Mutex;

use super::Maps;
use crate::gate::services::Services;
use crate::io::settings::MapSource;
use crate::pure::keysmap::{KeysMap, Value};

/// How long a review waits for the map, and how long a failure to fetch it is remembered.
const TIMEOUT: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(60);

/// The map, if one is set, or why it cannot be had.
type Loaded = Result<Option<Arc<KeysMap>>, String>;

/// The map is read only when a review needs it, so a broken one affects nothing else. A remote one is cached for a
/// while.
#[derive(Default)]
pub struct ReferenceMap(Mutex<Option<(Instant, Loaded)>>);

impl ReferenceMap {
    /// Unless `may_ask`, only local files are read.
    pub async fn read(&self, services: &Services, may_ask: bool) -> Loaded {
        let is_remote =
            |source: &MapSource| !MapSource::is_file(&source.location) && !source.location.starts_with("builtin:");
        let mut sources = services.settings.policy.reference_map.to_vec();
        sources.retain(|source| !source.is_none() && (may_ask || !is_remote(source)));
        if !sources.iter().any(is_remote) {
            return load(&sources, services).await.map_err(|error| format!("{error:#}"));
        }
        let mut cached = self.0.lock().await;
        if let Some((_, loaded)) = cached.as_ref().filter(|(expiry, _)| Instant::now() < *expiry) {
            return loaded.clone();
        }
        let loaded = tokio::time::timeout(TIMEOUT, load(&sources, services)).await;
        let loaded =
            loaded.unwrap_or_else(|_| Err(anyhow!("its server is slow"))).map_err(|error| format!("{error:#}"));
        let interval = services.settings.maps.refresh_interval.0;
        *cached = Some((Instant::now() + if loaded.is_ok() { interval } else { RETRY.min(interval) }, loaded.clone()));
        loaded
    }
}

async fn load(sources: &[MapSource], services: &Services) -> Result<Option<Arc<KeysMap>>> {
    if sources.is_empty() {
        return Ok(None);
    }
    let maps = Maps::load(sources, services).await?;
    let mut rules: Vec<_> = maps.active().map.rules().cloned().collect();
    // `any` and `established` say nothing about who the signer should be, so they are dropped.
    rules.iter_mut().for_each(|rule| rule.values.retain(|value| ![Value::Any, Value::Established].contains(value)));
    rules.retain(|rule| !rule.values.is_empty());
    Ok(Some(Arc::new(KeysMap::new(rules))))
}
