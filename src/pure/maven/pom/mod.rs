//! The POMs that a POM names. It is only a hint, so whatever is odd or past a limit is left out.

mod exclusions;
mod model;
mod read;

pub use exclusions::Exclusions;
pub use model::{built_on, named};
pub use read::{MAX_SIZE, Pom};

/// Of each kind.
pub const MAX_NAMED: usize = 128;

#[cfg(test)]
mod tests;
