//! Warns of a new group whose name, or whose artifacts' names, could be taken for trusted ones. Malware is published
//! so.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Proposal;
use super::lookalike::Lookalikes;
use super::map_trust::MapTrust;
use super::newcomer::Claim;
use super::past::{Past, SignerName};
use crate::pure::keysmap::{KeysMap, Rule, Value};

const MAX_ARTIFACTS_NAMED: usize = 3;

/// The names that the maps trust, or that have allowed files. They are in lower case.
pub struct Imitations<'a> {
    maps: Vec<&'a KeysMap>,
    trust: &'a MapTrust,
    past: &'a Past,
    /// Each group with the spellings in which it is known.
    groups: BTreeMap<String, BTreeSet<&'a str>>,
    /// The groups under which a line names each artifactId.
    listed_homes: HashMap<&'a str, BTreeSet<&'a str>>,
    lookalikes: OnceCell<Lookalikes>,
}

impl<'a> Imitations<'a> {
    pub fn new(map: &'a KeysMap, reference: Option<&'a KeysMap>, trust: &'a MapTrust, past: &'a Past) -> Self {
        let maps = Vec::from_iter([map].into_iter().chain(reference));
        let mut groups = BTreeMap::<String, BTreeSet<&str>>::new();
        let mut listed_homes = HashMap::<&str, BTreeSet<&str>>::new();
        for rule in maps.iter().flat_map(|map| map.rules()).filter(|rule| accepts(rule)) {
            let Some((group, artifact)) = rule.pattern.names() else { continue };
            let written = rule.pattern.written().get(..group.len()).filter(|it| it.eq_ignore_ascii_case(group));
            groups.entry(group.into()).or_default().insert(written.unwrap_or(group));
            if let Some(artifact) = artifact {
                listed_homes.entry(artifact).or_default().insert(group);
            }
        }
        for (group, spellings) in &past.groups {
            groups.entry(group.clone()).or_default().extend(spellings.iter().map(String::as_str));
        }
        Self { maps, trust, past, lookalikes: OnceCell::new(), groups, listed_homes }
    }

    pub fn warn(&self, claim: &Claim, proposal: &mut Proposal) {
        let group = claim.group();
        let written = &claim.first.group;
        if let Some(spellings) = self.groups.get(&group) {
            if !spellings.contains(written.as_str())
                && let Some(known) = spellings.first()
            {
                proposal
                    .warn(&format!("{written} differs only in case from {known}, and a line for either covers both"));
            }
            return;
        }
        let names_it = |rule: &&Rule| rule.pattern.names().is_some() && accepts(rule);
        if self.maps.iter().any(|map| map.matching(&claim.first).iter().any(names_it)) {
            return;
        }
        // A project that moves to another group keeps its key, so the same key needs no warning.
        let own_keys = if proposal.has_good_signature { &claim.keys[..] } else { &[] };
        let is_others = |home: &str| {
            let mut allowed = self.past.signers(home).filter(|(_, signer)| signer.is_allowed);
            own_keys.iter().all(|key| self.trust.trusts_in(home, key).is_none())
                && !allowed.any(|(name, _)| matches!(name, SignerName::Key(key) if own_keys.contains(key)))
        };
        if let Some(trusted) =
            self.lookalikes.get_or_init(|| Lookalikes::new(self.groups.keys())).imitated_by(&group, is_others)
        {
            proposal.warn(&format!("the new group {group} nearly spells {trusted}"));
        }
        // Many projects have a `core`. That is no imitation by a signer who has long been in the group.
        let is_common = |artifact: &str| proposal.is_established && artifact.bytes().all(|it| it.is_ascii_alphabetic());
        let moved = claim.versions.keys().filter(|artifact| !is_common(artifact)).filter_map(|artifact| {
            let listed = self.listed_homes.get(artifact.as_str()).into_iter().flatten().copied();
            let allowed = self.past.homes.get(artifact).into_iter().flatten().map(String::as_str);
            let home = listed.chain(allowed).filter(|home| is_others(home)).min()?;
            Some(format!("{artifact} is known under {home}, and {group} is a new group"))
        });
        let moved = Vec::from_iter(moved.take(MAX_ARTIFACTS_NAMED));
        proposal.warnings.extend(moved);
    }
}

fn accepts(rule: &Rule) -> bool {
    rule.values.iter().any(Value::accepts)
}
