//! Key material as it was received. Nothing here is believed until [`super::Known`] verifies it.

use anyhow::Result;
use sequoia_openpgp::Packet;
use sequoia_openpgp::packet::key::{PrimaryRole, PublicParts, SubordinateRole};
use sequoia_openpgp::packet::{Key, Signature, UserID};
use sequoia_openpgp::serialize::Serialize;
use sequoia_openpgp::types::SignatureType;

use crate::pure::base::fingerprint::Fingerprint;

pub(super) type Primary = Key<PublicParts, PrimaryRole>;
pub(super) type Subkey = Key<PublicParts, SubordinateRole>;

/// A certificate with only its own signatures, or the bare revocations of a key that is not at hand.
#[derive(Clone, Debug)]
pub struct Material {
    /// The primary key's fingerprint, or the issuer that bare revocations name.
    pub name: Fingerprint,
    pub(super) primary: Option<Primary>,
    /// Revocations of the primary key, and direct key signatures.
    pub(super) signatures: Vec<Signature>,
    pub(super) user_ids: Vec<(UserID, Vec<Signature>)>,
    pub(super) subkeys: Vec<(Subkey, Vec<Signature>)>,
}

impl Material {
    pub(super) fn new(name: Fingerprint, primary: Option<Primary>) -> Self {
        Self { name, primary, signatures: Vec::new(), user_ids: Vec::new(), subkeys: Vec::new() }
    }

    pub fn has_key(&self) -> bool {
        self.primary.is_some()
    }

    /// The primary key and the subkeys.
    pub fn fingerprints(&self) -> impl Iterator<Item = Fingerprint> {
        let subkeys = self.subkeys.iter().map(|(key, _)| Fingerprint::from_bytes(key.fingerprint().as_bytes()));
        std::iter::once(self.name.clone()).chain(subkeys)
    }

    pub fn mentions(&self, key: &Fingerprint) -> bool {
        self.fingerprints().any(|own| own.overlaps(key))
    }

    pub fn user_ids(&self) -> Vec<String> {
        self.user_ids.iter().map(|(id, _)| String::from_utf8_lossy(id.value()).into_owned()).collect()
    }

    /// Revocations of the key and its subkeys, verified or not.
    pub fn revocation_count(&self) -> usize {
        let all = self.signatures.iter().chain(self.subkeys.iter().flat_map(|(_, signatures)| signatures));
        all.filter(|one| matches!(one.typ(), SignatureType::KeyRevocation | SignatureType::SubkeyRevocation)).count()
    }

    /// Adds what `other` has and this lacks. Nothing is ever taken away. Tells whether anything was new.
    pub fn merge(&mut self, other: Self) -> bool {
        let gains_key = self.primary.is_none() && other.primary.is_some();
        if gains_key {
            self.primary = other.primary;
        }
        gains_key
            | add_signatures(&mut self.signatures, other.signatures)
            | add_components(&mut self.user_ids, other.user_ids)
            | add_components(&mut self.subkeys, other.subkeys)
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        fn signed<T: Clone + Into<Packet>>((part, signatures): &(T, Vec<Signature>)) -> impl Iterator<Item = Packet> {
            std::iter::once(part.clone().into()).chain(signatures.iter().cloned().map(Packet::from))
        }
        let packets = (self.primary.iter().cloned().map(Packet::from))
            .chain(self.signatures.iter().cloned().map(Packet::from))
            .chain(self.user_ids.iter().flat_map(signed))
            .chain(self.subkeys.iter().flat_map(signed));
        let mut bytes = Vec::new();
        for packet in packets {
            packet.serialize(&mut bytes)?;
        }
        Ok(bytes)
    }
}

/// Whole packets are compared, so that a copy with its unhashed parts stripped cannot stand in for the real one.
fn add_signatures(own: &mut Vec<Signature>, others: Vec<Signature>) -> bool {
    let before = own.len();
    for signature in others {
        if !own.contains(&signature) {
            own.push(signature);
        }
    }
    own.len() > before
}

fn add_components<T: PartialEq>(own: &mut Vec<(T, Vec<Signature>)>, others: Vec<(T, Vec<Signature>)>) -> bool {
    let mut changed = false;
    for (part, signatures) in others {
        match own.iter_mut().find(|(known, _)| *known == part) {
            Some((_, known)) => changed |= add_signatures(known, signatures),
            None => {
                own.push((part, signatures));
                changed = true;
            }
        }
    }
    changed
}
