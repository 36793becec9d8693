//! Tells the reviewer whether a new key's file comes from the same source repository as earlier files, by their
//! Sigstore bundles.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::TryStreamExt;

use super::Reviews;
use crate::gate::services::concurrently;
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::maven::Artifact;
use crate::pure::review::{Kind, Proposal, Provenance, Review};
use crate::pure::sigstore::{Attestation, Identity};

const MAX_COMPARED: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(5);

impl Reviews {
    /// Adds what the bundles say to the proposals that have a signer. A bundle that cannot be fetched is reported and
    /// skipped.
    pub(super) async fn add_provenance(self: &Arc<Self>, review: &mut Review) -> Result<()> {
        let has_signer =
            |it: &&mut Proposal| it.kind == Kind::Signer || (it.kind == Kind::Exception && it.signer.is_some());
        let mut proposals: Vec<_> = review.proposals.iter_mut().filter(has_signer).collect();
        proposals.sort_by_key(|proposal| proposal.earlier_files.is_empty());
        proposals.truncate(MAX_COMPARED);
        let files =
            proposals.iter().map(|it| ([(it.files[0].path.clone(), it.files[0].sha256)], it.earlier_files.clone()));
        let found = concurrently(&self.settings, self, files.collect(), async |reviews, (own, earlier)| {
            let compare = async { tokio::try_join!(reviews.author_of(&own), reviews.author_of(&earlier)) };
            tokio::time::timeout(TIMEOUT, compare).await.unwrap_or_else(|_| Err(Outage::new("upstream is slow")))
        });
        let mut failure = None;
        for (proposal, found) in proposals.into_iter().zip(found.try_collect::<Vec<_>>().await?) {
            match found {
                Ok((None, None)) => {}
                Ok((now, before)) => proposal.provenance = Some(Provenance { same: now == before, now, before }),
                Err(outage) => failure = Some(outage),
            }
        }
        if let Some(outage) = failure {
            review.report(format!("some Sigstore bundles are not shown: {outage}"));
        }
        Ok(())
    }

    /// The source repository of the first of these files whose bundle verifies.
    async fn author_of(&self, files: &[(String, Sha256)]) -> Result<Option<String>, Outage> {
        for (artifact, sha256) in files.iter().filter_map(|(path, sha256)| Some((Artifact::from_path(path)?, *sha256)))
        {
            let attestation =
                self.verifier.attestation(self.artifacts.bundle(&artifact, sha256).await?, sha256).await?;
            if let Some(Attestation::Verified(author)) = attestation {
                return Ok(Some(Identity::of(&author).to_string()));
            }
        }
        Ok(None)
    }
}
