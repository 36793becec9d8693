//! Which requested files the active map denies to a client that has asked for them. The set is stored, and kept
//! current.
//!
//! An update judges only what can have changed: the files with a new verdict, and the groups that a changed line, key
//! or advisory can touch. After a purge, an expiry or a change of the settings, that is every group. Files are judged a
//! few hundred at a time.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::Reviews;
use crate::gate::maps::ActiveMap;
use crate::gate::verifier::HistoryMemo;
use crate::io::audit;
use crate::io::runtime::work;
use crate::io::store::db::{Durability, Sql};
use crate::io::store::{changes, files, group_signers, requested_files, saved};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::evidence::Evidence;
use crate::pure::keysmap::{Groups, KeysMap, Rule, Value, lacking};
use crate::pure::maven::{Artifact, Coordinates};
use crate::pure::pgp::Status;
use crate::pure::policy::{AcceptedBy, CheckedEvidence, Verdict};
use crate::pure::review::facts::Teams;

const SAVED_AS: &str = "pending-files";
/// A saved set that is behind only costs its next reader a short update.
const SAVE_EVERY: Duration = Duration::from_secs(10);
pub(super) const FILES_AT_ONCE: usize = 200;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct PendingSet {
    basis: Basis,
    /// When a key or a signature of an allowed file expires, if the settings refuse that, or an advisory's grace ends.
    expires: Option<Time>,
    /// The IDs of the files, by group in lower case. Time may have allowed some since.
    pub files: BTreeMap<String, BTreeSet<i64>>,
    /// The IDs of the revoked keys among those that the map or a requested file names.
    pub revoked_keys: BTreeSet<String>,
}

/// What a set is current for.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Basis {
    settings: Sha256,
    map: Sha256,
    /// The last announcement of a changed key or a purge.
    change: i64,
    /// The last record that brought a file a new verdict.
    record: i64,
}

#[derive(Default)]
pub(super) struct PendingSets {
    current: Mutex<Option<Current>>,
    saved: parking_lot::Mutex<Option<(Basis, Instant)>>,
}

struct Current {
    set: Arc<PendingSet>,
    /// The map of its basis. `None` for a saved set from under another map.
    map: Option<Arc<ActiveMap>>,
}

/// What an update has to look at again.
#[derive(Default)]
struct Work {
    groups: BTreeSet<String>,
    files: Vec<i64>,
    keys: BTreeSet<Fingerprint>,
}

/// One update of a set.
struct Update<'a> {
    reviews: &'a Reviews,
    set: PendingSet,
    active: &'a ActiveMap,
    checked_keys: HashSet<String>,
}

impl Reviews {
    /// Keeps the set current, and saves it for commands, replicas and the next start. A server calls this often.
    pub async fn maintain(&self) -> Result<()> {
        let set = self.pending_set().await?;
        let is_due = |(basis, time): (Basis, Instant)| {
            basis != set.basis
                && (time.elapsed() > SAVE_EVERY || Basis { record: set.basis.record, ..basis } != set.basis)
        };
        if self.pending_sets.saved.lock().is_none_or(is_due) {
            let basis = set.basis;
            self.db.write_async(Durability::Eventual, move |sql| saved::set_json(sql, SAVED_AS, &*set)).await?;
            *self.pending_sets.saved.lock() = Some((basis, Instant::now()));
        }
        Ok(())
    }

    /// Makes the keys in memory as new as those in the store.
    pub(super) async fn changes_polled(&self) -> Result<()> {
        let changes = self.changes.clone();
        self.db.read_async(move |sql| changes.poll_invalidations(sql)).await
    }

    pub(super) async fn pending_set(&self) -> Result<Arc<PendingSet>> {
        let mut current = self.pending_sets.current.lock().await;
        let active = self.maps.active();
        if current.is_none() {
            self.backfill().await?;
            let set: PendingSet = self.db.read_async(|sql| saved::get_json(sql, SAVED_AS)).await?.unwrap_or_default();
            let map = (set.basis.map == active.state).then(|| active.clone());
            *current = Some(Current { set: Arc::new(set), map });
        }
        let Some(Current { set, map }) = &mut *current else { return Ok(Arc::default()) };
        let basis = self.basis(&active).await?;
        let has_expired = set.expires.is_some_and(|time| time <= self.clock.now());
        if basis == set.basis && !has_expired {
            return Ok(set.clone());
        }
        self.changes_polled().await?;
        let is_usable = !has_expired && basis.settings == set.basis.settings && basis.record >= set.basis.record;
        let earlier = if is_usable { map.clone().map(|map| (set.basis, map)) } else { None };
        let new_map = active.clone();
        let (work, is_all) = self.db.read_cancellable(move |sql| work_since(sql, earlier, &new_map)).await?;
        let start = if is_all { PendingSet::default() } else { PendingSet::clone(set) };
        *set = Update::new(self, PendingSet { basis, ..start }, &active).run(work).await?;
        *map = Some(active.clone());
        Ok(set.clone())
    }

    /// Judges files of the set again that a review has found allowed, which time alone can bring about.
    pub(super) async fn judge_again(&self, files: Vec<i64>) -> Result<()> {
        let active = self.maps.active();
        if !files.is_empty()
            && let Some(Current { set, .. }) = &mut *self.pending_sets.current.lock().await
            && set.basis.map == active.state
        {
            *set = Update::new(self, PendingSet::clone(set), &active).run(Work { files, ..Work::default() }).await?;
        }
        Ok(())
    }

    async fn basis(&self, active: &ActiveMap) -> Result<Basis> {
        let policy = &self.settings.policy;
        let min_ages = Vec::from_iter(self.settings.upstream.iter().map(|it| it.min_age.map(|age| age.0)));
        let settings = (
            env!("CARGO_PKG_VERSION"),
            policy.tolerances(),
            policy.min_age.0,
            min_ages,
            &policy.sigstore_root,
            active.advisories.grace,
        );
        let settings = Sha256::of(format!("{settings:?}").as_bytes());
        let map = active.state;
        let db = self.db.clone();
        work::blocking(move || {
            audit::catch_up(&db)?;
            db.read(|sql| {
                Ok(Basis { settings, map, change: changes::latest(sql)?, record: requested_files::last_change(sql)? })
            })
        })
        .await
    }
}

/// The work since an earlier basis, which had that map, and whether it is all that there is.
fn work_since(sql: &mut Sql, earlier: Option<(Basis, Arc<ActiveMap>)>, active: &ActiveMap) -> Result<(Work, bool)> {
    let map = &active.map;
    let subjects = match &earlier {
        Some((basis, _)) => HashSet::from_iter(changes::since(sql, basis.change)?.0),
        None => HashSet::new(),
    };
    let earlier = if subjects.contains(changes::EVERYTHING) { None } else { earlier };
    let Some((basis, before)) = earlier else {
        let groups = group_signers::all(sql)?.into_values().map(|signers| signers.group).collect();
        return Ok((Work { groups, files: Vec::new(), keys: keys_in(map.for_all_teams().rules()) }, true));
    };
    let lines = if Arc::ptr_eq(&before.map, map) {
        Vec::new()
    } else {
        let old = before.map.for_all_teams();
        let new = map.for_all_teams();
        [lacking(&new, &old), lacking(&old, &new), expired_in_one(&old, &new)].concat()
    };
    let mut work =
        Work { files: requested_files::changed_after(sql, basis.record)?, keys: keys_in(&lines), ..Work::default() };
    work.keys.extend(subjects.iter().filter_map(|key_id| key_id.parse().ok()));
    let advised = active.advisories.groups_changed_since(&before.advisories);
    if !lines.is_empty() || !subjects.is_empty() || !advised.is_empty() {
        let touched = Groups::of(&lines);
        for signers in group_signers::all(sql)?.into_values() {
            let has_changed_key = signers.signed_by.named_keys.iter().any(|key| subjects.contains(key.key_id()));
            if has_changed_key || advised.contains(&signers.group) || touched.may_include(&signers.group) {
                work.groups.insert(signers.group);
            }
        }
    }
    Ok((work, false))
}

/// An expired line still keeps its files from being unlisted, so it matters when it is added or removed.
fn expired_in_one(a: &KeysMap, b: &KeysMap) -> Vec<Rule> {
    let [a, b] = [a, b].map(|map| KeysMap::new(map.conditional_rules().cloned().collect()));
    [lacking(&a, &b), lacking(&b, &a)].concat()
}

fn has_waiver(map: &KeysMap, file: &Coordinates) -> bool {
    let (current, expired) = map.matching_with_expired(file);
    current.iter().chain(&expired).flat_map(|rule| &rule.values).any(|value| *value.bare() == Value::NoWait)
}

fn keys_in<'a>(rules: impl IntoIterator<Item = &'a Rule>) -> BTreeSet<Fingerprint> {
    rules.into_iter().flat_map(|rule| &rule.values).filter_map(Value::fingerprint).cloned().collect()
}

impl<'a> Update<'a> {
    fn new(reviews: &'a Reviews, set: PendingSet, active: &'a ActiveMap) -> Self {
        Self { reviews, set, active, checked_keys: HashSet::new() }
    }

    async fn run(mut self, work: Work) -> Result<Arc<PendingSet>> {
        self.check_keys(work.keys.iter().collect()).await?;
        self.set.files.retain(|group, _| !work.groups.contains(group));
        let mut groups = VecDeque::from_iter(work.groups);
        while !groups.is_empty() {
            let files = self.reviews.files_of_next(&mut groups).await?;
            self.judge(&Vec::from_iter(files.iter().map(|file| file.id))).await?;
        }
        self.judge(&work.files).await?;
        self.set.files.retain(|_, ids| !ids.is_empty());
        Ok(Arc::new(self.set))
    }

    async fn check_keys(&mut self, mut keys: Vec<&Fingerprint>) -> Result<()> {
        keys.retain(|key| self.checked_keys.insert(key.key_id().into()));
        for keys in keys.chunks(FILES_AT_ONCE) {
            let in_doubt = self.reviews.keys.may_be_revoked(keys.iter().copied().cloned().collect()).await?;
            for &key in keys {
                let is_revoked = in_doubt.contains(key)
                    && match self.reviews.keys.known(key).await {
                        // A key that is too costly to read is an outage for its own files, and must not stop the rest.
                        Err(outage) if !outage.is_temporary() => continue,
                        known => known?.summary().is_some_and(|summary| summary.revocation.is_some()),
                    };
                if is_revoked {
                    self.set.revoked_keys.insert(key.key_id().into());
                } else {
                    self.set.revoked_keys.remove(key.key_id());
                }
            }
        }
        Ok(())
    }

    async fn judge(&mut self, ids: &[i64]) -> Result<()> {
        let memo = HistoryMemo::default();
        for ids in ids.chunks(FILES_AT_ONCE).map(<[i64]>::to_vec) {
            let map = self.active.map.for_all_teams();
            let read = self.reviews.db.read_async(move |sql| {
                let verdicts = requested_files::verdicts(sql, &ids)?;
                let at_risk = verdicts.values().filter(|verdict| map.denies_a_key_for(&verdict.artifact));
                let stored = files::get_all(sql, &Vec::from_iter(at_risk.map(|verdict| verdict.path.as_str())))?;
                Ok((verdicts, stored, requested_files::teams(sql, &ids)?))
            });
            let (verdicts, stored, mut teams) = read.await?;
            self.check_keys(Vec::from_iter(verdicts.values().flat_map(|verdict| verdict.check.keys()))).await?;
            for (id, verdict) in verdicts {
                let evidence = stored.get(&verdict.path).map(|file| &file.evidence);
                let is_allowed =
                    self.is_allowed(&verdict, evidence, &teams.remove(&id).unwrap_or_default(), &memo).await?;
                let group = verdict.artifact.group.to_ascii_lowercase();
                if !is_allowed {
                    self.set.files.entry(group).or_default().insert(id);
                } else if let Some(ids) = self.set.files.get_mut(&group) {
                    ids.remove(&id);
                }
            }
        }
        Ok(())
    }

    /// `stored` is given if a `deny` line names a key for the file.
    async fn is_allowed(
        &mut self,
        verdict: &Verdict,
        stored: Option<&Evidence>,
        teams: &Teams,
        memo: &HistoryMemo,
    ) -> Result<bool> {
        if verdict.is_unavailable() {
            return Ok(false);
        }
        if self.shows_all(verdict, stored)
            && let Some(mut recorded) = CheckedEvidence::recorded(verdict)
        {
            self.reviews.update_keys(&mut recorded).await?;
            if self.allows(&recorded, teams) {
                return Ok(true);
            }
        }
        Ok(self.reviews.recheck(verdict, memo).await?.is_some_and(|rechecked| self.allows(&rechecked.evidence, teams)))
    }

    /// Whether a verdict shows all that could speak against its file, so that the stored evidence need not be checked.
    fn shows_all(&self, verdict: &Verdict, stored: Option<&Evidence>) -> bool {
        let is_recorded = |issuer: &Fingerprint| verdict.check.keys().any(|key| key.overlaps(issuer));
        let rests_on_another_file = verdict.signer_since().filter(|since| since.path != verdict.path);
        let may_be_denied = |Artifact { coordinates, .. }| {
            self.active.map.for_all_teams().says(&coordinates, |value| matches!(value.bare(), Value::Deny(_)))
                || self.active.advisories.malware_in(&coordinates).next().is_some()
        };
        // A verdict under a `noWait` line for a team, or for a time, does not show the wait that still applies.
        verdict.is_allowed()
            && !(self.active.has_conditions() && has_waiver(&self.active.map.for_all_teams(), &verdict.artifact))
            && verdict.other_signers.is_empty()
            && matches!(verdict.check.status, Status::Valid | Status::Unsigned)
            && verdict.accepted_by != Some(AcceptedBy::Identity)
            && self.reviews.settings.policy.tolerances().allow_expired_signatures
            && stored.is_none_or(|stored| stored.issuers().all(is_recorded))
            && !rests_on_another_file.and_then(|since| Artifact::from_path(&since.path)).is_some_and(may_be_denied)
    }

    /// Whether every team may have the file. If so, the set expires when time could change that.
    fn allows(&mut self, evidence: &CheckedEvidence, teams: &Teams) -> bool {
        let verdict = self.reviews.verifier.strictest(evidence, self.active, teams);
        if !verdict.is_allowed() {
            return false;
        }
        let tolerances = self.reviews.settings.policy.tolerances();
        let mut ends = vec![self.set.expires, verdict.grace_until];
        if !(tolerances.allow_expired_keys && tolerances.allow_expired_signatures) {
            ends.push(evidence.changes_after(self.reviews.clock.now()));
        }
        self.set.expires = ends.into_iter().flatten().min();
        true
    }
}
