//! The pure layer: parsers and decisions, with no I/O and no clock. Every other layer builds on it.
//!
//! To see how a verdict comes about, start with `policy`. It uses `keysmap`, and the results of `pgp` and `sigstore`.

pub mod advisories;
pub mod base;
pub mod evidence;
pub mod import;
pub mod keysmap;
pub mod maven;
pub mod pgp;
pub mod policy;
pub mod review;
pub mod search;
pub mod sigstore;
