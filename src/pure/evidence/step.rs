//! Given the verdict on what is stored: whether a cache miss downloads, fails or answers.
//!
//! Every decision to fetch a stored file again is made here.

use std::time::Duration;

use super::StoredFile;
use crate::pure::base::time::Time;
use crate::pure::policy::{AcceptedBy, Decision, End, Finding, Reason, Verdict};

/// What this request has got from upstream so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DownloadState {
    NotYet,
    /// The file was downloaded earlier, before any client had asked for it.
    Prefetched,
    Arrived,
    Missing,
    Failed,
}

/// The command that a gate works for.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Serve,
    /// Serves one build. A server may use the same data, so this does not overwrite that server's saved map.
    Run,
    /// Gives the same verdicts, but serves nothing and so pins nothing.
    Check,
}

/// What is stored when a file is allowed.
#[derive(Clone, Copy, PartialEq)]
pub enum Pinning {
    Nothing,
    /// The path keeps these bytes, and other clients still wait for them.
    Bytes,
    BytesAndEndOfWaits,
}

#[derive(Debug, PartialEq)]
pub enum NextStep {
    Download,
    NotFound,
    /// Answer with upstream's outage.
    Unavailable,
    /// Store this file, and answer with the verdict.
    Answer(Box<StoredFile>),
}

#[derive(Clone, Copy)]
pub struct Ttls {
    /// How long a denied file is kept before it is fetched again.
    pub denied: Duration,
    /// How long a file that may change under its name is kept before it is fetched again.
    pub mutable: Duration,
}

/// What the next step depends on: the file, the verdict on it, and the time.
#[derive(Clone, Copy)]
pub struct MissState<'a> {
    pub file: &'a StoredFile,
    pub verdict: &'a Verdict,
    pub has_blob: bool,
    pub old_enough_at: Option<Time>,
    pub established_after: Duration,
    pub ttls: Ttls,
    pub now: Time,
}

impl MissState<'_> {
    pub fn next(&self, fetch: DownloadState, pinning: Pinning) -> NextStep {
        let can_answer = (self.has_blob || !self.verdict.decision.is_served()) && !self.must_ask_upstream(fetch);
        match fetch {
            DownloadState::NotYet if !can_answer || self.refetch_at().is_some_and(|due| due <= self.now) => {
                NextStep::Download
            }
            DownloadState::Prefetched | DownloadState::Arrived if !can_answer => NextStep::Download,
            DownloadState::Missing if !can_answer || !self.file.is_pinned() => NextStep::NotFound,
            DownloadState::Failed if !can_answer => NextStep::Unavailable,
            _ => NextStep::Answer(Box::new(self.answered(fetch, pinning))),
        }
    }

    /// Whether upstream last sent the file before a wait ended: its cooling-off, its signer's, or that for `old`.
    pub fn was_last_sent_young(&self) -> bool {
        let is_before = |time: Time| self.file.evidence.confirmed_at() < time;
        self.old_enough_at.is_some_and(is_before) || self.accepted_since().is_some_and(is_before)
    }

    /// When the wait under `established` or `old` has ended, if it has and the file is not yet allowed for good.
    fn accepted_since(&self) -> Option<Time> {
        let time = match (&self.verdict.accepted_by, self.verdict.finding()) {
            (Some(AcceptedBy::History(since)), _) if !self.file.is_past_cooling_off() => {
                since.time + self.established_after
            }
            (Some(AcceptedBy::Age), _) if !self.file.is_past_cooling_off() => self.verdict.age?.old_at,
            (_, Some(finding @ Finding::KeyNotEstablished { .. })) => finding.passes_at()?,
            _ => return None,
        };
        (self.file.evidence.dates().seen < time && time <= self.now).then_some(time)
    }

    /// Whether there is no answer without upstream's. Waiting protects only if upstream is then asked whether it has
    /// withdrawn the file.
    pub fn must_ask_upstream(&self, fetch: DownloadState) -> bool {
        let evidence = &self.file.evidence;
        let is_before = |time: Time| evidence.confirmed_at() < time;
        if self.verdict.is_forbidden() {
            return false;
        }
        if evidence.withdrawn.is_some() && !self.file.is_pinned() {
            return true;
        }
        if self.verdict.reason() == Some(Reason::TooNew) {
            return false;
        }
        let is_lifted_and_fresh =
            fetch == DownloadState::Arrived && self.old_enough_at.is_some_and(|time| self.now < time);
        let has_cooled_off = self.verdict.decision.is_served() && self.old_enough_at.is_some_and(is_before);
        (has_cooled_off && !is_lifted_and_fresh) || self.accepted_since().is_some_and(is_before)
    }

    /// When the file is to be fetched again, if ever. If upstream then fails, the stored file still answers.
    pub fn refetch_at(&self) -> Option<Time> {
        let Self { file, verdict, ttls, now, .. } = *self;
        let end = verdict.finding().map(Finding::end);
        let may_be_altered = end == Some(End::IfDamagedInTransit);
        let after_denial = match file.denied_since {
            // A new download could not lift a `deny` line, and the stored file shows what was blocked.
            _ if end == Some(End::Never) => None,
            _ if file.evidence.is_notice && verdict.decision == Decision::Unavailable => Some(now),
            // In audit mode most files may be "denied" for weeks, and must not be fetched over and over.
            Some(since) if may_be_altered || verdict.decision == Decision::Denied => Some(since.due(ttls.denied, now)),
            // If bytes that were served turn out to be bad, the remedy depends on whether upstream still has them.
            None if may_be_altered && file.is_pinned() => Some(now),
            _ => None,
        };
        let after_change = verdict.artifact.is_mutable().then(|| file.evidence.fetched.due(ttls.mutable, now));
        after_denial.into_iter().chain(after_change).min()
    }

    fn answered(&self, fetch: DownloadState, pinning: Pinning) -> StoredFile {
        let mut file = self.file.clone();
        let decision = self.verdict.decision;
        // The stored evidence is still true. Note the attempt, so that upstream is not asked again at once.
        if matches!(fetch, DownloadState::Missing | DownloadState::Failed) {
            file.denied_since = None;
            file.evidence = file.evidence.asked_at(self.now);
        }
        if fetch == DownloadState::Missing {
            file.evidence.withdrawn.get_or_insert(self.now);
        }
        if decision == Decision::Allowed && pinning != Pinning::Nothing && !self.verdict.artifact.is_mutable() {
            file.pinned_by_run = pinning == Pinning::Bytes && !file.is_past_cooling_off();
            file.pinned = Some(file.evidence.sha256());
        }
        file.denied_since = decision.is_against().then(|| file.denied_since.unwrap_or(self.now));
        file
    }
}

impl NextStep {
    /// The step for a path that has no stored file.
    pub fn without_file(fetch: DownloadState) -> Self {
        match fetch {
            DownloadState::NotYet | DownloadState::Prefetched | DownloadState::Arrived => Self::Download,
            DownloadState::Missing => Self::NotFound,
            DownloadState::Failed => Self::Unavailable,
        }
    }
}
