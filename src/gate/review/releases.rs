//! Completes the item of a denied POM with its release's main file, so that one decision ends both stops.

use std::time::Duration;

use anyhow::Result;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use super::Reviews;
use crate::gate::verifier::HistoryMemo;
use crate::io::runtime::work;
use crate::io::store::requested_files;
use crate::pure::maven::Artifact;
use crate::pure::maven::pom::Pom;
use crate::pure::review::facts::RequestTimes;
use crate::pure::review::{Draft, RequestedFile};

/// The most releases that one review completes, and how many of their files it downloads at once.
const MAX_RELEASES: usize = 256;
const MAX_AT_ONCE: usize = 4;

impl Reviews {
    /// Downloads the main files that are not stored until `patience` is up. They are no client's download, so they are
    /// neither pinned nor recorded. One that is late is there for the next review.
    pub(super) async fn add_main_files(&self, draft: &mut Draft, patience: Duration) -> Result<()> {
        let mut main_files = Vec::new();
        let mut missing = Vec::new();
        for (pom, teams) in draft.lone_poms().into_iter().take(MAX_RELEASES) {
            let Some(main) = self.unrequested_main_file(&pom).await? else { continue };
            if !patience.is_zero() && self.verifier.stored(&main).await?.is_none() {
                missing.push(main.clone());
            }
            main_files.push((main, teams));
        }
        let artifacts = self.artifacts.clone();
        let downloads = stream::iter(missing).for_each_concurrent(MAX_AT_ONCE, move |main| {
            let artifacts = artifacts.clone();
            async move { artifacts.fetch_for_review(&main).await }
        });
        let _ = timeout_at(Instant::now() + patience, downloads).await;
        for (main, teams) in main_files {
            let Some(mut stored) = self.verifier.stored(&main).await? else { continue };
            // Without it, the item is still true of the POM.
            let Ok(evidence) = self.verifier.recheck(&main, &mut stored, &HistoryMemo::default()).await else {
                continue;
            };
            draft.add_to_release(&RequestedFile {
                released: stored.evidence.released(),
                is_withdrawn: stored.evidence.withdrawn.is_some(),
                times: Some(RequestTimes { last_requested: self.clock.now(), ..RequestTimes::default() }),
                teams,
                ..RequestedFile::local(evidence)
            });
        }
        Ok(())
    }

    async fn unrequested_main_file(&self, pom: &Artifact) -> Result<Option<Artifact>> {
        let Some(stored) = self.verifier.stored(pom).await? else { return Ok(None) };
        let Some(content) = self.blobs.get(stored.evidence.sha256()).await? else { return Ok(None) };
        let parsed = work::cpu_bound(move || Ok(Pom::read(content.reader()?))).await?;
        let Some(main) = parsed.and_then(|parsed| pom.beside(parsed.main_extension()?)) else { return Ok(None) };
        let path = main.path().to_owned();
        let requests = self.db.read_async(move |sql| requested_files::at_path(sql, &path)).await?;
        Ok(requests.is_empty().then_some(main))
    }
}
