//! From a file's bytes and signatures to a verdict.
//!
//! The verifier checks the evidence against what is known today: it looks up keys, verifies a Sigstore bundle, and
//! works out the file's age. `pure::policy` then decides on the result. It downloads no artifact and pins nothing:
//! `artifacts` does.

mod age;
mod bundles;
mod cooling_off;
mod history;
mod keys_file;
mod signers;
mod stated_version;

use std::fs::File;
use std::io::{BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

pub(super) use bundles::StoredBundle;
use history::Histories;
pub use history::HistorySource;
pub(super) use signers::HistoryMemo;

use super::invalidation::{Invalidations, NotFoundCache};
use super::maps::{ActiveMap, Maps};
use super::services::Services;
use crate::gate::services::{ConfiguredUpstreams, TrustedRoot};
use crate::io::disk::read_limited;
use crate::io::keystore::{KeySearch, Keystore, Lookup, Origin};
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::{Generations, Validity};
use crate::io::runtime::work;
use crate::io::settings::{Limits, Settings, default_data_dir};
use crate::io::store::db::Database;
use crate::io::store::{Blobs, files, requested_files};
use crate::io::upstream::{RequestedBy, read_signature_file};
use crate::pure::base::digest::Sha512Reader;
use crate::pure::base::outage::Outage;
use crate::pure::base::team::Team;
use crate::pure::base::text;
use crate::pure::base::time::Time;
use crate::pure::evidence::{Evidence, StoredFile};
use crate::pure::keysmap::KeysMap;
use crate::pure::maven::{Artifact, BUNDLE, Layout, StatedVersion};
use crate::pure::pgp::{SignatureCheck, SignatureFile, Signatures, Status};
use crate::pure::policy::{CheckedEvidence, Decision, Mode, Policy, Provider, Verdict};
use crate::pure::review::facts::Teams;
use crate::pure::sigstore::{Attestation, MAX_BUNDLE_SIZE};

pub struct Verifier {
    settings: Arc<Settings>,
    clock: Clock,
    generations: Arc<Generations>,
    db: Database,
    blobs: Arc<Blobs>,
    keys: Arc<Keystore>,
    upstreams: ConfiguredUpstreams,
    sigstore: TrustedRoot,
    maps: Arc<Maps>,
    /// The keys that were recently searched for in a version's `pgp/KEYS`, and were not there.
    missing_keys: NotFoundCache,
    histories: Arc<Histories>,
}

impl Verifier {
    pub(super) fn new(services: &Services, invalidations: &Arc<Invalidations>, maps: &Arc<Maps>) -> Self {
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            generations: services.generations.clone(),
            db: services.store.db.clone(),
            blobs: services.store.blobs.clone(),
            keys: services.keys.clone(),
            upstreams: services.upstreams.clone(),
            sigstore: services.sigstore.clone(),

            maps: maps.clone(),
            missing_keys: NotFoundCache::new(invalidations, 1 << 20),
            histories: Arc::new(Histories::new(services)),
        }
    }

    /// The verdict under the active map, in the gate's own mode.
    pub fn decide(&self, evidence: &CheckedEvidence) -> Verdict {
        self.decide_under(evidence, &self.maps.active())
    }

    pub fn decide_under(&self, evidence: &CheckedEvidence, map: &ActiveMap) -> Verdict {
        self.policy(map, self.settings.mode).decide(evidence)
    }

    pub(super) fn policy<'a>(&self, map: &'a ActiveMap, mode: Mode) -> Policy<'a> {
        self.policy_of_view(&map.map, map, mode)
    }

    /// `view` has some of the lines of `active`.
    fn policy_of_view<'a>(&self, view: &'a KeysMap, active: &'a ActiveMap, mode: Mode) -> Policy<'a> {
        Policy::new(view, self.settings.policy.tolerances(), mode, self.clock.now()).with_advisories(&active.advisories)
    }

    /// The verdict for the first of these teams that `active` does not allow the file. If it allows them all, it
    /// is the verdict whose grace ends first.
    pub fn strictest(&self, evidence: &CheckedEvidence, active: &ActiveMap, teams: &Teams) -> Verdict {
        let decide = |team: Option<&Team>| {
            let own = team.map(|team| active.map.for_team(Some(team)));
            self.policy_of_view(own.as_ref().unwrap_or(&active.map), active, self.settings.mode).decide(evidence)
        };
        let verdicts = teams.iter().map(|team| decide(team.as_ref()));
        let allowed_until =
            |verdict: &Verdict| verdict.is_allowed().then(|| verdict.grace_until.unwrap_or(Time(i64::MAX)));
        verdicts.min_by_key(allowed_until).unwrap_or_else(|| decide(None))
    }

    /// For a file that `map` allows: whether it would do so without its lines for a team or for a time.
    pub(super) fn allows_unconditionally(&self, map: &ActiveMap, evidence: &CheckedEvidence) -> bool {
        !map.has_conditions()
            || self.policy_of_view(&map.map.unconditional(), map, Mode::Enforce).decide(evidence).is_allowed()
    }

    /// What to do about a denial. With only a built-in map there is no file to paste a line into, so it names a
    /// command.
    pub fn remedy(&self, verdict: &Verdict) -> Option<String> {
        if !self.maps.sources().any(|source| source.is_optional) {
            return verdict.remedy();
        }
        verdict.remedy_with(&format!("sealgate policy approve{}", self.data_dir_flag()))
    }

    /// What a command needs to find this gate's data, after a space. Empty for the default folder.
    pub fn data_dir_flag(&self) -> String {
        let folder = std::path::absolute(&self.settings.data_dir).ok().filter(|folder| *folder != default_data_dir());
        folder.map(|folder| format!(" --data-dir {}", text::shell_word(&folder.to_string_lossy()))).unwrap_or_default()
    }

    /// Checks a stored file, with no download. With `offline`, no key is looked for.
    pub async fn check_stored(&self, artifact: &Artifact, offline: bool) -> Result<Option<CheckedEvidence>, Outage> {
        let Some(mut file) = self.stored(artifact).await? else { return Ok(None) };
        let lookup = (!offline).then(|| Lookup::now(RequestedBy::Client));
        Ok(Some(self.check(artifact, &mut file, None, lookup, &mut self.generations.validity()).await?))
    }

    /// Like [`Self::check_stored`] offline, with each signer's history looked up once for all the files of `memo`.
    pub(super) async fn recheck(
        &self,
        artifact: &Artifact,
        file: &mut StoredFile,
        memo: &HistoryMemo,
    ) -> Result<CheckedEvidence> {
        let mut checked =
            self.check_without_history(artifact, file, None, None, &mut self.generations.validity()).await?;
        self.add_first_served(&mut checked).await?;
        self.add_stored_histories(&mut checked, memo).await?;
        Ok(checked)
    }

    /// Checks a file in a local repository. Maven keeps no signatures, so one that is not beside the file is fetched
    /// from upstream, unless `offline`.
    pub async fn check_local(
        &self,
        artifact: &Artifact,
        file: PathBuf,
        offline: bool,
    ) -> Result<CheckedEvidence, Outage> {
        let signature = match signature_beside(&file, &self.settings.limits).await? {
            Some(signature) => signature,
            None if offline => SignatureFile::Missing,
            None => self.upstreams.get()?.signature(artifact).await?,
        };
        let beside = read_limited(Path::new(&format!("{}{BUNDLE}", file.display())), MAX_BUNDLE_SIZE).ok().flatten();
        let bundle = match beside {
            None if !offline && self.names_an_identity(artifact) => self.upstreams.get()?.bundle(artifact, None).await,
            beside => Ok(beside.map(|bytes| text::decode(&bytes).into_owned())),
        };
        let size = file.metadata().map_or(0, |seen| seen.len());
        let coordinates = artifact.coordinates.clone();
        let needs_sha512 = self.maps.active().map.has_sha512();
        let read = move || {
            let cannot_read = || format!("cannot read {}", file.display());
            let opened = File::open(&file).with_context(cannot_read)?;
            let mut reader = Sha512Reader::new(&opened, needs_sha512);
            let (sha256, signatures) = signature.over(&mut reader).with_context(cannot_read)?;
            let stated_version =
                StatedVersion::read(&coordinates, BufReader::new(&opened)).with_context(cannot_read)?;
            Ok((sha256, reader.sha512(), signatures, stated_version))
        };
        let (sha256, sha512, mut signatures, stated_version) = work::hashing(size, read).await?;
        let pinned = self.stored(artifact).await?.and_then(|stored| stored.pinned);
        let attestation = match bundle {
            Ok(json) => self.attestation(json, sha256).await?,
            Err(outage) => Some(Attestation::Unknown(outage)),
        };
        let checked = CheckedEvidence {
            sha512,
            pinned,
            attestation,
            stated_version,
            ..CheckedEvidence::new(artifact.clone(), sha256, Vec::new())
        };
        let lookup = (!offline).then(|| Lookup::now(RequestedBy::Client));
        let mut validity = self.generations.validity();
        let mut checked = self.check_signatures(checked, &mut signatures, None, lookup, &mut validity).await?;
        let source = if offline { HistorySource::Store } else { HistorySource::StoreThenUpstream };
        self.add_histories(&mut checked, &self.maps.active(), source).await?;
        self.add_first_served(&mut checked).await?;
        self.add_local_age(&mut checked, offline).await?;
        Ok(checked)
    }

    /// Checks a file's evidence. With a `lookup`, missing keys are searched for, and a bundle is fetched if a map line
    /// needs one. The results are cached in `file`.
    pub(super) async fn check(
        &self,
        artifact: &Artifact,
        file: &mut StoredFile,
        team: Option<&Team>,
        lookup: Option<Lookup>,
        validity: &mut Validity,
    ) -> Result<CheckedEvidence, Outage> {
        let mut checked = self.check_without_history(artifact, file, team, lookup, validity).await?;
        let is_for_client = lookup.is_some_and(|lookup| lookup.requested_by == RequestedBy::Client);
        // A prefetch searches upstream in a step of its own, which its budget limits.
        let source = if is_for_client { HistorySource::StoreThenUpstream } else { HistorySource::Store };
        validity.depend_on([self.generations.map()]);
        self.add_first_served(&mut checked).await?;
        self.read_histories(&mut checked, Some(&file.evidence), &self.maps.for_team(team), source, validity).await?;
        Ok(checked)
    }

    async fn check_without_history(
        &self,
        artifact: &Artifact,
        file: &mut StoredFile,
        team: Option<&Team>,
        lookup: Option<Lookup>,
        validity: &mut Validity,
    ) -> Result<CheckedEvidence, Outage> {
        let wait = if file.is_past_cooling_off() { None } else { self.wait_for(artifact, &file.evidence).await? };
        let evidence = &mut file.evidence;
        self.read_stated_version(artifact, evidence).await?;
        let attestation = self.attest(artifact, evidence, lookup.is_some()).await?;
        let keys_file = match lookup {
            Some(lookup) => self.read_keys_file(artifact, evidence, lookup.requested_by).await,
            None => Ok(()),
        };
        let checked = CheckedEvidence {
            upstream: Some(Provider {
                url: evidence.upstream.clone(),
                central: self.upstreams.get().is_ok_and(|all| all.is_central(&evidence.upstream)),
            }),
            pinned: file.pinned,
            attestation,
            old_enough_at: wait.map(|wait| wait.until),
            age_note: wait.and_then(|wait| wait.note),
            age: Some(self.age_of(evidence, wait)),
            ..CheckedEvidence::unchecked(artifact, evidence)
        };
        let mut checked = self.check_signatures(checked, &mut evidence.signatures, team, lookup, validity).await?;
        // A `KEYS` file that could not be fetched is an outage, and must not count as "no such key".
        if let Err(outage) = keys_file {
            validity.expire_after(outage.retry_after().unwrap_or(self.keys.not_found_ttl()));
            for check in checked.checks.iter_mut().filter(|check| check.status == Status::KeyNotFound) {
                *check = SignatureCheck { signature: check.signature.take(), ..SignatureCheck::outage(outage.clone()) };
            }
        }
        Ok(checked)
    }

    /// Adds the fact that an advisory's grace depends on.
    pub(super) async fn add_first_served(&self, checked: &mut CheckedEvidence) -> Result<()> {
        if self.maps.active().advisories.about(&checked.artifact.coordinates).next().is_some() {
            let path = checked.artifact.path().to_owned();
            let files = self.db.read_async(move |sql| requested_files::at_path(sql, &path)).await?;
            checked.first_served =
                files.iter().find(|file| file.sha256 == Some(checked.sha256)).and_then(|file| file.times.first_served);
        }
        Ok(())
    }

    pub(super) async fn stored(&self, artifact: &Artifact) -> Result<Option<StoredFile>> {
        let path = artifact.path().to_owned();
        self.db.read_async(move |sql| files::get(sql, &path)).await
    }

    /// Checks the signatures against their keys. A slow key server is waited for only if the verdict needs its answer.
    async fn check_signatures(
        &self,
        mut checked: CheckedEvidence,
        signatures: &mut Signatures,
        team: Option<&Team>,
        lookup: Option<Lookup>,
        validity: &mut Validity,
    ) -> Result<CheckedEvidence, Outage> {
        let keys = &self.keys;
        let mut hasty = validity.clone();
        checked.checks =
            keys.examine(signatures, lookup.map_or(KeySearch::Store, KeySearch::Hasty), &mut hasty).await?;
        let is_undecided = |checked: &CheckedEvidence| {
            checked.checks.iter().any(|check| check.status == Status::Error)
                && self.decide_under(checked, &self.maps.for_team(team)).decision == Decision::Unavailable
        };
        match lookup {
            Some(lookup) if is_undecided(&checked) => {
                checked.checks = keys.examine(signatures, KeySearch::Servers(lookup), validity).await?
            }
            _ => *validity = hasty,
        }
        Ok(checked)
    }

    /// Takes missing keys from the `pgp/KEYS` of an upstream in the ASF layout.
    async fn read_keys_file(
        &self,
        artifact: &Artifact,
        evidence: &Evidence,
        requested_by: RequestedBy,
    ) -> Result<(), Outage> {
        let Ok(upstreams) = self.upstreams.get() else { return Ok(()) };
        let Some(upstream) = upstreams.named(&evidence.upstream).filter(|upstream| upstream.layout == Layout::Asf)
        else {
            return Ok(());
        };
        let keys = &self.keys;
        for issuer in evidence.issuers() {
            let attempt = format!("{} {issuer}", artifact.folder());
            if self.missing_keys.contains(&attempt) || keys.known(issuer).await?.is_settled() {
                continue;
            }
            let validity = self.generations.validity();
            if let Some(spool) = upstream.keys_file(artifact.folder()).await? {
                let place = format!("{}/{}/pgp/KEYS", evidence.upstream, artifact.folder());
                keys.take(spool, issuer, Origin::Upstream(place, issuer.clone())).await?;
            }
            if requested_by == RequestedBy::Client {
                self.missing_keys.insert(&attempt, validity, keys.not_found_ttl());
            }
        }
        Ok(())
    }
}

async fn signature_beside(file: &Path, limits: &Limits) -> Result<Option<SignatureFile>> {
    for suffix in [".asc", ".pgp"] {
        let mut path = file.as_os_str().to_owned();
        path.push(suffix);
        let name = path.to_string_lossy().into_owned();
        let limit = limits.signature;
        let size = match std::fs::metadata(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            seen => seen.with_context(|| format!("cannot read {name}"))?.len(),
        };
        ensure!(size <= limit.0, Outage::too_large(name, "limits.signature", limit));
        let load = move || {
            let bytes = read_limited(Path::new(&path), size).ok().flatten();
            bytes.with_context(|| format!("cannot read {}", path.display()))
        };
        return read_signature_file(size, load, name, limits).await.map(Some);
    }
    Ok(None)
}
