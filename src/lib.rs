//! A caching proxy for Maven repositories that releases no artifact until its OpenPGP signature satisfies a keys map.
//!
//! The product is the `sealgate` command, and [`run`] is all that this library offers.
//! `docs/architecture.md` explains how the modules fit together.

mod admin;
mod audit;
mod cli;
mod flight;
mod gate;
mod generations;
mod keys;
mod maps;
mod metrics;
mod net;
mod pure;
mod server;
mod services;
mod settings;
mod store;
mod upstream;
mod watch;
mod work;

pub use cli::run;
