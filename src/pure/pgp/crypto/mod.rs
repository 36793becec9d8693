//! Verifies one signature over a digest, with whichever implementation fits the key, and estimates the cost of that.

mod curves;
mod dsa;
mod rsa;

use sequoia_openpgp::crypto::mpi::PublicKey;
use sequoia_openpgp::packet::Signature;
use sequoia_openpgp::types::Curve;

use super::packet::AnyKey;

/// Checks only the mathematics, as pgpverify-maven-plugin does. A signature that is dated before its key is not a
/// forgery.
pub fn verifies(key: &AnyKey, signature: &Signature, digest: &[u8]) -> bool {
    let slowly = || match (curves::of(key), key.mpis()) {
        (Some(curve), _) => curve.verifies(key, signature, digest),
        (None, PublicKey::DSA { .. }) => dsa::verifies(key.mpis(), signature.mpis(), digest),
        (None, _) => key.verify(signature.mpis(), signature.hash_algo(), digest).is_ok(),
    };
    confirms_quickly(key, signature, digest) || (versions_fit(key, signature) && cost(key).is_some() && slowly())
}

/// Verifies the signature if that takes only microseconds. `false` means "not confirmed", not "invalid".
pub fn confirms_quickly(key: &AnyKey, signature: &Signature, digest: &[u8]) -> bool {
    versions_fit(key, signature) && rsa::confirms(key, signature, digest)
}

/// About how many microseconds one check takes. `None` for a key whose signatures cannot be checked.
pub fn cost(key: &AnyKey) -> Option<u64> {
    let squared = |bits: usize| (bits as u64).div_ceil(1024).pow(2);
    match key.mpis() {
        _ if is_beyond_sequoia(key) => Some(10_000),
        PublicKey::RSA { e, n } => {
            (n.bits() <= 16_384 && (2..=33).contains(&e.bits())).then(|| 100 * squared(n.bits()))
        }
        PublicKey::DSA { p, q, g, y } => {
            ([p, g, y].iter().all(|it| it.bits() <= 8192) && q.bits() <= 512).then(|| 1000 * squared(p.bits()))
        }
        PublicKey::Ed25519 { .. } | PublicKey::EdDSA { curve: Curve::Ed25519, .. } => Some(100),
        PublicKey::ECDSA { curve: Curve::NistP256 | Curve::NistP384 | Curve::NistP521, .. }
        | PublicKey::Ed448 { .. }
        | PublicKey::MLDSA65_Ed25519 { .. }
        | PublicKey::MLDSA87_Ed448 { .. }
        | PublicKey::SLHDSA128s { .. }
        | PublicKey::SLHDSA128f { .. }
        | PublicKey::SLHDSA256s { .. } => Some(2000),
        _ => None,
    }
}

pub fn is_beyond_sequoia(key: &AnyKey) -> bool {
    curves::of(key).is_some()
}

/// The key's size in bits, or 0 if it is not known.
pub fn bits(key: &AnyKey) -> usize {
    key.mpis().bits().or_else(|| curves::of(key).map(curves::Parameters::bits)).unwrap_or(0)
}

fn versions_fit(key: &AnyKey, signature: &Signature) -> bool {
    (signature.version() == 6) == (key.version() == 6)
}
