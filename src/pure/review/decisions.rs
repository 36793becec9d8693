//! Gathers the items that one decision settles: all those about one key, whatever their groups.

use std::collections::HashMap;

use super::Proposal;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::policy::Reason;

impl Proposal {
    /// The key that the decision on this item is about: one that is new, revoked or not to be found.
    pub fn key_in_question(&self) -> Option<&Fingerprint> {
        let is_about_key = self.trusts_key || matches!(self.reason, Reason::KeyRevoked | Reason::KeyNotFound);
        self.signer.as_ref().filter(|_| is_about_key).map(|signer| &signer.key)
    }
}

/// The items of each decision. The first of each keeps its place, so the riskiest stay first.
pub fn decisions(items: &[Proposal]) -> Vec<Vec<&Proposal>> {
    let mut decisions = Vec::<Vec<&Proposal>>::new();
    let mut places = HashMap::new();
    for item in items {
        let place = match item.key_in_question() {
            Some(key) => *places.entry((key, item.kind)).or_insert(decisions.len()),
            None => decisions.len(),
        };
        if place == decisions.len() {
            decisions.push(Vec::new());
        }
        decisions[place].push(item);
    }
    decisions
}
