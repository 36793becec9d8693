//! Verifies DSA with the crate that Sequoia uses, but keeps the latest keys. Validating a key is a third of the work,
//! which Sequoia repeats for each signature.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use dsa::signature::hazmat::PrehashVerifier;
use dsa::{BigUint, Components, VerifyingKey};
use sequoia_openpgp::crypto::mpi::{MPI, PublicKey, Signature};

const MAX_KEPT: usize = 32;

static VALID_KEYS: Mutex<VecDeque<(PublicKey, VerifyingKey)>> = Mutex::new(VecDeque::new());

pub fn verifies(key: &PublicKey, signature: &Signature, digest: &[u8]) -> bool {
    let Signature::DSA { r, s } = signature else { return false };
    let Ok(signature) = dsa::Signature::from_components(number(r), number(s)) else { return false };
    validated(key).is_some_and(|key| key.verify_prehash(digest, &signature).is_ok())
}

fn validated(key: &PublicKey) -> Option<VerifyingKey> {
    let valid_keys = || VALID_KEYS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, valid)) = valid_keys().iter().find(|(kept, _)| kept == key) {
        return Some(valid.clone());
    }
    let PublicKey::DSA { p, q, g, y } = key else { return None };
    let components = Components::from_components(number(p), number(q), number(g)).ok()?;
    let valid = VerifyingKey::from_components(components, number(y)).ok()?;
    let mut kept = valid_keys();
    kept.push_front((key.clone(), valid.clone()));
    kept.truncate(MAX_KEPT);
    Some(valid)
}

fn number(mpi: &MPI) -> BigUint {
    BigUint::from_bytes_be(mpi.value())
}

#[cfg(test)]
mod tests {
    use sequoia_openpgp::packet::Key;
    use sequoia_openpgp::packet::key::{Key4, PublicParts, UnspecifiedRole};
    use sequoia_openpgp::types::{HashAlgorithm, PublicKeyAlgorithm};

    use super::*;

    /// The group is so small that random numbers are often a valid key, and sometimes a good signature.
    #[test]
    #[expect(deprecated, reason = "much of Central is signed with DSA")]
    fn it_agrees_with_sequoia_on_good_and_bad_keys_in_any_order() {
        let mut random = fastrand::Rng::with_seed(1);
        let mpi = |number: u16| MPI::new(&number.to_be_bytes());
        let mut good = 0;
        for _ in 0..20_000 {
            let public = PublicKey::DSA { p: mpi(263), q: mpi(131), g: mpi(random.u16(..5)), y: mpi(random.u16(..40)) };
            let signature = Signature::DSA { r: mpi(random.u16(..135)), s: mpi(random.u16(..135)) };
            let digest = [random.u8(..); 20];
            let key = Key4::new(std::time::UNIX_EPOCH, PublicKeyAlgorithm::DSA, public.clone()).unwrap();
            let key: Key<PublicParts, UnspecifiedRole> = key.into();
            let expected = key.verify(&signature, HashAlgorithm::SHA1, &digest).is_ok();
            assert_eq!(verifies(&public, &signature, &digest), expected, "{public:?} {signature:?} {digest:?}");
            good += usize::from(expected);
        }
        assert!(good > 20, "{good}");
    }
}
