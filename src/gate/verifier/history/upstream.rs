//! Searches upstream for an old release by a key. `pure::evidence::history_search` chooses the versions to ask about.

use std::collections::HashSet;

use anyhow::Result;
use futures_util::future::join_all;

use super::probes::{Releases, probe, releases_in};
use super::{Found, Histories, Search};
use crate::io::runtime::generations::Validity;
use crate::io::store::{absences, files};
use crate::io::upstream::Upstream;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::history_search::{HistorySearch, SignatureProbe, Step};
use crate::pure::evidence::{Evidence, History};
use crate::pure::maven::module::Module;
use crate::pure::maven::{Artifact, MetadataPath};
use crate::pure::review::facts::SeenSignature;

/// One search of one upstream.
struct Progress<'a> {
    search: &'a Search,
    upstream: &'a Upstream,
    validity: &'a Validity,
    plan: HistorySearch,
    /// The POM of each version in the plan.
    poms: Vec<Artifact>,
    seen: Vec<SeenSignature>,
    best: Option<Found>,
    /// The first request that has failed. It is an outage only if no other release proves the key.
    failure: Option<Outage>,
}

impl Progress<'_> {
    /// Searches the artifact's own versions. While none is old enough, it goes on to those of its folder's listing, and
    /// then in the same way to those of its parent POM.
    async fn run(&mut self, listed: Vec<Artifact>) -> Result<(), Outage> {
        let Search { map, requested_by, .. } = self.search;
        let mut module = self.search.artifact.clone();
        self.search_list(listed).await?;
        while self.wants_another_list(1) {
            self.plan.spend(1);
            let listing = MetadataPath::listing_of(&module.coordinates);
            let in_folder = releases_in(self.upstream, &listing, &module, &map.map, *requested_by).await;
            let in_folder = self.unless_failed(in_folder).unwrap_or_default();
            self.search_list(in_folder).await?;
            if !self.wants_another_list(2) {
                break;
            }
            self.plan.spend(2);
            let parent = self.upstream.parent_of(&module, *requested_by).await;
            let is_in_group = |parent: &Artifact| parent.coordinates.group == module.coordinates.group;
            let Some(parent) = self.unless_failed(parent).flatten().filter(is_in_group) else { break };
            module = parent;
            let metadata = MetadataPath::versions_of(&module.coordinates);
            let listed = releases_in(self.upstream, &metadata, &module, &map.map, *requested_by).await;
            let listed = self.unless_failed(listed).unwrap_or_default();
            self.search_list(listed).await?;
        }
        if !self.is_done()
            && let Some(index) = self.plan.oldest_young()
        {
            self.verify(index).await?;
        }
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.search.is_enough(&self.best)
    }

    fn wants_another_list(&self, requests: usize) -> bool {
        !self.is_done() && self.plan.wants_another_list(requests)
    }

    fn unless_failed<T>(&mut self, result: Result<T, Outage>) -> Option<T> {
        result
            .map_err(|outage| {
                self.plan.note_failure();
                self.failure.get_or_insert(outage);
            })
            .ok()
    }

    async fn search_list(&mut self, mut poms: Vec<Artifact>) -> Result<()> {
        let known: HashSet<&str> = self.poms.iter().map(Artifact::path).collect();
        poms.retain(|pom| !known.contains(pom.path()));
        self.plan.add_list(poms.len());
        self.poms.extend(poms);
        while !self.is_done()
            && let Some(step) = self.plan.next_step()
        {
            match step {
                Step::Probe(round) => self.probe(round).await?,
                Step::Verify(index) => self.verify(index).await?,
            }
        }
        Ok(())
    }

    async fn probe(&mut self, round: Vec<usize>) -> Result<()> {
        let probes = round.iter().map(|index| probe(self.upstream, &self.poms[*index], self.search.requested_by));
        let answers = join_all(probes).await;
        for (index, answer) in round.into_iter().zip(answers) {
            let Some((signatures, date)) = self.unless_failed(answer) else { continue };
            let names_key = self.search.is_among(&signatures).await?;
            let signer = signatures.first().map(|signature| signature.issuer.clone());
            self.plan.record(index, SignatureProbe { names_key, signer, date });
            self.seen.extend(signatures);
        }
        Ok(())
    }

    /// Verifies a version's POM, and saves it if it is a better proof than the one that is saved.
    async fn verify(&mut self, index: usize) -> Result<()> {
        let search = self.search;
        let pom = Module::published(&self.poms[index]);
        let fetched = search.fetch(self.upstream, &pom).await;
        let Some(evidence) = self.unless_failed(fetched).flatten() else { return Ok(()) };
        let Some(found) = search.verify(&pom, &evidence, &mut self.validity.clone()).await? else { return Ok(()) };
        if self.best.as_ref().is_none_or(|best| search.rank(&pom, &evidence) < search.rank(&best.file, &best.evidence))
        {
            search.save(&found, self.validity.clone()).await?;
            self.best = Some(found);
        }
        Ok(())
    }
}

impl Search {
    /// Probes other versions, and saves the oldest by the key if it is older than the one saved.
    pub(super) async fn in_upstream(&self, validity: &Validity) -> Result<(), Outage> {
        let Histories { probes, clock, settings, .. } = &*self.histories;
        let releases =
            probes.releases(&self.artifact, self.source.as_deref(), &self.map.map, self.requested_by).await?;
        let Some(Releases { upstream, poms, requests }) = releases else { return Ok(()) };
        let mut progress = Progress {
            search: self,
            upstream: &upstream,
            validity,
            plan: HistorySearch::new(clock.now() - settings.policy.established_after.0),
            poms: Vec::new(),
            seen: Vec::new(),
            best: self.in_saved(&mut validity.clone()).await?,
            failure: None,
        };
        progress.plan.spend(requests);
        progress.run(poms).await?;
        probes.save(&self.artifact, std::mem::take(&mut progress.seen)).await?;
        match progress.failure.take() {
            Some(outage) if !progress.is_done() => Err(outage),
            _ => Ok(()),
        }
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
