//! Small value types that every layer uses: digests, fingerprints, times, outages and text helpers.

pub mod digest;
pub mod fingerprint;
pub mod outage;
pub mod team;
pub mod text;
pub mod time;
pub mod vocabulary;
