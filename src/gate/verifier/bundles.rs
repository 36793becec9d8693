//! Fetches and verifies a file's Sigstore bundle. Upstream is asked only if a map line or a client needs the bundle.

use anyhow::Result;

use super::Verifier;
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::evidence_size::Room;
use crate::io::store::{evidence_size, files};
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::{Bundle, Evidence, EvidenceUpdate};
use crate::pure::keysmap::Value;
use crate::pure::maven::Artifact;
use crate::pure::sigstore::Attestation;

/// The JSON of a stored file's bundle.
pub(in crate::gate) enum StoredBundle {
    Unchanged(Option<String>),
    /// Upstream was asked just now, so a cached verdict on the file may be out of date.
    Refreshed(String),
}

impl Verifier {
    pub(in crate::gate) fn names_an_identity(&self, artifact: &Artifact) -> bool {
        self.maps.active().map.for_all_teams().says(&artifact.coordinates, Value::is_identity)
    }

    pub(in crate::gate) async fn attestation(
        &self,
        json: Option<String>,
        sha256: Sha256,
    ) -> Result<Option<Attestation>> {
        let Some(json) = json else { return Ok(None) };
        let root = self.sigstore.clone();
        work::cpu_bound(move || Ok(Some(root.get()?.check(&json, sha256)))).await
    }

    /// Verifies the file's bundle. With `may_ask`, a bundle that is missing or due for a recheck is first fetched into
    /// the evidence.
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
        let ttl = self.settings.cache.denied_ttl.0;
        let now = self.clock.now();
        evidence.bundle.as_ref().is_none_or(|bundle| bundle.asked.due(ttl, now) <= now)
    }

    async fn newer_bundle(&self, artifact: &Artifact, evidence: &Evidence) -> Result<Bundle, Outage> {
        let json = self.upstreams.get()?.bundle(artifact, Some(&evidence.upstream)).await?;
        Ok(Bundle { json: json.or_else(|| json_of(evidence)), asked: self.clock.now() })
    }

    /// The bundle of the stored file, if that has these bytes. What upstream answers is stored.
    pub(in crate::gate) async fn stored_bundle(
        &self,
        artifact: &Artifact,
        sha256: Sha256,
    ) -> Result<StoredBundle, Outage> {
        let Some(stored) = self.stored(artifact).await?.filter(|file| file.evidence.sha256() == sha256) else {
            return Ok(StoredBundle::Unchanged(None));
        };
        let json = json_of(&stored.evidence);
        if !self.is_due(&stored.evidence) || is_final(self.attestation(json.clone(), sha256).await?.as_ref()) {
            return Ok(StoredBundle::Unchanged(json));
        }
        let bundle = self.newer_bundle(artifact, &stored.evidence).await?;
        let file = artifact.clone();
        let newer = bundle.clone();
        let limit = self.settings.limits.evidence;
        let save = self.db.write_async(Durability::Eventual, move |sql| {
            let is_same = |now: &Evidence| now.sha256() == sha256 && now.bundle == stored.evidence.bundle;
            let Some(current) = files::get(sql, file.path())?.filter(|it| is_same(&it.evidence)) else { return Ok(()) };
            let mut update = EvidenceUpdate { file: current.clone(), aside: None };
            update.file.evidence.bundle = Some(newer);
            match (evidence_size::room(sql, limit)?, current.is_pinned()) {
                (Room::None, _) | (Room::ForAllowedFiles, false) => Ok(()),
                _ => files::put(sql, &file, Some(&current), &update),
            }
        });
        save.await?;
        Ok(bundle.json.map_or(StoredBundle::Unchanged(None), StoredBundle::Refreshed))
    }
}

fn json_of(evidence: &Evidence) -> Option<String> {
    evidence.bundle.as_ref()?.json.clone()
}

/// A bundle that verifies is never replaced.
fn is_final(attestation: Option<&Attestation>) -> bool {
    attestation.is_some_and(|it| it.author().is_some())
}
