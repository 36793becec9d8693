//! OpenPGP at packet level. Sequoia parses and does the mathematics; trust is left to the keys map. No I/O.

mod armor;
mod certificate;
mod finding;
mod keyring;
mod known;
mod rsa;
mod signature;

pub use armor::armor_keys;
pub use certificate::Material;
pub use finding::{Finding, KeyInfo, Revocation, SignatureInfo, Status};
pub use keyring::read_keyring;
pub use known::Known;
pub use signature::{Attached, Claim, Signatures, Unreadable};

use sequoia_openpgp::KeyHandle;
use sequoia_openpgp::packet::Signature;

use crate::pure::base::fingerprint::Fingerprint;

/// The key that a signature names as its maker: the whole fingerprint if it has one, else the key ID.
fn issuer(signature: &Signature) -> Option<Fingerprint> {
    let usable = |handle: &KeyHandle| matches!(handle.as_bytes().len(), 8 | 20 | 32);
    let longest = signature.get_issuers().into_iter().filter(usable).min_by_key(|handle| handle.as_bytes().len() == 8);
    longest.map(|handle| Fingerprint::from_bytes(handle.as_bytes()))
}
