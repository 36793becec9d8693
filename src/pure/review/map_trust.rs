//! Indexes the keys that a map names, so that each question about a new signer is a few lookups.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::lookalike::owner;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::keysmap::{KeysMap, Value};
use crate::pure::maven::Coordinates;

/// The most lines that are listed for one key.
const MAX_LINES: usize = 100;

#[derive(Default)]
pub struct MapTrust {
    map: Arc<KeysMap>,
    /// For each key ID, the left sides of the lines that list it.
    left_sides: HashMap<String, Vec<(Fingerprint, String)>>,
    /// For each key ID, the places of the `deny` lines that name it.
    denials: HashMap<String, Vec<(Fingerprint, String)>>,
    /// For each group that a line names, in lower case, the keys and identities that it trusts there without a digest.
    in_groups: HashMap<String, Vec<Value>>,
    /// The keys of those as pairs of a key ID and a group, to find a key's groups below a given one.
    groups_of_keys: BTreeMap<(String, String), Fingerprint>,
}

impl MapTrust {
    pub fn new(map: &Arc<KeysMap>) -> Self {
        let map = Arc::new(map.for_all_teams());
        let mut trust = Self { map: map.clone(), ..Self::default() };
        for (rule, value) in map.rules().flat_map(|rule| rule.values.iter().map(move |value| (rule, value))) {
            if let Some(key) = value.fingerprint() {
                trust
                    .left_sides
                    .entry(key.key_id().into())
                    .or_default()
                    .push((key.clone(), format!("{}{}", rule.pattern, rule.conditions)));
            }
            if let Value::Deny(Some(key)) = value.bare() {
                trust.denials.entry(key.key_id().into()).or_default().push((key.clone(), rule.place.to_string()));
            }
            let Some((group, _)) = rule.pattern.names() else { continue };
            if matches!(value, Value::Key(_) | Value::Sigstore(_)) {
                trust.in_groups.entry(group.into()).or_default().push(value.clone());
            }
            // What one team is allowed must not make a key look safe for all.
            if let Value::Key(key) = value
                && rule.conditions.teams.is_empty()
            {
                trust.groups_of_keys.insert((key.key_id().into(), group.into()), key.clone());
            }
        }
        trust
    }

    pub fn left_sides<'k>(&self, keys: impl Iterator<Item = &'k Fingerprint>) -> Vec<String> {
        BTreeSet::from_iter(naming(&self.left_sides, keys).take(MAX_LINES)).into_iter().cloned().collect()
    }

    /// The place of a `deny` line that names one of these keys, for whichever files.
    pub fn denial<'k>(&self, keys: impl Iterator<Item = &'k Fingerprint>) -> Option<&String> {
        naming(&self.denials, keys).next()
    }

    /// The place of a line that names a file's signers and says `only`.
    pub fn pin(&self, file: &Coordinates) -> Option<String> {
        let names_a_signer = |value: &Value| value.fingerprint().is_some() || value.is_identity();
        let rules = self.map.matching(file);
        let pin = rules.iter().find(|rule| rule.has_only() && rule.values.iter().any(names_a_signer))?;
        Some(pin.place.to_string())
    }

    pub fn names_group(&self, group: &str) -> bool {
        self.in_groups.contains_key(group)
    }

    /// The values of the lines that match a file or name its group.
    pub fn values_for(&self, file: &Coordinates) -> impl Iterator<Item = &Value> {
        let matching = self.map.matching(file).into_iter().flat_map(|rule| &rule.values);
        matching.chain(self.in_groups.get(&file.group.to_ascii_lowercase()).into_iter().flatten())
    }

    /// The group or the parent of it in which the map trusts a key. A top-level domain or a shared host, such as
    /// `io.github`, is nobody's parent.
    pub fn trusts_in<'g>(&self, group: &'g str, key: &Fingerprint) -> Option<&'g str> {
        let ends = group.match_indices('.').map(|(dot, _)| dot).chain([group.len()]);
        ends.filter(|end| *end >= owner(group).len()).map(|end| &group[..end]).find(|parent| {
            self.groups_of_keys.get(&(key.key_id().into(), (*parent).into())).is_some_and(|listed| listed.names(key))
        })
    }

    /// Says so if the map trusts one of these keys in this group, a parent or a child.
    pub fn related_group(&self, group: &str, keys: &[Fingerprint]) -> Option<String> {
        let below = format!("{group}.");
        let in_child = |key: &Fingerprint| {
            let ((id, child), listed) = self.groups_of_keys.range((key.key_id().to_owned(), below.clone())..).next()?;
            let is_child = child.starts_with(&below) && owner(child).len() <= group.len();
            (id == key.key_id() && is_child && listed.names(key)).then_some(child.as_str())
        };
        let related = keys.iter().find_map(|key| self.trusts_in(group, key).or_else(|| in_child(key)))?;
        Some(format!("the map trusts this key in {related}"))
    }
}

fn naming<'a, 'k>(
    lines: &'a HashMap<String, Vec<(Fingerprint, String)>>,
    keys: impl Iterator<Item = &'k Fingerprint>,
) -> impl Iterator<Item = &'a String> {
    keys.flat_map(move |key| {
        lines.get(key.key_id()).into_iter().flatten().filter(move |(listed, _)| listed.overlaps(key)).map(|(_, it)| it)
    })
}
