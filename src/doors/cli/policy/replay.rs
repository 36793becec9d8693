//! Rebuilds the case for each file in the trail, with no network.

use std::sync::Arc;

use anyhow::Result;
use futures_util::TryStreamExt;

use crate::doors::cli::folder::concurrently;
use crate::doors::cli::output::progress;
use crate::gate::Gate;
use crate::io::keystore::Reach;
use crate::io::trail::Filter;
use crate::io::trail::by_file::{self, FileUse};
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Case, Decision, Reason, Verdict};

/// Files that only ever met an outage are left out: nothing is known of them.
pub async fn replay(gate: &Arc<Gate>, since: Option<Time>) -> Result<Vec<(FileUse, Case)>> {
    let filter =
        Filter { since, decision: vec![Decision::Allowed, Decision::Denied, Decision::WouldDeny], ..Filter::default() };
    let files = gate.services.store.db.reading(move |sql| by_file::files(sql, &filter)).await?;
    let bar = progress("Replaying", files.len());
    let cases = concurrently(gate, files, async |gate, file| {
        case_for(&gate, &file.item).await.map(|case| Some(file).zip(case))
    });
    cases.inspect_ok(|_| bar.inc(1)).try_filter_map(async |case| case).try_collect().await
}

/// From the stored evidence and today's keys; or, if those bytes were purged or replaced, from the record itself.
async fn case_for(gate: &Gate, item: &Verdict) -> Result<Option<Case>> {
    let Some((artifact, sha256)) = Artifact::from_path(&item.path).zip(item.sha256) else { return Ok(None) };
    Ok(Some(match gate.stored_case(&artifact, Reach::Store).await? {
        Some(case) if case.sha256 == sha256 => case,
        stored => Case {
            artifact,
            sha256,
            findings: vec![item.finding.clone()],
            pinned: stored.and_then(|case| case.pinned).filter(|_| item.decision.is_against()),
            checksum_mismatch: item.reason == Some(Reason::ChecksumMismatch),
        },
    }))
}
