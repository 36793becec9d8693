//! The fourth layer: the ways in.

mod admin;
pub mod cli;
mod server;
