//! Feeds a review with files and facts: the pending files, all requested ones, or a given few.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::Arc;

use anyhow::Result;

use super::pending_set::FILES_AT_ONCE;
use super::replay::{Replay, with_rivals};
use super::{Patience, Reviews};
use crate::gate::verifier::HistoryMemo;
use crate::io::audit::Filter;
use crate::io::runtime::work;
use crate::io::store::{group_signers, requested_files};
use crate::pure::base::digest::Sha256;
use crate::pure::keysmap::KeysMap;
use crate::pure::maven::Artifact;
use crate::pure::policy::Dialect;
use crate::pure::review::facts::{FileFacts, GroupSigners, KeyOwner, SignedBy};
use crate::pure::review::{Draft, KnownFile, RequestedFile, Review, Reviewer};

type AllSigners = Arc<HashMap<Sha256, GroupSigners>>;

impl Reviews {
    /// The requested files that the active map does not allow, as proposed lines, with no clients yet. The filter only
    /// chooses the items.
    pub async fn pending(self: &Arc<Self>, filter: Filter, patience: Patience) -> Result<Review> {
        let mut review = self.review_pending_set(filter.clone(), patience).await?;
        // That review has asked upstream about the releases whose wait has ended, which may have settled their items.
        let has_asked = !patience.for_upstream().is_zero();
        if has_asked && review.proposals.iter().any(|proposal| proposal.has_waited(self.clock.now())) {
            review = self.review_pending_set(filter.clone(), patience).await?;
        }
        review.proposals.retain(|proposal| filter.team.is_none() || proposal.teams.contains(&filter.team));
        Ok(review)
    }

    async fn review_pending_set(self: &Arc<Self>, filter: Filter, patience: Patience) -> Result<Review> {
        let set = self.pending_set().await?;
        let map = self.maps.active().map.clone();
        if set.files.is_empty() {
            return Ok(Review::default());
        }
        let mut draft = self.start_draft(Some(map), Dialect::Ours, patience).await?;
        let replay = self.start_replay(filter).await?;
        let signers = Arc::new(self.db.read_cancellable(group_signers::all).await?);
        let mut allowed = Vec::new();
        let pending: HashSet<i64> = set.files.values().flatten().copied().collect();
        let mut groups = VecDeque::from_iter(set.files.keys().cloned());
        while !groups.is_empty() {
            let files = self.files_of_next(&mut groups).await?;
            let now_allowed;
            (draft, now_allowed) = self.draft_groups(draft, &replay, files, Some(&pending), &signers).await?;
            allowed.extend(now_allowed);
        }
        self.judge_again(allowed).await?;
        self.add_main_files(&mut draft, patience.for_upstream()).await?;

        let db = self.db.clone();
        let learn_the_rest = work::reporting(move || {
            // The other groups matter only for what a new group's names could be taken for.
            if draft.artifacts_in_new_groups().is_empty() {
                return Ok(draft);
            }
            for in_group in signers.values().filter(|it| !set.files.contains_key(&it.group)) {
                if let Some(artifact) = &Artifact::from_path(&in_group.path) {
                    let signed_by = &in_group.signed_by;
                    draft.learn(&KnownFile { artifact, sha256: None, signed_by, released: None, is_allowed: true });
                }
            }
            db.read(|sql| {
                for artifact in draft.artifacts_in_new_groups() {
                    let files = requested_files::of_artifact(sql, &artifact)?;
                    learn(&mut draft, &files, &signers, |file| !pending.contains(&file.id));
                }
                Ok(draft)
            })
        });
        self.complete(learn_the_rest.await?, &replay.memo, patience).await
    }

    /// Proposes the lines that `map` lacks for all requested files. With no `map`, it proposes a whole one. `progress`
    /// gets the count of groups done, and the total.
    pub async fn suggest(
        self: &Arc<Self>,
        filter: Filter,
        map: Option<Arc<KeysMap>>,
        dialect: Dialect,
        progress: impl Fn(usize, usize),
    ) -> Result<Review> {
        self.backfill().await?;
        let signers: AllSigners = Arc::new(self.db.read_async(group_signers::all).await?);
        let mut groups = VecDeque::from_iter(BTreeSet::from_iter(signers.values().map(|it| it.group.clone())));
        if groups.is_empty() {
            return Ok(Review::default());
        }
        let mut draft = self.start_draft(map, dialect, Patience::Command).await?;
        let replay = self.start_replay(filter).await?;
        let total = groups.len();
        while !groups.is_empty() {
            let files = self.files_of_next(&mut groups).await?;
            (draft, _) = self.draft_groups(draft, &replay, files, None, &signers).await?;
            progress(total - groups.len(), total);
        }
        self.complete(draft, &replay.memo, Patience::Command).await
    }

    /// Like [`Self::suggest`] for these files. `unknown` are those that could not be checked.
    pub async fn review(
        self: &Arc<Self>,
        files: Vec<RequestedFile>,
        unknown: Vec<String>,
        map: Option<Arc<KeysMap>>,
        dialect: Dialect,
        patience: Patience,
    ) -> Result<Review> {
        let mut draft =
            self.start_draft(map, dialect, if files.is_empty() { Patience::Offline } else { patience }).await?;
        unknown.into_iter().for_each(|cause| draft.add_unknown(cause));
        let db = self.db.clone();
        let draft = work::reporting(move || {
            let verdicts = Vec::from_iter(files.iter().map(|file| draft.add(file)));
            for (file, verdict) in files.iter().zip(&verdicts) {
                draft.learn(&KnownFile {
                    artifact: &file.evidence.artifact,
                    sha256: verdict.sha256,
                    signed_by: &SignedBy::of(verdict),
                    released: file.released,
                    is_allowed: verdict.is_allowed(),
                });
            }
            let signers = db.read(group_signers::all)?;
            for group in draft.groups() {
                learn(&mut draft, &db.read(|sql| requested_files::in_group(sql, &group))?, &signers, |_| false);
            }
            Ok(draft)
        });
        self.complete(draft.await?, &HistoryMemo::default(), patience).await
    }

    async fn start_draft(&self, map: Option<Arc<KeysMap>>, dialect: Dialect, patience: Patience) -> Result<Draft> {
        let read = self.reference.read(patience != Patience::Offline).await;
        let reference = read.clone().ok().flatten();
        let reviewer = Reviewer {
            map,
            reference,
            advisories: self.maps.active().advisories.clone(),
            tolerances: self.settings.policy.tolerances(),
            dialect,
            now: self.clock.now(),
        };
        let mut draft = work::reporting(move || Ok(Draft::new(reviewer))).await?;
        if let Err(error) = read {
            draft.report(format!("cannot read policy.reference_map: {error}"));
        }
        Ok(draft)
    }

    /// Adds the files of whole groups, or only those with these IDs if the rest are allowed, and the facts about all of
    /// them. Also returns the IDs of the added files that are allowed.
    async fn draft_groups(
        self: &Arc<Self>,
        mut draft: Draft,
        replay: &Replay,
        files: Vec<FileFacts>,
        ids: Option<&HashSet<i64>>,
        signers: &AllSigners,
    ) -> Result<(Draft, Vec<i64>)> {
        let mut wanted = with_rivals(&files);
        wanted.retain(|(file, _)| ids.is_none_or(|ids| ids.contains(&file.id)));
        let mut denied: HashSet<i64> = wanted.iter().map(|(file, _)| file.id).collect();
        let mut allowed = Vec::new();
        for batch in wanted.chunks(FILES_AT_ONCE) {
            let batch = self.replay_batch(replay, batch).await?;
            let add = work::reporting(move || {
                for replayed in batch {
                    if replayed.file.as_ref().is_some_and(|file| draft.add(file).is_allowed()) {
                        allowed.push(replayed.id);
                    }
                    if replayed.is_shown
                        && let Some(cause) = replayed.outage()
                    {
                        draft.add_unknown(cause);
                    }
                }
                Ok((draft, allowed))
            });
            (draft, allowed) = add.await?;
        }
        for id in &allowed {
            denied.remove(id);
        }
        let signers = signers.clone();
        work::reporting(move || {
            learn(&mut draft, &files, &signers, |file| !denied.contains(&file.id));
            Ok((draft, allowed))
        })
        .await
    }

    /// Adds what needs I/O: the signers' histories, who else those have shown, and the Sigstore bundles.
    async fn complete(self: &Arc<Self>, mut draft: Draft, memo: &HistoryMemo, patience: Patience) -> Result<Review> {
        let unsearched = self.add_histories(draft.corroborate(), memo, patience.for_upstream()).await?;
        if unsearched > 0 {
            draft.report(format!("the history of {unsearched} of the signers has not been read from upstream yet"));
        }
        let groups = draft.groups();
        let read = move |sql: &mut _| groups.iter().map(|group| group_signers::seen_in(sql, group)).collect();
        let seen: Vec<Vec<_>> = self.db.read_cancellable(read).await?;
        for seen in seen.iter().flatten() {
            let known = self.keys.known(&seen.issuer).await.ok();
            let owner = known.and_then(|known| KeyOwner::of(known.summary()?));
            draft.learn_seen(seen, owner.unwrap_or_else(|| KeyOwner::named(&seen.issuer)));
        }
        let mut review = work::reporting(move || Ok(draft.finish())).await?;
        if !review.is_whole() && !patience.for_upstream().is_zero() {
            self.add_provenance(&mut review).await?;
        }
        review.assess();
        Ok(review)
    }
}

fn learn(
    draft: &mut Draft,
    files: &[FileFacts],
    signers: &HashMap<Sha256, GroupSigners>,
    is_allowed: impl Fn(&FileFacts) -> bool,
) {
    for file in files.iter().filter(|file| file.sha256.is_some()) {
        if let Some((artifact, in_group)) = Artifact::from_path(&file.path).as_ref().zip(signers.get(&file.signers)) {
            let FileFacts { sha256, released, .. } = *file;
            let is_allowed = is_allowed(file) && draft.is_allowed_to_others(&artifact.coordinates, &file.teams);
            draft.learn(&KnownFile { artifact, sha256, signed_by: &in_group.signed_by, released, is_allowed });
        }
    }
}
