//! The gate beside other programs, each set up by its file in `examples/`. `scripts/interop` installs and runs them.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

mod coursier_ivy;
mod gradle9;
mod image;
mod leiningen;
mod nexus;
mod oauth2_proxy;
mod renovate;
mod repository;
mod sbt;
