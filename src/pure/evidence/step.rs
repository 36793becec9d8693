//! What a request does next, given the verdict on what is stored.

use std::time::Duration;

use super::StoredFile;
use crate::pure::base::time::Time;
use crate::pure::policy::{Decision, Reason, Verdict};

/// What asking upstream has given in this request.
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
    /// Serves one build, perhaps beside a server, whose saved map it leaves alone.
    Run,
    /// Gives the same verdicts, but releases nothing and so pins nothing.
    Check,
}

#[derive(Debug, PartialEq)]
pub enum NextStep {
    Download,
    NotFound,
    /// Upstream's failure is the answer.
    Unavailable,
    /// The verdict is the answer, once this is stored.
    Answer(Box<StoredFile>),
}

#[derive(Clone, Copy)]
pub struct Ttls {
    /// Until a denied file is fetched again.
    pub denied: Duration,
    /// Until one that may change is.
    pub mutable: Duration,
}

/// A file with the verdict on it.
#[derive(Clone, Copy)]
pub struct MissState<'a> {
    pub file: &'a StoredFile,
    pub verdict: &'a Verdict,
    pub has_blob: bool,
    pub of_age_at: Option<Time>,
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
        self.of_age_at.is_some_and(|time| self.file.evidence.confirmed_at() < time)
    }

    /// A wait is of use only if upstream is asked, when it ends or is lifted, whether it still has the file.
    fn needs_recheck(&self, fetch: DownloadState) -> bool {
        let is_lifted_and_fresh = fetch == DownloadState::Arrived && self.of_age_at.is_some_and(|time| self.now < time);
        self.was_last_sent_young() && self.verdict.reason != Some(Reason::TooNew) && !is_lifted_and_fresh
    }

    /// When the file is to be fetched again, if ever.
    pub fn refetch_at(&self) -> Option<Time> {
        let Self { file, verdict, ttls, now, .. } = *self;
        let may_be_altered = verdict.reason.is_some_and(Reason::may_be_in_transit);
        let after_denial = match file.denied_since {
            // Nothing that upstream sends could help, and what is stored says what was blocked.
            _ if verdict.reason == Some(Reason::DeniedByMap) => None,
            _ if file.evidence.is_notice && verdict.decision == Decision::Unavailable => Some(now),
            // In audit mode most files may be "denied" for weeks, and must not be fetched over and over.
            Some(since) if may_be_altered || verdict.decision == Decision::Denied => Some(since.due(ttls.denied, now)),
            // The remedy for released bytes that turn out to be bad depends on whether upstream still has them.
            None if may_be_altered && file.is_pinned() => Some(now),
            _ => None,
        };
        let after_change = verdict.artifact.is_mutable().then(|| file.evidence.fetched.due(ttls.mutable, now));
        after_denial.into_iter().chain(after_change).min()
    }

    fn answered(&self, fetch: DownloadState, role: Role) -> StoredFile {
        let (mut file, decision) = (self.file.clone(), self.verdict.decision);
        // What is stored is still true, and upstream gets a rest.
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
    /// For a path with nothing stored.
    pub fn without_file(fetch: DownloadState) -> Self {
        match fetch {
            DownloadState::NotYet | DownloadState::Prefetched | DownloadState::Arrived => Self::Download,
            DownloadState::Missing => Self::NotFound,
            DownloadState::Failed => Self::Unavailable,
        }
    }
}
