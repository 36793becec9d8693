//! OpenPGP at packet level. Sequoia parses and does the mathematics; trust is left to the keys map.
//!
//! `signature_file` reads an artifact's signatures and `keyring` reads certificates. `known` checks one against the
//! other, and `check` is the result.

pub mod armor;
mod certificate;
mod check;
mod crypto;
mod intake;
mod keyring;
mod known;
mod packet;
mod proof;
mod signature;
mod signature_file;
mod view;

pub use armor::armor_keys;
pub use certificate::Certificate;
pub use check::{KeyInfo, Revocation, SignatureCheck, SignatureInfo, Status};
pub use intake::KeySource;
pub use keyring::read_keyring;
pub use known::{KeyKnowledge, Seen};
pub use proof::{Budget, TooCostly};
pub use signature::{Signature, Signatures};
pub use signature_file::{MAX_SIGNATURE_BYTES, MAX_SIGNATURES, SignatureFile};

#[cfg(test)]
mod tests;
