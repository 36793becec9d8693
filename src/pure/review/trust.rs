//! Indexes what the map already trusts, so that a new signer or group can be compared with it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Reviewer, Signer, lookalike};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::Verdict;

const MAX_SIGNERS: usize = 8;

pub struct Trust<'a> {
    map: &'a KeysMap,
    reference: Option<&'a KeysMap>,
    now: Time,
    /// The lines that list each key ID.
    lines: HashMap<&'a str, Vec<(&'a Fingerprint, &'a Rule)>>,
    /// Who signed the allowed files of each group.
    signers: HashMap<String, BTreeMap<&'a Fingerprint, &'a SignatureCheck>>,
    /// The allowed files of each group.
    files: HashMap<&'a str, Vec<&'a Verdict>>,
    /// The groups that each artifactId is known under.
    homes: HashMap<String, BTreeSet<String>>,
    groups: BTreeSet<String>,
}

impl<'a> Trust<'a> {
    pub fn new(reviewer: &Reviewer<'a>, map: &'a KeysMap, allowed: impl Iterator<Item = &'a Verdict>) -> Self {
        let (lines, signers, files, homes, groups) = Default::default();
        let mut trust =
            Self { map, reference: reviewer.reference, now: reviewer.now, lines, signers, files, homes, groups };
        for rule in map.rules() {
            for key in rule.values.iter().filter_map(Value::fingerprint) {
                trust.lines.entry(key.key_id()).or_default().push((key, rule));
            }
        }
        let rules = map.rules().chain(reviewer.reference.iter().flat_map(|reference| reference.rules()));
        for rule in rules.filter(|rule| rule.values.iter().any(Value::accepts)) {
            rule.pattern.names().into_iter().for_each(|(group, artifact)| trust.know(group, artifact));
        }
        for verdict in allowed {
            trust.files.entry(&verdict.artifact.group).or_default().push(verdict);
            let group = verdict.artifact.group.to_ascii_lowercase();
            trust.know(&group, Some(&verdict.artifact.artifact.to_ascii_lowercase()));
            if let Some(key) = verdict.check.signer().filter(|_| verdict.check.status == Status::Valid) {
                trust.signers.entry(group).or_default().insert(key, &verdict.check);
            }
        }
        trust
    }

    pub fn signer(&self, check: &SignatureCheck) -> Option<Signer> {
        let keys = [check.signer(), check.signing_key()];
        let lines = keys.iter().flatten().flat_map(|key| {
            self.lines.get(key.key_id()).into_iter().flatten().filter(|(listed, _)| listed.overlaps(key))
        });
        let trusted_for: BTreeSet<String> = lines.map(|(_, rule)| rule.pattern.to_string()).collect();
        let created = check.key.as_ref().and_then(|key| key.date);
        Some(Signer {
            key: check.signer()?.clone(),
            user_ids: check.key.as_ref().map(|key| key.uids.clone()).unwrap_or_default(),
            created,
            age_days: created.map(|created| (self.now.0 - created.0).max(0) / 86_400_000),
            trusted_for: trusted_for.into_iter().collect(),
        })
    }

    pub fn earlier_signers(&self, verdict: &Verdict) -> Vec<Signer> {
        let seen = self.signers.get(&verdict.artifact.group.to_ascii_lowercase());
        let seen = seen.into_iter().flat_map(BTreeMap::values).filter_map(|check| self.signer(check));
        let rules = self.map.matching(&verdict.artifact);
        let listed = rules.iter().flat_map(|rule| &rule.values).filter_map(Value::fingerprint).map(|key| Signer {
            key: key.clone(),
            user_ids: Vec::new(),
            created: None,
            age_days: None,
            trusted_for: Vec::new(),
        });
        let mut signers = Vec::<Signer>::new();
        for signer in seen.chain(listed) {
            let mut shown = signers.iter().map(|other| &other.key).chain(verdict.check.signer());
            if signers.len() < MAX_SIGNERS && !shown.any(|key| key.overlaps(&signer.key)) {
                signers.push(Signer { trusted_for: Vec::new(), ..signer });
            }
        }
        signers
    }

    pub fn earlier_files(&self, verdict: &Verdict) -> Vec<(String, Sha256)> {
        let files = self.files.get(verdict.artifact.group.as_str()).into_iter().flatten().rev();
        let mut files: Vec<_> = files.filter(|file| file.check.signer() != verdict.check.signer()).collect();
        files.sort_by_key(|file| (file.sigstore.is_none(), file.artifact.artifact != verdict.artifact.artifact));
        files.iter().take(2).filter_map(|file| Some((file.path.clone(), file.sha256?))).collect()
    }

    /// The warnings for the files of one group by one signer. Malware is published under names that look like trusted
    /// ones.
    pub fn warnings<'v>(&self, verdicts: impl Iterator<Item = &'v Verdict> + Clone) -> Vec<String> {
        let Some(first) = verdicts.clone().next() else { return Vec::new() };
        let group = first.artifact.group.to_ascii_lowercase();
        let is_named_in = |map: &KeysMap| {
            map.matching(&first.artifact)
                .iter()
                .any(|rule| rule.pattern.names().is_some() && rule.values.iter().any(Value::accepts))
        };
        if self.groups.contains(&group) || is_named_in(self.map) || self.reference.is_some_and(is_named_in) {
            return Vec::new();
        }
        // A project that moves to another group keeps its key, so the same key needs no warning.
        let key = first.check.signer().filter(|_| first.check.status == Status::Valid);
        let is_others =
            |home: &&String| !self.signers.get(*home).zip(key).is_some_and(|(all, key)| all.contains_key(key));
        let artifacts: BTreeSet<String> =
            verdicts.map(|verdict| verdict.artifact.artifact.to_ascii_lowercase()).collect();
        let moved = artifacts.iter().filter_map(|artifact| {
            let home = self.homes.get(artifact)?.iter().find(is_others)?;
            Some(format!("{artifact} is known under {home}, and {group} is a new group"))
        });
        let imitated = self.groups.iter().filter(is_others).find(|trusted| lookalike::imitates(&group, trusted));
        imitated
            .map(|trusted| format!("the new group {group} nearly spells {trusted}"))
            .into_iter()
            .chain(moved.take(3))
            .collect()
    }

    fn know(&mut self, group: &str, artifact: Option<&str>) {
        self.groups.insert(group.to_owned());
        if let Some(name) = artifact {
            self.homes.entry(name.to_owned()).or_default().insert(group.to_owned());
        }
    }
}
