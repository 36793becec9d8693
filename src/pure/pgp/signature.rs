//! The signatures that came with an artifact, in the form that is stored.

use std::collections::BTreeMap;

use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::packet::Signature as Parsed;
use sequoia_openpgp::packet::signature::subpacket::{SubpacketTag, SubpacketValue};
use serde::{Deserialize, Serialize};

use super::packet::{self, AnyKey};
use super::{SignatureInfo, armor, crypto};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Signatures {
    Nothing,
    Unreadable(String),
    #[serde(rename = "claims")]
    Read(Vec<Signature>),
}

/// A signature with the digest that it has to match, so that a key found later needs no artifact bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub info: SignatureInfo,
    #[serde(with = "hex")]
    packet: Vec<u8>,
    #[serde(with = "hex")]
    digest: Vec<u8>,
    /// Whether the signature verifies, for each key that it was tried with.
    tried: BTreeMap<Fingerprint, bool>,
}

impl Signatures {
    pub fn all(&self) -> &[Signature] {
        if let Self::Read(signatures) = self { signatures } else { &[] }
    }

    /// The signatures as an armoured `.asc` file.
    pub fn armored(&self) -> Option<Vec<u8>> {
        let packets: Vec<&[u8]> = self.all().iter().map(|signature| &signature.packet[..]).collect();
        armor::armor(Kind::Signature, &packets.concat()).ok().filter(|_| !packets.is_empty())
    }
}

impl Signature {
    pub(super) fn new(info: SignatureInfo, packet: Vec<u8>, digest: Vec<u8>) -> Self {
        Self { info, packet, digest, tried: BTreeMap::new() }
    }

    pub fn size(&self) -> usize {
        self.packet.len()
    }

    /// Whether the two are the same signature, ignoring their cached results.
    pub fn is_same(&self, other: &Self) -> bool {
        self.packet == other.packet
    }

    /// The reason why the signature cannot be understood, if there is one, and its expiry.
    pub(super) fn terms(&self) -> (Option<String>, Option<Time>) {
        let Some(parsed) = packet::signature(&self.packet) else { return (Some("it is damaged".into()), None) };
        (unknown_critical(&parsed), parsed.signature_expiration_time().map(Time::from))
    }

    /// Verifies the signature if that takes only microseconds. Returns whether the result for this key is now known.
    pub(super) fn try_quickly(&mut self, key: &AnyKey, fingerprint: &Fingerprint) -> bool {
        let is_confirmed = |parsed| crypto::confirms_quickly(key, &parsed, &self.digest);
        if self.result(key, fingerprint).is_none() && packet::signature(&self.packet).is_some_and(is_confirmed) {
            self.tried.insert(fingerprint.clone(), true);
        }
        self.result(key, fingerprint).is_some()
    }

    pub(super) fn verifies_with(&mut self, key: &AnyKey, fingerprint: &Fingerprint) -> bool {
        let verify = || packet::signature(&self.packet).is_some_and(|it| crypto::verifies(key, &it, &self.digest));
        let result = self.result(key, fingerprint).unwrap_or_else(verify);
        self.tried.insert(fingerprint.clone(), result);
        result
    }

    /// The cached result for a key. A failure on a curve that Sequoia lacks is ignored, as data format 1 has one for
    /// every such signature.
    fn result(&self, key: &AnyKey, fingerprint: &Fingerprint) -> Option<bool> {
        self.tried.get(fingerprint).copied().filter(|verifies| *verifies || !crypto::is_beyond_sequoia(key))
    }
}

/// Describes the first critical subpacket that is not understood, which invalidates a signature (RFC 9580, section
/// 5.2.3.7).
pub(super) fn unknown_critical(signature: &Parsed) -> Option<String> {
    use SubpacketTag::{Private, Reserved, Unknown};
    let mut critical = signature.hashed_area().iter().filter(|subpacket| subpacket.critical());
    critical.find_map(|subpacket| match (subpacket.value(), subpacket.tag()) {
        (SubpacketValue::NotationData(notation), _) => {
            Some(format!("it has the unknown critical notation {}", quoted(notation.name())))
        }
        (SubpacketValue::Unknown { .. }, tag) | (_, tag @ (Private(_) | Reserved(_) | Unknown(_))) => {
            Some(format!("it has the unknown critical subpacket {}", u8::from(tag)))
        }
        _ => None,
    })
}
