//! Downloads an artifact with its signature, stores the bytes as a blob, and builds the evidence on them.

use super::Artifacts;
use crate::io::runtime::metrics::METRICS;
use crate::io::store::db::Durability;
use crate::io::store::evidence_size::Room;
use crate::io::store::{Content, absences, evidence_size, files};
use crate::io::upstream::RequestedBy;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::{Evidence, Role};
use crate::pure::maven::{Artifact, Layout};

/// A file that upstream has sent. Its blob is in the store, and its evidence is not yet.
#[derive(Clone)]
pub struct Download {
    pub evidence: Evidence,
    pub content: Content,
}

impl Artifacts {
    /// Downloads an artifact. Returns `None` if no upstream has it.
    pub(in crate::gate) async fn download(
        &self,
        artifact: &Artifact,
        requested_by: RequestedBy,
    ) -> Result<Option<Download>, Outage> {
        let began = self.clock.now();
        let found = self.upstreams.get()?.download(artifact, requested_by, |upstream, signature| {
            // An upstream in the ASF layout is asked for its own KEYS before any key server.
            if upstream.layout == Layout::Maven {
                signature.issuers().for_each(|issuer| self.keys.prefetch(issuer, requested_by));
            }
        });
        let Some((upstream, download)) = found.await? else { return Ok(None) };
        let evidence = download.evidence(artifact, &upstream, began)?;
        let verify = async {
            let evidence = evidence.await?;
            Ok(Evidence { signatures: self.keys.precheck(evidence.signatures).await?, ..evidence })
        };
        // A large file is hashed for its signature while the disk syncs it.
        let (content, evidence) = tokio::try_join!(biased; self.blobs.put(download.file), verify)?;
        Ok(Some(Download { evidence, content }))
    }

    /// Whether files like this are prefetched.
    pub(in crate::gate) fn is_prefetchable(&self, artifact: &Artifact) -> bool {
        self.settings.cache.prefetch && self.role != Role::Check && artifact.coordinates.extension == "pom"
    }

    /// The prefetched download for a path, which may still be under way. It is given out once.
    pub(super) async fn take_prefetched(&self, artifact: &Artifact) -> Option<Download> {
        let (download, validity) = self.is_prefetchable(artifact).then(|| self.prefetched.take(artifact.path()))??;
        let download = download.await?;
        if !self.generations.is_valid(&validity, self.clock.now()) {
            return None;
        }
        METRICS.prefetches_used.inc();
        Some(download)
    }

    /// Stores that upstream has answered 404: for a stored file, and if a file that appears there later would have to
    /// wait.
    pub(super) async fn note_missing(&self, artifact: &Artifact) -> anyhow::Result<()> {
        let now = self.clock.now();
        if let Some(stored) = self.verifier.stored(artifact).await?.filter(|it| it.evidence.withdrawn.is_none()) {
            let file = artifact.clone();
            let note = move |sql: &mut _| files::note_withdrawn(sql, &file, stored.evidence.sha256(), now);
            self.db.write_async(Durability::Eventual, note).await?;
        }
        let min_age = self.upstreams.get()?.for_artifact(artifact).iter().map(|upstream| upstream.min_age).max();
        let min_age = min_age.unwrap_or_default();
        if min_age.is_zero() || artifact.coordinates.is_snapshot() {
            return Ok(());
        }
        let path = artifact.path().to_owned();
        let limit = self.settings.limits.evidence;
        let note = move |sql: &mut _| match evidence_size::room(sql, limit)? {
            Room::ForAnything => absences::note_missing(sql, &path, now, min_age),
            Room::ForAllowedFiles | Room::None => Ok(()),
        };
        self.db.write_async(Durability::Eventual, note).await
    }
}
