//! The fourth layer: the ways in.

pub mod admin;
pub mod cli;
pub mod server;
