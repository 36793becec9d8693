//! An OpenPGP certificate as a set of packets, so that neither their order nor their source can matter.
//!
//! Nothing in it is trusted until [`super::proof`] has verified it.

use std::collections::{BTreeMap, BTreeSet};

use sequoia_openpgp::types::SignatureType;

use super::packet::{self, RawPacket};
use crate::pure::base::fingerprint::Fingerprint;

/// A primary key with its user IDs, subkeys and self-signatures. It may also be only bare revocations, which are
/// revocations that arrived without their key.
#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    /// The primary key's fingerprint, or the issuer that bare revocations name.
    pub name: Fingerprint,
    pub(super) primary: Option<RawPacket>,
    /// Revocations, direct key signatures, and signatures that followed no user ID or subkey.
    pub(super) signatures: BTreeSet<RawPacket>,
    pub(super) user_ids: BTreeMap<RawPacket, BTreeSet<RawPacket>>,
    pub(super) subkeys: BTreeMap<Fingerprint, Subkey>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Subkey {
    pub packet: RawPacket,
    pub signatures: BTreeSet<RawPacket>,
}

impl Certificate {
    pub(super) fn new(name: Fingerprint, primary: Option<RawPacket>) -> Self {
        Self { name, primary, signatures: BTreeSet::new(), user_ids: BTreeMap::new(), subkeys: BTreeMap::new() }
    }

    pub fn has_key(&self) -> bool {
        self.primary.is_some()
    }

    /// The primary key and the subkeys.
    pub fn fingerprints(&self) -> impl Iterator<Item = &Fingerprint> {
        std::iter::once(&self.name).chain(self.subkeys.keys())
    }

    pub fn mentions(&self, key: &Fingerprint) -> bool {
        self.fingerprints().any(|own| own.overlaps(key))
    }

    /// Drops the subkeys that `key` does not name. Their signatures are kept, in case one was filed under the wrong
    /// subkey.
    pub fn narrow_to(&mut self, key: &Fingerprint) {
        let (kept, others): (BTreeMap<_, _>, _) =
            std::mem::take(&mut self.subkeys).into_iter().partition(|(subkey, _)| subkey.overlaps(key));
        self.subkeys = kept;
        self.signatures.extend(others.into_values().flat_map(|subkey| subkey.signatures));
    }

    /// Revocations of the key and its subkeys, verified or not.
    pub fn revocations(&self) -> impl Iterator<Item = &RawPacket> {
        use SignatureType::{KeyRevocation, SubkeyRevocation};
        self.key_signatures().filter(|raw| matches!(packet::kind(raw), KeyRevocation | SubkeyRevocation))
    }

    /// Adds what `other` has. Nothing is ever taken away.
    pub fn merge(&mut self, other: Self) {
        self.primary = self.primary.take().into_iter().chain(other.primary).min();
        self.signatures.extend(other.signatures);
        for (user_id, signatures) in other.user_ids {
            self.user_ids.entry(user_id).or_default().extend(signatures);
        }
        for (name, Subkey { packet, signatures }) in other.subkeys {
            self.subkey(name, packet).extend(signatures);
        }
    }

    /// Merges the certificates that have the same primary key, and sorts them. Bare revocations stay apart from their
    /// key.
    pub fn unite(certificates: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut united = BTreeMap::<_, Self>::new();
        for certificate in certificates {
            let name = (certificate.name.clone(), !certificate.has_key());
            match united.get_mut(&name) {
                Some(earlier) => earlier.merge(certificate),
                None => drop(united.insert(name, certificate)),
            }
        }
        united.into_values().collect()
    }

    pub fn size(&self) -> usize {
        self.packets().map(|packet| packet.len()).sum()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.packets().map(|packet| &packet[..]).collect::<Vec<_>>().concat()
    }

    /// Adds a subkey if it is new, and returns its signatures.
    pub(super) fn subkey(&mut self, name: Fingerprint, packet: RawPacket) -> &mut BTreeSet<RawPacket> {
        &mut self.subkeys.entry(name).or_insert(Subkey { packet, signatures: BTreeSet::new() }).signatures
    }

    /// Every signature that may be about the primary key alone, or about a subkey.
    pub(super) fn key_signatures(&self) -> impl Iterator<Item = &RawPacket> + Clone {
        self.signatures.iter().chain(self.subkeys.values().flat_map(|subkey| &subkey.signatures))
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &RawPacket> {
        let user_ids = self.user_ids.iter().flat_map(|(id, signatures)| std::iter::once(id).chain(signatures));
        let subkeys = self.subkeys.values().flat_map(|key| std::iter::once(&key.packet).chain(&key.signatures));
        self.primary.iter().chain(&self.signatures).chain(user_ids).chain(subkeys)
    }
}
