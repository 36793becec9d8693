//! Searches upstream for an old release by a key. `pure::evidence::history_search` chooses the versions to ask about.

use anyhow::Result;
use futures_util::future::try_join_all;

use super::Search;
use super::probes::Releases;
use crate::io::runtime::generations::Validity;
use crate::io::store::{absences, files};
use crate::io::upstream::Upstream;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::history_search::{HistorySearch, SignatureProbe};
use crate::pure::evidence::{Evidence, History};
use crate::pure::maven::Artifact;
use crate::pure::maven::module::Module;
use crate::pure::review::facts::SeenSignature;

impl Search {
    /// Probes the artifact's other versions, and saves the oldest by the key if it is older than the one saved.
    pub(super) async fn in_upstream(&self, validity: &Validity) -> Result<(), Outage> {
        let probes = &self.histories.probes;
        let releases =
            probes.releases(&self.artifact, self.source.as_deref(), &self.map.map, self.requested_by).await?;
        let Some(Releases { upstream, poms, requests }) = releases else { return Ok(()) };
        let cutoff = self.histories.clock.now() - self.histories.settings.policy.established_after.0;
        let mut search = HistorySearch::new(poms.len(), requests, cutoff);
        let mut seen = Vec::new();
        loop {
            let round = search.next_round();
            if round.is_empty() {
                break;
            }
            let answers =
                try_join_all(round.iter().map(|index| probes.probe(&upstream, &poms[*index], self.requested_by)));
            let answers = answers.await?;
            for (index, (signatures, date)) in round.into_iter().zip(answers) {
                let names_key = self.is_among(&signatures).await?;
                search.record(index, SignatureProbe { names_key, date });
                seen.extend(signatures);
            }
        }
        probes.save(&self.artifact, seen).await?;
        let mut best = self.in_saved(&mut validity.clone()).await?;
        for pom in search.candidates().into_iter().map(|index| Module::published(&poms[index])) {
            let Some(evidence) = self.fetch(&upstream, &pom).await? else { continue };
            let Some(found) = self.verify(&pom, &evidence, &mut validity.clone()).await? else { continue };
            if best.as_ref().is_none_or(|best| self.rank(&pom, &evidence) < self.rank(&best.file, &best.evidence)) {
                self.save(&found, validity.clone()).await?;
                best = Some(found);
            }
            if self.is_enough(&best) {
                break;
            }
        }
        Ok(())
    }

    /// The evidence about a POM at upstream, with the age that it would have as a client's download.
    async fn fetch(&self, upstream: &Upstream, pom: &Artifact) -> Result<Option<Evidence>, Outage> {
        let Some(arrived) = upstream.evidence_of(pom, self.requested_by).await? else { return Ok(None) };
        let path = pom.path().to_owned();
        let read = move |sql: &mut _| Ok((files::get(sql, &path)?, absences::get(sql, &path)?));
        let (stored, absence) = self.histories.db.read_async(read).await?;
        if stored.as_ref().and_then(|file| file.pinned).is_some_and(|pinned| pinned != arrived.sha256()) {
            return Ok(None);
        }
        let not_before =
            History { absence, unlisted: None }.not_before(stored.as_ref().map(|it| &it.evidence), &arrived);
        Ok(Some(Evidence { not_before, ..arrived }))
    }

    /// Whether one of these signatures names the key, or one of its subkeys.
    async fn is_among(&self, signatures: &[SeenSignature]) -> Result<bool> {
        for SeenSignature { issuer, .. } in signatures {
            if issuer.overlaps(&self.key) || self.histories.keys.known(issuer).await?.rests_on(&self.key) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
