//! Chooses which packets of an incoming certificate to store: all that can ever affect a verdict, and little else.
//!
//! Anyone can add packets to a certificate on a key server, so storing all of them would let a stranger fill the store.

use std::collections::BTreeSet;

use sequoia_openpgp::types::SignatureType;

use super::packet::{self, RawPacket};
use super::proof::{Budget, MAX_USER_IDS, Prover, TooCostly};
use super::{Certificate, KeyKnowledge, Seen};
use crate::pure::base::fingerprint::Fingerprint;

/// Up to this size, a stored certificate keeps packets that newer ones have replaced.
const ROOMY: usize = 64 << 10;
const MAX_SIZE: usize = 1 << 20;
/// The most signatures kept that cannot be checked yet, because the key that they are by or about is missing.
const MAX_UNCHECKED: usize = 16;
const MAX_UNCHECKED_SIZE: usize = 8 << 10;

/// Where a certificate came from.
#[derive(Clone, Copy)]
pub enum KeySource<'a> {
    /// A keyring from whoever runs the gate.
    Operator,
    /// A key server or an upstream, in answer to a lookup of this key. Anyone may have written it.
    Stranger(&'a Fingerprint),
}

impl Certificate {
    /// Anyone can list a key as a subkey of their own. If an answer has more certificates than this, only the key's own
    /// are taken.
    pub const MAX_IN_AN_ANSWER: usize = 16;

    /// The certificates in which `key` is the primary key or a back-signed subkey, with their bare revocations.
    pub fn own_among(answer: &[Self], key: &Fingerprint, budget: &mut Budget) -> Result<Vec<Self>, TooCostly> {
        let mut seen = Seen { certificates: answer.to_vec(), ..Seen::default() };
        let known = KeyKnowledge::new(key, &seen, budget)?;
        seen.certificates.retain(|certificate| known.rests_on(&certificate.name));
        (1..=Self::MAX_IN_AN_ANSWER).contains(&seen.certificates.len()).then_some(seen.certificates).ok_or(TooCostly)
    }

    /// Merges this certificate into `stored`, and returns what to store. For bare revocations, `holder` is the
    /// certificate that they revoke, if it is known.
    pub fn merged_into(
        &self,
        stored: Option<&Self>,
        holder: Option<&Self>,
        source: KeySource,
        budget: &mut Budget,
    ) -> Result<Self, TooCostly> {
        let mut union = self.clone();
        stored.into_iter().for_each(|stored| union.merge(stored.clone()));
        if matches!(source, KeySource::Operator) && union.size() <= ROOMY {
            return Ok(union);
        }
        if !union.has_key() {
            return union.verified_revocations(holder, budget);
        }
        let is_wanted = |subkey: &Fingerprint| match source {
            KeySource::Operator => true,
            KeySource::Stranger(asked) => {
                asked.overlaps(subkey) || stored.is_some_and(|it| it.subkeys.contains_key(subkey))
            }
        };
        let verified_only = union.verified_only(is_wanted, budget)?;
        let mut grown = verified_only.clone();
        stored.into_iter().for_each(|stored| grown.merge(stored.clone()));
        [(grown, ROOMY), (verified_only, MAX_SIZE)]
            .into_iter()
            .find(|(it, most)| it.size() <= *most)
            .map(|it| it.0)
            .ok_or(TooCostly)
    }

    /// Only the primary key and its revocation. Whoever stole a key could pad its certificate past the work budget, and
    /// must not be able to hide the revocation that way.
    pub fn revoked_alone(&self, budget: &mut Budget) -> Option<Self> {
        let primary = packet::key(self.primary.as_ref()?)?;
        let proof = Prover { primary: &primary, budget }.revocation(&self.signatures).ok()??;
        Some(Self { signatures: [proof.raw.clone()].into(), ..Self::new(self.name.clone(), self.primary.clone()) })
    }

    /// The certificate with only its verified signatures. A subkey that has none is kept if `is_wanted` accepts it.
    fn verified_only(&self, is_wanted: impl Fn(&Fingerprint) -> bool, budget: &mut Budget) -> Result<Self, TooCostly> {
        let mut kept = Self::new(self.name.clone(), self.primary.clone());
        let Some(primary) = self.primary.as_deref().and_then(packet::key) else { return Ok(kept) };
        let mut prover = Prover { primary: &primary, budget };
        let proofs = prover.primary(self, &[])?;
        kept.signatures.extend(proofs.revocation.iter().chain(&proofs.direct).map(|proof| proof.raw.clone()));
        for (id, proof) in &proofs.user_ids {
            let revocation = prover.user_id_revocation(id, &self.user_ids[*id])?;
            kept.user_ids.insert((*id).clone(), revocation.iter().chain([proof]).map(|it| it.raw.clone()).collect());
        }
        if kept.user_ids.is_empty() {
            kept.user_ids.extend(self.user_ids.keys().take(MAX_USER_IDS).map(|id| (id.clone(), BTreeSet::new())));
        }
        for (name, subkey) in &self.subkeys {
            // Only for a subkey that is being looked for is it worth searching the whole certificate for misplaced
            // signatures.
            let anywhere = is_wanted(name).then(|| self.key_signatures()).into_iter().flatten();
            let here = subkey.signatures.iter().filter(|_| !is_wanted(name));
            let Some(key) = packet::key(&subkey.packet) else { continue };
            let proofs = prover.subkey(&key, anywhere.chain(here))?;
            let raws = proofs.revocation.iter().chain(&proofs.binding).map(|proof| proof.raw).chain(proofs.agreement);
            let raws: Vec<RawPacket> = raws.cloned().collect();
            if !raws.is_empty() || is_wanted(name) {
                kept.subkey(name.clone(), subkey.packet.clone()).extend(raws);
            }
        }
        kept.signatures.extend(unchecked(&self.signatures, SignatureType::SubkeyRevocation));
        Ok(kept)
    }

    fn verified_revocations(self, holder: Option<&Self>, budget: &mut Budget) -> Result<Self, TooCostly> {
        let primary = holder.and_then(|holder| packet::key(holder.primary.as_ref()?));
        let revocations = || self.signatures.iter().filter(|raw| packet::kind(raw) == SignatureType::KeyRevocation);
        let mut signatures: BTreeSet<RawPacket> = match &primary {
            Some(primary) => {
                Prover { primary, budget }.revocation(revocations())?.iter().map(|it| it.raw.clone()).collect()
            }
            // Any of the unchecked revocations may be the real one, so none can be dropped.
            None if revocations().map(|raw| raw.len()).sum::<usize>() > ROOMY => return Err(TooCostly),
            None => revocations().cloned().collect(),
        };
        signatures.extend(unchecked(&self.signatures, SignatureType::SubkeyRevocation));
        Ok(Self { signatures, ..self })
    }
}

fn unchecked(signatures: &BTreeSet<RawPacket>, kind: SignatureType) -> impl Iterator<Item = RawPacket> {
    let fitting = signatures.iter().filter(move |raw| packet::kind(raw) == kind && raw.len() <= MAX_UNCHECKED_SIZE);
    fitting.take(MAX_UNCHECKED).cloned()
}
