//! Finds the age of a file in a local repository, for `old` lines.

use super::Verifier;
use crate::io::upstream::RequestedBy;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::Evidence;
use crate::pure::keysmap::Value;
use crate::pure::policy::{CheckedEvidence, Finding};

impl Verifier {
    /// Adds the file's age, if its verdict depends on that. Upstream's date holds only for upstream's bytes, so they are
    /// compared: with the stored file, or else with a download, unless `offline`.
    pub(super) async fn add_local_age(&self, checked: &mut CheckedEvidence, offline: bool) -> Result<(), Outage> {
        let artifact = checked.artifact.clone();
        let verdict = self.decide(checked);
        let is_needed = verdict.may_need_history() || verdict.findings().iter().any(Finding::lacks_only_approval);
        if !is_needed || !self.maps.active().map.says(&artifact.coordinates, |value| *value.bare() == Value::Old) {
            return Ok(());
        }
        let is_same = |evidence: &Evidence| evidence.sha256() == checked.sha256;
        let stored = self.stored(&artifact).await?.map(|file| file.evidence).filter(is_same);
        if let Some(stored) = stored.filter(|stored| stored.withdrawn.is_none()) {
            let old_at = stored.age().since + self.settings.policy.old_after.0;
            if self.clock.now() < old_at || old_at <= stored.confirmed_at() {
                checked.age = Some(stored.age());
                return Ok(());
            }
        }
        if offline {
            return Ok(());
        }
        for upstream in self.upstreams.get()?.for_artifact(&artifact) {
            if let Some(arrived) = upstream.evidence_of(&artifact, RequestedBy::Client).await? {
                checked.age = is_same(&arrived).then(|| arrived.age());
                break;
            }
        }
        Ok(())
    }
}
