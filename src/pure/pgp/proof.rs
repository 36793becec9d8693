//! Verifies a certificate's self-signatures, and picks the few that determine the state of its keys, within a work
//! budget.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::SystemTime;

use sequoia_openpgp::packet::signature::subpacket::{SubpacketTag, SubpacketValue};
use sequoia_openpgp::packet::{Signature, UserID};
use sequoia_openpgp::types::SignatureType;

use super::packet::{self, AnyKey, RawPacket};
use super::signature::unknown_critical;
use super::{Certificate, Revocation, crypto};

pub const MAX_USER_IDS: usize = 16;
/// If there are more candidates than this, those that fail the two-byte digest check are skipped. With fewer, all are
/// verified, since some real signatures fail that check.
const FEW: usize = 64;
/// The cost of parsing and hashing one signature, in the unit of [`crypto::cost`].
const READING: u64 = 10;

/// The work that is left, in estimated microseconds. It is counted, not timed, so that results do not vary.
pub struct Budget(u64);

/// There is more to check than the budget allows.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("there are more packets than can be checked")]
pub struct TooCostly;

/// A signature that verified.
pub struct Proof<'a> {
    pub raw: &'a RawPacket,
    pub signature: Signature,
}

/// What a primary key has signed about itself.
#[derive(Default)]
pub struct PrimaryProofs<'a> {
    pub revocation: Option<Proof<'a>>,
    pub direct: Option<Proof<'a>>,
    /// The user IDs that were signed last, each with its newest signature, newest first.
    pub user_ids: Vec<(&'a RawPacket, Proof<'a>)>,
}

/// What a primary key and one of its subkeys have signed about each other.
pub struct SubkeyProofs<'a> {
    pub revocation: Option<Proof<'a>>,
    pub binding: Option<Proof<'a>>,
    /// A binding with a back-signature, by which the subkey agrees to belong to the primary key.
    pub agreement: Option<&'a RawPacket>,
}

pub struct Prover<'a> {
    pub primary: &'a AnyKey,
    pub budget: &'a mut Budget,
}

#[derive(Clone, Copy)]
enum Subject<'a> {
    Primary,
    UserId(&'a RawPacket),
    Subkey(&'a AnyKey),
}

impl Budget {
    /// A budget that is enough for an ordinary certificate, and too small to delay other requests.
    pub fn small() -> Self {
        Self(100_000)
    }

    pub fn large() -> Self {
        Self(10_000_000)
    }

    /// Whether this is a large budget of which little has been spent.
    pub fn is_large(&self) -> bool {
        self.0 > Self::small().0
    }

    pub(super) fn spend(&mut self, cost: u64) -> Result<(), TooCostly> {
        self.0 = self.0.checked_sub(cost).ok_or(TooCostly)?;
        Ok(())
    }
}

impl Prover<'_> {
    /// Verifies what the primary key has signed about itself. `bare` are revocations that arrived without a key.
    pub fn primary<'a>(
        &mut self,
        certificate: &'a Certificate,
        bare: &[&'a RawPacket],
    ) -> Result<PrimaryProofs<'a>, TooCostly> {
        use SignatureType::{CasualCertification, GenericCertification, PersonaCertification, PositiveCertification};
        let revocation = self.revocation(certificate.signatures.iter().chain(bare.iter().copied()))?;
        let direct = self.newest(&certificate.signatures, &[SignatureType::DirectKey], Subject::Primary)?;
        let mut user_ids = Vec::new();
        for (id, signatures) in &certificate.user_ids {
            let kinds = [GenericCertification, PersonaCertification, CasualCertification, PositiveCertification];
            user_ids.extend(self.newest(signatures, &kinds, Subject::UserId(id))?.map(|proof| (id, proof)));
            user_ids.sort_by_key(|(id, proof)| (Reverse(proof.signature.signature_creation_time()), *id));
            user_ids.truncate(MAX_USER_IDS);
        }
        Ok(PrimaryProofs { revocation, direct, user_ids })
    }

    /// The valid revocation of the primary key that invalidates the most signatures.
    pub fn revocation<'a>(
        &mut self,
        all: impl IntoIterator<Item = &'a RawPacket>,
    ) -> Result<Option<Proof<'a>>, TooCostly> {
        self.first(all, &[SignatureType::KeyRevocation], Subject::Primary, severity)
    }

    pub fn user_id_revocation<'a>(
        &mut self,
        id: &RawPacket,
        all: &'a BTreeSet<RawPacket>,
    ) -> Result<Option<Proof<'a>>, TooCostly> {
        self.newest(all, &[SignatureType::CertificationRevocation], Subject::UserId(id))
    }

    /// Verifies a subkey's bindings and revocations. `all` may include signatures about other subkeys.
    pub fn subkey<'a>(
        &mut self,
        subkey: &AnyKey,
        all: impl Iterator<Item = &'a RawPacket> + Clone,
    ) -> Result<SubkeyProofs<'a>, TooCostly> {
        let subject = Subject::Subkey(subkey);
        Ok(SubkeyProofs {
            revocation: self.first(all.clone(), &[SignatureType::SubkeyRevocation], subject, severity)?,
            binding: self.newest(all.clone(), &[SignatureType::SubkeyBinding], subject)?,
            agreement: self.agreement(subkey, all)?,
        })
    }

    /// Finds a valid back-signature. Only the subkey's owner can make one, so it counts whichever packet carries it.
    pub fn agreement<'a>(
        &mut self,
        subkey: &AnyKey,
        all: impl Iterator<Item = &'a RawPacket>,
    ) -> Result<Option<&'a RawPacket>, TooCostly> {
        let bindings = self.of_kinds(all, &[SignatureType::SubkeyBinding])?;
        for raw in &bindings {
            let Some(binding) = self.read(raw)? else { continue };
            for subpacket in binding.subpackets(SubpacketTag::EmbeddedSignature) {
                let SubpacketValue::EmbeddedSignature(back) = subpacket.value() else { continue };
                self.budget.spend(READING)?;
                let digest = self.digest(back, Subject::Subkey(subkey), bindings.len());
                if let Some(digest) = digest.filter(|_| back.typ() == SignatureType::PrimaryKeyBinding)
                    && self.verifies(subkey, back, &digest)?
                {
                    return Ok(Some(raw));
                }
            }
        }
        Ok(None)
    }

    fn newest<'a>(
        &mut self,
        all: impl IntoIterator<Item = &'a RawPacket>,
        kinds: &[SignatureType],
        subject: Subject,
    ) -> Result<Option<Proof<'a>>, TooCostly> {
        let age = |it: &Signature| -> Option<Reverse<SystemTime>> {
            it.signature_creation_time().filter(|_| unknown_critical(it).is_none()).map(Reverse)
        };
        self.first(all, kinds, subject, age)
    }

    /// The valid signature with the lowest rank. Ties are broken by the digest, which no stranger can change.
    fn first<'a, R: Ord>(
        &mut self,
        all: impl IntoIterator<Item = &'a RawPacket>,
        kinds: &[SignatureType],
        subject: Subject,
        rank: impl Fn(&Signature) -> Option<R>,
    ) -> Result<Option<Proof<'a>>, TooCostly> {
        let fitting = self.of_kinds(all, kinds)?;
        let mut ranked = Vec::new();
        for raw in &fitting {
            let Some(signature) = self.read(raw)? else { continue };
            if let Some((rank, digest)) = rank(&signature).zip(self.digest(&signature, subject, fitting.len())) {
                ranked.push((rank, digest, raw.len(), *raw));
            }
        }
        ranked.sort();
        for (_, digest, _, raw) in ranked {
            if let Some(signature) = self.read(raw)?
                && self.verifies(self.primary, &signature, &digest)?
            {
                return Ok(Some(Proof { raw, signature }));
            }
        }
        Ok(None)
    }

    fn of_kinds<'a>(
        &mut self,
        all: impl IntoIterator<Item = &'a RawPacket>,
        kinds: &[SignatureType],
    ) -> Result<Vec<&'a RawPacket>, TooCostly> {
        let mut seen = 0;
        let fitting = all.into_iter().inspect(|_| seen += 1).filter(|raw| kinds.contains(&packet::kind(raw))).collect();
        self.budget.spend(1 + seen / 8).map(|()| fitting)
    }

    fn read(&mut self, raw: &RawPacket) -> Result<Option<Signature>, TooCostly> {
        self.budget.spend(READING + raw.len() as u64 / 16).map(|()| packet::signature(raw))
    }

    fn verifies(&mut self, key: &AnyKey, signature: &Signature, digest: &[u8]) -> Result<bool, TooCostly> {
        self.budget.spend(crypto::cost(key).unwrap_or(0)).map(|()| crypto::verifies(key, signature, digest))
    }

    /// The digest that a signature must match if it is about `subject`. `among` is the count of candidates: see
    /// [`FEW`].
    fn digest(&self, signature: &Signature, subject: Subject, among: usize) -> Option<Vec<u8>> {
        let mut hash = signature.hash_algo().context().ok()?.for_signature(signature.version());
        let primary = self.primary.role_as_primary();
        let hashed = match subject {
            Subject::Primary => signature.hash_direct_key(&mut hash, primary),
            Subject::UserId(id) => signature.hash_userid_binding(&mut hash, primary, &UserID::from(packet::body(id))),
            Subject::Subkey(key) if signature.typ() == SignatureType::PrimaryKeyBinding => {
                signature.hash_primary_key_binding(&mut hash, primary, key.role_as_subordinate())
            }
            Subject::Subkey(key) => signature.hash_subkey_binding(&mut hash, primary, key.role_as_subordinate()),
        };
        let digest = hashed.and_then(|()| hash.into_digest()).ok()?;
        (among <= FEW || digest.starts_with(signature.digest_prefix())).then_some(digest)
    }
}

fn severity(signature: &Signature) -> Option<impl Ord + use<>> {
    Some(Revocation::of(signature).severity())
}
