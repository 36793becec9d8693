//! The second layer: each module talks to one part of the world, and decides nothing.

pub mod audit;
pub mod disk;
pub mod keystore;
pub mod net;
pub mod runtime;
pub mod settings;
pub mod store;
pub mod upstream;
