//! Finds the age of a file in a local repository, for `old` lines.

use super::Verifier;
use crate::io::keystore::{KeySearch, Lookup};
use crate::io::upstream::RequestedBy;
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::Evidence;
use crate::pure::keysmap::Value;
use crate::pure::maven::Artifact;
use crate::pure::pgp::Status;
use crate::pure::policy::{CheckedEvidence, Finding};

impl Verifier {
    /// Adds the file's age, if its verdict depends on that. Upstream's date holds only for upstream's bytes, so they
    /// are compared: with the stored file, or else with a download, unless `offline`.
    pub(super) async fn add_local_age(&self, checked: &mut CheckedEvidence, offline: bool) -> Result<(), Outage> {
        let artifact = checked.artifact.clone();
        let verdict = self.decide(checked);
        let is_needed = verdict.may_need_history() || verdict.findings().iter().any(Finding::lacks_only_approval);
        if !is_needed || !self.maps.active().map.says(&artifact.coordinates, |value| *value.bare() == Value::Old) {
            return Ok(());
        }
        let Some(mut evidence) = self.upstreams_evidence(&artifact, checked.sha256, offline).await? else {
            return Ok(());
        };
        // The local copy may have lost a signature that speaks against the file.
        let search = if offline { KeySearch::Store } else { KeySearch::Servers(Lookup::now(RequestedBy::Client)) };
        let checks = self.keys.examine(&mut evidence.signatures, search, &mut self.generations.validity()).await?;
        checked.checks.extend(checks.into_iter().filter(|check| check.status != Status::Unsigned));
        checked.age = Some(self.age_of(&evidence, self.wait_for(&artifact, &evidence).await?));
        Ok(())
    }

    /// The evidence on upstream's file, if that has these bytes.
    async fn upstreams_evidence(
        &self,
        artifact: &Artifact,
        sha256: Sha256,
        offline: bool,
    ) -> Result<Option<Evidence>, Outage> {
        let is_same = |evidence: &Evidence| evidence.sha256() == sha256;
        let is_current = |evidence: &Evidence| {
            let old_at = evidence.age().since + self.settings.policy.old_after.0;
            evidence.withdrawn.is_none() && (self.clock.now() < old_at || old_at <= evidence.confirmed_at())
        };
        let stored = self.stored(artifact).await?.map(|file| file.evidence).filter(is_same).filter(is_current);
        if stored.is_some() || offline {
            return Ok(stored);
        }
        for upstream in self.upstreams.get()?.for_artifact(artifact) {
            if let Some(arrived) = upstream.evidence_of(artifact, RequestedBy::Client).await? {
                return Ok(Some(arrived).filter(is_same));
            }
        }
        Ok(None)
    }
}
