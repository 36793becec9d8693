//! What can be proved about a key from all the material that mentions it.

use sequoia_openpgp::packet::key::{PublicParts, UnspecifiedRole};
use sequoia_openpgp::packet::signature::subpacket::{SubpacketTag, SubpacketValue};
use sequoia_openpgp::packet::{Key, Signature};
use sequoia_openpgp::types::SignatureType;

use super::certificate::{Primary, Subkey};
use super::{Claim, Finding, KeyInfo, Material, Revocation, Status};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;

pub(super) type AnyKey = Key<PublicParts, UnspecifiedRole>;

/// Everything known under one issuer. A key ID can name several keys.
#[derive(Debug, Default)]
pub struct Known {
    keys: Vec<KnownKey>,
    /// A revocation that cannot be verified, since its key is not at hand.
    bare_revocation: Option<Finding>,
}

#[derive(Debug)]
struct KnownKey {
    key: AnyKey,
    fingerprint: Fingerprint,
    /// The key as each certificate shows it.
    views: Vec<Finding>,
    /// Seen as a primary key, or as a subkey that agreed to its primary. Otherwise its own certificate may be missing.
    settled: bool,
}

impl Known {
    /// Each material comes with the key server that it was found on.
    pub fn new(issuer: &Fingerprint, sources: &[(Material, Option<String>)]) -> Self {
        let bare: Vec<_> = sources.iter().filter(|(material, _)| !material.has_key()).collect();
        let loose: Vec<&Signature> = bare.iter().flat_map(|(material, _)| &material.signatures).collect();
        let mut known = Self::default();
        for (material, server) in sources {
            let Some(primary) = &material.primary else { continue };
            let certificate = Certificate { material, primary, loose: &loose, server: server.as_deref() };
            if issuer.overlaps(&material.name) {
                known.add(primary.role_as_unspecified(), Some(certificate.primary_view()));
            }
            for (subkey, signatures) in &material.subkeys {
                if issuer.overlaps(&fingerprint(subkey.role_as_unspecified())) {
                    known.add(subkey.role_as_unspecified(), certificate.subkey_view(subkey, signatures));
                }
            }
        }
        known.keys.iter_mut().for_each(KnownKey::reconcile);
        known.bare_revocation =
            bare.iter().find(|(material, _)| material.name.overlaps(issuer)).map(|(material, server)| {
                let fingerprint = if material.name.is_whole() { &material.name } else { issuer }.clone();
                let key_show_url = server.as_deref().map(|server| show_url(server, &fingerprint));
                let (master, uids, date) = (None, Vec::new(), None);
                Finding {
                    key: Some(KeyInfo {
                        fingerprint,
                        master,
                        uids,
                        version: 0,
                        algorithm: 0,
                        bits: 0,
                        date,
                        revoked: true,
                    }),
                    key_show_url,
                    revocation: gravest(material.signatures.iter().map(revocation)),
                    ..Finding::new(Status::KeyRevoked)
                }
            });
        known
    }

    /// Whether the key's own certificate, or a revocation in its place, is at hand.
    pub fn is_settled(&self) -> bool {
        self.keys.iter().any(|key| key.settled) || (self.keys.is_empty() && self.bare_revocation.is_some())
    }

    /// The key as its own certificate shows it.
    pub fn summary(&self) -> Option<&Finding> {
        self.keys.first().and_then(|key| key.views.first()).or(self.bare_revocation.as_ref())
    }

    /// Makes the quick checks, and tells whether that leaves [`Self::examine`] no slow ones.
    pub fn try_quickly(&self, claim: &mut Claim) -> bool {
        self.keys.iter().all(|known| claim.try_quickly(&known.key, &known.fingerprint))
    }

    /// Checks a signature against these keys. The claim remembers the result, so that it is computed once.
    pub fn examine(&self, claim: &mut Claim) -> Vec<Finding> {
        let signer = self.keys.iter().find(|known| claim.verifies_with(&known.key, &known.fingerprint));
        let mut findings = match (signer, self.keys.first(), &self.bare_revocation) {
            (Some(signer), ..) => signer.views.clone(),
            (None, Some(named), _) => {
                named.views.iter().take(1).map(|view| Finding { status: Status::Invalid, ..view.clone() }).collect()
            }
            (None, None, Some(revoked)) => vec![revoked.clone()],
            (None, None, None) => vec![Finding::new(Status::KeyNotFound)],
        };
        findings.iter_mut().for_each(|finding| finding.signature = Some(claim.info.clone()));
        findings
    }

    fn add(&mut self, key: &AnyKey, view: Option<Finding>) {
        let fingerprint = fingerprint(key);
        match self.keys.iter_mut().find(|known| known.fingerprint == fingerprint) {
            Some(known) => known.views.extend(view),
            None => {
                self.keys.push(KnownKey { key: key.clone(), fingerprint, views: Vec::from_iter(view), settled: false })
            }
        }
    }
}

impl KnownKey {
    /// Drops strangers' claims where the key has spoken for itself, and applies its revocations to every view.
    fn reconcile(&mut self) {
        self.settled = self.views.iter().any(|view| !view.one_sided);
        if self.settled {
            self.views.retain(|view| !view.one_sided);
            // Anyone can present a subkey as a bare primary key, so its real certificate speaks first.
            self.views.sort_by_key(|view| view.key.as_ref().is_some_and(|key| key.master.is_none()));
            let revocation = gravest(self.views.iter().filter_map(|view| view.revocation.clone()));
            self.views.iter_mut().for_each(|view| view.revocation.clone_from(&revocation));
        } else {
            self.views.insert(0, Finding { key: Some(info(&self.key)), ..Finding::new(Status::Valid) });
        }
        for view in &mut self.views {
            view.key.iter_mut().for_each(|key| key.revoked = view.revocation.is_some());
        }
    }
}

struct Certificate<'a> {
    material: &'a Material,
    primary: &'a Primary,
    /// Revocations that arrived without a key.
    loose: &'a [&'a Signature],
    server: Option<&'a str>,
}

impl Certificate<'_> {
    fn primary_view(&self) -> Finding {
        let verifies =
            |signature: &&Signature| signature.verify_primary_key_revocation(self.primary, self.primary).is_ok();
        let revocations = self.material.signatures.iter().chain(self.loose.iter().copied()).filter(verifies);
        Finding {
            key: Some(KeyInfo { uids: self.material.user_ids(), ..info(self.primary.role_as_unspecified()) }),
            key_show_url: self.server.map(|server| show_url(server, &self.material.name)),
            revocation: gravest(revocations.map(revocation)),
            expires: self.expiry(),
            ..Finding::new(Status::Valid)
        }
    }

    /// `None` if no binding signature verifies.
    fn subkey_view(&self, subkey: &Subkey, signatures: &[Signature]) -> Option<Finding> {
        let mut bindings: Vec<&Signature> =
            signatures.iter().filter(|signature| self.binds(signature, subkey)).collect();
        bindings.sort_by_key(|binding| binding.signature_creation_time());
        let expires = bindings.last()?.key_expiration_time(subkey).map(Time::from);
        let agrees =
            bindings.iter().flat_map(|binding| binding.subpackets(SubpacketTag::EmbeddedSignature)).any(|embedded| {
                matches!(embedded.value(), SubpacketValue::EmbeddedSignature(back)
                if back.verify_primary_key_binding(self.primary, subkey).is_ok())
            });
        let revokes =
            |signature: &&Signature| signature.verify_subkey_revocation(self.primary, self.primary, subkey).is_ok();
        let primary = self.primary_view();
        let master = Some(self.material.name.clone());
        Some(Finding {
            key: Some(KeyInfo { master, uids: self.material.user_ids(), ..info(subkey.role_as_unspecified()) }),
            revocation: gravest(signatures.iter().filter(revokes).map(revocation).chain(primary.revocation)),
            expires: expires.into_iter().chain(primary.expires).min(),
            one_sided: !agrees,
            ..primary
        })
    }

    /// Sequoia's own check also demands the subkey's agreement, which old keys lack.
    fn binds(&self, signature: &Signature, subkey: &Subkey) -> bool {
        let verify = || {
            let mut hash = signature.hash_algo().context()?.for_signature(signature.version());
            signature.hash_subkey_binding(&mut hash, self.primary, subkey)?;
            signature.verify_digest(self.primary, hash.into_digest()?)
        };
        signature.typ() == SignatureType::SubkeyBinding && verify().is_ok()
    }

    /// By the newest self-signature that verifies.
    fn expiry(&self) -> Option<Time> {
        let on_user_ids =
            self.material.user_ids.iter().flat_map(|(id, all)| all.iter().map(move |one| (Some(id), one)));
        let mut candidates: Vec<_> =
            on_user_ids.chain(self.material.signatures.iter().map(|one| (None, one))).collect();
        candidates.iter().find(|(_, signature)| signature.key_validity_period().is_some())?;
        // Up to version 4, the signatures on user IDs carry the expiry; from version 6, direct ones do.
        candidates.sort_by_key(|(id, signature)| {
            (id.is_some() == (self.primary.version() < 6), signature.signature_creation_time())
        });
        let (_, newest) = candidates.into_iter().rev().find(|(id, signature)| match id {
            Some(id) => signature.verify_userid_binding(self.primary, self.primary, id).is_ok(),
            None => signature.verify_direct_key(self.primary, self.primary).is_ok(),
        })?;
        newest.key_expiration_time(self.primary).map(Time::from)
    }
}

fn fingerprint(key: &AnyKey) -> Fingerprint {
    Fingerprint::from_bytes(key.fingerprint().as_bytes())
}

fn info(key: &AnyKey) -> KeyInfo {
    KeyInfo {
        fingerprint: fingerprint(key),
        master: None,
        uids: Vec::new(),
        version: key.version(),
        algorithm: key.pk_algo().into(),
        bits: key.mpis().bits().unwrap_or(0),
        date: Some(key.creation_time().into()),
        revoked: false,
    }
}

fn show_url(server: &str, key: &Fingerprint) -> String {
    format!("{server}/pks/lookup?op=vindex&fingerprint=on&search={key}")
}

fn revocation(signature: &Signature) -> Revocation {
    let (reason, description) =
        signature.reason_for_revocation().map_or((0, &[][..]), |(code, text)| (code.into(), text));
    let reason_as_string = match reason {
        0 => "No reason specified",
        1 => "Key is superseded",
        2 => "Key material has been compromised",
        3 => "Key is retired and no longer used",
        32 => "User ID information is no longer valid",
        _ => "Unknown reason",
    };
    Revocation {
        date: signature.signature_creation_time().map(Time::from).unwrap_or_default(),
        reason,
        description: String::from_utf8_lossy(description).into_owned(),
        reason_as_string: reason_as_string.to_owned(),
    }
}

/// The revocation that voids the most signatures.
fn gravest(revocations: impl Iterator<Item = Revocation>) -> Option<Revocation> {
    revocations.min_by_key(|revocation| (revocation.voids_from(), revocation.date))
}
