//! What `policy approve` needs: today's verdict on the file that it is to approve, and whether a
//! running server has loaded the new line.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::Reviews;
use crate::gate::verifier::HistoryMemo;
use crate::io::audit::{EventKind, Filter, RecordPayload, query};
use crate::io::store;
use crate::io::store::requested_files;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Reason, Verdict};

const RELOAD_POLL: Duration = Duration::from_millis(100);
const MAX_RELOAD_POLLS: usize = 50;

/// The verdicts on a file that is named for approval.
pub struct Approval {
    pub today: Verdict,
    /// For a file in cooling-off, the verdict once that has ended.
    pub once_old_enough: Option<Verdict>,
    /// The line that the file's denial offered, unless that only lifted a wait. No other may be added in its name.
    pub shown: Option<String>,
}

impl Reviews {
    pub async fn approval(&self, recorded: Verdict) -> Result<Approval> {
        let shown = if recorded.reason() == Some(Reason::TooNew) { None } else { recorded.remedy_line() };
        let rechecked =
            if recorded.is_unavailable() { None } else { self.recheck(&recorded, &HistoryMemo::default()).await? };
        let checked = rechecked.map(|rechecked| rechecked.evidence);
        let Some(checked) = checked else { return Ok(Approval { today: recorded, once_old_enough: None, shown }) };
        let map = &self.maps.active();
        let teams = self.teams_of(&recorded).await?;
        let today = self.verifier.strictest(&checked, map, &teams);
        let later = || self.verifier.strictest(&checked.without_wait(), map, &teams);
        Ok(Approval { once_old_enough: (today.reason() == Some(Reason::TooNew)).then(later), today, shown })
    }

    pub async fn approval_of_record(&self, number: i64) -> Result<Approval> {
        let read = move |sql: &mut _| {
            Ok(query::page(sql, &Filter::record(number), 1)?.0.pop().and_then(|it| it.verdict().cloned()))
        };
        let verdict = self.db.read_async(read).await?;
        self.approval(verdict.with_context(|| format!("record {number} is not a decision in the audit trail"))?).await
    }

    /// For the bytes that were last requested at a path, if any were.
    pub async fn approval_of_last_request(&self, artifact: &Artifact) -> Result<Option<Approval>> {
        let path = artifact.path().to_owned();
        let mut files = self.db.read_async(move |sql| requested_files::at_path(sql, &path)).await?;
        files.retain(|file| file.sha256.is_some());
        ensure!(
            files.len() < 2 || artifact.coordinates.is_mutable(),
            "upstream has given {} different files as {}; name the record of the one to approve",
            files.len(),
            artifact.coordinates
        );
        let Some(id) = files.iter().max_by_key(|file| file.times.last_requested).map(|file| file.id) else {
            return Ok(None);
        };
        match self.db.read_async(move |sql| requested_files::verdicts(sql, &[id])).await?.remove(&id) {
            Some(verdict) => self.approval(verdict).await.map(Some),
            None => Ok(None),
        }
    }

    /// Waits a moment for a running server to record, after `record`, that it has loaded `line`.
    pub async fn wait_for_reload(&self, line: &str, record: i64) -> Result<bool> {
        for _ in (0..MAX_RELOAD_POLLS).take_while(|_| store::has_server(&self.settings.data_dir)) {
            let filter = Filter { after: Some(record), events: true, only_events: true, ..Filter::default() };
            let line = line.to_owned();
            let has_line = move |payload: &RecordPayload| match payload {
                RecordPayload::Event(it) if it.event == EventKind::MapReload => {
                    it.added.iter().any(|it| it.starts_with(&line))
                }
                _ => false,
            };
            let look = move |sql: &mut _| Ok(query::page(sql, &filter, 1000)?.0.iter().any(|it| has_line(&it.payload)));
            if self.db.read_async(look).await? {
                return Ok(true);
            }
            tokio::time::sleep(RELOAD_POLL).await;
        }
        Ok(false)
    }
}
