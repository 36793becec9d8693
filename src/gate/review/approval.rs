//! What `policy approve` needs from the audit trail: today's verdict on the file that it is to approve, and whether a
//! running server has loaded the new line.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::{Recheck, Reviews};
use crate::io::audit::{EventKind, Filter, RecordPayload, query};
use crate::io::store;
use crate::pure::maven::Artifact;
use crate::pure::policy::Verdict;

const RELOAD_POLL: Duration = Duration::from_millis(100);
const MAX_RELOAD_POLLS: usize = 50;

impl Reviews {
    /// Today's verdict on the bytes of a record.
    pub async fn verdict_on_record(&self, number: i64) -> Result<Verdict> {
        let read = move |sql: &mut _| {
            Ok(query::page(sql, &Filter::record(number), 1)?.0.pop().and_then(|it| it.verdict().cloned()))
        };
        let verdict = self.services.store.db.read_async(read).await?;
        let verdict = verdict.with_context(|| format!("record {number} is no decision in the trail"))?;
        if verdict.reason.is_some_and(|reason| reason.is_error()) {
            return Ok(verdict);
        }
        Ok(self.recheck(&verdict, Recheck::All).await?.map_or(verdict, |evidence| self.verifier.decide(&evidence)))
    }

    /// Today's verdict on the bytes that were last requested at a path, if any were.
    pub async fn verdict_on_last_request(self: &Arc<Self>, artifact: &Artifact) -> Result<Option<Verdict>> {
        let filter = Filter { path: Some(artifact.path().to_owned()), ..Filter::default() };
        let files = self.replay(filter, Recheck::All, |_| {}).await?.files;
        ensure!(
            files.len() < 2 || artifact.coordinates.is_mutable(),
            "upstream has given {} different files as {}; name the record of the one to approve",
            files.len(),
            artifact.coordinates
        );
        Ok(files.iter().max_by_key(|(file, _)| file.last).map(|(_, evidence)| self.verifier.decide(evidence)))
    }

    /// Waits a moment for a running server to record, after `record`, that it has loaded `line`.
    pub async fn wait_for_reload(&self, line: &str, record: i64) -> Result<bool> {
        for _ in (0..MAX_RELOAD_POLLS).take_while(|_| store::has_server(&self.services.settings.data_dir)) {
            let (filter, line) =
                (Filter { after: Some(record), events: true, only_events: true, ..Filter::default() }, line.to_owned());
            let has_line = move |payload: &RecordPayload| match payload {
                RecordPayload::Event(it) if it.event == EventKind::MapReload => {
                    it.added.iter().any(|it| it.starts_with(&line))
                }
                _ => false,
            };
            let look = move |sql: &mut _| Ok(query::page(sql, &filter, 1000)?.0.iter().any(|it| has_line(&it.payload)));
            if self.services.store.db.read_async(look).await? {
                return Ok(true);
            }
            tokio::time::sleep(RELOAD_POLL).await;
        }
        Ok(false)
    }
}
