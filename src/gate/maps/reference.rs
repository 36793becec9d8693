//! `policy.reference_map`: a second keys map that reviews quote for comparison. It affects no decision.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use tokio::sync::Mutex;

use super::Maps;
use crate::gate::services::Services;
use crate::pure::keysmap::{KeysMap, Value};

/// The map is read only when a review needs it, so a broken one affects nothing else. A remote one is cached for a
/// while.
#[derive(Default)]
pub struct ReferenceMap(Mutex<Option<(Instant, Arc<KeysMap>)>>);

impl ReferenceMap {
    pub async fn read(&self, services: &Services) -> Result<Option<Arc<KeysMap>>> {
        let (sources, interval) = (&services.settings.policy.reference_map, services.settings.maps.refresh_interval.0);
        let mut kept = self.0.lock().await;
        if sources.is_empty() || kept.as_ref().is_some_and(|(read, _)| read.elapsed() < interval) {
            return Ok(kept.as_ref().map(|(_, map)| map.clone()));
        }
        let maps = Maps::load(sources, services).await?;
        let mut rules: Vec<_> = maps.active().map.rules().cloned().collect();
        // `any` and `established` say nothing about who the signer should be, so they are dropped.
        rules.iter_mut().for_each(|rule| rule.values.retain(|value| ![Value::Any, Value::Established].contains(value)));
        rules.retain(|rule| !rule.values.is_empty());
        let map = Arc::new(KeysMap::new(rules));
        *kept = maps.sources().any(|source| source.is_remote()).then(|| (Instant::now(), map.clone()));
        Ok(Some(map))
    }
}
