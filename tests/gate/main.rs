//! Drives the built binary against loopback servers. It needs nothing but Rust.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../support/mod.rs"]
mod support;

mod access;
mod adopting;
mod advisories;
mod answers;
mod approving;
mod asf;
mod audit;
mod auditing;
mod backup;
mod bypass;
mod cache;
mod changes_in_flight;
mod commands;
mod config_check;
mod cooling_off;
mod crash;
mod deciding;
mod decisions;
mod denials;
mod denying;
mod established;
mod faults;
mod help;
mod history_search;
mod key_sources;
mod keys;
mod layers;
mod limits;
mod manual;
mod maps;
mod metadata;
mod metadata_filter;
mod monitoring;
mod old;
mod paths;
mod pauses;
mod pending;
mod prefetch;
mod recommended;
mod reloading;
mod review;
mod review_facts;
mod review_model;
mod reviewers;
mod risk;
mod running;
mod searching;
mod serving;
mod settings;
mod sigstore;
mod split_repository;
mod teams;
mod tracing;
mod trial;
mod trust;
mod upgrades;
mod upstreams;
mod webhook;
mod wrong_version;
