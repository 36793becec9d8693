//! The first layer: functions of their arguments, with no I/O and no clock.

pub mod base;
pub mod evidence;
pub mod import;
pub mod keysmap;
pub mod maven;
pub mod pgp;
pub mod policy;
pub mod review;
pub mod sigstore;
