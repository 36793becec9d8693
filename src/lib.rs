//! A caching proxy for Maven repositories that releases no artifact until its OpenPGP signature satisfies a keys map.
//!
//! The product is the `sealgate` command, and [`run`] is all that this library offers.
//! `docs/architecture.md` explains how the modules fit together.

mod admin;
mod audit;
mod cli;
mod digest;
mod fingerprint;
mod flight;
mod gate;
mod generations;
mod keys;
mod keysmap;
mod maps;
mod maven;
mod metrics;
mod net;
mod outage;
mod pgp;
mod policy;
mod server;
mod services;
mod settings;
mod store;
mod text;
mod time;
mod upstream;
mod vocabulary;
mod watch;
mod work;

pub use cli::run;
