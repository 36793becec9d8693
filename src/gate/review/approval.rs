//! What `policy approve` needs from the audit trail: today's verdict on the file that it is to approve, and whether a
//! running server has loaded the new line.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::{Recheck, Reviews};
use crate::io::audit::{EventKind, Filter, RecordPayload, query};
use crate::io::store;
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
        let shown = recorded.remedy_line().filter(|_| recorded.reason() != Some(Reason::TooNew));
        let checked = match recorded.is_unavailable() {
            true => None,
            false => self.recheck(&recorded, Recheck::All).await?,
        };
        let Some(checked) = checked else { return Ok(Approval { today: recorded, once_old_enough: None, shown }) };
        let today = self.verifier.decide(&checked);
        let later = || self.verifier.decide(&checked.without_wait());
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
    pub async fn approval_of_last_request(self: &Arc<Self>, artifact: &Artifact) -> Result<Option<Approval>> {
        let filter = Filter { path: Some(artifact.path().to_owned()), ..Filter::default() };
        let files = self.replay(filter, Recheck::Denied, |_| {}).await?.files;
        ensure!(
            files.len() < 2 || artifact.coordinates.is_mutable(),
            "upstream has given {} different files as {}; name the record of the one to approve",
            files.len(),
            artifact.coordinates
        );
        let Some((file, _)) = files.into_iter().max_by_key(|(file, _)| file.last) else { return Ok(None) };
        self.approval(file.verdict).await.map(Some)
    }

    /// Waits a moment for a running server to record, after `record`, that it has loaded `line`.
    pub async fn wait_for_reload(&self, line: &str, record: i64) -> Result<bool> {
        for _ in (0..MAX_RELOAD_POLLS).take_while(|_| store::has_server(&self.settings.data_dir)) {
            let (filter, line) =
                (Filter { after: Some(record), events: true, only_events: true, ..Filter::default() }, line.to_owned());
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
