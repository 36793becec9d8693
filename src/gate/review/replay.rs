//! Goes through the requested files, a few hundred at a time, and checks each again.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::Reviews;
use super::pending_set::FILES_AT_ONCE;
use crate::gate::verifier::HistoryMemo;
use crate::io::audit::Filter;
use crate::io::audit::by_file::{FileUse, Selection};
use crate::io::store::{files, group_signers, requested_files};
use crate::pure::base::digest::Sha256;
use crate::pure::policy::{Decision, Verdict};
use crate::pure::review::facts::{FileFacts, RequestTimes};
use crate::pure::review::{RequestedFile, Rivals};

/// Most files are checked with no wait. This many may wait at once, as for a Sigstore bundle.
const WAITS_AT_ONCE: usize = 8;

pub struct ReplayedFile {
    pub id: i64,
    /// The last verdict that a client got.
    pub recorded: Verdict,
    pub is_shown: bool,
    /// `None` if every request has met an outage.
    pub file: Option<RequestedFile>,
}

/// What the batches of one replay share.
#[derive(Clone)]
pub(super) struct Replay {
    /// The files to show. `None` for all, also those whose records were pruned.
    shown: Option<Arc<Selection>>,
    pub memo: HistoryMemo,
}

impl Reviews {
    /// Calls `each` with every requested file that has a record which passes the filter. `progress` gets the count of
    /// files done, and the total.
    pub async fn replay(
        self: &Arc<Self>,
        filter: Filter,
        progress: impl Fn(usize, usize),
        mut each: impl AsyncFnMut(ReplayedFile) -> Result<()>,
    ) -> Result<()> {
        self.backfill().await?;
        let replay = self.start_replay(filter).await?;
        let read = self.db.read_async(|sql| Ok((group_signers::all(sql)?, requested_files::count(sql)?)));
        let (signers, total) = read.await?;
        let mut done = 0;
        let mut groups = VecDeque::from_iter(BTreeSet::from_iter(signers.into_values().map(|it| it.group)));
        while !groups.is_empty() {
            let files = self.files_of_next(&mut groups).await?;
            for batch in with_rivals(&files).chunks(FILES_AT_ONCE) {
                for file in self.replay_batch(&replay, batch).await?.into_iter().filter(|file| file.is_shown) {
                    each(file).await?;
                }
                done += batch.len();
                progress(done, total);
            }
        }
        Ok(())
    }

    /// The files with a record that passes a filter, each with the last such verdict. This is for the few of one build.
    pub async fn replay_records(self: &Arc<Self>, filter: Filter) -> Result<Vec<ReplayedFile>> {
        let read = self.db.read_async(move |sql| {
            let decided = vec![Decision::Allowed, Decision::Denied, Decision::WouldDeny];
            let mut at_paths = BTreeMap::<String, Vec<(FileFacts, Verdict)>>::new();
            for decision in [decided, vec![Decision::Unavailable]] {
                Selection::each_of(sql, &Filter { decision, ..filter.clone() }, |used| {
                    let at_path = at_paths.entry(used.verdict.path.clone()).or_default();
                    if at_path.is_empty() || !used.verdict.is_unavailable() {
                        at_path.push((facts_of(&used, at_path.len()), used.verdict));
                    }
                    Ok(())
                })?;
            }
            Ok(at_paths)
        });
        let mut all = Vec::new();
        for at_path in read.await?.into_values() {
            let (facts, verdicts): (Vec<_>, Vec<_>) = at_path.into_iter().unzip();
            let files = with_rivals(&facts).into_iter().zip(verdicts);
            all.extend(files.map(|((facts, rivals), verdict)| (facts.clone(), rivals, verdict, true)));
        }
        self.recheck_all(all, HistoryMemo::default()).await
    }

    /// Takes groups from the front until their files fill a batch, so that small groups share a trip to the database.
    pub(super) async fn files_of_next(&self, groups: &mut VecDeque<String>) -> Result<Vec<FileFacts>> {
        let mut rest = std::mem::take(groups);
        let read = self.db.read_cancellable(move |sql| {
            let mut files = Vec::new();
            while files.len() < FILES_AT_ONCE
                && let Some(group) = rest.pop_front()
            {
                files.extend(requested_files::in_group(sql, &group)?);
            }
            Ok((files, rest))
        });
        let files;
        (files, *groups) = read.await?;
        Ok(files)
    }

    pub(super) async fn start_replay(&self, filter: Filter) -> Result<Replay> {
        let mut shown = None;
        if !filter.is_empty() {
            shown = Some(Arc::new(self.db.read_cancellable(move |sql| Selection::new(sql, &filter)).await?));
        }
        Ok(Replay { shown, memo: HistoryMemo::default() })
    }

    pub(super) async fn replay_batch(
        self: &Arc<Self>,
        replay: &Replay,
        files: &[(&FileFacts, Rivals)],
    ) -> Result<Vec<ReplayedFile>> {
        let files = Vec::from_iter(files.iter().map(|(facts, rivals)| (FileFacts::clone(facts), *rivals)));
        let selection = replay.shown.clone();
        let read = self.db.read_async(move |sql| {
            let ids = Vec::from_iter(files.iter().map(|(facts, _)| facts.id));
            let mut verdicts: HashMap<i64, Verdict> = requested_files::verdicts(sql, &ids)?;
            let paths = files.iter().map(|(facts, _)| facts.path.as_str());
            let shown = selection.map(|selection| selection.names_at(sql, paths)).transpose()?;
            let with_verdict = |(facts, rivals): (FileFacts, Rivals)| {
                let verdict = verdicts.remove(&facts.id)?;
                let is_shown = shown.as_ref().is_none_or(|shown| shown.contains(&(facts.path.clone(), verdict.sha256)));
                Some((facts, rivals, verdict, is_shown))
            };
            Ok(files.into_iter().filter_map(with_verdict).collect())
        });
        self.recheck_all(read.await?, replay.memo.clone()).await
    }

    async fn recheck_all(
        self: &Arc<Self>,
        all: Vec<(FileFacts, Rivals, Verdict, bool)>,
        memo: HistoryMemo,
    ) -> Result<Vec<ReplayedFile>> {
        let read = self.db.read_async(move |sql| {
            let stored = files::get_all(sql, &Vec::from_iter(all.iter().map(|(facts, ..)| facts.path.as_str())))?;
            Ok((all, stored))
        });
        let (all, stored) = read.await?;
        let reviews = self.clone();
        let recheck = move |(facts, rivals, recorded, is_shown): (FileFacts, Rivals, Verdict, bool)| {
            let reviews = reviews.clone();
            let memo = memo.clone();
            let stored = stored.get(&facts.path).cloned();
            async move {
                let rechecked = if recorded.is_unavailable() {
                    None
                } else {
                    reviews.recheck_with(&recorded, stored, &memo).await?
                };
                let file = rechecked.map(|rechecked| RequestedFile {
                    is_withdrawn: rechecked.is_withdrawn(),
                    released: facts.released.or(rechecked.released()),
                    evidence: rechecked.evidence,
                    times: Some(facts.times),
                    teams: facts.teams,
                    rivals,
                    is_shown,
                });
                Ok(ReplayedFile { id: facts.id, recorded, is_shown, file })
            }
        };
        stream::iter(all).map(recheck).buffered(WAITS_AT_ONCE).boxed().try_collect().await
    }
}

impl ReplayedFile {
    /// For a file that has only met outages: its name, and the last cause.
    pub fn outage(&self) -> Option<String> {
        self.file.is_none().then(|| format!("{}: {}", self.recorded.artifact, self.recorded.cause()))
    }

    pub fn was_served(&self) -> bool {
        self.file.as_ref().and_then(|file| file.times?.last_served).is_some()
    }
}

/// In `files`, those at one path are side by side.
pub(super) fn with_rivals(files: &[FileFacts]) -> Vec<(&FileFacts, Rivals)> {
    let at_paths = files.chunk_by(|a, b| a.path == b.path);
    at_paths.flat_map(|at_path| at_path.iter().map(move |file| (file, Rivals::of(file, at_path)))).collect()
}

/// The facts that some records show. `place` tells the files at one path apart.
fn facts_of(used: &FileUse, place: usize) -> FileFacts {
    FileFacts {
        id: place as i64,
        path: used.verdict.path.clone(),
        sha256: used.verdict.sha256,
        signers: Sha256::default(),
        released: None,
        teams: [None].into(),
        times: RequestTimes {
            first_served: used.served,
            last_served: used.served,
            last_requested: used.last,
            ..RequestTimes::default()
        },
    }
}
