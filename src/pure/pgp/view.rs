//! Describes a key as one certificate shows it (user IDs, expiry, flags, revocation), in a `SignatureCheck` that has no
//! signature yet.

use sequoia_openpgp::packet::Signature;

use super::packet::{self, AnyKey};
use super::proof::{MAX_USER_IDS, PrimaryProofs};
use super::{Certificate, KeyInfo, Revocation, SignatureCheck, Status, crypto};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;

/// A user ID or a revocation's reason goes into every record about the key, so it is cut to this many characters.
const MAX_TEXT_LENGTH: usize = 512;

pub fn of_primary(
    key: &AnyKey,
    certificate: &Certificate,
    proofs: &PrimaryProofs,
    server: Option<&String>,
) -> SignatureCheck {
    let mut signed: Vec<_> = proofs.user_ids.iter().collect();
    signed.sort_by_key(|(_, proof)| proof.signature.primary_userid() != Some(true));
    // Gradle's keyrings have user IDs with no signature.
    let unsigned = certificate.user_ids.keys().take(if signed.is_empty() { MAX_USER_IDS } else { 0 });
    let uids = signed.iter().map(|(id, _)| *id).chain(unsigned).map(|id| short(packet::body(id))).collect();
    // Up to version 4, a key's expiry and flags are in the signatures on its user IDs; from version 6, in direct
    // signatures.
    let mut terms = [proofs.user_ids.first().map(|(_, proof)| proof), proofs.direct.as_ref()];
    terms.rotate_left(usize::from(key.version() >= 6));
    let terms = || terms.iter().flatten().map(|proof| &proof.signature);
    let mut view = SignatureCheck {
        key: Some(KeyInfo { uids, ..info(key) }),
        key_show_url: server.map(|server| show_url(server, &certificate.name)),
        expires: terms().next().and_then(|newest| newest.key_expiration_time(key)).map(Time::from),
        may_not_sign: terms().find_map(|it| it.key_flags()).is_some_and(|flags| !flags.for_signing()),
        ..SignatureCheck::new(Status::Valid)
    };
    view.revoke(proofs.revocation.as_ref().map(|proof| Revocation::of(&proof.signature)));
    view
}

pub fn of_subkey(
    key: &AnyKey,
    binding: &Signature,
    revocation: Option<Revocation>,
    primary: SignatureCheck,
) -> SignatureCheck {
    let (master, uids) = primary.key.clone().map(|key| (key.fingerprint, key.uids)).unzip();
    let mut view = SignatureCheck {
        key: Some(KeyInfo { master, uids: uids.unwrap_or_default(), ..info(key) }),
        expires: binding.key_expiration_time(key).map(Time::from).into_iter().chain(primary.expires).min(),
        may_not_sign: binding.key_flags().is_some_and(|flags| !flags.for_signing()),
        ..primary
    };
    view.revoke(revocation.into_iter().chain(view.revocation.clone()).min_by_key(Revocation::severity));
    view
}

/// Describes a bare revocation. `revoked` is the issuer, or the key that a server named as its primary key.
pub fn of_bare(
    issuer: &Fingerprint,
    revoked: &Fingerprint,
    revocation: Revocation,
    server: Option<&String>,
) -> SignatureCheck {
    let (fingerprint, master) = if revoked.overlaps(issuer) {
        (if revoked.is_whole() { revoked } else { issuer }.clone(), None)
    } else {
        (issuer.clone(), Some(revoked.clone()))
    };
    let uids = Vec::new();
    let date = None;
    let key = KeyInfo { fingerprint, master, uids, version: 0, algorithm: 0, bits: 0, date, revoked: true };
    SignatureCheck {
        key_show_url: server.map(|server| show_url(server, key.primary())),
        key: Some(key),
        revocation: Some(revocation),
        ..SignatureCheck::new(Status::KeyRevoked)
    }
}

impl Revocation {
    pub(super) fn of(signature: &Signature) -> Self {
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
        Self {
            date: signature.signature_creation_time().map(Time::from).unwrap_or_default(),
            reason,
            description: short(description),
            reason_as_string: reason_as_string.to_owned(),
        }
    }

    /// A sort key that is lowest for the revocation that invalidates the most signatures.
    pub(super) fn severity(&self) -> (Option<Time>, Time, u8) {
        (self.voids_from(), self.date, self.reason)
    }
}

impl SignatureCheck {
    pub(super) fn revoke(&mut self, revocation: Option<Revocation>) {
        self.key.iter_mut().for_each(|key| key.revoked = revocation.is_some());
        self.revocation = revocation;
    }

    pub(super) fn unreadable(self, cause: &str) -> Self {
        Self { status: Status::Unreadable, error_message: Some(cause.to_owned()), ..self }
    }
}

fn info(key: &AnyKey) -> KeyInfo {
    KeyInfo {
        fingerprint: packet::fingerprint(key),
        master: None,
        uids: Vec::new(),
        version: key.version(),
        algorithm: key.pk_algo().into(),
        bits: crypto::bits(key),
        date: Some(key.creation_time().into()),
        revoked: false,
    }
}

fn show_url(server: &str, key: &Fingerprint) -> String {
    format!("{server}/pks/lookup?op=vindex&fingerprint=on&search={key}")
}

fn short(text: &[u8]) -> String {
    String::from_utf8_lossy(text).chars().take(MAX_TEXT_LENGTH).collect()
}
