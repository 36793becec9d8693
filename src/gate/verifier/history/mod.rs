//! Finds a signer's history in a group, for `established` lines and for the review.
//!
//! It looks for a release that is old enough in the file itself, then in the store, then at upstream. What upstream
//! sends for this is no client's download: it is not pinned, recorded or served.

mod probes;
mod upstream;

use std::sync::Arc;

use anyhow::{Result, bail};

use self::probes::Probes;
use crate::gate::maps::ActiveMap;
use crate::gate::services::{ConfiguredUpstreams, Services};
use crate::io::keystore::{KeySearch, Keystore};
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::{Generations, Validity};
use crate::io::runtime::single_flight::SingleFlight;
use crate::io::settings::Settings;
use crate::io::store::changes::Changes;
use crate::io::store::db::{Database, Durability};
use crate::io::store::evidence_size::Room;
use crate::io::store::{evidence_size, files, signed_releases};
use crate::io::upstream::RequestedBy;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::Evidence;
use crate::pure::maven::{Artifact, MetadataPath};
use crate::pure::policy::{CheckedEvidence, Mode, Policy, SignedRelease, SignerHistory};

/// The most releases that one search asks upstream to confirm.
const MAX_CONFIRMED: usize = 4;

pub(super) struct Histories {
    settings: Arc<Settings>,
    clock: Clock,
    generations: Arc<Generations>,
    db: Database,
    changes: Arc<Changes>,
    keys: Arc<Keystore>,
    upstreams: ConfiguredUpstreams,
    probes: Probes,
    /// The artifacts and keys for which upstream was recently searched, so that a search in vain is not repeated.
    searched: MemoryCache<Validity>,
    /// The searches under way, by artifact and key.
    searches: SingleFlight<Validity>,
    /// One search under way for each group and key. What it finds serves all the group's artifacts.
    searches_by_group: SingleFlight<Validity>,
}

/// Where to look for a signer's history.
#[derive(Clone, Copy, PartialEq)]
pub enum HistorySource {
    Store,
    StoreThenUpstream,
    /// The same for a prefetch, which takes none of the clients' slots. A client repeats a search that was in vain.
    Prefetch,
}

/// The search for one key's history in the group of one file.
#[derive(Clone)]
struct Search {
    histories: Arc<Histories>,
    map: Arc<ActiveMap>,
    artifact: Artifact,
    /// The upstream that the file came from, if that is known.
    source: Option<String>,
    key: Fingerprint,
    requested_by: RequestedBy,
}

/// A release with a good signature by the key.
struct Found {
    file: Artifact,
    evidence: Evidence,
    release: SignedRelease,
}

impl Histories {
    pub fn new(services: &Services) -> Self {
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            generations: services.generations.clone(),
            db: services.store.db.clone(),
            changes: services.store.changes.clone(),
            keys: services.keys.clone(),
            upstreams: services.upstreams.clone(),

            probes: Probes::new(services),
            searched: MemoryCache::counted(8192),
            searches: SingleFlight::default(),
            searches_by_group: SingleFlight::default(),
        }
    }

    /// The history of `key` in the file's group. `own` is the file's evidence, which may not be stored yet. `validity`
    /// is narrowed to end when a key on the release that was found changes.
    pub async fn find(
        self: &Arc<Self>,
        (file, own): (&CheckedEvidence, Option<&Evidence>),
        key: &Fingerprint,
        map: &Arc<ActiveMap>,
        source: HistorySource,
        validity: &mut Validity,
    ) -> Result<SignerHistory> {
        let search = Search {
            histories: self.clone(),
            map: map.clone(),
            artifact: file.artifact.clone(),
            source: file.upstream.as_ref().map(|upstream| upstream.url.clone()),
            key: key.clone(),
            requested_by: if source == HistorySource::Prefetch { RequestedBy::Prefetch } else { RequestedBy::Client },
        };
        let own = own.and_then(|evidence| search.found(file, evidence));
        if search.is_enough(&own) {
            return Ok(own.map_or(SignerHistory::Nothing, |own| SignerHistory::Since(own.release)));
        }
        // Unless the store has another release, the cache miss fetches its own file again, which confirms it.
        let is_due = own.as_ref().is_some_and(|own| search.policy().needs_confirming(&own.release));
        let found = match source {
            _ if is_due => {
                Ok(search.in_store(source, validity).await?.filter(|it| search.policy().is_established_by(&it.release)))
            }
            HistorySource::Store => Ok(search.in_store(source, validity).await?),
            _ => self.in_store_or_upstream(&search, source, validity).await,
        };
        Ok(match found {
            Ok(found) => {
                search.better(own, found).map_or(SignerHistory::Nothing, |it| SignerHistory::Since(it.release))
            }
            Err(outage) => {
                let message =
                    format!("cannot read the history of {key} in {}: {outage}", file.artifact.coordinates.group);
                SignerHistory::Unknown(Outage { message, ..outage })
            }
        })
    }

    async fn in_store_or_upstream(
        &self,
        search: &Search,
        source: HistorySource,
        validity: &mut Validity,
    ) -> Result<Option<Found>, Outage> {
        let mut found = search.in_store(source, validity).await?;
        for _ in 0..MAX_CONFIRMED {
            let Some(due) = found.take_if(|it| search.policy().needs_confirming(&it.release)) else { break };
            found = match search.confirm(due).await? {
                Some(confirmed) => Some(confirmed),
                None => search.in_store(source, validity).await?,
            };
        }
        if search.is_enough(&found) {
            return Ok(found);
        }
        self.ask_upstream(search).await?;
        Ok(search.better(found, search.in_saved(validity).await?))
    }

    /// Reads who has signed the other versions of a file that has no good signature, unless that was done recently.
    pub async fn survey(&self, file: &CheckedEvidence, map: &ActiveMap) -> Result<(), Outage> {
        let name = MetadataPath::versions_of(&file.artifact.coordinates).path().to_owned();
        if !self.searched.get(&name).is_some_and(|validity| self.generations.is_valid(&validity, self.clock.now())) {
            let mut validity = self.generations.validity();
            self.probes.survey(&file.artifact, file.upstream.as_ref().map(|it| it.url.as_str()), &map.map).await?;
            validity.expire_after(self.keys.not_found_ttl());
            self.searched.insert(name, validity);
        }
        Ok(())
    }

    /// Searches upstream and saves what is found, unless that was done recently under the same map.
    async fn ask_upstream(&self, search: &Search) -> Result<(), Outage> {
        let Self { generations, clock, keys, .. } = self;
        let team = search.map.map.team().map(ToString::to_string).unwrap_or_default();
        let name = format!("{} {} {team}", MetadataPath::versions_of(&search.artifact.coordinates).path(), search.key);
        if self.searched.get(&name).is_some_and(|validity| generations.is_valid(&validity, clock.now())) {
            return Ok(());
        }
        let group = format!("{} {}", search.artifact.coordinates.group, search.key);
        if search.requested_by == RequestedBy::Prefetch {
            return self.searches_by_group.join(&group, self.upstream_search(search)).await.map(drop);
        }
        if self.searches.under_way(&name).is_none()
            && let Some(other) = self.searches_by_group.under_way(&group)
            && other.await.is_ok()
            && search.is_enough(&search.in_saved(&mut generations.validity()).await?)
        {
            return Ok(());
        }
        // A search that began before a purge or a change of the map saves nothing, so it is made once more.
        for _ in 0..2 {
            let flight = self.searches.join(&name, self.upstream_search(search));
            drop(self.searches_by_group.join(&group, flight.clone()));
            let mut validity = flight.await?;
            if generations.is_current(&validity) {
                // A search for a team that denies the release may replace it, so only a search in vain is remembered.
                if !search.is_enough(&search.in_saved(&mut generations.validity()).await?) {
                    validity.expire_after(keys.not_found_ttl());
                    self.searched.insert(name, validity);
                }
                return Ok(());
            }
        }
        Err(Outage::new("the keys map or the cache keeps changing"))
    }

    /// The work of one search. Its result is the validity from before it began, which a purge or a change of the map
    /// ends.
    fn upstream_search(&self, search: &Search) -> impl Future<Output = Result<Validity, Outage>> + use<> {
        let search = search.clone();
        let mut before = self.generations.validity();
        before.depend_on([self.generations.map()]);
        async move { search.in_upstream(&before).await.map(|()| before) }
    }
}

impl Search {
    fn policy(&self) -> Policy<'_> {
        Policy::new(
            &self.map.map,
            self.histories.settings.policy.tolerances(),
            Mode::Enforce,
            self.histories.clock.now(),
        )
        .with_advisories(&self.map.advisories)
    }

    fn is_enough(&self, found: &Option<Found>) -> bool {
        found.as_ref().is_some_and(|found| self.policy().is_established_by(&found.release))
    }

    /// The lowest is the best: a release that establishes the key, or else the oldest. A release that upstream withdrew
    /// before it could establish the key has no rank.
    fn rank(&self, file: &Artifact, evidence: &Evidence) -> Option<(bool, Time)> {
        let release = evidence.as_release(file);
        let is_enough = self.policy().is_established_by(&release);
        (is_enough || evidence.withdrawn.is_none()).then_some((!is_enough, release.time))
    }

    fn better(&self, a: Option<Found>, b: Option<Found>) -> Option<Found> {
        a.into_iter().chain(b).min_by_key(|found| self.rank(&found.file, &found.evidence))
    }

    /// The file, if it has a good signature by the key, and is neither denied nor withdrawn.
    fn found(&self, checked: &CheckedEvidence, evidence: &Evidence) -> Option<Found> {
        let file = &checked.artifact;
        self.rank(file, evidence)?;
        let found = || Found { file: file.clone(), evidence: evidence.clone(), release: evidence.as_release(file) };
        self.policy().is_signed_release(checked, &self.key).then(found)
    }

    /// Checks a file's signatures for [`Self::found`]. No key server is asked.
    async fn verify(&self, file: &Artifact, evidence: &Evidence, validity: &mut Validity) -> Result<Option<Found>> {
        let checks = self.histories.keys.examine(&mut evidence.signatures.clone(), KeySearch::Store, validity).await?;
        Ok(self.found(&CheckedEvidence { checks, ..CheckedEvidence::unchecked(file, evidence) }, evidence))
    }

    async fn in_store(&self, source: HistorySource, validity: &mut Validity) -> Result<Option<Found>> {
        let saved = self.in_saved(validity).await?;
        if self.is_enough(&saved) {
            return Ok(saved);
        }
        Ok(self.better(saved, self.in_files(source, validity).await?))
    }

    /// Asks upstream whether it still has a release, and stores the answer.
    async fn confirm(&self, mut found: Found) -> Result<Option<Found>, Outage> {
        let Histories { generations, upstreams, clock, db, .. } = &*self.histories;
        let before = generations.validity();
        let upstreams = upstreams.get()?;
        let others = upstreams.for_history(&found.file, None);
        let arrived = match upstreams.named(&found.evidence.upstream).or(others.first()) {
            Some(upstream) => upstream.evidence_of(&found.file, self.requested_by).await?,
            None => None,
        };
        let sha256 = found.evidence.sha256();
        if let Some(arrived) = arrived.filter(|arrived| arrived.sha256() == sha256) {
            found.evidence.confirmed = Some(arrived.confirmed_at());
            found.release = found.evidence.as_release(&found.file);
            self.save(&found, before).await?;
            return Ok(Some(found));
        }
        let key = self.key.clone();
        let now = clock.now();
        let forget = move |sql: &mut _| {
            signed_releases::forget(sql, &key, &found.file)?;
            files::note_withdrawn(sql, &found.file, sha256, now)
        };
        db.write_async(Durability::Eventual, forget).await?;
        Ok(None)
    }

    /// The release that an earlier search has saved.
    async fn in_saved(&self, validity: &mut Validity) -> Result<Option<Found>> {
        let group = self.artifact.coordinates.group.clone();
        let key = self.key.clone();
        match self.histories.db.read_async(move |sql| signed_releases::get(sql, &group, &key)).await? {
            Some((file, evidence)) => self.verify(&file, &evidence, validity).await,
            None => Ok(None),
        }
    }

    /// The best stored file of the group that the key has signed.
    async fn in_files(&self, source: HistorySource, validity: &mut Validity) -> Result<Option<Found>> {
        tracing::debug!(group = self.artifact.coordinates.group, "reading the stored files of a group");
        let search = self.clone();
        let before = self.histories.generations.validity();
        let read = self.histories.db.read_async(move |sql| {
            signed_releases::best_files(sql, &search.artifact.coordinates.group, &search.key, |file, evidence| {
                let is_denied = search.policy().is_denied(&CheckedEvidence::unchecked(file, evidence));
                if is_denied { None } else { search.rank(file, evidence) }
            })
        });
        for (file, evidence) in read.await? {
            let Some(found) = self.verify(&file, &evidence, validity).await? else { continue };
            if source == HistorySource::StoreThenUpstream && self.policy().is_established_by(&found.release) {
                self.save(&found, before).await?;
            }
            return Ok(Some(found));
        }
        Ok(None)
    }

    /// Saves a release, unless a purge has come since `validity` was taken or the store is short of room.
    async fn save(&self, found: &Found, validity: Validity) -> Result<()> {
        let histories = self.histories.clone();
        let key = self.key.clone();
        let file = found.file.clone();
        let evidence = found.evidence.clone();
        let is_enough = self.policy().is_established_by(&found.release);
        let save = self.histories.db.write_async(Durability::Eventual, move |sql| {
            histories.changes.poll_invalidations(sql)?;
            let limit = histories.settings.limits.evidence;
            match evidence_size::room(sql, limit)? {
                _ if !histories.generations.is_current(&validity) => Ok(()),
                Room::ForAllowedFiles | Room::None if !is_enough => Ok(()),
                Room::None => bail!(Outage::too_large("the stored evidence", "limits.evidence", limit)),
                _ => signed_releases::put(sql, &key, &file, &evidence),
            }
        });
        save.await
    }
}
