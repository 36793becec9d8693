//! A file's Sigstore bundle, which upstream is asked for only where it is of use.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::TryStreamExt;

use super::Gate;
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::{evidence_size, files};
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::{Bundle, Evidence, EvidenceUpdate};
use crate::pure::keysmap::Value;
use crate::pure::maven::Artifact;
use crate::pure::review::{Proposal, Provenance, Review};
use crate::pure::sigstore::{Attestation, Identity};

const MAX_COMPARED: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(5);

impl Gate {
    pub(super) fn names_an_identity(&self, artifact: &Artifact) -> bool {
        self.maps.active().map.says(&artifact.coordinates, Value::is_identity)
    }

    pub(super) async fn attestation(&self, json: Option<String>, sha256: Sha256) -> Result<Option<Attestation>> {
        let (services, Some(json)) = (self.services.clone(), json) else { return Ok(None) };
        work::cpu_bound(move || Ok(Some(services.sigstore()?.check(&json, sha256)))).await
    }

    /// What the file's bundle says. With `may_ask`, the evidence gains a newer one if that is due and of use.
    pub(super) async fn attest(
        &self,
        artifact: &Artifact,
        evidence: &mut Evidence,
        may_ask: bool,
    ) -> Result<Option<Attestation>> {
        let stored = self.attestation(json_of(evidence), evidence.sha256()).await?;
        if !(may_ask && self.names_an_identity(artifact) && self.is_due(evidence)) || is_final(stored.as_ref()) {
            return Ok(stored);
        }
        match self.newer_bundle(artifact, evidence).await {
            Ok(newer) => evidence.bundle = Some(newer),
            Err(outage) => return Ok(stored.or(Some(Attestation::Unknown(outage)))),
        }
        self.attestation(json_of(evidence), evidence.sha256()).await
    }

    fn is_due(&self, evidence: &Evidence) -> bool {
        let (ttl, now) = (self.services.settings.cache.denied_ttl.0, self.services.clock.now());
        evidence.bundle.as_ref().is_none_or(|bundle| bundle.asked.due(ttl, now) <= now)
    }

    async fn newer_bundle(&self, artifact: &Artifact, evidence: &Evidence) -> Result<Bundle, Outage> {
        let json = self.services.upstreams()?.bundle(artifact, Some(&evidence.upstream)).await?;
        Ok(Bundle { json: json.or_else(|| json_of(evidence)), asked: self.services.clock.now() })
    }

    /// The bundle of the stored file, if that has these bytes. What upstream answers is stored.
    pub async fn bundle_of(&self, artifact: &Artifact, sha256: Sha256) -> Result<Option<String>, Outage> {
        let Some(stored) = self.stored(artifact).await?.filter(|file| file.evidence.sha256() == sha256) else {
            return Ok(None);
        };
        let json = json_of(&stored.evidence);
        if !self.is_due(&stored.evidence) || is_final(self.attestation(json.clone(), sha256).await?.as_ref()) {
            return Ok(json);
        }
        let bundle = self.newer_bundle(artifact, &stored.evidence).await?;
        let (file, newer, limit) = (artifact.clone(), bundle.clone(), self.services.settings.limits.evidence);
        let save = self.services.store.db.write_async(Durability::Eventual, move |sql| {
            let is_same = |now: &Evidence| now.sha256() == sha256 && now.bundle == stored.evidence.bundle;
            let Some(current) = files::get(sql, file.path())?.filter(|it| is_same(&it.evidence)) else { return Ok(()) };
            let mut update = EvidenceUpdate { file: current.clone(), aside: None };
            update.file.evidence.bundle = Some(newer);
            let room = if current.is_pinned() { limit.0 } else { limit.0 / 2 };
            if evidence_size::total(sql)? < room { files::put(sql, &file, Some(&current), &update) } else { Ok(()) }
        });
        save.await?;
        if bundle.json.is_some() {
            self.forget(artifact.path());
        }
        Ok(bundle.json)
    }

    /// Adds what the bundles say to the proposals that have a signer. What cannot be fetched is left out, and said.
    pub async fn add_provenance(self: &Arc<Self>, review: &mut Review) -> Result<()> {
        let has_signer = |proposal: &&mut Proposal| proposal.signer.is_some() && proposal.kind.is_proposed();
        let mut proposals: Vec<_> = review.proposals.iter_mut().filter(has_signer).collect();
        proposals.sort_by_key(|proposal| proposal.earlier_files.is_empty());
        proposals.truncate(MAX_COMPARED);
        let files =
            proposals.iter().map(|it| ([(it.files[0].path.clone(), it.files[0].sha256)], it.earlier_files.clone()));
        let found = self.concurrently(files.collect(), async |gate, (own, earlier)| {
            let compare = async { tokio::try_join!(gate.author_of(&own), gate.author_of(&earlier)) };
            tokio::time::timeout(TIMEOUT, compare).await.unwrap_or_else(|_| Err(Outage::new("upstream is slow")))
        });
        for (proposal, found) in proposals.into_iter().zip(found.try_collect::<Vec<_>>().await?) {
            match found {
                Ok((None, None)) => {}
                Ok((now, before)) => proposal.provenance = Some(Provenance { same: now == before, now, before }),
                Err(outage) => {
                    _ = review.problem.get_or_insert(format!("some Sigstore bundles are not shown: {outage}"))
                }
            }
        }
        Ok(())
    }

    /// Of the first of these files whose bundle verifies.
    async fn author_of(&self, files: &[(String, Sha256)]) -> Result<Option<String>, Outage> {
        for (artifact, sha256) in files.iter().filter_map(|(path, sha256)| Some((Artifact::from_path(path)?, *sha256)))
        {
            let attestation = self.attestation(self.bundle_of(&artifact, sha256).await?, sha256).await?;
            if let Some(Attestation::Verified(author)) = attestation {
                return Ok(Some(Identity::of(&author).to_string()));
            }
        }
        Ok(None)
    }
}

fn json_of(evidence: &Evidence) -> Option<String> {
    evidence.bundle.as_ref()?.json.clone()
}

/// A bundle that verifies is never replaced.
fn is_final(attestation: Option<&Attestation>) -> bool {
    attestation.is_some_and(|it| it.author().is_some())
}
