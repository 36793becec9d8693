//! The state of one key (its certificates, bindings and revocations), and the checking of a signature against it.
//!
//! The state is a function of the set of packets that mention the key, whatever their order and source.

use std::collections::{BTreeMap, BTreeSet};

use sequoia_openpgp::types::SignatureType;

use super::packet::{self, AnyKey, RawPacket};
use super::proof::{Budget, Prover, TooCostly};
use super::{Certificate, Revocation, Signature, SignatureCheck, Status, crypto, view};
use crate::pure::base::fingerprint::Fingerprint;

const MAX_BARE: usize = 16;

/// All stored certificates and revocations that concern one issuer, which is the key that a signature names.
#[derive(Clone, Default)]
pub struct Seen {
    pub certificates: Vec<Certificate>,
    /// The keys whose bare revocation a server gave in answer to a lookup of the issuer.
    pub answered_with: BTreeSet<Fingerprint>,
    /// The key server that each certificate came from, for links.
    pub servers: BTreeMap<Fingerprint, String>,
}

/// The verified state of every key that one issuer can mean. A key ID can name several keys.
#[derive(Debug, Default)]
pub struct KeyKnowledge {
    keys: Vec<KnownKey>,
    /// Revocations that cannot be verified without the key. They count until the key's own certificate shows them to be
    /// forged.
    bare: Vec<SignatureCheck>,
}

#[derive(Debug)]
struct KnownKey {
    key: AnyKey,
    fingerprint: Fingerprint,
    /// The key as each certificate shows it. Never empty.
    views: Vec<SignatureCheck>,
    /// The key has itself signed that it is a primary key, or someone's subkey. Anyone else could present it as either.
    is_settled: bool,
}

/// The packets of all the certificates, indexed for lookups.
struct Packets<'a> {
    seen: &'a Seen,
    whole: Vec<Certificate>,
    bare: Vec<Certificate>,
    budget: &'a mut Budget,
}

impl KeyKnowledge {
    pub fn new(issuer: &Fingerprint, seen: &Seen, budget: &mut Budget) -> Result<Self, TooCostly> {
        let (whole, bare) = Certificate::unite(seen.certificates.clone()).into_iter().partition(Certificate::has_key);
        let mut packets = Packets { seen, whole, bare, budget };
        let mut known = Self::default();
        for (fingerprint, key) in packets.keys(issuer) {
            known.keys.push(packets.known_key(fingerprint, key)?);
        }
        if !known.is_settled() {
            known.bare = packets.bare_revocations(issuer)?;
        }
        Ok(known)
    }

    /// Whether the key's own certificate is stored. Nothing else ends the search for the key.
    pub fn is_settled(&self) -> bool {
        self.keys.iter().any(|key| key.is_settled)
    }

    /// Whether signatures can be checked.
    pub fn has_key(&self) -> bool {
        !self.keys.is_empty()
    }

    /// The key as its own certificate shows it.
    pub fn summary(&self) -> Option<&SignatureCheck> {
        self.bare.first().or_else(|| self.keys.first()?.views.first())
    }

    /// Brings a recorded check up to date with what is known of its key. The signature is not verified again.
    pub fn update(&self, recorded: &mut SignatureCheck) {
        let views = self.keys.iter().flat_map(|key| &key.views);
        let same = self.bare.iter().chain(views).find(|view| view.signer() == recorded.signer());
        let Some(today) = self.bare.first().or(same).or(self.summary()) else {
            *recorded =
                SignatureCheck { signature: recorded.signature.take(), ..SignatureCheck::new(Status::KeyNotFound) };
            return;
        };
        recorded.revoke(today.revocation.clone());
        recorded.expires = today.expires;
        recorded.may_not_sign = today.may_not_sign;
        if today.status == Status::KeyRevoked {
            recorded.status = Status::KeyRevoked;
        }
    }

    /// Whether the named certificate is the key's own, or holds the key as a back-signed subkey.
    pub fn rests_on(&self, name: &Fingerprint) -> bool {
        let views = self.keys.iter().filter(|key| key.is_settled).flat_map(|key| &key.views);
        views.filter_map(SignatureCheck::signer).any(|signer| signer.overlaps(name))
    }

    /// An estimate of the kilobytes that this takes in memory.
    pub fn weight(&self) -> usize {
        1 + self.bare.len() + self.keys.iter().map(|key| key.views.len()).sum::<usize>()
    }

    /// Makes the checks that take microseconds, and returns whether [`Self::examine`] is left with no slow ones.
    pub fn try_quickly(&self, signature: &mut Signature) -> bool {
        self.keys.iter().all(|known| signature.try_quickly(&known.key, &known.fingerprint))
    }

    /// Checks a signature against these keys. The result is cached in `signature`, so that it is computed once.
    pub fn examine(&self, signature: &mut Signature) -> Vec<SignatureCheck> {
        let (flaw, signature_expires) = signature.terms();
        let signer = self.keys.iter().find(|known| signature.verifies_with(&known.key, &known.fingerprint));
        let mut checks = match (signer, self.keys.first()) {
            (Some(signer), _) if self.bare.is_empty() => signer.views.clone(),
            (Some(signer), _) => self.bare.iter().chain(&signer.views[1..]).cloned().collect(),
            (None, Some(named)) if crypto::cost(&named.key).is_some() => {
                vec![SignatureCheck { status: Status::Invalid, ..named.views[0].clone() }]
            }
            (None, _) if !self.bare.is_empty() => self.bare.clone(),
            (None, Some(named)) => {
                vec![named.views[0].clone().unreadable("its key is of a kind that cannot be checked")]
            }
            (None, None) => vec![SignatureCheck::new(Status::KeyNotFound)],
        };
        for check in &mut checks {
            (check.signature, check.signature_expires) = (Some(signature.info.clone()), signature_expires);
            if let Some(flaw) = flaw.as_ref().filter(|_| check.status == Status::Valid && !check.is_voided()) {
                *check = check.clone().unreadable(flaw);
            }
        }
        checks
    }
}

impl Packets<'_> {
    /// The primary keys and subkeys that a fingerprint or key ID can mean, in any of the certificates.
    fn keys(&self, name: &Fingerprint) -> BTreeMap<Fingerprint, AnyKey> {
        let raws = self.whole.iter().flat_map(|certificate| {
            let subkeys = certificate.subkeys.iter().map(|(name, subkey)| (name, &subkey.packet));
            certificate.primary.iter().map(|raw| (&certificate.name, raw)).chain(subkeys)
        });
        let named: BTreeMap<_, _> = raws.filter(|(own, _)| own.overlaps(name)).collect();
        named.into_iter().filter_map(|(own, raw)| Some((own.clone(), packet::key(raw)?))).collect()
    }

    fn known_key(&mut self, fingerprint: Fingerprint, key: AnyKey) -> Result<KnownKey, TooCostly> {
        let empty = Certificate::new(fingerprint.clone(), None);
        let as_primary = self.whole.iter().find(|certificate| certificate.name == fingerprint);
        let own = as_primary.unwrap_or(&empty);
        let proofs = Prover { primary: &key, budget: self.budget }.primary(own, &bare_of(&self.bare, &fingerprint))?;
        let mut alone = view::of_primary(&key, own, &proofs, self.seen.servers.get(&fingerprint));
        let is_self_signed = proofs.revocation.is_some() || proofs.direct.is_some() || !proofs.user_ids.is_empty();
        let is_seen_as_primary = as_primary.is_some();

        let mut views = self.subkey_views(&fingerprint, &key, true)?;
        views.extend(is_self_signed.then(|| alone.clone()));
        let is_settled = !views.is_empty();
        if is_settled {
            let revocation = views.iter().filter_map(|view| view.revocation.clone()).min_by_key(Revocation::severity);
            views.iter_mut().for_each(|view| view.revoke(revocation.clone()));
        } else {
            views = self.subkey_views(&fingerprint, &key, false)?;
            // A subkey that cannot sign has no back-signature, so only its primary key's binding can describe it.
            alone.may_not_sign = !is_seen_as_primary && !views.is_empty() && views.iter().all(|view| view.may_not_sign);
            views.insert(0, alone);
        }
        Ok(KnownKey { key, fingerprint, views, is_settled })
    }

    /// The key as a subkey, in each certificate that binds it, with a back-signature or without.
    fn subkey_views(
        &mut self,
        name: &Fingerprint,
        key: &AnyKey,
        agreed: bool,
    ) -> Result<Vec<SignatureCheck>, TooCostly> {
        let mut views = Vec::new();
        for certificate in self.whole.iter().filter(|certificate| certificate.subkeys.contains_key(name)) {
            self.budget.spend(20 + self.bare.len() as u64 / 8)?;
            let Some(primary) = certificate.primary.as_deref().and_then(packet::key) else { continue };
            let bare = bare_of(&self.bare, &certificate.name);
            let mut prover = Prover { primary: &primary, budget: self.budget };
            if prover.agreement(key, certificate.key_signatures())?.is_some() != agreed {
                continue;
            }
            let proofs = prover.subkey(key, certificate.key_signatures().chain(bare.iter().copied()))?;
            let Some(binding) = &proofs.binding else { continue };
            let server = self.seen.servers.get(&certificate.name);
            let of_primary = view::of_primary(&primary, certificate, &prover.primary(certificate, &bare)?, server);
            let revocation = proofs.revocation.as_ref().map(|proof| Revocation::of(&proof.signature));
            views.push(SignatureCheck {
                one_sided: !agreed,
                ..view::of_subkey(key, &binding.signature, revocation, of_primary)
            });
        }
        Ok(views)
    }

    /// The bare revocations of the issuer, or else those that servers sent for it. Any that is known to be forged is
    /// left out.
    fn bare_revocations(&mut self, issuer: &Fingerprint) -> Result<Vec<SignatureCheck>, TooCostly> {
        let mut checks = Vec::new();
        for bare in &self.bare {
            let is_own = bare.name.overlaps(issuer);
            if !is_own && !self.seen.answered_with.contains(&bare.name) {
                continue;
            }
            self.budget.spend(20 + self.whole.len() as u64)?;
            let revocations = || bare.signatures.iter().filter(|raw| packet::kind(raw) == SignatureType::KeyRevocation);
            let mut signatures = Vec::new();
            let keys = self.keys(&bare.name);
            for primary in keys.values().filter(|key| crypto::cost(key).is_some()) {
                signatures
                    .push(Prover { primary, budget: self.budget }.revocation(revocations())?.map(|it| it.signature));
            }
            let most_severe = if signatures.is_empty() {
                most_severe(revocations().filter_map(|raw| packet::signature(raw)))
            } else {
                most_severe(signatures.into_iter().flatten())
            };
            let server = self.seen.servers.get(&bare.name);
            checks
                .extend(most_severe.map(|revocation| (!is_own, view::of_bare(issuer, &bare.name, revocation, server))));
        }
        checks.sort_by_key(|(is_other, check)| (*is_other, check.revocation.as_ref().map(Revocation::severity)));
        checks.truncate(if matches!(checks.first(), Some((false, _))) { 1 } else { MAX_BARE });
        Ok(checks.into_iter().map(|(_, check)| check).collect())
    }
}

fn bare_of<'a>(bare: &'a [Certificate], name: &Fingerprint) -> Vec<&'a RawPacket> {
    bare.iter().filter(|bare| bare.name.overlaps(name)).flat_map(|bare| &bare.signatures).collect()
}

fn most_severe(signatures: impl Iterator<Item = sequoia_openpgp::packet::Signature>) -> Option<Revocation> {
    signatures.map(|signature| Revocation::of(&signature)).min_by_key(Revocation::severity)
}
