//! Corroborates a pending signer by its history: a key that is established for the group needs no further review.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use super::Reviews;
use crate::gate::verifier::{HistoryMemo, HistorySource};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::policy::{CheckedEvidence, Mode, SignerHistory};
use crate::pure::review::Proposal;

/// The most signers that one review searches upstream for, and how many at once. Downloads share the same slots.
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
        proposals.retain(|proposal| signer_of(proposal).is_some());
        for proposal in &mut proposals {
            if let Some((file, key)) = signer_of(proposal) {
                let history = self.verifier.stored_history(file, key, memo).await?;
                self.corroborate(proposal, &history);
            }
        }
        proposals.retain(|proposal| proposal.corroborations.is_empty() && !patience.is_zero());
        proposals.sort_by_key(|proposal| !proposal.is_newcomer);
        proposals.iter_mut().for_each(|proposal| proposal.is_unsearched = true);

        let signers = proposals.iter().filter_map(|proposal| signer_of(proposal)).take(MAX_SEARCHED);
        let signers = Vec::from_iter(signers.map(|(file, key)| (file.clone(), key.clone())).enumerate());
        let deadline = Instant::now() + patience;
        let verifier = self.verifier.clone();
        let searches = stream::iter(signers).map(move |(at, (file, key))| {
            let verifier = verifier.clone();
            async move { (at, verifier.history(&file, &key, HistorySource::StoreThenUpstream).await) }
        });
        let mut searches = searches.buffer_unordered(MAX_AT_ONCE).boxed();
        while let Ok(Some((at, history))) = timeout_at(deadline, searches.next()).await {
            let history = history?;
            proposals[at].is_unsearched = matches!(history, SignerHistory::Unknown(_));
            self.corroborate(proposals[at], &history);
        }
        Ok(proposals.iter().filter(|proposal| proposal.is_unsearched).count())
    }

    fn corroborate(&self, proposal: &mut Proposal, history: &SignerHistory) {
        let SignerHistory::Since(release) = history else { return };
        if self.verifier.policy(&self.maps.active(), Mode::Enforce).is_established_by(release) {
            proposal.is_established = true;
            proposal.corroborations.push(format!("the key is established for the group: {}", release.describe()));
        }
    }
}

fn signer_of(proposal: &Proposal) -> Option<(&CheckedEvidence, &Fingerprint)> {
    Some((proposal.signed_file.as_ref()?, &proposal.signer.as_ref()?.key))
}
