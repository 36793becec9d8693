//! Asks all key servers at once, and decides how long to wait for each.

use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout_at};

use super::Keystore;
use super::answer::Answer;
use super::queue::Turn;
use super::server::{GRACE, Health, KeyServer};
use super::{Merged, Origin, table};
use crate::io::store::db::Durability;
use crate::io::upstream::RequestedBy;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;

impl Keystore {
    /// Asks every key server for a key, and stores what they have. Fails unless all of them answered.
    ///
    /// An answer that comes after the search has stopped waiting is still merged.
    pub(super) async fn search(self: Arc<Self>, key: Fingerprint) -> Result<(), Outage> {
        let room = async {
            for server in self.servers.iter().filter(|server| self.sets_pace(server)) {
                server.room_for_prefetch().await;
            }
        };
        let turn = self.prefetches.wait(&key, room).await;
        // Only a search that no client needs yet has to wait for a turn.
        let requested_by = if turn.is_some() { RequestedBy::Prefetch } else { RequestedBy::Client };
        let started = Instant::now();
        let stamp = self.generations.everything();
        let mut waiting = self.servers.clone();
        // A server that was down gets only a moment to answer. That starts when the pause after its 429 has ended.
        let pause = waiting.iter().map(|server| server.pause_to_wait_out()).max().unwrap_or_default();
        // Prefetches that queued up at a server that is down would be in the clients' way once it is back.
        let is_asked =
            |server: &&Arc<KeyServer>| turn.is_none() || self.sets_pace(server) || server.can_take_prefetch();
        let ask = |server: &Arc<KeyServer>| {
            let keys = self.clone();
            let server = server.clone();
            let key = key.clone();
            let turn = if self.sets_pace(&server) { turn.clone() } else { None };
            tokio::spawn(async move { (keys.fetch(&server, &key, turn).await, server) })
        };
        let mut answers: FuturesUnordered<_> = waiting.iter().filter(is_asked).map(ask).collect();
        // The next prefetch waits until these requests are sent, and not for their answers.
        drop(turn);
        let mut found_at = None;
        let mut outage = None;
        while !waiting.is_empty() {
            let any_is = |wanted: fn(Health) -> bool| waiting.iter().any(|server| wanted(*server.health.lock()));
            let deadline = match found_at {
                Some(found_at) if any_is(|health| health == Health::Up) => Some(found_at + GRACE),
                Some(_) => break,
                None if any_is(|health| health != Health::Down) => None,
                None => Some(started + pause + GRACE),
            };
            let answer = match deadline {
                Some(deadline) => timeout_at(deadline, answers.next()).await.ok().flatten(),
                None => answers.next().await,
            };
            let Some(Ok((answer, server))) = answer else { break };
            waiting.retain(|other| !Arc::ptr_eq(other, &server));
            match answer {
                Ok(Some(_)) if found_at.is_none() && self.known(&key).await?.is_settled() => {
                    found_at = Some(Instant::now())
                }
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
        let loaded = self.load(&key).await?;
        if !loaded.known.is_settled() && loaded.known.summary().is_some() && !loaded.was_searched {
            let key = key.clone();
            self.write(Durability::Eventual, move |sql| table::mark_searched(sql, &key)).await?;
        }
        self.failed.remove(&key);
        self.answered.insert(key, (std::time::Instant::now(), stamp, requested_by));
        Ok(())
    }

    /// Prefetches go at the pace of the slowest server that works, or of the slowest of all if none does.
    fn sets_pace(&self, server: &KeyServer) -> bool {
        let is_down = |server: &KeyServer| *server.health.lock() == Health::Down;
        !is_down(server) || self.servers.iter().all(|server| is_down(server))
    }

    /// Merges one server's answer. `None` if it has no such key.
    pub(super) async fn fetch(
        &self,
        server: &KeyServer,
        key: &Fingerprint,
        turn: Option<Turn>,
    ) -> Result<Option<Merged>, Outage> {
        let Some(body) = server.lookup(key, turn).await? else { return Ok(None) };
        match self.take(body, key, Origin::Server(server.name().to_owned(), key.clone())).await? {
            Answer::Taken(merged) => Ok(Some(merged)),
            Answer::Irrelevant => Ok(None),
            Answer::Damaged => Err(server.unusable()),
        }
    }
}
