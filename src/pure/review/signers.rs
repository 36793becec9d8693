//! Lists whom a keys map trusts for what, and when each was last used, so that unused trust can be removed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use super::facts::{AllowedBy, SignedBy};
use super::map_trust::MapTrust;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::maven::Coordinates;

/// One key or Sigstore identity on one line. For `any`, `established` and `old`, one key that the line let into one
/// group.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TrustedSigner {
    /// The value on the line.
    pub value: String,
    pub key: Option<Fingerprint>,
    pub user_id: Option<String>,
    pub trusted_for: String,
    /// The line's `for:` and `until:`, if it has any.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub conditions: String,
    pub rule: String,
    pub last_used: Option<Time>,
    /// Its key has signed a served file, under this line or another.
    pub key_in_use: bool,
    /// The gate has the key.
    #[serde(skip)]
    pub is_key_known: bool,
    pub revoked: bool,
    /// A `deny` line that names the key, for whichever files.
    pub denied_by: Option<String>,
}

impl TrustedSigner {
    /// Whether each word occurs in its key, user ID, pattern or place.
    pub fn mentions(&self, words: &str) -> bool {
        let key = self.key.as_ref().map(ToString::to_string).unwrap_or_default();
        let parts =
            [&self.value, &key, self.user_id.as_ref().unwrap_or(&key), &self.trusted_for, &self.conditions, &self.rule];
        let all = parts.map(String::as_str).join(" ").to_lowercase();
        words.to_lowercase().split_whitespace().all(|word| all.contains(word.trim_start_matches("0x")))
    }
}

/// Whether a line can give a row of [`trusted_signers`].
pub fn names_a_signer(rule: &Rule) -> bool {
    rule.values.iter().any(|value| {
        value.fingerprint().is_some() || value.is_identity() || *value.bare() == Value::Any || value.relies_on_dates()
    })
}

/// `served` are files that were served, each with the last time. `revoked` are key IDs. Revoked and denied keys come
/// first, and then the longest unused.
pub fn trusted_signers<'a>(
    map: &Arc<KeysMap>,
    served: impl Iterator<Item = (Coordinates, &'a SignedBy, Time)>,
    revoked: &BTreeSet<String>,
) -> Vec<TrustedSigner> {
    let unused = |rule: &Rule, value: &Value| TrustedSigner {
        value: value.to_string(),
        key: value.fingerprint().cloned(),
        user_id: None,
        trusted_for: rule.pattern.to_string(),
        conditions: rule.conditions.to_string().trim_start_matches(", ").into(),
        rule: rule.place.to_string(),
        last_used: None,
        key_in_use: false,
        is_key_known: false,
        revoked: false,
        denied_by: None,
    };
    let mut rows = BTreeMap::new();
    for rule in map.rules() {
        let named = rule.values.iter().filter(|value| value.fingerprint().is_some() || value.is_identity());
        rows.extend(named.map(|value| ((&rule.place, value, None), unused(rule, value))));
    }
    let mut in_use = BTreeSet::new();
    for (file, signed_by, time) in served {
        in_use.extend(signed_by.named_keys.iter().map(Fingerprint::key_id));
        let has = |key: &Fingerprint| signed_by.named_keys.iter().any(|used| key.overlaps(used));
        let let_in = signed_by.allowed_by.and(signed_by.key.as_ref()).map(|key| (&key.fingerprint, file.group.clone()));
        let rules = map.matching(&file);
        let is_pinned = rules.iter().any(|rule| rule.has_only() && rule.conditions.teams.is_empty());
        for rule in rules {
            for value in rule.values.iter().filter(|value| !is_pinned || !value.is_broad() || rule.has_only()) {
                let let_in = match (value.bare(), &signed_by.author) {
                    (Value::Key(key) | Value::Revoked(key), _) if has(key) => None,
                    (Value::Sigstore(identity), Some(author)) if identity.matches(author) => None,
                    (Value::Any, _) if let_in.is_some() => let_in.clone(),
                    (Value::Established, _) if signed_by.allowed_by == Some(AllowedBy::History) => let_in.clone(),
                    (Value::Old, _) if signed_by.allowed_by == Some(AllowedBy::Age) && let_in.is_some() => {
                        let_in.clone()
                    }
                    _ => continue,
                };
                let row = rows.entry((&rule.place, value, let_in.clone())).or_insert_with(|| unused(rule, value));
                if let Some((key, group)) = let_in {
                    row.key = Some(key.clone());
                    row.trusted_for = group;
                }
                if let Some((key, owner)) = row.key.as_ref().zip(signed_by.key.as_ref())
                    && [&owner.fingerprint].into_iter().chain(&signed_by.subkey).any(|own| key.overlaps(own))
                {
                    row.user_id = owner.user_ids.first().cloned();
                }
                row.last_used = row.last_used.max(Some(time));
            }
        }
    }
    let trust = MapTrust::new(map);
    let mut rows = Vec::from_iter(rows.into_values());
    for row in &mut rows {
        row.revoked = row.key.as_ref().is_some_and(|key| revoked.contains(key.key_id()));
        row.key_in_use = row.last_used.is_some() || row.key.as_ref().is_some_and(|key| in_use.contains(key.key_id()));
        row.denied_by = trust.denial(row.key.iter()).cloned();
    }
    rows.sort_by_key(|row| (!row.revoked && row.denied_by.is_none(), row.last_used));
    rows
}
