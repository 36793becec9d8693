//! A short cut for the usual signature: AWS-LC checks RSA many times faster than Sequoia's pure-Rust back end.

use aws_lc_rs::digest::{self, Digest};
use aws_lc_rs::signature::{self, RsaPublicKeyComponents};
use sequoia_openpgp::crypto::mpi;
use sequoia_openpgp::packet::Signature;
use sequoia_openpgp::types::HashAlgorithm;

use super::AnyKey;

/// Whether AWS-LC verifies the signature. If it does not, for any reason, Sequoia has the last word.
pub fn confirms(key: &AnyKey, signature: &Signature, digest: &[u8]) -> bool {
    let (mpi::PublicKey::RSA { e, n }, mpi::Signature::RSA { s }) = (key.mpis(), signature.mpis()) else {
        return false;
    };
    let (padding, algorithm) = match signature.hash_algo() {
        HashAlgorithm::SHA1 => {
            (&signature::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY, &digest::SHA1_FOR_LEGACY_USE_ONLY)
        }
        HashAlgorithm::SHA256 => (&signature::RSA_PKCS1_2048_8192_SHA256, &digest::SHA256),
        HashAlgorithm::SHA384 => (&signature::RSA_PKCS1_2048_8192_SHA384, &digest::SHA384),
        HashAlgorithm::SHA512 => (&signature::RSA_PKCS1_2048_8192_SHA512, &digest::SHA512),
        _ => return false,
    };
    let verify = || {
        // With an exponent of 1, anyone could sign.
        (e.bits() > 1).then_some(())?;
        let key = RsaPublicKeyComponents { n: n.value(), e: e.value() }.to_parsed_public_key(padding).ok()?;
        let digest = Digest::import_less_safe(digest, algorithm).ok()?;
        key.verify_digest_sig(&digest, &s.value_padded(n.value().len()).ok()?).ok()
    };
    verify().is_some()
}

#[cfg(test)]
mod tests {
    use sequoia_openpgp::packet::Key;
    use sequoia_openpgp::packet::key::{Key4, SecretParts, UnspecifiedRole};
    use sequoia_openpgp::packet::signature::SignatureBuilder;
    use sequoia_openpgp::types::SignatureType;

    use super::*;

    #[test]
    fn it_confirms_only_the_right_key_and_digest() {
        let [key, other] =
            [(); 2].map(|()| Key::from(Key4::<SecretParts, UnspecifiedRole>::generate_rsa(2048).unwrap()));
        for hash in [HashAlgorithm::SHA1, HashAlgorithm::SHA256, HashAlgorithm::SHA384, HashAlgorithm::SHA512] {
            let builder = SignatureBuilder::new(SignatureType::Binary).set_hash_algo(hash);
            let signature = builder.sign_message(&mut key.clone().into_keypair().unwrap(), b"jar").unwrap();
            let mut context = hash.context().unwrap().for_signature(4);
            context.update(b"jar");
            sequoia_openpgp::crypto::hash::Hash::hash(&signature, &mut context).unwrap();
            let mut digest = context.into_digest().unwrap();
            assert!(confirms(key.parts_as_public(), &signature, &digest));
            assert!(!confirms(other.parts_as_public(), &signature, &digest));
            digest[5] ^= 1;
            assert!(!confirms(key.parts_as_public(), &signature, &digest));
        }
    }
}
