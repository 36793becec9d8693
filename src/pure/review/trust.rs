//! Indexes what the map already trusts, so that a new signer or group can be compared with it.
//!
//! Each question is a few lookups, so a review takes time linear in the count of trusted and pending groups.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::lookalike::{Lookalikes, owner};
use super::{RequestedFile, Reviewer, Signer};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::maven::{Coordinates, Version};
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::Verdict;

const MAX_SIGNERS: usize = 8;
/// The most lines that are listed for one key.
const MAX_LINES: usize = 100;

#[derive(Default)]
pub struct Trust<'a> {
    map: KeysMap,
    reference: Option<&'a KeysMap>,
    now: Time,
    /// The lines that list each key ID.
    lines: HashMap<&'a str, Vec<(&'a Fingerprint, &'a Rule)>>,
    /// For each group that a line names, in lower case, the keys that it trusts there without a digest.
    listed: HashMap<&'a str, Vec<&'a Fingerprint>>,
    /// The same as pairs of a key ID and a group, to find a key's groups below a given one.
    groups_of_keys: BTreeMap<(&'a str, &'a str), &'a Fingerprint>,
    /// Who signed the allowed files of each group.
    signers: HashMap<String, BTreeMap<&'a Fingerprint, &'a SignatureCheck>>,
    /// The allowed files of each group.
    files: HashMap<&'a str, Vec<&'a Verdict>>,
    /// The lowest version of each group and artifact that had a good signature.
    lowest_signed: HashMap<(&'a str, &'a str), (Version, &'a str)>,
    /// The groups that each artifactId is known under.
    homes: HashMap<String, BTreeSet<String>>,
    /// Each known group in lower case, with the spellings in which it is known.
    groups: BTreeMap<String, BTreeSet<&'a str>>,
    lookalikes: Lookalikes,
}

impl<'a> Trust<'a> {
    pub fn new(
        reviewer: &Reviewer<'a>,
        map: &'a KeysMap,
        allowed: impl Iterator<Item = &'a Verdict>,
        all: &'a [RequestedFile],
    ) -> Self {
        let mut trust = Self { map: map.clone(), reference: reviewer.reference, now: reviewer.now, ..Self::default() };
        map.rules().for_each(|rule| trust.add_keys(rule));
        let rules = map.rules().chain(reviewer.reference.iter().flat_map(|reference| reference.rules()));
        for rule in rules.filter(|rule| rule.values.iter().any(Value::accepts)) {
            if let Some((group, artifact)) = rule.pattern.names() {
                let written = rule.pattern.written().get(..group.len()).filter(|it| it.eq_ignore_ascii_case(group));
                trust.know(written.unwrap_or(group), artifact);
            }
        }
        for verdict in allowed {
            let Coordinates { group, artifact, .. } = &verdict.artifact;
            trust.files.entry(group).or_default().push(verdict);
            trust.know(group, Some(artifact));
            if let Some(key) = verdict.check.signer().filter(|_| verdict.check.status == Status::Valid) {
                trust.signers.entry(group.to_ascii_lowercase()).or_default().insert(key, &verdict.check);
            }
        }
        for file in all.iter().filter(|file| file.evidence.checks.iter().any(|check| check.status == Status::Valid)) {
            let Coordinates { group, artifact, version, .. } = &file.evidence.artifact.coordinates;
            let own = (Version::parse(version), version.as_str());
            if trust.lowest_signed.get(&(group.as_str(), artifact.as_str())).is_none_or(|lowest| own.0 < lowest.0) {
                trust.lowest_signed.insert((group, artifact), own);
            }
        }
        trust.lookalikes = Lookalikes::new(trust.groups.keys());
        trust
    }

    pub fn signer(&self, check: &SignatureCheck) -> Option<Signer> {
        let keys = [check.signer(), check.signing_key()];
        let lines = keys.iter().flatten().flat_map(|key| {
            self.lines.get(key.key_id()).into_iter().flatten().filter(|(listed, _)| listed.overlaps(key))
        });
        let trusted_for: BTreeSet<String> = lines.take(MAX_LINES).map(|(_, rule)| rule.pattern.to_string()).collect();
        Some(Signer { trusted_for: trusted_for.into_iter().collect(), ..self.describe(check.signer()?, Some(check)) })
    }

    pub fn earlier_signers(&self, verdict: &Verdict) -> Vec<Signer> {
        let seen = self.signers.get(&verdict.artifact.group.to_ascii_lowercase()).into_iter().flatten();
        let rules = self.map.matching(&verdict.artifact);
        let listed = rules.iter().flat_map(|rule| &rule.values).filter_map(Value::fingerprint);
        let mut signers = Vec::<Signer>::new();
        for (key, check) in seen.map(|(key, check)| (*key, Some(*check))).chain(listed.map(|key| (key, None))) {
            if signers.len() == MAX_SIGNERS {
                break;
            }
            if !signers.iter().map(|other| &other.key).chain(verdict.check.signer()).any(|it| it.overlaps(key)) {
                signers.push(self.describe(key, check));
            }
        }
        signers
    }

    /// Whether a key other than the file's has signed allowed files of its group, or is listed for that group.
    pub fn has_other_signer(&self, verdict: &Verdict) -> bool {
        let mut listed = self.listed.get(&*verdict.artifact.group.to_ascii_lowercase()).into_iter().flatten();
        listed.any(|key| verdict.check.keys().all(|own| !own.overlaps(key)))
            || !self.earlier_signers(verdict).is_empty()
    }

    /// Says so if the map trusts the file's key in its own group, a parent or a child. A top-level domain or a shared
    /// host, such as `io.github`, is nobody's parent.
    pub fn related_group(&self, verdict: &Verdict) -> Option<String> {
        let group = verdict.artifact.group.to_ascii_lowercase();
        let ends = group.match_indices('.').map(|(dot, _)| dot).chain([group.len()]);
        let (parents, below) =
            (ends.filter(|end| *end >= owner(&group).len()).map(|end| &group[..end]), format!("{group}."));
        let related = verdict.check.keys().find_map(|key| {
            let id = key.key_id();
            let children = self
                .groups_of_keys
                .range((id, &*below)..)
                .take_while(|((of, name), _)| *of == id && name.starts_with(&below));
            let children = children.take(1).filter(|((_, child), _)| owner(child).len() <= group.len());
            let parents = parents.clone().filter_map(|parent| self.groups_of_keys.get_key_value(&(id, parent)));
            parents.chain(children).find(|(_, listed)| listed.names(key)).map(|((_, group), _)| group.to_string())
        });
        related.map(|related| format!("the map trusts this key in {related}"))
    }

    pub fn earlier_files(&self, verdict: &Verdict) -> Vec<(String, Sha256)> {
        let files = self.files.get(verdict.artifact.group.as_str()).into_iter().flatten().rev();
        let mut files: Vec<_> = files.filter(|file| file.check.signer() != verdict.check.signer()).collect();
        files.sort_by_key(|file| (file.sigstore.is_none(), file.artifact.artifact != verdict.artifact.artifact));
        files.iter().take(2).filter_map(|file| Some((file.path.clone(), file.sha256?))).collect()
    }

    /// The warnings for the files of one proposal, which are of one group and have one signer or none.
    pub fn warnings<'v>(&self, verdicts: impl Iterator<Item = &'v Verdict> + Clone) -> Vec<String> {
        let Some(first) = verdicts.clone().next() else { return Vec::new() };
        let group = &first.artifact.group;
        let spellings = self.groups.get(&group.to_ascii_lowercase()).filter(|all| !all.contains(group.as_str()));
        let other_case = spellings
            .and_then(BTreeSet::first)
            .map(|known| format!("{group} differs only in case from {known}, and a line for either covers both"));
        let lost_signature = verdicts.clone().filter(|it| it.check.status == Status::Unsigned).find_map(|verdict| {
            let Coordinates { artifact, version, .. } = &verdict.artifact;
            let (lowest, name) = self.lowest_signed.get(&(group.as_str(), artifact.as_str()))?;
            (*lowest < Version::parse(version)).then(|| format!("it has no signature, and version {name} had one"))
        });
        other_case.into_iter().chain(lost_signature).chain(self.imitations(first, verdicts)).collect()
    }

    /// Malware is published under names that look like trusted ones.
    fn imitations<'v>(&self, first: &Verdict, verdicts: impl Iterator<Item = &'v Verdict>) -> Vec<String> {
        let group = first.artifact.group.to_ascii_lowercase();
        let is_named_in = |map: &KeysMap| {
            map.matching(&first.artifact)
                .iter()
                .any(|rule| rule.pattern.names().is_some() && rule.values.iter().any(Value::accepts))
        };
        if self.groups.contains_key(&group) || is_named_in(&self.map) || self.reference.is_some_and(is_named_in) {
            return Vec::new();
        }
        // A project that moves to another group keeps its key, so the same key needs no warning.
        let key = first.check.signer().filter(|_| first.check.status == Status::Valid);
        let is_others = |home: &str| !self.signers.get(home).zip(key).is_some_and(|(all, key)| all.contains_key(key));
        let artifacts: BTreeSet<String> =
            verdicts.map(|verdict| verdict.artifact.artifact.to_ascii_lowercase()).collect();
        let moved = artifacts.iter().filter_map(|artifact| {
            let home = self.homes.get(artifact)?.iter().find(|home| is_others(home))?;
            Some(format!("{artifact} is known under {home}, and {group} is a new group"))
        });
        let imitated = self.lookalikes.imitated_by(&group, is_others);
        let imitated = imitated.map(|trusted| format!("the new group {group} nearly spells {trusted}"));
        imitated.into_iter().chain(moved.take(3)).collect()
    }

    fn describe(&self, key: &Fingerprint, check: Option<&SignatureCheck>) -> Signer {
        let details = check.and_then(|check| check.key.as_ref());
        let created = details.and_then(|key| key.date);
        Signer {
            key: key.clone(),
            user_ids: details.map(|key| key.uids.clone()).unwrap_or_default(),
            created,
            age_days: created.map(|created| (self.now.0 - created.0).max(0) / 86_400_000),
            trusted_for: Vec::new(),
        }
    }

    fn add_keys(&mut self, rule: &'a Rule) {
        for value in &rule.values {
            value
                .fingerprint()
                .into_iter()
                .for_each(|key| self.lines.entry(key.key_id()).or_default().push((key, rule)));
            if let (Value::Key(key), Some((group, _))) = (value, rule.pattern.names()) {
                self.listed.entry(group).or_default().push(key);
                self.groups_of_keys.insert((key.key_id(), group), key);
            }
        }
    }

    fn know(&mut self, group: &'a str, artifact: Option<&str>) {
        self.groups.entry(group.to_ascii_lowercase()).or_default().insert(group);
        if let Some(name) = artifact {
            self.homes.entry(name.to_ascii_lowercase()).or_default().insert(group.to_ascii_lowercase());
        }
    }
}
