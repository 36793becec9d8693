//! The audit trail: a hash chain with one record for each request that was decided, and for each event.
//!
//! A record is a time, a payload (a verdict or an event) and a requester. Payloads and requesters repeat, so each is
//! stored once, in the tables `facts` and `visitors`. The server appends through `writer`; commands and pages search
//! through `query`.

mod apply;
mod blocks;
pub mod by_file;
mod catch_up;
mod chain;
pub mod client_denials;
mod cyclonedx;
pub mod export;
mod file_index;
mod filter;
pub mod follow;
mod index;
mod last_verification;
pub mod overview;
mod payload;
pub mod prune;
pub mod query;
mod record;
pub mod requesters;
mod signers;
pub mod verify;
mod writer;

pub use catch_up::catch_up;
pub use chain::{Head, append_events, append_events_by};
pub use file_index::FileName;
pub use filter::{ALL_BUT_KEY_CHANGES, BadFilter, Filter};
pub use last_verification::LastVerification;
pub use payload::{Event, EventKind, RequestKind, Requester, SerializedPayload, SerializedRequester, Summary};
pub use record::{Record, RecordPayload};
pub use writer::AuditWriter;

#[cfg(test)]
mod tests;
