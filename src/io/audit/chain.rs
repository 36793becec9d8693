//! Appends records to the audit trail. Each record's link is a hash over the previous link, so no record can be changed
//! or removed without breaking the chain.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::apply::Applier;
use super::blocks::{self, RecordRow};
use super::payload::summarise;
use super::{Event, RecordPayload, Requester, SerializedPayload, SerializedRequester, index};
use crate::io::runtime::clock;
use crate::io::store::db::{Row, Sql, Value, params};
use crate::pure::base::digest::Sha256;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;

/// A record's number and link. The link authenticates that record and all earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Head {
    pub seq: i64,
    pub link: Sha256,
}

pub(super) struct QueuedRecord {
    pub time: Time,
    pub payload: Arc<SerializedPayload>,
    pub requester: Arc<SerializedRequester>,
}

/// The single row of the `trail` table: where the chain starts and ends.
pub(super) struct State {
    pub pruned: Head,
    pub last: Head,
    pub last_id: i64,
    /// The last record that `apply` has taken in.
    pub applied: i64,
}

/// A writer's cache of what it has appended, which saves lookups. A prune or a rollback invalidates it.
#[derive(Default)]
pub(super) struct Appender {
    pruned: Head,
    /// The database IDs of payloads and requesters, by digest.
    known: HashMap<Sha256, i64>,
    /// This writer's records in the newest block, kept until the block is full and can be indexed.
    unsealed: Vec<RecordRow>,
    applier: Applier,
}

const MAX_IDS: usize = 50_000;

/// Records events within the transaction that causes them, in the name of the account that runs the command.
pub fn append_events(sql: &mut Sql, events: &[Event]) -> Result<()> {
    let requester = Requester { user: std::env::var("USER").ok().map(Arc::from), ..Requester::default() };
    append_events_by(sql, events, requester).map(drop)
}

/// The same in someone's name. Returns the number of the first record.
pub fn append_events_by(sql: &mut Sql, events: &[Event], requester: Requester) -> Result<i64> {
    let requester = SerializedRequester::new(requester);
    let record = |event| QueuedRecord {
        time: clock::now(),
        payload: SerializedPayload::of_event(event),
        requester: requester.clone(),
    };
    append(sql, &mut Appender::default(), &events.iter().map(record).collect::<Vec<_>>())
}

/// Appends a batch, and returns the number of its first record. Call it in a write transaction.
pub(super) fn append(sql: &mut Sql, appender: &mut Appender, records: &[QueuedRecord]) -> Result<i64> {
    let mut state = State::read(sql)?;
    if appender.pruned != state.pruned || appender.known.len() > MAX_IDS {
        *appender = Appender { pruned: state.pruned, ..Appender::default() };
    }
    let before = state.last.seq;
    let was_applied = state.is_applied();
    let mut rows = Vec::with_capacity(records.len());
    for QueuedRecord { time, payload, requester } in records {
        let fact_id = appender
            .get(sql, &mut state, "facts", &payload.digest, |sql, id| store_payload(sql, id, payload, *time))?;
        let requester_id = appender.get(sql, &mut state, "visitors", &requester.digest, |sql, id| {
            sql.insert("visitors", 3, params![id, &requester.digest, &requester.body])
        })?;
        state.last = state.last.next(*time, &payload.digest, &requester.digest);
        let payload = fact_id.try_into()?;
        let requester = requester_id.try_into()?;
        rows.push((RecordRow { seq: state.last.seq, time: *time, payload, requester }, state.last.link));
    }
    blocks::insert(sql, &rows)?;
    let records = Vec::from_iter(rows.iter().map(|(record, _)| *record));
    if was_applied {
        appender.applier.apply(sql, &records)?;
        state.applied = state.last.seq;
    }
    appender.unsealed.extend(records);
    let State { last, last_id, applied, .. } = &state;
    sql.execute(
        "UPDATE trail SET last_seq = $1, last_link = $2, last_id = $3, applied_seq = $4",
        params![last.seq, &last.link, *last_id, *applied],
    )?;
    index::seal(sql, before, last.seq, &appender.unsealed)?;
    appender.unsealed.retain(|record| blocks::block_of(record.seq) == blocks::block_of(last.seq + 1));
    Ok(before + 1)
}

impl Head {
    /// SHA-256 over the previous link, the number and time as big-endian 64-bit integers, and the two digests.
    pub(super) fn next(self, time: Time, payload: &Sha256, requester: &Sha256) -> Self {
        let seq = self.seq + 1;
        let mut input = [0; 112];
        input[..32].copy_from_slice(&self.link.0);
        input[32..40].copy_from_slice(&seq.to_be_bytes());
        input[40..48].copy_from_slice(&time.0.to_be_bytes());
        input[48..80].copy_from_slice(&payload.0);
        input[80..].copy_from_slice(&requester.0);
        Self { seq, link: Sha256::of(&input) }
    }
}

impl State {
    pub fn read(sql: &mut Sql) -> Result<Self> {
        let head = |row: &Row, at| {
            anyhow::Ok(Head { seq: row.int(at)?, link: row.optional(at + 1, Row::digest)?.unwrap_or_default() })
        };
        let state = sql.first(
            "SELECT pruned_seq, pruned_link, last_seq, last_link, last_id, applied_seq FROM trail",
            &[],
            |row| Ok(Self { pruned: head(&row, 0)?, last: head(&row, 2)?, last_id: row.int(4)?, applied: row.int(5)? }),
        )?;
        state.context("the head of the audit trail is missing")
    }

    pub fn is_applied(&self) -> bool {
        self.applied >= self.last.seq
    }
}

impl SerializedPayload {
    /// Whether any record already has this payload.
    pub fn is_on_record(&self, sql: &mut Sql) -> Result<bool> {
        Ok(stored_id(sql, "facts", &self.digest)? != 0)
    }
}

impl Appender {
    fn get(
        &mut self,
        sql: &mut Sql,
        state: &mut State,
        table: &str,
        digest: &Sha256,
        store: impl FnOnce(&mut Sql, i64) -> Result<()>,
    ) -> Result<i64> {
        if let Some(id) = self.known.get(digest) {
            return Ok(*id);
        }
        let mut id = stored_id(sql, table, digest)?;
        if id == 0 {
            state.last_id += 1;
            id = state.last_id;
            store(sql, id)?;
        }
        self.known.insert(*digest, id);
        Ok(id)
    }
}

fn stored_id(sql: &mut Sql, table: &str, digest: &Sha256) -> Result<i64> {
    sql.number(&format!("SELECT id FROM {table} WHERE digest = $1"), params![digest])
}

fn store_payload(sql: &mut Sql, id: i64, payload: &SerializedPayload, time: Time) -> Result<()> {
    let summary = summarise(&RecordPayload::parse(&payload.body)?);
    let mut values = params![id, &payload.digest, time].to_vec();
    values.extend(summary.iter().map(Value::from));
    sql.insert("facts", values.len(), &values)?;
    sql.insert("fact_bodies", 2, params![id, &payload.body])
}

impl fmt::Display for Head {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.seq, self.link)
    }
}

impl FromStr for Head {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.trim().split_once(':');
        let head = parts.and_then(|(seq, link)| {
            Some(Self { seq: seq.parse().ok().filter(|seq| *seq >= 0)?, link: link.parse().ok()? })
        });
        head.ok_or_else(|| format!("{} is not a head; `audit verify` prints one as NUMBER:DIGEST", quoted(text)))
    }
}

impl TryFrom<String> for Head {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Head> for String {
    fn from(head: Head) -> Self {
        head.to_string()
    }
}
