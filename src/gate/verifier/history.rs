//! Finds a signer's history in a group, for `established` lines and for the review.
//!
//! It looks for a release that is old enough in the file itself, then in the store, then at upstream. What upstream
//! sends for this is no client's download: it is not pinned, recorded or served.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::future::try_join_all;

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
use crate::io::store::{absences, evidence_size, files, signed_releases};
use crate::io::upstream::{RequestedBy, Upstream};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::history_search::{HistorySearch, SignatureProbe};
use crate::pure::evidence::{Evidence, History};
use crate::pure::maven::module::Module;
use crate::pure::maven::{Artifact, MetadataPath};
use crate::pure::policy::{CheckedEvidence, Mode, Policy, SignedRelease, SignerHistory};

/// The most upstreams whose metadata is asked for, when it is not known which one a file came from.
const MAX_UPSTREAMS: usize = 4;
/// The most stored files whose signatures are checked in one search.
const MAX_STORED_CHECKED: usize = 16;

pub(super) struct Histories {
    settings: Arc<Settings>,
    clock: Clock,
    generations: Arc<Generations>,
    db: Database,
    changes: Arc<Changes>,
    keys: Arc<Keystore>,
    upstreams: ConfiguredUpstreams,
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
        let own = own.filter(|_| search.policy().is_signed_release(file, key)).map(|it| release(&file.artifact, it));
        let mut found = own;
        if !search.is_enough(&found) {
            found = older(found, search.in_saved(validity).await?);
        }
        if !search.is_enough(&found) {
            found = older(found, search.in_files(source, validity).await?);
        }
        if !search.is_enough(&found) && source != HistorySource::Store {
            if let Err(outage) = self.ask_upstream(&search).await {
                let message =
                    format!("cannot read the history of {key} in {}: {outage}", file.artifact.coordinates.group);
                return Ok(SignerHistory::Unknown(Outage { message, ..outage }));
            }
            found = older(found, search.in_saved(validity).await?);
        }
        Ok(found.map_or(SignerHistory::Nothing, SignerHistory::Since))
    }

    /// Searches upstream and saves what is found, unless that was done recently under the same map.
    async fn ask_upstream(&self, search: &Search) -> Result<(), Outage> {
        let Self { generations, clock, keys, .. } = self;
        let name = format!("{} {}", MetadataPath::versions_of(&search.artifact.coordinates).path(), search.key);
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
                validity.expire_after(keys.not_found_ttl());
                self.searched.insert(name, validity);
                return Ok(());
            }
        }
        Err(Outage::new("the keys map or the cache keeps changing"))
    }

    /// The work of one search. Its result is the validity from before it began, which a purge or a change of the map
    /// ends.
    fn upstream_search(&self, search: &Search) -> impl Future<Output = Result<Validity, Outage>> + use<> {
        let (search, mut before) = (search.clone(), self.generations.validity());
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
    }

    fn is_enough(&self, found: &Option<SignedRelease>) -> bool {
        found.as_ref().is_some_and(|release| self.policy().is_old_enough(release))
    }

    /// The release, if it has a good signature by the key and is not denied. No key server is asked.
    async fn verify(
        &self,
        file: &Artifact,
        evidence: &Evidence,
        validity: &mut Validity,
    ) -> Result<Option<SignedRelease>> {
        let checks = self.histories.keys.examine(&mut evidence.signatures.clone(), KeySearch::Store, validity).await?;
        let checked = CheckedEvidence { checks, ..CheckedEvidence::unchecked(file, evidence) };
        Ok(self.policy().is_signed_release(&checked, &self.key).then(|| release(file, evidence)))
    }

    /// Whether one of these issuers is the key, or one of its subkeys.
    async fn is_among(&self, issuers: Vec<Fingerprint>) -> Result<bool> {
        for issuer in issuers {
            if issuer.overlaps(&self.key) || self.histories.keys.known(&issuer).await?.rests_on(&self.key) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The release that an earlier search has saved.
    async fn in_saved(&self, validity: &mut Validity) -> Result<Option<SignedRelease>> {
        let (group, key) = (self.artifact.coordinates.group.clone(), self.key.clone());
        match self.histories.db.read_async(move |sql| signed_releases::get(sql, &group, &key)).await? {
            Some((file, evidence)) => self.verify(&file, &evidence, validity).await,
            None => Ok(None),
        }
    }

    /// The oldest stored file of the group that the key has signed.
    async fn in_files(&self, source: HistorySource, validity: &mut Validity) -> Result<Option<SignedRelease>> {
        let (search, before) = (self.clone(), self.histories.generations.validity());
        let read = self.histories.db.read_async(move |sql| {
            let is_usable =
                |file: &_, evidence: &_| !search.policy().is_denied(&CheckedEvidence::unchecked(file, evidence));
            signed_releases::oldest_files(sql, &search.artifact.coordinates.group, is_usable)
        });
        let mut checked = 0;
        for (file, evidence) in read.await? {
            if checked == MAX_STORED_CHECKED || !self.is_among(evidence.issuers().cloned().collect()).await? {
                continue;
            }
            checked += 1;
            let found = self.verify(&file, &evidence, validity).await?;
            if source == HistorySource::StoreThenUpstream && self.is_enough(&found) {
                self.save(file, evidence, before.clone()).await?;
            }
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Probes the artifact's other versions, and saves the oldest by the key if it is older than the one saved.
    async fn in_upstream(&self, validity: &Validity) -> Result<(), Outage> {
        let Some((upstream, poms, spent)) = self.versions().await? else { return Ok(()) };
        let cutoff = self.histories.clock.now() - self.histories.settings.policy.established_after.0;
        let mut search = HistorySearch::new(poms.len(), spent, cutoff);
        loop {
            let round = search.next_round();
            if round.is_empty() {
                break;
            }
            let answers =
                try_join_all(round.iter().map(|index| upstream.issuers_of(&poms[*index], self.requested_by))).await?;
            for (index, (issuers, date)) in round.into_iter().zip(answers) {
                search.record(index, SignatureProbe { names_key: self.is_among(issuers).await?, date });
            }
        }
        let mut best = self.in_saved(&mut validity.clone()).await?;
        for pom in search.candidates().into_iter().map(|index| Module::published(&poms[index])) {
            let Some(evidence) = self.fetch(&upstream, &pom).await? else { continue };
            let found = self.verify(&pom, &evidence, &mut validity.clone()).await?;
            if found.is_some() && older(best.clone(), found.clone()) != best {
                self.save(pom, evidence, validity.clone()).await?;
                best = found;
            }
            if self.is_enough(&best) {
                break;
            }
        }
        Ok(())
    }

    /// The upstream to ask, the POMs of its releases from the file's own version back, and the requests that this took.
    async fn versions(&self) -> Result<Option<(Arc<Upstream>, Vec<Artifact>, usize)>, Outage> {
        let coordinates = &self.artifact.coordinates;
        let document = MetadataPath::versions_of(coordinates);
        let upstreams = self.histories.upstreams.get()?.for_history(&self.artifact, self.source.as_deref());
        let (Some(mut chosen), Some(folder)) = (upstreams.first(), document.module()) else { return Ok(None) };
        let (mut versions, mut spent) = (Vec::new(), 0);
        for upstream in upstreams.iter().take(MAX_UPSTREAMS) {
            spent += 1;
            if let Some(listed) = upstream.versions(&document, self.requested_by).await? {
                (chosen, versions) = (upstream, listed);
                break;
            }
        }
        let own = coordinates.base_version();
        versions.push(own.to_string());
        let mut poms = Module::new(folder.to_owned(), versions).map_err(|flaw| Outage::refused(flaw.to_string()))?.poms;
        // A fix for an old line may have only higher versions before it in time, so those follow the lower ones.
        let higher = poms.iter().position(|pom| pom.coordinates.version == own).unwrap_or(0);
        poms[..higher].reverse();
        poms.rotate_left(higher);
        poms.retain(|pom| !pom.coordinates.is_snapshot() && !self.map.map.denies_version(&pom.coordinates));
        Ok(Some((chosen.clone(), poms, spent)))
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

    /// Saves a release, unless a purge has come since `validity` was taken or the store is short of room.
    async fn save(&self, file: Artifact, evidence: Evidence, validity: Validity) -> Result<()> {
        let (histories, key) = (self.histories.clone(), self.key.clone());
        let is_enough = self.policy().is_old_enough(&release(&file, &evidence));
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

fn release(file: &Artifact, evidence: &Evidence) -> SignedRelease {
    let age = evidence.dates().wait(&[], true, Duration::ZERO);
    SignedRelease { path: file.path().to_owned(), time: age.until, age_note: age.note }
}

fn older(a: Option<SignedRelease>, b: Option<SignedRelease>) -> Option<SignedRelease> {
    a.into_iter().chain(b).min_by_key(|release| release.time)
}
