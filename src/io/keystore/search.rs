//! Asks all key servers at once, and decides how long to wait for each.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout_at};

use super::Keys;
use super::server::{Health, KeyServer};
use super::table::{Merged, Origin};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;

/// Once one server has the key, how long the others get to add a revocation before the decision is made.
pub const GRACE: Duration = Duration::from_secs(1);

impl Keys {
    /// Stores what the servers have. Returns until when their word stands, should the key still be missing.
    ///
    /// A server that is not waited for is still heard: its answer is merged whenever it comes.
    pub(super) async fn search(self: Arc<Self>, key: Fingerprint) -> Result<Time, Outage> {
        let (started, stamp) = (Instant::now(), self.generations.everything());
        let mut waiting = self.servers.clone();
        let ask = |server: &Arc<KeyServer>| {
            let (keys, server, key) = (self.clone(), server.clone(), key.clone());
            tokio::spawn(async move { (keys.fetch(&server, &key).await, server) })
        };
        let mut answers: FuturesUnordered<_> = waiting.iter().map(ask).collect();
        let (mut found_at, mut outage) = (None, None);
        while !waiting.is_empty() {
            let any_is = |wanted: fn(Health) -> bool| waiting.iter().any(|server| wanted(*server.health.lock()));
            let deadline = match found_at {
                Some(found_at) if any_is(|health| health == Health::Up) => Some(found_at + GRACE),
                Some(_) => break,
                None if any_is(|health| health != Health::Down) => None,
                None => Some(started + GRACE),
            };
            let answer = match deadline {
                Some(deadline) => timeout_at(deadline, answers.next()).await.ok().flatten(),
                None => answers.next().await,
            };
            let Some(Ok((answer, server))) = answer else { break };
            waiting.retain(|other| !Arc::ptr_eq(other, &server));
            // The store may have had the key already, from a replica whose announcement has yet to arrive.
            if matches!(answer, Ok(Some(_))) {
                self.generations.changed(key.key_id());
            }
            match answer {
                Ok(Some(merged)) if merged.has_key => found_at = found_at.or(Some(Instant::now())),
                Ok(_) => {}
                Err(failure) => outage = Some(failure),
            }
        }
        for server in &waiting {
            let mut health = server.health.lock();
            if *health == Health::Up {
                *health = Health::Slow;
            }
            outage.get_or_insert_with(|| Outage::new(format!("{} does not answer", server.name())));
        }
        if let Some(outage) = outage {
            let outage = Outage { message: format!("cannot look up key {key}: {outage}"), ..outage };
            self.failed.insert(key, (std::time::Instant::now(), outage.clone()));
            return Err(outage);
        }
        let until = Time::now() + self.not_found_ttl();
        self.absent.insert(key, (until, stamp));
        Ok(until)
    }

    /// Merges one server's answer. `None` if it has no such key.
    pub(super) async fn fetch(&self, server: &KeyServer, key: &Fingerprint) -> Result<Option<Merged>, Outage> {
        let materials = server.lookup(key).await?;
        if materials.is_empty() {
            return Ok(None);
        }
        Ok(Some(self.merge(materials, Origin::Server(server.name().to_owned())).await?))
    }
}
