//! The audit trail: a hash chain of records, each of which says that a fact was told to a visitor.

mod blocks;
pub mod by_file;
mod chain;
mod cyclonedx;
pub mod export;
mod filter;
pub mod follow;
mod index;
pub mod overview;
mod payload;
pub mod prune;
pub mod query;
mod record;
mod signers;
pub mod verify;
mod writer;

pub use chain::{Head, append_events};
pub use filter::Filter;
pub use payload::{Event, EventKind, RequestKind, Requester, SerializedPayload, SerializedRequester, Summary};
pub use record::{Record, RecordPayload};
pub use writer::AuditWriter;

#[cfg(test)]
mod tests;
