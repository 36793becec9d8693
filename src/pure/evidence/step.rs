//! The state machine of a cache miss: given the verdict on what is stored, whether to download, fail or answer.

use std::time::Duration;

use super::StoredFile;
use crate::pure::base::time::Time;
use crate::pure::policy::{Decision, End, Reason, Verdict};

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
    pub ttls: Ttls,
    pub now: Time,
}

impl MissState<'_> {
    pub fn next(&self, fetch: DownloadState, role: Role) -> NextStep {
        let can_answer = !self.verdict.decision.is_served() || (self.has_blob && !self.needs_recheck(fetch));
        match fetch {
            DownloadState::NotYet if !can_answer || self.refetch_at().is_some_and(|due| due <= self.now) => {
                NextStep::Download
            }
            DownloadState::Prefetched | DownloadState::Arrived if !can_answer => NextStep::Download,
            DownloadState::Missing if !can_answer || !self.file.is_pinned() => NextStep::NotFound,
            DownloadState::Failed if !can_answer => NextStep::Unavailable,
            _ => NextStep::Answer(Box::new(self.answered(fetch, role))),
        }
    }

    /// Whether the file was still too new when upstream last sent it.
    pub fn was_last_sent_young(&self) -> bool {
        self.old_enough_at.is_some_and(|time| self.file.evidence.confirmed_at() < time)
    }

    /// Whether the file must be fetched again because its cooling-off has ended or was lifted. Waiting protects only if
    /// upstream is then asked whether it has withdrawn the file.
    fn needs_recheck(&self, fetch: DownloadState) -> bool {
        let is_lifted_and_fresh =
            fetch == DownloadState::Arrived && self.old_enough_at.is_some_and(|time| self.now < time);
        self.was_last_sent_young() && self.verdict.reason() != Some(Reason::TooNew) && !is_lifted_and_fresh
    }

    /// When the file is to be fetched again, if ever.
    pub fn refetch_at(&self) -> Option<Time> {
        let Self { file, verdict, ttls, now, .. } = *self;
        let may_be_altered = verdict.finding().is_some_and(|finding| finding.end() == End::IfDamagedInTransit);
        let after_denial = match file.denied_since {
            // A new download could not lift a `deny` line, and the stored file shows what was blocked.
            _ if verdict.reason() == Some(Reason::DeniedByMap) => None,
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

    fn answered(&self, fetch: DownloadState, role: Role) -> StoredFile {
        let (mut file, decision) = (self.file.clone(), self.verdict.decision);
        // The stored evidence is still true. Note the attempt, so that upstream is not asked again at once.
        if matches!(fetch, DownloadState::Missing | DownloadState::Failed) {
            (file.denied_since, file.evidence) = (None, file.evidence.asked_at(self.now));
        }
        if decision == Decision::Allowed && role != Role::Check && !self.verdict.artifact.is_mutable() {
            file.pinned_by_run = role == Role::Run && !file.is_past_cooling_off();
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
