//! Corroborates a pending signer by its history: a key that is established for the group needs no further review.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::try_join_all;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use super::Reviews;
use crate::gate::verifier::HistoryMemo;
use crate::io::store::evidence_size::{self, Room};
use crate::pure::policy::{Mode, SignerHistory};
use crate::pure::review::Proposal;

/// The most signers that one review searches upstream for, and how many at once. Downloads share the slots for
/// searches.
const MAX_SEARCHED: usize = 256;
const MAX_AT_ONCE: usize = 8;

impl Reviews {
    /// Looks in the store for every signer. For those that nothing corroborates, it then asks upstream until `patience`
    /// is up. What a search finds is stored, so the next review gets further. Returns the count of searches left.
    pub(super) async fn add_histories(
        self: &Arc<Self>,
        mut proposals: Vec<&mut Proposal>,
        memo: &HistoryMemo,
        patience: Duration,
    ) -> Result<usize> {
        for some in proposals.chunks_mut(MAX_AT_ONCE) {
            try_join_all(some.iter_mut().map(|proposal| self.add_stored_history(proposal, memo))).await?;
        }
        proposals.retain(|proposal| proposal.search_from.is_some() && proposal.corroborations.is_empty());
        proposals.iter_mut().for_each(|proposal| proposal.is_unsearched = true);
        if patience.is_zero() || proposals.is_empty() {
            return Ok(0);
        }
        // A full store would not keep the signers that a search meets.
        let limit = self.settings.limits.evidence;
        let is_full = self.db.read_async(move |sql| evidence_size::room(sql, limit)).await? == Room::None;

        proposals.sort_by_key(|proposal| (!proposal.trusts_key, !proposal.is_newcomer));
        let signers = proposals.iter().filter_map(|it| Some((it.search_from.clone()?, it.new_key().cloned())));
        let signers = Vec::from_iter(signers.take(MAX_SEARCHED).enumerate());
        let deadline = Instant::now() + patience;
        let verifier = self.verifier.clone();
        let searches = stream::iter(signers).map(move |(at, (file, key))| {
            let verifier = verifier.clone();
            async move { (at, verifier.search(&file, key.as_ref()).await) }
        });
        let mut searches = searches.buffer_unordered(MAX_AT_ONCE).boxed();
        while let Ok(Some((at, history))) = timeout_at(deadline, searches.next()).await {
            let history = history?;
            proposals[at].is_unsearched = is_full || matches!(history, SignerHistory::Unknown(_));
            self.corroborate(proposals[at], &history);
        }
        Ok(proposals.iter().filter(|proposal| proposal.is_unsearched).count())
    }

    async fn add_stored_history(&self, proposal: &mut Proposal, memo: &HistoryMemo) -> Result<()> {
        if let Some((file, key)) = proposal.search_from.as_deref().zip(proposal.new_key()) {
            let history = self.verifier.stored_history(file, key, memo).await?;
            self.corroborate(proposal, &history);
        }
        Ok(())
    }

    fn corroborate(&self, proposal: &mut Proposal, history: &SignerHistory) {
        let SignerHistory::Since(release) = history else { return };
        if self.verifier.policy(&self.maps.active(), Mode::Enforce).is_established_by(release) {
            proposal.is_established = true;
            proposal.corroborations.push(format!("the key is established for the group: {}", release.describe()));
        }
    }
}
