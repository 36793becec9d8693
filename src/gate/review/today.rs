//! What a download of a recorded file would get now, for the pages.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::TryStreamExt;
use tokio::time::{Instant, timeout_at};

use super::Reviews;
use super::recheck::{Rechecked, Stored};
use crate::gate::services::concurrently;
use crate::gate::verifier::{HistoryMemo, HistorySource};
use crate::io::audit::FileName;
use crate::pure::base::team::Team;
use crate::pure::evidence::{DownloadState, MissState, Ttls};
use crate::pure::policy::{Audience, Verdict};

/// How long a page waits for upstream to tell the signers' histories.
const PATIENCE: Duration = Duration::from_secs(2);

pub enum Today {
    Verdict(Verdict),
    /// A download asks upstream first. This is its verdict if upstream still has these bytes.
    IfUpstreamHasIt(Verdict),
    /// Upstream had withdrawn the file when it was last asked.
    Withdrawn,
    /// The gate now has other bytes at the path.
    Replaced,
}

impl Reviews {
    /// A file whose bytes never arrived is left out.
    pub async fn today(
        self: &Arc<Self>,
        recorded: Vec<Verdict>,
        audience: &Audience,
    ) -> Result<HashMap<FileName, Today>> {
        self.changes_polled().await?;
        let memo = HistoryMemo::default();
        let deadline = Instant::now() + PATIENCE;
        let audience = audience.clone();
        let all = concurrently(&self.settings, self, recorded, move |reviews, verdict| {
            let memo = memo.clone();
            let audience = audience.clone();
            async move {
                let today = reviews.today_of(&verdict, &audience, &memo, deadline).await?;
                anyhow::Ok(today.map(|today| ((verdict.path, verdict.sha256), today)))
            }
        });
        all.try_filter_map(async |today| today).try_collect().await
    }

    /// The verdict on each recorded file's own bytes, from the store alone: for one team, or else the strictest
    /// among those that have asked.
    pub(super) async fn verdicts_today(
        self: &Arc<Self>,
        recorded: Vec<Verdict>,
        team: Option<Team>,
    ) -> Result<HashMap<FileName, Verdict>> {
        let memo = HistoryMemo::default();
        let all = concurrently(&self.settings, self, recorded, move |reviews, verdict| {
            let memo = memo.clone();
            let team = team.clone();
            async move {
                let teams = if team.is_some() { [team].into() } else { reviews.teams_of(&verdict).await? };
                let rechecked = reviews.recheck(&verdict, &memo).await?;
                let today =
                    rechecked.map(|it| reviews.verifier.strictest(&it.evidence, &reviews.maps.active(), &teams));
                anyhow::Ok(today.map(|today| ((verdict.path, verdict.sha256), today)))
            }
        });
        all.try_filter_map(async |today| today).try_collect().await
    }

    async fn today_of(
        &self,
        recorded: &Verdict,
        audience: &Audience,
        memo: &HistoryMemo,
        deadline: Instant,
    ) -> Result<Option<Today>> {
        let Some(mut rechecked) = self.recheck(recorded, memo).await? else { return Ok(None) };
        let map = self.maps.for_team(audience.team.as_ref());
        if self.verifier.decide_under(&rechecked.evidence, &map).may_need_history() && !rechecked.is_withdrawn() {
            let mut searched = rechecked.evidence.clone();
            let search = self.verifier.add_histories(&mut searched, &map, HistorySource::StoreThenUpstream);
            if timeout_at(deadline, search).await.is_ok_and(|done| done.is_ok()) {
                // The search may have found that this very file is withdrawn.
                let Some(again) = self.recheck(recorded, memo).await? else { return Ok(None) };
                rechecked = Rechecked { evidence: searched, ..again };
            }
        }
        let verdict = self
            .verifier
            .policy(&self.maps.for_team(audience.team.as_ref()), audience.mode)
            .decide(&rechecked.evidence);
        Ok(Some(match &rechecked.stored {
            Stored::Same(file) => {
                let state = MissState {
                    file,
                    verdict: &verdict,
                    has_blob: true,
                    old_enough_at: rechecked.evidence.old_enough_at,
                    established_after: self.settings.policy.established_after.0,
                    ttls: Ttls {
                        denied: self.settings.cache.denied_ttl.0,
                        mutable: self.settings.cache.metadata_ttl.0,
                    },
                    now: self.clock.now(),
                };
                if !state.must_ask_upstream(DownloadState::NotYet) {
                    Today::Verdict(verdict)
                } else if rechecked.is_withdrawn() {
                    Today::Withdrawn
                } else {
                    Today::IfUpstreamHasIt(verdict)
                }
            }
            Stored::OtherBytes if verdict.is_forbidden() => Today::Verdict(verdict),
            Stored::OtherBytes => Today::Replaced,
            Stored::Nothing => Today::IfUpstreamHasIt(verdict),
        }))
    }
}
