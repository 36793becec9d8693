//! A caching proxy for Maven repositories that releases no artifact until its OpenPGP signature satisfies a keys map.
//!
//! The product is the `sealgate` command, and [`run`] is all that this library offers.
//! `docs/architecture.md` explains how the modules fit together.

mod admin;
mod cli;
mod gate;
mod io;
mod maps;
mod pure;
mod server;
mod services;

pub use cli::run;
