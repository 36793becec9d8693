//! Refreshes stored keys from the key servers, to learn of revocations, slowly enough for the servers' rate limits.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;

use super::{Keystore, table};
use crate::io::store::db::Durability;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;

const RETRY: Duration = Duration::from_secs(600);
/// The most refreshes that run at once, which matters when a server is slow.
const MAX_AT_ONCE: usize = 64;

#[derive(Default)]
pub struct Refreshed {
    pub found: bool,
    pub changed: bool,
    pub outage: Option<Outage>,
}

impl Keystore {
    /// The time to leave between two refreshes.
    pub fn spacing(&self) -> Duration {
        Duration::from_secs(1) / self.settings.lookups_per_second
    }

    pub async fn refresh(&self, key: &Fingerprint) -> Result<Refreshed> {
        let mut refreshed = Refreshed::default();
        for answer in join_all(self.servers.iter().map(|server| self.fetch(server, key, None))).await {
            match answer {
                Ok(Some(merged)) => {
                    (refreshed.found, refreshed.changed) =
                        (true, refreshed.changed || merged.added + merged.updated > 0)
                }
                Ok(None) => {}
                Err(outage) => refreshed.outage = Some(outage),
            }
        }
        // After an outage the refresh is backdated, so that the key is due again soon.
        let interval = self.settings.refresh_interval.0;
        let as_of =
            self.clock.now() - if refreshed.outage.is_some() { interval.saturating_sub(RETRY) } else { Duration::ZERO };
        let key = key.to_string();
        self.db.write_async(Durability::Eventual, move |sql| table::mark_refreshed(sql, &key, as_of)).await?;
        Ok(refreshed)
    }

    /// Refreshes each key as it becomes due. Runs for as long as the server does.
    pub async fn refresh_forever(self: Arc<Self>) {
        let interval = self.settings.refresh_interval.0;
        let slots = Arc::new(tokio::sync::Semaphore::new(MAX_AT_ONCE));
        while !self.servers.is_empty() {
            let Ok(slot) = slots.clone().acquire_owned().await else { return };
            let Ok(Some(key)) = self.claim_due().await else {
                tokio::time::sleep((interval / 4).min(Duration::from_secs(5))).await;
                continue;
            };
            let keys = self.clone();
            tokio::spawn(async move {
                let _slot = slot;
                if let Some(outage) =
                    keys.refresh(&key).await.map_or_else(|error| Some(error.into()), |done| done.outage)
                {
                    tracing::warn!(%key, "cannot refresh a key: {outage}");
                }
            });
            tokio::time::sleep(self.spacing()).await;
        }
    }

    /// Picks the most overdue key and marks it as refreshed, so that no other replica picks it too.
    async fn claim_due(&self) -> Result<Option<Fingerprint>> {
        let now = self.clock.now();
        let interval = self.settings.refresh_interval.0;
        if self.db.read_async(move |sql| table::next_due(sql, interval, now)).await?.is_none() {
            return Ok(None);
        }
        let claim = self.db.write_async(Durability::Eventual, move |sql| {
            let due = table::next_due(sql, interval, now)?;
            due.iter().try_for_each(|key| table::mark_refreshed(sql, key, now))?;
            Ok(due.and_then(|name| table::parse_name(&name).ok()))
        });
        claim.await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::keystore::Reading;
    use crate::io::net::Net;
    use crate::io::runtime::clock::Clock;
    use crate::io::settings::GivenSettings;
    use crate::io::store::Store;
    use crate::pure::base::time::Time;
    use crate::support::{RUNTIME, World};

    #[test]
    fn a_key_is_due_once_in_each_interval_and_at_once_when_the_clock_is_set_back() {
        const HOUR: Duration = Duration::from_secs(3600);
        let world = World::local();
        world.set("keys.refresh_interval", "24h");
        let given = GivenSettings::read(Some(world.folder().join("sealgate.toml")), Vec::new()).unwrap();
        let (settings, start) = (given.settings().unwrap(), Time::typed("2100-01-01", Time(0)).unwrap());
        let (net, clock) = (Net::new(&settings.network).unwrap(), Clock::manual(start));
        RUNTIME.block_on(async {
            let store = Store::open(&settings, &net, clock.clone()).await.unwrap();
            let keys = Keystore::new(&settings, &net, &store, &clock).unwrap();
            keys.import(&world.write("key.asc", world.signer.public()), Reading::Again).await.unwrap();
            for (hours, is_due) in [(0, false), (23, false), (25, true), (25, false), (48, false), (2, true)] {
                clock.set(start + HOUR * hours);
                assert_eq!(keys.claim_due().await.unwrap().is_some(), is_due, "after {hours} hours");
            }
        });
    }
}
