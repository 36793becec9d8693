//! The facts that the store keeps about requested files and their signers. None depends on the keys map of today.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::{AcceptedBy, Decision, Verdict};
use crate::pure::sigstore::{Attestation, Author};

/// The most user IDs of one key that are kept for each group.
const MAX_USER_IDS: usize = 8;

/// One content at a path that a client has asked for.
#[derive(Clone, Debug)]
pub struct FileFacts {
    pub id: i64,
    pub path: String,
    /// `None` if every request has met an outage.
    pub sha256: Option<Sha256>,
    /// The ID of its [`SignedBy`].
    pub signers: Sha256,
    /// Upstream's date, if it has one.
    pub released: Option<Time>,
    pub times: RequestTimes,
    pub teams: Teams,
}

/// The teams of the clients that have asked for a file. `None` stands for the clients that have no team.
pub type Teams = BTreeSet<Option<Team>>;

pub fn team_in_words(team: &Option<Team>) -> String {
    team.as_ref().map_or_else(|| "clients with no team".into(), |team| format!("team {team}"))
}

/// A file that a trial serves without approval counts as both denied and served.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RequestTimes {
    pub first_denied: Option<Time>,
    pub last_denied: Option<Time>,
    pub first_served: Option<Time>,
    pub last_served: Option<Time>,
    pub last_requested: Time,
}

/// Who has signed a file, as its last verdict shows. The files of a group share a few of these.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SignedBy {
    /// The primary key of the good signature, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<KeyOwner>,
    /// The subkey that made that signature, if one did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subkey: Option<Fingerprint>,
    /// Every key and primary key that a signature names, good or not.
    pub named_keys: Vec<Fingerprint>,
    /// The signer of a Sigstore bundle that verifies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<Author>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_by: Option<AllowedBy>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyOwner {
    pub fingerprint: Fingerprint,
    pub user_ids: Vec<String>,
    pub created: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AllowedBy {
    Line,
    History,
    Age,
    Identity,
}

/// A [`SignedBy`] in one group, with the file of it that was served last, or else with any.
pub struct GroupSigners {
    pub signed_by: SignedBy,
    /// In lower case.
    pub group: String,
    pub path: String,
    pub last_served: Option<Time>,
}

/// A signature on a release that a history search has read. Nothing has verified it.
pub struct SeenSignature {
    pub path: String,
    pub issuer: Fingerprint,
    pub released: Option<Time>,
}

impl RequestTimes {
    /// The times of requests from `first` to `last` that all got this decision.
    pub fn of(decision: Decision, first: Time, last: Time) -> Self {
        Self {
            first_denied: decision.is_against().then_some(first),
            last_denied: decision.is_against().then_some(last),
            first_served: decision.is_served().then_some(first),
            last_served: decision.is_served().then_some(last),
            last_requested: last,
        }
    }

    pub fn merged(self, other: Self) -> Self {
        let earlier = |a: Option<Time>, b| a.into_iter().chain(b).min();
        Self {
            first_denied: earlier(self.first_denied, other.first_denied),
            last_denied: self.last_denied.max(other.last_denied),
            first_served: earlier(self.first_served, other.first_served),
            last_served: self.last_served.max(other.last_served),
            last_requested: self.last_requested.max(other.last_requested),
        }
    }
}

impl SignedBy {
    pub fn of(verdict: &Verdict) -> Self {
        let mut named_keys = Vec::from_iter(verdict.check.keys().chain(&verdict.other_signers).cloned());
        named_keys.dedup();
        Self {
            key: if verdict.check.status == Status::Valid { KeyOwner::of(&verdict.check) } else { None },
            subkey: verdict.check.key.as_ref().filter(|key| key.master.is_some()).map(|key| key.fingerprint.clone()),
            named_keys,
            author: verdict.sigstore.as_ref().and_then(Attestation::author).cloned(),
            allowed_by: verdict.is_allowed().then_some(match verdict.accepted_by {
                Some(AcceptedBy::History(_)) => AllowedBy::History,
                Some(AcceptedBy::Age) => AllowedBy::Age,
                Some(AcceptedBy::Identity) => AllowedBy::Identity,
                Some(AcceptedBy::Signature | AcceptedBy::Digest) | None => AllowedBy::Line,
            }),
        }
    }
}

impl KeyOwner {
    pub fn of(check: &SignatureCheck) -> Option<Self> {
        Some(Self {
            fingerprint: check.signer()?.clone(),
            user_ids: check.key.iter().flat_map(|key| &key.uids).take(MAX_USER_IDS).cloned().collect(),
            created: check.key.as_ref().and_then(|key| key.date),
        })
    }

    /// A key of which only the name is known.
    pub fn named(fingerprint: &Fingerprint) -> Self {
        Self { fingerprint: fingerprint.clone(), user_ids: Vec::new(), created: None }
    }
}
