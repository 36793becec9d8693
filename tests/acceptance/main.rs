//! Real files, real clients and real servers. `.ci/run` provides them.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../support/mod.rs"]
mod support;
#[allow(dead_code, reason = "only Maven's own order is compared")]
#[path = "../../src/pure/maven/version.rs"]
mod version;

mod advisories;
mod alerts;
mod browser;
mod builds;
mod clock;
mod corpus;
mod cost;
mod deciding;
mod deployment;
mod gpg;
mod gradle;
mod incident;
mod machine;
mod maven_ways;
mod packages;
mod ranges;
mod recommended;
mod replicas;
mod running;
mod sign_on;
mod sigstore;
mod tracing;
mod tutorial;
mod upgrading;
mod webdriver;
