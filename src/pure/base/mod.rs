//! The plain values that every layer speaks of.

pub mod digest;
pub mod fingerprint;
pub mod outage;
pub mod text;
pub mod time;
pub mod vocabulary;
