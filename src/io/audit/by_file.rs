//! Sums up the audit trail by file, for `report --by-file` and the pages: who asked for each file, and who got it.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;

use anyhow::Result;
use serde_json::{Value, json};

use super::blocks::RecordRow;
use super::query::{Order, Reader, Search};
use super::{Filter, RequestKind};
use crate::io::store::db::Sql;
use crate::pure::base::time::Time;
use crate::pure::policy::Verdict;

/// One version of a file's content, with every client that asked for it.
pub struct FileUse {
    /// The latest decision.
    pub verdict: Verdict,
    pub last: Time,
    /// When the file was last served, if ever.
    pub served: Option<Time>,
    /// When the file was first denied, or served without approval, if ever.
    pub first_denied: Option<Time>,
    pub clients: BTreeMap<String, ClientUse>,
    last_seq: i64,
}

#[derive(Clone, Copy, Default)]
pub struct ClientUse {
    pub requests: u64,
    /// The count of requests that were answered with the file's bytes.
    pub downloads: u64,
    /// Whether a GET or a HEAD was ever answered with the file. Gradle sends only a HEAD for a file that it has.
    was_served: bool,
    pub last: Time,
}

/// Sums the trail up by file, in the order of paths. Memory grows with files and clients, not with records.
pub fn files(sql: &mut Sql, filter: &Filter) -> Result<Vec<FileUse>> {
    let mut pairs = HashMap::<(u32, u32), (u64, Time, RecordRow)>::new();
    Search::new(sql, filter, |_, _, _| {})?.scan(sql, Order::OldestFirst, |_, row| {
        let (count, _, last) = pairs.entry((row.payload, row.requester)).or_insert((0, row.time, *row));
        (*count, *last) = (*count + 1, *row);
        Ok(ControlFlow::Continue(()))
    })?;
    let mut pairs = Vec::from_iter(pairs.into_values());
    pairs.sort_unstable_by_key(|(.., row)| row.payload);

    let mut files = BTreeMap::new();
    let mut reader = Reader::default();
    for (count, first, row) in pairs {
        let Some(record) = reader.record(sql, &row)? else { continue };
        let Some(verdict) = record.verdict() else { continue };
        let file = files.entry((verdict.path.clone(), verdict.sha256)).or_insert_with(|| FileUse {
            verdict: verdict.clone(),
            last: row.time,
            served: None,
            first_denied: None,
            clients: BTreeMap::new(),
            last_seq: row.seq,
        });
        if row.seq > file.last_seq {
            (file.verdict, file.last, file.last_seq) = (verdict.clone(), row.time, row.seq);
        }
        file.first_denied = file.first_denied.into_iter().chain(verdict.decision.is_against().then_some(first)).min();
        file.served = file.served.max(verdict.decision.is_served().then_some(row.time));
        let took_it = verdict.decision.is_served() && record.requester.request == Some(RequestKind::Download);
        let downloads = if took_it { count } else { 0 };
        file.clients.entry(record.requester.name()).or_default().add(ClientUse {
            requests: count,
            downloads,
            was_served: took_it
                || (verdict.decision.is_served() && record.requester.request == Some(RequestKind::Head)),
            last: row.time,
        });
    }
    Ok(files.into_values().collect())
}

/// Each client's totals over all of these files.
pub fn clients(files: &[FileUse]) -> BTreeMap<String, ClientUse> {
    let mut clients = BTreeMap::<String, ClientUse>::new();
    for (name, used) in files.iter().flat_map(|file| &file.clients) {
        clients.entry(name.clone()).or_default().add(*used);
    }
    clients
}

pub fn clients_json(clients: &BTreeMap<String, ClientUse>) -> Value {
    let record = |(name, used): (&String, &ClientUse)| {
        let ClientUse { downloads, requests, last, .. } = used;
        json!({ "client": name, "downloads": downloads, "requests": requests, "last": last })
    };
    clients.iter().map(record).collect()
}

impl FileUse {
    pub fn downloads(&self) -> u64 {
        self.clients.values().map(|used| used.downloads).sum()
    }

    /// The clients that were ever served the bytes.
    pub fn takers(&self) -> Vec<String> {
        self.clients.iter().filter(|(_, used)| used.was_served).map(|(name, _)| name.clone()).collect()
    }

    /// The latest verdict, with its `time` and all `clients`.
    pub fn to_value(&self) -> Value {
        let mut value = json!(self.verdict);
        value["time"] = json!(self.last);
        value["clients"] = clients_json(&self.clients);
        value
    }
}

impl ClientUse {
    fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.downloads += other.downloads;
        self.was_served |= other.was_served;
        self.last = self.last.max(other.last);
    }
}
