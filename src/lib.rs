//! A caching proxy for Maven repositories that releases no artifact until its OpenPGP signature satisfies a keys map.
//!
//! The product is the `sealgate` command, and [`run`] is all that this library offers.
//! `docs/architecture.md` explains how the modules fit together.

mod cli;
mod gate;
mod http;
mod io;
mod pure;

pub use cli::run;

#[cfg(test)]
#[path = "../tests/support/mod.rs"]
mod support;
