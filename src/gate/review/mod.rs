//! What a reviewer is shown: the files in the audit trail, judged again by today's map and keys, with no download.
//!
//! The review pages and the `policy` commands both come here. `pure::review` turns the files into the lines to approve.

mod approval;
mod history;
mod provenance;
mod waivers;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
pub use approval::Approval;
use futures_util::TryStreamExt;

use super::artifacts::Artifacts;
use super::maps::{Maps, ReferenceMap};
use super::services::Services;
use super::verifier::{HistorySource, Verifier};
use crate::gate::services::concurrently;
use crate::io::audit::Filter;
use crate::io::audit::by_file::{self, FileUse};
use crate::io::audit::overview::{self, Overview};
use crate::io::runtime::clock::Clock;
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::io::store::db::Database;
use crate::pure::base::time::Time;
use crate::pure::keysmap::KeysMap;
use crate::pure::policy::{CheckedEvidence, Decision, Dialect, Verdict};
use crate::pure::review::{RequestedFile, Review, Reviewer, TrustedSigner, trusted_signers};
use crate::pure::sigstore::Attestation;

pub struct Replayed {
    pub files: Vec<(FileUse, CheckedEvidence)>,
    /// The files that only ever met an outage, each with the cause.
    pub unknown: Vec<String>,
}

/// Which files are checked again with today's keys. For the others, the recorded result is used.
#[derive(Clone, Copy, PartialEq)]
pub enum Recheck {
    All,
    Denied,
}

/// How long a review may wait for upstream to tell the signers' histories.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    /// No server is asked for anything.
    Offline,
    /// Only the reference map is fetched. This is for a review that is repeated with nobody looking.
    Background,
    Page,
    Command,
}

pub struct Reviews {
    settings: Arc<Settings>,
    clock: Clock,
    db: Database,
    maps: Arc<Maps>,
    verifier: Arc<Verifier>,
    artifacts: Arc<Artifacts>,
    reference: ReferenceMap,
}

impl Reviews {
    pub(super) fn new(
        services: &Arc<Services>,
        maps: &Arc<Maps>,
        verifier: &Arc<Verifier>,
        artifacts: &Arc<Artifacts>,
    ) -> Self {
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            db: services.store.db.clone(),

            maps: maps.clone(),
            verifier: verifier.clone(),
            artifacts: artifacts.clone(),
            reference: ReferenceMap::new(services),
        }
    }

    /// Replays the files that match a filter. `progress` is called once for each file, with the total.
    pub async fn replay(
        self: &Arc<Self>,
        filter: Filter,
        which: Recheck,
        progress: impl Fn(usize),
    ) -> Result<Replayed> {
        let read = self.db.read_async(move |sql| {
            let decided = vec![Decision::Allowed, Decision::Denied, Decision::WouldDeny];
            let files = by_file::files(sql, &Filter { decision: decided, ..filter.clone() })?;
            Ok((files, by_file::files(sql, &Filter { decision: vec![Decision::Unavailable], ..filter })?))
        });
        let (files, mut undecided) = read.await?;
        let (paths, total): (BTreeSet<_>, _) =
            (files.iter().map(|file| file.verdict.path.clone()).collect(), files.len());
        undecided.retain(|file| !paths.contains(&file.verdict.path));
        undecided.dedup_by(|a, b| a.verdict.path == b.verdict.path);
        let rechecked = concurrently(&self.settings, self, files, move |reviews, file| async move {
            reviews.recheck(&file.verdict, which).await.map(|checked| Some(file).zip(checked))
        });
        Ok(Replayed {
            files: rechecked
                .inspect_ok(|_| progress(total))
                .try_filter_map(async |checked| checked)
                .try_collect()
                .await?,
            unknown: undecided
                .iter()
                .map(|file| format!("{}: {}", file.verdict.artifact, file.verdict.cause()))
                .collect(),
        })
    }

    /// The requested files that the active map still denies, as proposed lines.
    pub async fn pending(self: &Arc<Self>, filter: Filter, patience: Patience) -> Result<Review> {
        let replayed = self.replay(filter, Recheck::Denied, |_| {}).await?;
        let map = self.maps.active().map.clone();
        let spent = self.expired_waivers(map.rules()).await?;
        let mut review = self.review(replayed.asked(), replayed.unknown, Some(map), Dialect::Ours, patience).await?;
        let since = |(file, checked): &(FileUse, CheckedEvidence)| {
            ((file.verdict.path.clone(), checked.sha256), file.first_denied.unwrap_or(file.last))
        };
        let since: HashMap<_, _> = replayed.files.iter().map(since).collect();
        for proposal in &mut review.proposals {
            proposal.since =
                proposal.files.iter().filter_map(|it| since.get(&(it.path.clone(), it.sha256))).min().copied();
        }
        review.spent = spent.iter().map(ToString::to_string).collect();
        Ok(review)
    }

    /// The overview of the time between `since` and `until`. It lists only the denials that the active map still makes.
    pub async fn overview(self: &Arc<Self>, since: Time, until: Time) -> Result<Overview> {
        let scan = self.db.read_async(move |sql| overview::scan(sql, since, until)).await?;
        let denied = scan.denied_files();
        let both = denied.iter().zip(self.today(denied.clone()).await?);
        let still_denied = both.filter(|(_, today)| today.as_ref().is_none_or(|today| today.reason().is_some()));
        let still_denied: Vec<_> = still_denied.map(|(recorded, _)| recorded.clone()).collect();
        work::cpu_bound(move || Ok(scan.listing(&still_denied))).await
    }

    /// Proposes the lines that `map` lacks for these files. With no `map`, it proposes a whole one.
    pub async fn review(
        self: &Arc<Self>,
        files: Vec<RequestedFile>,
        unknown: Vec<String>,
        map: Option<Arc<KeysMap>>,
        dialect: Dialect,
        patience: Patience,
    ) -> Result<Review> {
        let may_ask = patience != Patience::Offline;
        let read = match files.is_empty() {
            true => Ok(None),
            false => self.reference.read(may_ask).await,
        };
        let (reference, is_patch) = (read.clone().ok().flatten(), map.is_some());
        let (tolerances, now) = (self.settings.policy.tolerances(), self.clock.now());
        let draft = work::cpu_bound(move || {
            Ok(Reviewer { map: map.as_deref(), reference: reference.as_deref(), tolerances, dialect, now }
                .review(&files))
        });
        let mut draft = draft.await?;
        draft.0.unknown.extend(unknown);
        read.err().into_iter().for_each(|error| draft.0.report(format!("cannot read policy.reference_map: {error}")));
        if is_patch && matches!(patience, Patience::Page | Patience::Command) {
            self.add_provenance(&mut draft.0).await?;
        }
        let seconds = match patience {
            Patience::Offline | Patience::Background => 0,
            Patience::Page => 1,
            Patience::Command => 60,
        };
        self.add_histories(&mut draft.0, Duration::from_secs(seconds)).await?;
        Ok(draft.finish())
    }

    /// Whom the active map trusts for what, and when each signer was last used.
    pub async fn signers(&self) -> Result<Vec<TrustedSigner>> {
        let filter = Filter { decision: vec![Decision::Allowed, Decision::WouldDeny], ..Filter::default() };
        let (files, active) = (self.db.read_async(move |sql| by_file::files(sql, &filter)).await?, self.maps.active());
        let list = move || trusted_signers(&active.map, files.iter().filter_map(|it| Some((&it.verdict, it.served?))));
        work::cpu_bound(move || Ok(list())).await
    }

    /// Today's verdict on each of these recorded files, or `None` for one whose bytes never arrived.
    pub async fn today(self: &Arc<Self>, recorded: Vec<Verdict>) -> Result<Vec<Option<Verdict>>> {
        let verdicts = concurrently(&self.settings, self, recorded, async |reviews, verdict| {
            anyhow::Ok(reviews.recheck(&verdict, Recheck::All).await?.map(|checked| reviews.verifier.decide(&checked)))
        });
        verdicts.and_then(async |verdict| verdict).try_collect().await
    }

    /// Checks a recorded file again with today's keys: from its stored evidence, or from the record if those bytes are
    /// gone.
    pub async fn recheck(&self, verdict: &Verdict, which: Recheck) -> Result<Option<CheckedEvidence>> {
        let Some(recorded) = CheckedEvidence::recorded(verdict) else { return Ok(None) };
        let sha256 = recorded.sha256;
        if which == Recheck::Denied
            && verdict.reason().is_none()
            && !self.maps.active().map.denies_a_key_for(&verdict.artifact)
            && self.verifier.decide(&recorded).reason().is_none()
        {
            return Ok(Some(recorded));
        }
        // A map that is being tried out may name a Sigstore identity for a file whose bundle was never needed before.
        let is_wanted = verdict.sigstore.is_none() && self.verifier.names_an_identity(&recorded.artifact);
        let unknown = if is_wanted { self.artifacts.bundle(&recorded.artifact, sha256).await.err() } else { None };
        Ok(Some(match self.verifier.check_stored(&recorded.artifact, true).await? {
            Some(checked) if checked.sha256 == sha256 => {
                CheckedEvidence { attestation: checked.attestation.or(unknown.map(Attestation::Unknown)), ..checked }
            }
            stored => {
                let pinned = stored.and_then(|checked| checked.pinned).filter(|_| verdict.decision.is_against());
                let mut checked = CheckedEvidence { pinned, ..recorded };
                if checked.histories.is_empty() {
                    self.verifier.add_histories(&mut checked, &self.maps.active(), HistorySource::Store).await?;
                }
                checked
            }
        }))
    }
}

impl Replayed {
    pub fn asked(&self) -> Vec<RequestedFile> {
        let asked = |(file, checked): &(FileUse, CheckedEvidence)| {
            let clients = file.clients.iter().map(|(name, used)| (name.clone(), used.last)).collect();
            RequestedFile { evidence: checked.clone(), clients, takers: file.takers(), served: file.served }
        };
        self.files.iter().map(asked).collect()
    }
}
