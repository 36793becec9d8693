//! After an upgrade, adds the facts about stored files whose records had been pruned before it.

use anyhow::Result;

use super::Reviews;
use crate::gate::verifier::HistoryMemo;
use crate::io::store::db::Durability;
use crate::io::store::requested_files::{self, Requests};
use crate::pure::maven::Artifact;
use crate::pure::review::facts::RequestTimes;

impl Reviews {
    /// It can be interrupted anywhere, and does nothing once it has ended.
    pub(super) async fn backfill(&self) -> Result<()> {
        if !self.db.read_async(requested_files::may_lack_stored_files).await? {
            return Ok(());
        }
        tracing::warn!("upgrading the data: reading the cached files whose records were pruned");
        let memo = HistoryMemo::default();
        let mut after = String::new();
        loop {
            let paths = self.db.read_async(move |sql| requested_files::lacking_stored_files(sql, &after)).await?;
            let Some(last) = paths.last() else { break };
            after = last.clone();
            let mut batch = Vec::new();
            for artifact in paths.iter().filter_map(|path| Artifact::from_path(path)) {
                batch.extend(self.requests_for(&artifact, &memo).await?);
            }
            let note = move |sql: &mut _| {
                let first = requested_files::unused_id(sql)?;
                for (place, requests) in (0..).zip(&mut batch) {
                    requests.record = first - place;
                }
                requested_files::note(sql, &batch)
            };
            self.db.write_async(Durability::Eventual, note).await?;
        }
        self.db.write_async(Durability::Eventual, requested_files::note_complete).await
    }

    /// The requests that a stored file's pin and denial bear witness to.
    async fn requests_for(&self, artifact: &Artifact, memo: &HistoryMemo) -> Result<Option<Requests>> {
        let Some(mut file) = self.verifier.stored(artifact).await? else { return Ok(None) };
        let verdict = self.verifier.decide(&self.verifier.recheck(artifact, &mut file, memo).await?);
        let served = file.is_pinned().then_some(file.evidence.dates().seen);
        let times = RequestTimes {
            first_denied: file.denied_since,
            last_denied: file.denied_since,
            first_served: served,
            last_served: served,
            last_requested: file.evidence.fetched,
        };
        Ok(Some(Requests { verdict, payload: 0, record: 0, times, teams: [None].into() }))
    }
}
