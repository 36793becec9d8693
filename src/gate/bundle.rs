//! A file's Sigstore bundle, which upstream is asked for only where it is of use.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::TryStreamExt;

use super::Gate;
use crate::io::runtime::{clock, work};
use crate::io::store::db::Durability;
use crate::io::store::{evidence_size, files};
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::{Bundle, Evidence, Kept};
use crate::pure::keysmap::Value;
use crate::pure::maven::Artifact;
use crate::pure::review::{Proposal, Review};
use crate::pure::sigstore::{Attestation, Identity};

impl Gate {
    pub(super) fn names_an_identity(&self, artifact: &Artifact) -> bool {
        self.maps.in_force().map.says(&artifact.coordinates, Value::is_identity)
    }

    pub(super) async fn attestation(&self, json: Option<String>, sha256: Sha256) -> Result<Option<Attestation>> {
        let (services, Some(json)) = (self.services.clone(), json) else { return Ok(None) };
        work::computing(move || Ok(Some(services.sigstore()?.check(&json, sha256)))).await
    }

    /// A newer answer than the stored one, if it was time to ask. A bundle that verifies is never replaced.
    pub(super) async fn newer_bundle(
        &self,
        artifact: &Artifact,
        evidence: &Evidence,
    ) -> Result<Option<Bundle>, Outage> {
        let (stored, now) = (evidence.bundle.as_ref().and_then(|bundle| bundle.json.clone()), clock::now());
        let is_due = evidence
            .bundle
            .as_ref()
            .is_none_or(|it| it.asked.due(self.services.settings.cache.denied_ttl.0, now) <= now);
        if !is_due || self.attestation(stored.clone(), evidence.sha256()).await?.is_some_and(|it| it.author().is_some())
        {
            return Ok(None);
        }
        let json = self.services.upstreams()?.bundle(artifact, Some(&evidence.upstream)).await?;
        Ok(Some(Bundle { json: json.or(stored), asked: clock::now() }))
    }

    /// The bundle of the stored file, if that has these bytes. What upstream answers is stored.
    pub async fn bundle_of(&self, artifact: &Artifact, sha256: Sha256) -> Result<Option<String>, Outage> {
        let Some(stored) = self.stored(artifact).await?.filter(|file| file.evidence.sha256() == sha256) else {
            return Ok(None);
        };
        let Some(bundle) = self.newer_bundle(artifact, &stored.evidence).await? else {
            return Ok(stored.evidence.bundle.and_then(|bundle| bundle.json));
        };
        let (file, newer, limit) = (artifact.clone(), bundle.clone(), self.services.settings.limits.evidence);
        let save = self.services.store.db.writing(Durability::Eventual, move |sql| {
            let is_same = |now: &Evidence| now.sha256() == sha256 && now.bundle == stored.evidence.bundle;
            let Some(current) = files::get(sql, file.path())?.filter(|it| is_same(&it.evidence)) else { return Ok(()) };
            let mut kept = Kept { file: current.clone(), aside: None };
            kept.file.evidence.bundle = Some(newer);
            if evidence_size::total(sql)? < limit.0 { files::put(sql, &file, Some(&current), &kept) } else { Ok(()) }
        });
        save.await?;
        if bundle.json.is_some() {
            self.forget(artifact.path());
        }
        Ok(bundle.json)
    }
}
