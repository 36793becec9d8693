//! Lists whom a keys map trusts for what, and when each was last used, so that unused trust can be removed.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::pgp::Status;
use crate::pure::policy::Verdict;

/// One key or Sigstore identity on one line. For `any` and `established`, one key that the line let into one group.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TrustedSigner {
    /// The value on the line.
    pub value: String,
    pub key: Option<Fingerprint>,
    pub user_id: Option<String>,
    pub trusted_for: String,
    pub rule: String,
    pub last_used: Option<Time>,
}

/// `served` are the files that were served, each with the last time. The longest unused signers come first.
pub fn trusted_signers<'a>(map: &KeysMap, served: impl Iterator<Item = (&'a Verdict, Time)>) -> Vec<TrustedSigner> {
    let unused = |rule: &Rule, value: &Value| TrustedSigner {
        value: value.to_string(),
        key: value.fingerprint().cloned(),
        user_id: None,
        trusted_for: rule.pattern.to_string(),
        rule: rule.place.to_string(),
        last_used: None,
    };
    let mut rows = BTreeMap::new();
    for rule in map.rules() {
        let named = rule.values.iter().filter(|value| value.fingerprint().is_some() || value.is_identity());
        rows.extend(named.map(|value| ((&rule.place, value, None), unused(rule, value))));
    }
    for (verdict, time) in served {
        let keys = || verdict.check.keys().chain(&verdict.other_signers);
        let signer =
            verdict.check.signer().filter(|_| verdict.check.status == Status::Valid && verdict.reason().is_none());
        let author = verdict.sigstore.as_ref().and_then(|bundle| bundle.author());
        for rule in map.matching(&verdict.artifact) {
            for value in &rule.values {
                let let_in = match (value.bare(), signer) {
                    (Value::Key(key) | Value::Revoked(key), _) if keys().any(|used| key.overlaps(used)) => None,
                    (Value::Sigstore(identity), _) if author.is_some_and(|author| identity.matches(author)) => None,
                    (Value::Any, Some(key)) => Some((key, &verdict.artifact.group)),
                    (Value::Established, Some(key)) if verdict.signer_since().is_some() => {
                        Some((key, &verdict.artifact.group))
                    }
                    _ => continue,
                };
                let row = rows.entry((&rule.place, value, let_in)).or_insert_with(|| unused(rule, value));
                if let Some((key, group)) = let_in {
                    (row.key, row.trusted_for) = (Some(key.clone()), group.clone());
                }
                if row.key.as_ref().is_some_and(|key| verdict.check.keys().any(|used| key.overlaps(used))) {
                    row.user_id = verdict.check.user_id().map(str::to_owned);
                }
                row.last_used = row.last_used.max(Some(time));
            }
        }
    }
    let mut rows = Vec::from_iter(rows.into_values());
    rows.sort_by_key(|row| row.last_used);
    rows
}
