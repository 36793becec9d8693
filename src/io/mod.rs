//! The I/O layer: the network, the database, the disk, the settings and the clock.
//!
//! It builds on `pure`, and is used by `gate`. Each module talks to one outside system, and none decides a verdict.

pub mod advisories;
pub mod audit;
pub mod disk;
pub mod keystore;
pub mod net;
pub mod runtime;
pub mod settings;
pub mod store;
pub mod upstream;
