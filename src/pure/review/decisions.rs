//! Gathers the items that one decision settles: all those about one key, whatever their groups.

use std::collections::HashMap;

use super::{Kind, Proposal};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::keysmap::naming;
use crate::pure::policy::Reason;

impl Proposal {
    /// The key that the decision on this item is about: one that is new, revoked or not to be found.
    pub fn key_in_question(&self) -> Option<&Fingerprint> {
        let is_about_key = self.trusts_key || matches!(self.reason, Reason::KeyRevoked | Reason::KeyNotFound);
        self.signer.as_ref().filter(|_| is_about_key).map(|signer| &signer.key)
    }

    /// The name of its decision's card, for links. It stays the same as files and groups join.
    pub fn card(&self) -> String {
        let subject = match (self.key_in_question(), self.files.first()) {
            (Some(key), _) => key.to_string(),
            (None, Some(file)) if self.gathers_files => format!("{} {}", naming::release(&file.artifact), self.reason),
            (None, _) if self.kind == Kind::Blocked => format!("{} {}", self.group, self.cause),
            (None, file) => self.line.clone().or(file.map(|file| file.sha256.to_string())).unwrap_or_default(),
        };
        format!("{:.12}", Sha256::of(format!("{:?} {subject}", self.kind).as_bytes()))
    }
}

/// The items of each decision. The first of each keeps its place, so the riskiest stay first.
pub fn decisions(items: &[Proposal]) -> Vec<Vec<&Proposal>> {
    let mut decisions = Vec::<Vec<&Proposal>>::new();
    let mut places = HashMap::new();
    for item in items {
        let place = *places.entry(item.card()).or_insert(decisions.len());
        if place == decisions.len() {
            decisions.push(Vec::new());
        }
        decisions[place].push(item);
    }
    decisions
}
