//! OpenPGP keys made on the spot.

use std::io::Write;
use std::time::{Duration, SystemTime};

use sequoia_openpgp::armor::{Kind, Writer};
use sequoia_openpgp::cert::prelude::*;
use sequoia_openpgp::crypto::KeyPair;
use sequoia_openpgp::packet::key::{PublicParts, SubordinateRole};
use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::packet::{Key, Signature};
use sequoia_openpgp::serialize::stream::{self, Compressor, LiteralWriter, Message};
use sequoia_openpgp::serialize::{Serialize, SerializeInto};
use sequoia_openpgp::types::{KeyFlags, ReasonForRevocation, SignatureType};
use sequoia_openpgp::{Cert, Packet};

/// Signs with its subkey if it has one. Its keys are 100 days old.
#[derive(Clone)]
pub struct Signer(pub Cert);

impl Signer {
    pub fn new(user_id: &str) -> Self {
        Self::built(user_id, |builder| builder)
    }

    pub fn with_subkey(user_id: &str) -> Self {
        Self::built(user_id, CertBuilder::add_signing_subkey)
    }

    pub fn built(user_id: &str, adjust: impl FnOnce(CertBuilder<'static>) -> CertBuilder<'static>) -> Self {
        let flags = KeyFlags::empty().set_certification().set_signing();
        let builder =
            CertBuilder::new().add_userid(user_id).set_primary_key_flags(flags).set_creation_time(Self::days_ago(100));
        Self(adjust(builder).generate().unwrap().0)
    }

    pub fn days_ago(days: u64) -> SystemTime {
        SystemTime::now() - Duration::from_secs(days * 86_400)
    }

    /// The primary key's, as a keys map writes it.
    pub fn fingerprint(&self) -> String {
        format!("0x{}", self.0.fingerprint().to_hex())
    }

    pub fn signing_fingerprint(&self) -> String {
        format!("0x{}", self.signing_pair().public().fingerprint().to_hex())
    }

    pub fn key_ids(&self) -> Vec<String> {
        self.0.keys().map(|key| key.key().keyid().to_hex()).collect()
    }

    pub fn public(&self) -> Vec<u8> {
        self.0.armored().to_vec().unwrap()
    }

    pub fn packets(&self) -> Vec<Packet> {
        self.0.clone().strip_secret_key_material().into_packets().collect()
    }

    pub fn sign(&self, content: &[u8]) -> Vec<u8> {
        self.sign_as(SignatureBuilder::new(SignatureType::Binary), content)
    }

    pub fn sign_as(&self, builder: SignatureBuilder, content: &[u8]) -> Vec<u8> {
        Self::armor(Kind::Signature, [self.signature(builder, content).into()])
    }

    pub fn signature(&self, builder: SignatureBuilder, content: &[u8]) -> Signature {
        builder.sign_message(&mut self.signing_pair(), content).unwrap()
    }

    /// A compressed message that holds the content and its signature.
    pub fn sign_inline(&self, content: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let message = Compressor::new(Message::new(&mut bytes)).build().unwrap();
        let message = stream::Signer::new(message, self.signing_pair()).unwrap().build().unwrap();
        let mut message = LiteralWriter::new(message).build().unwrap();
        message.write_all(content).unwrap();
        message.finalize().unwrap();
        bytes
    }

    /// A revocation of the primary key, made ten days ago.
    pub fn revocation(&self, reason: ReasonForRevocation) -> Signature {
        let builder = CertRevocationBuilder::new().set_reason_for_revocation(reason, b"see the notice").unwrap();
        builder
            .set_signature_creation_time(Self::days_ago(10))
            .unwrap()
            .build(&mut self.primary_pair(), &self.0, None)
            .unwrap()
    }

    pub fn revoked(&self, reason: ReasonForRevocation) -> Self {
        Self(self.0.clone().insert_packets(self.revocation(reason)).unwrap().0)
    }

    /// What Hockeypuck answers for a revoked key.
    pub fn bare_revocation(&self) -> Vec<u8> {
        Self::armor(Kind::PublicKey, [self.revocation(ReasonForRevocation::KeyCompromised).into()])
    }

    /// A bare revocation that names this signer, and that someone else made.
    pub fn forged_revocation(&self) -> Vec<u8> {
        Self::armor(Kind::PublicKey, [self.forged_revocation_packet().into()])
    }

    pub fn forged_revocation_packet(&self) -> Signature {
        let builder = SignatureBuilder::new(SignatureType::KeyRevocation).set_issuer_fingerprint(self.0.fingerprint());
        builder.unwrap().sign_direct_key(&mut Self::new("forger").primary_pair(), self.0.primary_key().key()).unwrap()
    }

    /// This certificate, which binds the signing key of `owner` as its subkey without that key's agreement.
    pub fn claiming(&self, owner: &Self, and_revoke: bool) -> Vec<u8> {
        let (key, pair) = (owner.signing_key(), &mut self.primary_pair());
        let binding =
            SignatureBuilder::new(SignatureType::SubkeyBinding).sign_subkey_binding(pair, None, &key).unwrap();
        let revocation =
            SubkeyRevocationBuilder::new().set_reason_for_revocation(ReasonForRevocation::KeyCompromised, b"");
        let revocation = revocation.unwrap().build(pair, &self.0, &key, None).unwrap();
        let extra = [Packet::from(key), binding.into()].into_iter().chain(and_revoke.then(|| revocation.into()));
        Self::armor(Kind::PublicKey, self.packets().into_iter().chain(extra))
    }

    /// The signing key as a primary key with nothing else, as anyone can present it.
    pub fn misplaced(&self) -> Vec<u8> {
        Self::armor(Kind::PublicKey, [self.signing_key().role_into_primary().into()])
    }

    pub fn signing_key(&self) -> Key<PublicParts, SubordinateRole> {
        self.signing_pair().public().clone().take_secret().0.role_into_subordinate()
    }

    pub fn armor(kind: Kind, packets: impl IntoIterator<Item = Packet>) -> Vec<u8> {
        let mut writer = Writer::new(Vec::new(), kind).unwrap();
        packets.into_iter().for_each(|packet| packet.serialize(&mut writer).unwrap());
        writer.finalize().unwrap()
    }

    pub fn primary_pair(&self) -> KeyPair {
        self.0.primary_key().key().clone().parts_into_secret().unwrap().into_keypair().unwrap()
    }

    pub fn signing_pair(&self) -> KeyPair {
        self.0.keys().secret().last().unwrap().key().clone().into_keypair().unwrap()
    }
}
