//! Looks up files by their digests, for `sealgate trace`.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Reviews;
use crate::gate::verifier::HistoryMemo;
use crate::io::store::db::Sql;
use crate::io::store::requested_files;
use crate::pure::advisories::Hit;
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::policy::{Mode, Verdict};

/// Bytes that a client has asked the gate for.
#[derive(Serialize, Deserialize)]
pub struct Traced {
    pub sha256: Sha256,
    /// The verdict that an enforcing gate gives these bytes now.
    pub today: Verdict,
    pub advisories: Vec<Hit>,
}

impl Reviews {
    /// Leaves out the digests that no client has asked for.
    pub async fn trace(&self, digests: Vec<Sha256>, team: Option<&Team>) -> Result<Vec<Traced>> {
        self.backfill().await?;
        self.changes_polled().await?;
        let map = self.maps.for_team(team);
        let memo = HistoryMemo::default();
        let mut all = Vec::new();
        for sha256 in digests {
            let read = move |sql: &mut Sql| {
                let ids = Vec::from_iter(requested_files::with_digest(sql, &sha256)?.iter().map(|file| file.id));
                requested_files::verdicts(sql, &ids)
            };
            let mut verdicts = Vec::new();
            for recorded in self.db.read_async(read).await?.values() {
                let rechecked = self.recheck(recorded, &memo).await?;
                verdicts.extend(rechecked.map(|it| self.verifier.policy(&map, Mode::Enforce).decide(&it.evidence)));
            }
            // The same bytes can be at several paths. A block on one holds for the bytes, and else one approval does.
            let rank =
                |it: &Verdict| (!it.is_forbidden(), it.advisories().is_empty(), !it.is_allowed(), it.path.clone());
            let today = verdicts.into_iter().min_by_key(rank);
            all.extend(today.map(|today| Traced { sha256, advisories: map.advisories.hits(&today.artifact), today }));
        }
        Ok(all)
    }
}
