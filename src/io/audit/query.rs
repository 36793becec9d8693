//! Searches the audit trail in constant memory. Every call is blocking.
//!
//! The filter is first applied to the distinct payloads and requesters, which are few. The records, which are many, are
//! then matched by ID alone.

use std::collections::{BTreeSet, HashMap};
use std::ops::{ControlFlow, RangeInclusive};
use std::rc::Rc;

use anyhow::{Result, bail};

pub use super::blocks::Order;
use super::blocks::{self, BLOCK, RecordRow};
use super::chain::State;
use super::record::Rendered;
use super::signers::Signers;
use super::{Filter, Head, Record, RecordPayload, Requester, Summary, index};
use crate::io::store::db::{Row, Sql, params};
use crate::pure::advisories::Advisory;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::search::{PathFilter, Query};

const MAX_CACHED: usize = 8192;

/// A search, fixed to the records that existed when it began.
#[derive(Clone)]
pub struct Search {
    records: RangeInclusive<i64>,
    times: RangeInclusive<Time>,
    last_seq: i64,
    payloads: IdSet,
    requesters: Option<IdSet>,
}

/// Builds full records from rows, and caches the payloads and requesters that it has read.
#[derive(Default)]
pub struct Reader {
    payloads: HashMap<u32, Rc<Rendered<RecordPayload>>>,
    requesters: HashMap<u32, Rc<Rendered<Requester>>>,
}

#[derive(Clone, Default)]
pub(super) struct IdSet(Vec<bool>);

/// Calls `each` for the records that pass the filter, until it breaks. Returns the last record that was searched.
pub fn records(
    sql: &mut Sql,
    filter: &Filter,
    order: Order,
    mut each: impl FnMut(Record) -> Result<ControlFlow<()>>,
) -> Result<i64> {
    let search = Search::new(sql, filter, |_, _, _| {})?;
    let mut reader = Reader::default();
    search
        .scan(sql, order, |sql, record| reader.record(sql, record)?.map_or(Ok(ControlFlow::Continue(())), &mut each))?;
    Ok(search.last_seq)
}

/// Up to `limit` records, newest first, and the `before` that gives the next page.
pub fn page(sql: &mut Sql, filter: &Filter, limit: usize) -> Result<(Vec<Record>, Option<i64>)> {
    let mut found = Vec::new();
    records(sql, filter, Order::NewestFirst, |record| {
        found.push(record);
        Ok(if found.len() > limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let has_more = found.len() > limit;
    found.truncate(limit);
    let next = if has_more { found.last().and_then(|record| record.number) } else { None };
    Ok((found, next))
}

pub fn last_record(sql: &mut Sql) -> Result<i64> {
    Ok(State::read(sql)?.last.seq)
}

pub fn head(sql: &mut Sql) -> Result<Head> {
    Ok(State::read(sql)?.last)
}

/// The last record that the store's facts have taken in.
pub fn last_applied(sql: &mut Sql) -> Result<i64> {
    Ok(State::read(sql)?.applied)
}

impl Search {
    /// Calls `observe` for every payload, with its ID if the filter accepts it, its summary and the time of its first
    /// use.
    pub fn new(sql: &mut Sql, filter: &Filter, mut observe: impl FnMut(Option<u32>, &Summary, Time)) -> Result<Self> {
        let filter = &filter.resolved()?;
        let state = State::read(sql)?;
        let first = filter.after.unwrap_or(0).max(state.pruned.seq).saturating_add(1);
        let last = filter.before.map_or(i64::MAX, |before| before.saturating_sub(1)).min(state.last.seq);
        let is_follower = filter.after.is_some() && last.saturating_sub(first) < BLOCK;
        let signers = filter.key.as_ref().map(|key| Signers::read(sql, key, !is_follower)).transpose()?;
        let advisories = filter.advisories(sql)?;
        let with_digest = match &filter.search {
            Some(Query::Digest(digest)) => Some(payloads_with(sql, digest, state.is_applied())?),
            _ => None,
        };
        let mut payloads = IdSet::default();
        let mut at_signed_paths = Vec::new();
        let mut consider = |row: Row| {
            let summary = Summary::read(&row)?;
            let id = u32::try_from(row.int(7)?)?;
            let is_affected = advisories.as_ref().is_none_or(|advisories| is_affected(summary.path, advisories));
            let has_digest = with_digest.as_ref().is_none_or(|payloads| payloads.contains(id));
            let mut wanted = (is_affected && has_digest && filter.wants_payload(&summary)).then_some(id);
            if let Some(signers) = signers.as_ref().filter(|it| wanted.is_some() && !it.are_named_in(&summary)) {
                wanted = None;
                at_signed_paths.extend((!signers.signed_at(summary.path).is_empty()).then_some(id));
            }
            if let Some(id) = wanted {
                payloads.insert(id);
            }
            observe(wanted, &summary, row.time(8)?);
            Ok(())
        };
        let columns = format!("SELECT {}, id, first_time FROM facts", Summary::COLUMNS);
        // `report --follow` asks for the newest few records many times a second, and must not read every payload for
        // that.
        if is_follower {
            let mut told = BTreeSet::new();
            for block in blocks::holding(&(first..=last)) {
                let records = blocks::records(sql, block)?;
                told.extend(
                    records.iter().filter(|record| (first..=last).contains(&record.seq)).map(|record| record.payload),
                );
            }
            let told: Vec<_> = told.into_iter().map(|payload| i64::from(payload).into()).collect();
            sql.each_among(&format!("{columns} WHERE id IN ({{among}})"), &told, &mut consider)?;
        } else if let Some(PathFilter::Exact(path)) = &filter.path
            && !filter.events
            && state.is_applied()
        {
            let statement = format!("{columns} WHERE id IN (SELECT id FROM payloads_by_file WHERE path = $1)");
            sql.each(&statement, params![path], &mut consider)?;
        } else {
            sql.each(&columns, &[], &mut consider)?;
        }
        for (id, signers) in at_signed_paths.into_iter().zip(signers.iter().cycle()) {
            let payload = Reader::default().payload(sql, id)?;
            let verdict = payload.as_ref().and_then(|payload| payload.verdict());
            if verdict.is_some_and(|it| it.sha256.is_some_and(|bytes| signers.signed_at(&it.path).contains(&bytes))) {
                payloads.insert(id);
            }
        }
        if filter.no_good_signature {
            payloads = without_good_signature(sql, &payloads)?;
        }
        let mut requesters = filter.tests_requesters().then(IdSet::default);
        if let Some(requesters) = &mut requesters {
            sql.each("SELECT id, body FROM visitors", &[], |row| {
                if filter.wants_requester(&row.json(1)?) {
                    requesters.insert(row.int(0)?.try_into()?);
                }
                Ok(())
            })?;
        }
        Ok(Self { records: first..=last, times: filter.times(), last_seq: state.last.seq, payloads, requesters })
    }

    pub(super) fn payloads(&self) -> &IdSet {
        &self.payloads
    }

    /// A search of all records, which matches none until it is given [`Self::with_payloads`].
    pub(super) fn unfiltered(sql: &mut Sql) -> Result<Self> {
        let State { pruned, last, .. } = State::read(sql)?;
        Ok(Self {
            records: pruned.seq + 1..=last.seq,
            times: Filter::default().times(),
            last_seq: last.seq,
            payloads: IdSet::default(),
            requesters: None,
        })
    }

    pub(super) fn with_payloads(&self, payloads: IdSet) -> Self {
        Self { payloads, ..self.clone() }
    }

    pub fn scan(
        &self,
        sql: &mut Sql,
        order: Order,
        mut each: impl FnMut(&mut Sql, &RecordRow) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        if self.payloads.0.is_empty() {
            return Ok(());
        }
        let mut rest = blocks::holding(&self.records);
        while let Some(block) = order.next(&mut rest) {
            let records = if block < self.last_seq / BLOCK {
                index::read_sealed(sql, block, &self.times, |record| self.wants(record))?
            } else {
                blocks::records(sql, block)?.into_iter().filter(|record| self.wants(record)).collect()
            };
            let mut records = records.iter();
            while let Some(record) = order.next(&mut records) {
                if each(sql, record)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn wants(&self, record: &RecordRow) -> bool {
        self.payloads.contains(record.payload)
            && self.requesters.as_ref().is_none_or(|requesters| requesters.contains(record.requester))
            && self.times.contains(&record.time)
            && self.records.contains(&record.seq)
    }
}

impl Reader {
    /// `None` if the record was pruned since the search began.
    pub(super) fn record(&mut self, sql: &mut Sql, row: &RecordRow) -> Result<Option<Record>> {
        let payload = self.payload(sql, row.payload)?;
        let requester = self.requester(sql, row.requester)?;
        let record = payload.zip(requester).map(|(payload, requester)| Record {
            number: Some(row.seq),
            time: row.time,
            payload,
            requester,
        });
        if record.is_none() && row.seq > State::read(sql)?.pruned.seq {
            bail!(blocks::damage_at(row.seq));
        }
        Ok(record)
    }

    fn requester(&mut self, sql: &mut Sql, id: u32) -> Result<Option<Rc<Rendered<Requester>>>> {
        cached(&mut self.requesters, id, || {
            let statement = "SELECT body FROM visitors WHERE id = $1";
            sql.first(statement, params![i64::from(id)], |row| Ok(Rendered::new(row.json(0)?)))
        })
    }

    pub(super) fn payload(&mut self, sql: &mut Sql, payload: u32) -> Result<Option<Rc<Rendered<RecordPayload>>>> {
        cached(&mut self.payloads, payload, || {
            sql.first("SELECT body FROM fact_bodies WHERE id = $1", params![i64::from(payload)], |row| {
                Ok(Rendered::stored(RecordPayload::parse(row.text(0)?)?, row.text(0)?))
            })
        })
    }
}

impl IdSet {
    pub fn insert(&mut self, id: u32) {
        self.0.resize(self.0.len().max(id as usize + 1), false);
        self.0[id as usize] = true;
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.0).filter_map(|(id, is_in)| is_in.then_some(id))
    }

    pub fn contains(&self, id: u32) -> bool {
        self.0.get(id as usize) == Some(&true)
    }
}

/// The verdicts on these bytes. The index of files lacks those that the store has yet to take in.
fn payloads_with(sql: &mut Sql, digest: &Sha256, is_indexed: bool) -> Result<IdSet> {
    let mut found = IdSet::default();
    let mut add = |row: Row| Ok(u32::try_from(row.int(0)?).map(|id| found.insert(id))?);
    if is_indexed {
        sql.each("SELECT id FROM payloads_by_file WHERE sha256 = $1", params![digest], &mut add)?;
    } else {
        sql.each(
            "SELECT id FROM fact_bodies WHERE body LIKE $1",
            params![&format!("%\"sha256\":\"{digest}%")],
            &mut add,
        )?;
    }
    Ok(found)
}

fn is_affected(path: &str, advisories: &[Advisory]) -> bool {
    Artifact::from_path(path).is_some_and(|file| advisories.iter().any(|advisory| advisory.affects(&file.coordinates)))
}

fn without_good_signature(sql: &mut Sql, candidates: &IdSet) -> Result<IdSet> {
    let mut found = IdSet::default();
    for id in candidates.iter() {
        let payload = Reader::default().payload(sql, id)?;
        if payload.is_some_and(|payload| payload.verdict().is_some_and(|verdict| !verdict.has_good_signature())) {
            found.insert(id);
        }
    }
    Ok(found)
}

fn cached<T>(
    cache: &mut HashMap<u32, Rc<Rendered<T>>>,
    id: u32,
    load: impl FnOnce() -> Result<Option<Rc<Rendered<T>>>>,
) -> Result<Option<Rc<Rendered<T>>>> {
    if let Some(found) = cache.get(&id) {
        return Ok(Some(found.clone()));
    }
    if cache.len() == MAX_CACHED {
        cache.clear();
    }
    Ok(load()?.map(|value| cache.entry(id).or_insert(value).clone()))
}
