//! Corroborates a pending signer by its history: a key that is established for the group needs no further review.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, timeout_at};

use super::Reviews;
use crate::gate::services::concurrently;
use crate::gate::verifier::HistorySource;
use crate::pure::policy::{Mode, SignerHistory};
use crate::pure::review::{Proposal, Review};

/// The most signers that one review searches upstream for, and how many at once. Downloads share the same slots.
const MAX_SEARCHED: usize = 256;
const MAX_AT_ONCE: usize = 8;

impl Reviews {
    /// Looks in the store for every signer. For those that nothing corroborates, it then asks upstream until `patience`
    /// is up. What a search finds is stored, so the next review gets further.
    pub(super) async fn add_histories(self: &Arc<Self>, review: &mut Review, patience: Duration) -> Result<()> {
        let files =
            review.proposals.iter().map(|it| it.signed_file.clone().zip(it.signer.as_ref().map(|it| it.key.clone())));
        let files = Vec::from_iter(files);
        let stored = concurrently(&self.settings, self, files.clone(), async |reviews, file| match file {
            Some((file, key)) => reviews.verifier.history(&file, &key, HistorySource::Store).await,
            None => Ok(SignerHistory::Nothing),
        });
        for (proposal, history) in review.proposals.iter_mut().zip(stored.try_collect::<Vec<_>>().await?) {
            self.corroborate(proposal, &history?);
        }

        let open = files.into_iter().enumerate().filter(|(at, _)| review.proposals[*at].corroborations.is_empty());
        let mut open = Vec::from_iter(open.filter_map(|(at, file)| Some((at, file?))).filter(|_| !patience.is_zero()));
        open.sort_by_key(|(at, _)| !review.proposals[*at].is_newcomer);
        let (mut unsearched, deadline, verifier) = (open.len(), Instant::now() + patience, self.verifier.clone());
        let searches = stream::iter(open).take(MAX_SEARCHED).map(move |(at, (file, key))| {
            let verifier = verifier.clone();
            async move { (at, verifier.history(&file, &key, HistorySource::StoreThenUpstream).await) }
        });
        let mut searches = searches.buffer_unordered(MAX_AT_ONCE).boxed();
        while let Ok(Some((at, history))) = timeout_at(deadline, searches.next()).await {
            let history = history?;
            unsearched -= usize::from(!matches!(history, SignerHistory::Unknown(_)));
            self.corroborate(&mut review.proposals[at], &history);
        }
        if unsearched > 0 {
            review.report(format!("the history of {unsearched} of the signers has not been read from upstream yet"));
        }
        Ok(())
    }

    fn corroborate(&self, proposal: &mut Proposal, history: &SignerHistory) {
        let SignerHistory::Since(release) = history else { return };
        if self.verifier.policy(&self.maps.active(), Mode::Enforce).is_established_by(release) {
            proposal.corroborations.push(format!("the key is established for the group: {}", release.describe()));
        }
    }
}
