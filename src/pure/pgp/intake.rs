//! What is stored of a certificate that arrives: all that can ever decide something, and little else.

use std::collections::BTreeSet;

use sequoia_openpgp::types::SignatureType;

use super::packet::{self, RawPacket};
use super::proof::{Budget, MAX_USER_IDS, Prover, TooCostly};
use super::{Certificate, KeyKnowledge, Seen};
use crate::pure::base::fingerprint::Fingerprint;

/// Up to this size, a stored certificate keeps packets that newer ones have replaced.
const ROOMY: usize = 64 << 10;
const MAX_SIZE: usize = 1 << 20;
/// Signatures that cannot be checked yet, as the key that they are by or about is missing.
const MAX_UNCHECKED: usize = 16;
const MAX_UNCHECKED_SIZE: usize = 8 << 10;

/// Who gave a certificate.
#[derive(Clone, Copy)]
pub enum KeySource<'a> {
    /// Whoever runs the gate.
    Operator,
    /// Anyone, in answer to a lookup of this key.
    Stranger(&'a Fingerprint),
}

impl Certificate {
    /// Any number of strangers can list a key as their subkey. Past this, only its own certificates are taken.
    pub const MAX_IN_AN_ANSWER: usize = 16;

    /// Those that `key` has agreed to be in, and their bare revocations.
    pub fn own_among(answer: &[Self], key: &Fingerprint, budget: &mut Budget) -> Result<Vec<Self>, TooCostly> {
        let mut seen = Seen { certificates: answer.to_vec(), ..Seen::default() };
        let known = KeyKnowledge::new(key, &seen, budget)?;
        seen.certificates.retain(|certificate| known.rests_on(&certificate.name));
        (1..=Self::MAX_IN_AN_ANSWER).contains(&seen.certificates.len()).then_some(seen.certificates).ok_or(TooCostly)
    }

    /// What to store in place of `stored`. For bare revocations, `holder` is the certificate that they name, if any.
    pub fn taken_in(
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
            return union.bare_essence(holder, budget);
        }
        let is_wanted = |subkey: &Fingerprint| match source {
            KeySource::Operator => true,
            KeySource::Stranger(asked) => {
                asked.overlaps(subkey) || stored.is_some_and(|it| it.subkeys.contains_key(subkey))
            }
        };
        let essence = union.essence(is_wanted, budget)?;
        let mut grown = essence.clone();
        stored.into_iter().for_each(|stored| grown.merge(stored.clone()));
        [(grown, ROOMY), (essence, MAX_SIZE)]
            .into_iter()
            .find(|(it, most)| it.size() <= *most)
            .map(|it| it.0)
            .ok_or(TooCostly)
    }

    /// The primary key with its revocation. A thief can make the whole too costly, and must not hide this by that.
    pub fn revoked_alone(&self, budget: &mut Budget) -> Option<Self> {
        let primary = packet::key(self.primary.as_ref()?)?;
        let proof = Prover { primary: &primary, budget }.revocation(&self.signatures).ok()??;
        Some(Self { signatures: [proof.raw.clone()].into(), ..Self::new(self.name.clone(), self.primary.clone()) })
    }

    /// Only the proofs. A subkey that has none stays if it `is_wanted`.
    fn essence(&self, is_wanted: impl Fn(&Fingerprint) -> bool, budget: &mut Budget) -> Result<Self, TooCostly> {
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
            // Only a subkey that is looked for is worth a search of the whole certificate.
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

    fn bare_essence(self, holder: Option<&Self>, budget: &mut Budget) -> Result<Self, TooCostly> {
        let primary = holder.and_then(|holder| packet::key(holder.primary.as_ref()?));
        let revocations = || self.signatures.iter().filter(|raw| packet::kind(raw) == SignatureType::KeyRevocation);
        let mut signatures: BTreeSet<RawPacket> = match &primary {
            Some(primary) => {
                Prover { primary, budget }.revocation(revocations())?.iter().map(|it| it.raw.clone()).collect()
            }
            // Any of them may be the real one, so none can be dropped.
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
