//! Drives the built binary against loopback servers. It needs nothing but Rust.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

mod access;
mod adopting;
mod ahead;
mod answers;
mod approving;
mod asf;
mod bypass;
mod cache;
mod commands;
mod crash;
mod decisions;
mod denying;
mod faults;
mod key_sources;
mod keys;
mod layers;
mod limits;
mod manual;
mod maps;
mod metadata;
mod offering;
mod paths;
mod pending;
mod review;
mod running;
mod serving;
mod settings;
mod sigstore;
mod trail;
mod trial;
mod trust;
mod upgrades;
mod upstreams;
mod waiting;
mod waits;
