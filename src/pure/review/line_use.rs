//! Whether a line has had a part in a file's verdicts, going by the facts about that file.

use super::facts::{AllowedBy, FileFacts, SignedBy};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{Digest, Rule, Value};

/// When a file that the line's left side matches was last served, or for a line that restricts last denied, if one of
/// the line's values applies to that file and one of its teams has asked for it.
pub fn last_use(rule: &Rule, file: &FileFacts, signed_by: &SignedBy) -> Option<Time> {
    if !file.teams.iter().any(|team| rule.conditions.is_for(team.as_ref())) {
        return None;
    }
    let is_its_digest = |digest: &Digest| !matches!(digest, Digest::Sha256(digest) if Some(*digest) != file.sha256);
    let applying =
        rule.values.iter().filter(|value| value.digest().is_none_or(is_its_digest) && applies(value.bare(), signed_by));
    let time = |value: &Value| match value.bare() {
        restriction if restriction.restricts() => file.times.last_denied,
        _ => file.times.last_served,
    };
    applying.filter_map(time).max()
}

fn applies(value: &Value, signed_by: &SignedBy) -> bool {
    let names = |key: &Fingerprint| signed_by.named_keys.iter().any(|named| key.overlaps(named));
    match value {
        Value::Key(key) | Value::Revoked(key) | Value::Deny(Some(key)) => names(key),
        Value::Sigstore(identity) => signed_by.author.as_ref().is_some_and(|author| identity.matches(author)),
        Value::Any => signed_by.key.is_some(),
        Value::Established => signed_by.allowed_by == Some(AllowedBy::History),
        Value::Old => signed_by.allowed_by == Some(AllowedBy::Age),
        Value::NoSig => signed_by.named_keys.is_empty(),
        Value::NoKey | Value::BadSig => signed_by.key.is_none() && !signed_by.named_keys.is_empty(),
        Value::Deny(None)
        | Value::NoWait
        | Value::Only
        | Value::Block(_)
        | Value::Waive(_)
        | Value::Digest(_)
        | Value::Limited(..) => true,
    }
}
