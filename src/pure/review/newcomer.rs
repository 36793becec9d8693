//! Is this signer new to the group? The one question, for a key, a Sigstore identity, or no signer at all.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeMap;

use super::facts::KeyOwner;
use super::map_trust::MapTrust;
use super::past::{Past, PastSigner, SignerName};
use super::{Kind, Proposal, Signer};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::Value;
use crate::pure::maven::{Coordinates, Version};
use crate::pure::policy::{Finding, Remedy};
use crate::pure::sigstore::Identity;

/// The most earlier signers that an item names.
const MAX_NAMED: usize = 8;

/// What the files of one item ask to be trusted for.
pub struct Claim {
    pub claimant: Claimant,
    pub first: Coordinates,
    /// The key of the signature that decides, and its primary key.
    pub keys: Vec<Fingerprint>,
    /// The lowest version of each artifact, whose ID is in lower case.
    pub versions: BTreeMap<String, Version>,
    /// The earliest of the files' dates.
    pub released: Option<Time>,
}

#[derive(PartialEq)]
pub enum Claimant {
    Key,
    Identity(String),
    Nobody,
    /// The item is not about who has signed.
    Other,
}

/// Another signer of the group, and how it is known.
struct Other<'a> {
    name: SignerName,
    past: Option<&'a PastSigner>,
    is_listed: bool,
}

impl Claimant {
    pub fn of(finding: &Finding, proposal: &Proposal) -> Self {
        match finding.remedy() {
            Remedy::TrustKey(_) => Self::Key,
            // A key that cannot be found may be an impostor's too, unless the map knows it.
            Remedy::ImportKey if proposal.signer.as_ref().is_some_and(|it| it.trusted_for.is_empty()) => Self::Key,
            Remedy::TrustIdentity(author) => Self::Identity(Identity::of(author).to_string()),
            Remedy::AcceptUnsigned => Self::Nobody,
            _ => Self::Other,
        }
    }
}

impl Claim {
    /// In lower case.
    pub fn group(&self) -> String {
        self.first.group.to_ascii_lowercase()
    }

    pub fn is_newcomer(&self, trust: &MapTrust, past: &Past) -> bool {
        matches!(self.claimant, Claimant::Key | Claimant::Identity(_)) && !self.predecessors(trust, past).is_empty()
    }

    /// Adds to a proposal who has signed before, and the warnings that follow from that.
    pub fn compare(&self, proposal: &mut Proposal, trust: &MapTrust, past: &Past, now: Time) {
        let predecessors = self.predecessors(trust, past);
        proposal.is_newcomer = self.is_newcomer(trust, past);
        if self.claimant == Claimant::Nobody {
            proposal.warnings.extend(self.lost_signature(&predecessors));
        }
        if proposal.kind != Kind::Blocked
            && let Some(place) = trust.denial(self.keys.iter())
        {
            proposal.warnings.push(format!("the keys map denies this key at {place}"));
            proposal.deny_key_line = self.keys.first().map(|key| format!("* = deny:{key}"));
        }
        // Such a line is meant to hold against upstream's dates, on which a corroboration may rest.
        if matches!(proposal.kind, Kind::Signer | Kind::Exception)
            && let Some(place) = trust.pin(&self.first)
        {
            proposal.warnings.push(format!("the keys map allows only other signers here, at {place}"));
        }
        for other in predecessors.iter().take(MAX_NAMED) {
            match &other.name {
                SignerName::Key(key) => {
                    let owner = other.past.and_then(|past| past.owner.clone()).unwrap_or_else(|| KeyOwner::named(key));
                    proposal.earlier_signers.push(Signer::new(&owner, now));
                }
                SignerName::Identity(identity) => proposal.earlier_identities.push(identity.clone()),
            }
        }
        let is_own_key = |name: &SignerName| matches!(name, SignerName::Key(_)) && self.is_own(name);
        let others = past.signers(&self.group()).filter(|(name, _)| !is_own_key(name));
        let mut samples = Vec::from_iter(others.filter_map(|(_, signer)| signer.sample.as_ref()));
        samples.sort_by_key(|(rank, ..)| Reverse(*rank));
        proposal.earlier_files = samples.iter().take(2).map(|(_, path, sha256)| (path.clone(), *sha256)).collect();
    }

    /// The group's other signers that the map trusts there, or that came first.
    fn predecessors<'a>(&self, trust: &MapTrust, past: &'a Past) -> Vec<Other<'a>> {
        let signers = past.signers(&self.group());
        let own = signers.clone().filter(|(name, _)| self.is_own(name)).filter_map(|(_, own)| own.first.as_ref());
        let began = own.map(|(time, _)| *time).chain(self.released).min();
        let mut others = Vec::from_iter(signers.map(|(name, past)| Other {
            name: name.clone(),
            past: Some(past),
            is_listed: false,
        }));
        for name in trust.values_for(&self.first).filter_map(signer_in) {
            match others.iter_mut().find(|other| is_same(&other.name, &name)) {
                Some(other) => other.is_listed = true,
                None => others.push(Other { name, past: None, is_listed: true }),
            }
        }
        others.retain(|other| {
            let is_trusted = other.is_listed || other.past.is_some_and(|past| past.is_allowed);
            !self.is_own(&other.name) && (is_trusted || other.past.is_some_and(|past| self.follows(past, began)))
        });
        others
    }

    fn is_own(&self, name: &SignerName) -> bool {
        match name {
            SignerName::Key(key) => self.keys.iter().any(|own| own.overlaps(key)),
            SignerName::Identity(identity) => self.claimant == Claimant::Identity(identity.clone()),
        }
    }

    /// Whether another signer came first: by upstream's dates, or by versions where those cannot tell.
    fn follows(&self, other: &PastSigner, began: Option<Time>) -> bool {
        match other.first.as_ref().zip(began).map(|((first, _), began)| first.cmp(&began)) {
            Some(Ordering::Less) => true,
            Some(Ordering::Greater) => false,
            Some(Ordering::Equal) | None => self.lower_version_by(other).is_some(),
        }
    }

    fn lower_version_by<'a>(&self, other: &'a PastSigner) -> Option<&'a str> {
        self.versions.iter().find_map(|(artifact, own)| {
            let (lowest, name) = other.lowest.get(artifact)?;
            (lowest < own).then_some(name.as_str())
        })
    }

    /// Many groups began unsigned, so a file that is older than all their signed ones draws no warning.
    fn lost_signature(&self, others: &[Other]) -> Option<String> {
        let signers = others.iter().filter_map(|other| other.past);
        if let Some(version) = signers.clone().find_map(|signer| self.lower_version_by(signer)) {
            return Some(format!("it has no signature, and version {version} had one"));
        }
        let first = signers.filter_map(|signer| signer.first.as_ref()).min_by_key(|(time, _)| *time);
        match first.zip(self.released).map(|((time, release), own)| (time.cmp(&own), release)) {
            Some((Ordering::Less, release)) => {
                Some(format!("it has no signature, and is dated after {release}, which has one"))
            }
            Some((Ordering::Greater, _)) => None,
            Some((Ordering::Equal, _)) | None => {
                let warning =
                    || format!("it has no signature, and the keys map names a signer for {}", self.first.group);
                others.iter().any(|other| other.is_listed).then(warning)
            }
        }
    }
}

fn signer_in(value: &Value) -> Option<SignerName> {
    match value.bare() {
        Value::Sigstore(identity) => Some(SignerName::Identity(identity.to_string())),
        _ => value.fingerprint().cloned().map(SignerName::Key),
    }
}

fn is_same(a: &SignerName, b: &SignerName) -> bool {
    match (a, b) {
        (SignerName::Key(a), SignerName::Key(b)) => a.overlaps(b),
        _ => a == b,
    }
}
