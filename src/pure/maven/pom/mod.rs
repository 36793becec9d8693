//! Finds the POMs that a POM names, for prefetching. The result is only a guess, so anything odd or past a limit is
//! left out.

mod exclusions;
mod model;
mod read;

pub use exclusions::Exclusions;
pub use model::{built_on, named, own_group, own_version, parent};
pub use read::{MAX_SIZE, Pom};

/// The most dependencies, and the most parents and BOMs, that are taken from one POM.
pub const MAX_NAMED: usize = 128;

#[cfg(test)]
mod tests;
