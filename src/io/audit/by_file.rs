//! Sums up the audit trail by file, for `report --by-file` and the pages: who asked for each file, and who got it.
//!
//! It takes a limited count of files from the index, and scans the records for those, so its memory is bounded.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::ControlFlow;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::blocks::{RecordRow, damage_at};
use super::chain::State;
use super::file_index::{self, FileName, IndexedFile};
use super::query::{IdSet, Order, Reader, Search};
use super::{Filter, RequestKind, Requester};
use crate::io::store::db::{Sql, Value as SqlValue};
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::policy::Verdict;

const FILES_AT_ONCE: usize = 5000;
/// Several files are summed up together only while they have at most this many pairs of a file and a client.
const MAX_PAIRS: usize = 200_000;

pub type Clients = BTreeMap<String, ClientUse>;

/// One version of a file's content, with every client that asked for it.
pub struct FileUse {
    /// The latest decision.
    pub verdict: Verdict,
    pub last: Time,
    /// When the file was last served, if ever.
    pub served: Option<Time>,
    pub clients: Clients,
}

#[derive(Clone, Default)]
pub struct ClientUse {
    pub requests: u64,
    /// The count of requests that were answered with the file's bytes.
    pub downloads: u64,
    /// Whether a GET or a HEAD was ever answered with the file. Gradle sends only a HEAD for a file that it has.
    pub was_served: bool,
    pub last: Time,
    /// The teams as whose member it was served.
    pub teams: BTreeSet<Team>,
}

/// Some of the files that pass a filter, and the count of them all.
pub struct FilePage {
    pub files: Vec<FileUse>,
    pub total: usize,
}

/// The files that have a record which passes a filter. Only such records are counted.
pub struct Selection {
    search: Search,
    /// The payloads of those records, or more until [`Self::narrowed`] has run. `None` if the filter passes all.
    payloads: Option<IdSet>,
    has_all_decisions: bool,
}

/// What the records say about one file, or about several together.
#[derive(Default)]
struct Tally {
    last: Option<RecordRow>,
    served: Option<Time>,
    /// The count of requests and the last one's time, by requester and by whether they were served.
    requests: HashMap<(u32, bool), (u64, Time)>,
}

impl Selection {
    pub fn new(sql: &mut Sql, filter: &Filter) -> Result<Self> {
        Self::candidates(sql, filter)?.narrowed(sql)
    }

    /// [`Self::each`] for the files that pass a filter. It leaves out those with no such record by itself, so a few
    /// candidates need not be narrowed first.
    pub fn each_of(sql: &mut Sql, filter: &Filter, each: impl FnMut(FileUse) -> Result<()>) -> Result<()> {
        let candidates = Self::candidates(sql, filter)?;
        if candidates.few_payloads().is_some() { candidates } else { candidates.narrowed(sql)? }.each(sql, each)
    }

    /// The files whose verdict passes, whatever the filter says of times and clients.
    fn candidates(sql: &mut Sql, filter: &Filter) -> Result<Self> {
        if filter.is_empty() {
            return Ok(Self { search: Search::unfiltered(sql)?, payloads: None, has_all_decisions: false });
        }
        let search = Search::new(sql, &Filter { events: false, ..filter.clone() }, |_, _, _| {})?;
        Ok(Self { payloads: Some(search.payloads().clone()), search, has_all_decisions: false })
    }

    /// Scans the records, and keeps the payloads of those that pass.
    fn narrowed(mut self, sql: &mut Sql) -> Result<Self> {
        if let Some(payloads) = &mut self.payloads {
            *payloads = IdSet::default();
            self.search.scan(sql, Order::OldestFirst, |_, record| {
                payloads.insert(record.payload);
                Ok(ControlFlow::Continue(()))
            })?;
        }
        Ok(self)
    }

    fn few_payloads(&self) -> Option<&IdSet> {
        self.payloads.as_ref().filter(|all| all.iter().nth(FILES_AT_ONCE).is_none())
    }

    /// Lets a condition on the verdict choose only the files. A file that was denied and then served shows both.
    pub fn with_all_decisions(self) -> Self {
        Self { has_all_decisions: self.payloads.is_some(), ..self }
    }

    /// Calls `each` for every file, in the order of paths.
    pub fn each(&self, sql: &mut Sql, mut each: impl FnMut(FileUse) -> Result<()>) -> Result<()> {
        self.each_batch(sql, |sql, files| self.sum_up(sql, &files, &mut each))
    }

    pub fn page(&self, sql: &mut Sql, offset: usize, limit: usize) -> Result<FilePage> {
        let mut shown = Vec::new();
        let mut total = 0;
        if self.payloads.is_none() {
            shown = file_index::page(sql, &FileName::default(), offset, limit)?;
            total = file_index::count(sql)?;
        } else {
            self.each_batch(sql, |_, files| {
                let before = total;
                total += files.len();
                shown.extend(files.into_iter().skip(offset.saturating_sub(before)).take(limit - shown.len()));
                Ok(())
            })?;
        }
        let mut files = Vec::new();
        self.sum_up(sql, &shown, &mut |file| {
            files.push(file);
            Ok(())
        })?;
        Ok(FilePage { files, total })
    }

    /// Each client's totals over all the files.
    pub fn clients(&self, sql: &mut Sql) -> Result<Clients> {
        let mut places = HashMap::new();
        self.each_batch(sql, |_, files| {
            places.extend(files.iter().flat_map(|file| &file.payloads).map(|it| (it.id, (0, it.is_served))));
            Ok(())
        })?;
        let tallies = self.tally(sql, &places, 1, usize::MAX)?.unwrap_or_default();
        Ok(clients_in(sql, &tallies)?.pop().unwrap_or_default())
    }

    /// Each client's totals over each of these sets of files.
    pub fn clients_of(&self, sql: &mut Sql, sets: &[Vec<FileName>]) -> Result<Vec<Clients>> {
        let mut sets_of = HashMap::<&FileName, Vec<usize>>::new();
        for (set, names) in sets.iter().enumerate() {
            names.iter().for_each(|name| sets_of.entry(name).or_default().push(set));
        }
        // A file can be in several sets. The files that are in the same ones share a tally.
        let memberships = Vec::from_iter(BTreeSet::from_iter(sets_of.values()));
        let mut places = HashMap::new();
        for names in Vec::from_iter(sets_of.keys().copied()).chunks(FILES_AT_ONCE) {
            for file in self.at_paths(sql, names.iter().map(|(path, _)| path.as_str()))? {
                let Some(Ok(place)) = sets_of.get(&file.name).map(|sets| memberships.binary_search(&sets)) else {
                    continue;
                };
                places.extend(file.payloads.iter().map(|payload| (payload.id, (place, payload.is_served))));
            }
        }
        let tallies = self.tally(sql, &places, memberships.len(), usize::MAX)?.unwrap_or_default();
        let mut all = vec![Clients::new(); sets.len()];
        for (clients, sets) in clients_in(sql, &tallies)?.iter().zip(memberships) {
            for set in sets {
                clients.iter().for_each(|(name, used)| all[*set].entry(name.clone()).or_default().add(used.clone()));
            }
        }
        Ok(all)
    }

    /// The selected files among those at these paths.
    pub fn names_at<'a>(&self, sql: &mut Sql, paths: impl Iterator<Item = &'a str>) -> Result<BTreeSet<FileName>> {
        Ok(self.at_paths(sql, paths)?.into_iter().map(|file| file.name).collect())
    }

    fn at_paths<'a>(&self, sql: &mut Sql, paths: impl Iterator<Item = &'a str>) -> Result<Vec<IndexedFile>> {
        Ok(self.selected(file_index::at_paths(sql, &Vec::from_iter(paths))?))
    }

    fn selected(&self, mut files: Vec<IndexedFile>) -> Vec<IndexedFile> {
        if let Some(payloads) = &self.payloads {
            files.iter_mut().for_each(|file| file.payloads.retain(|payload| payloads.contains(payload.id)));
            files.retain(|file| !file.payloads.is_empty());
        }
        files
    }

    fn each_batch(&self, sql: &mut Sql, mut each: impl FnMut(&mut Sql, Vec<IndexedFile>) -> Result<()>) -> Result<()> {
        if let Some(payloads) = self.few_payloads() {
            let files = file_index::of_payloads(sql, payloads)?;
            return each(sql, files);
        }
        let mut after = FileName::default();
        loop {
            let files = file_index::page(sql, &after, 0, FILES_AT_ONCE)?;
            let Some(last) = files.last() else { return Ok(()) };
            after = last.name.clone();
            each(sql, self.selected(files))?;
        }
    }

    fn sum_up(&self, sql: &mut Sql, files: &[IndexedFile], each: &mut dyn FnMut(FileUse) -> Result<()>) -> Result<()> {
        let mut whole = Vec::new();
        if self.has_all_decisions {
            whole = file_index::at_paths(sql, &Vec::from_iter(files.iter().map(|file| file.name.0.as_str())))?;
            whole.retain(|file| files.binary_search_by(|chosen| chosen.name.cmp(&file.name)).is_ok());
        }
        let files = if self.has_all_decisions { &whole } else { files };
        let places = files.iter().enumerate().flat_map(|(place, file)| {
            file.payloads.iter().map(move |payload| (payload.id, (place, payload.is_served)))
        });
        let max_pairs = if files.len() > 1 { MAX_PAIRS } else { usize::MAX };
        let Some(tallies) = self.tally(sql, &places.collect(), files.len(), max_pairs)? else {
            let (first, second) = files.split_at(files.len() / 2);
            self.sum_up(sql, first, each)?;
            return self.sum_up(sql, second, each);
        };
        for ((tally, clients), file) in tallies.iter().zip(clients_in(sql, &tallies)?).zip(files) {
            let Some(last) = tally.last else { continue };
            match Reader::default().payload(sql, last.payload)?.and_then(|payload| payload.verdict().cloned()) {
                // The verdict of an outage may have no digest.
                Some(verdict) => each(FileUse {
                    verdict: Verdict { sha256: file.name.1, ..verdict },
                    last: last.time,
                    served: tally.served,
                    clients,
                })?,
                None => ensure!(last.seq <= State::read(sql)?.pruned.seq, damage_at(last.seq)),
            }
        }
        Ok(())
    }

    /// `places` gives each payload's tally, and whether it was served. Returns `None` past `max_pairs`.
    fn tally(
        &self,
        sql: &mut Sql,
        places: &HashMap<u32, (usize, bool)>,
        count: usize,
        max_pairs: usize,
    ) -> Result<Option<Vec<Tally>>> {
        let mut tallies = Vec::from_iter(std::iter::repeat_with(Tally::default).take(count));
        let mut payloads = IdSet::default();
        places.keys().for_each(|id| payloads.insert(*id));
        let mut pairs = 0;
        self.search.with_payloads(payloads).scan(sql, Order::OldestFirst, |_, record| {
            let Some(&(place, is_served)) = places.get(&record.payload) else { return Ok(ControlFlow::Continue(())) };
            let tally = &mut tallies[place];
            tally.last = Some(*record);
            tally.served = tally.served.max(is_served.then_some(record.time));
            let (requests, last) = tally.requests.entry((record.requester, is_served)).or_default();
            pairs += usize::from(*requests == 0);
            *requests += 1;
            *last = record.time;
            Ok(if pairs > max_pairs { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok((pairs <= max_pairs).then_some(tallies))
    }
}

/// The clients of each tally, by name.
fn clients_in(sql: &mut Sql, tallies: &[Tally]) -> Result<Vec<Clients>> {
    let ids: BTreeSet<u32> = tallies.iter().flat_map(|tally| tally.requests.keys()).map(|(id, _)| *id).collect();
    let ids = Vec::from_iter(ids.into_iter().map(|id| SqlValue::Int(id.into())));
    let mut requesters = HashMap::new();
    sql.each_among("SELECT id, body FROM visitors WHERE id IN ({among})", &ids, |row| {
        let requester: Requester = row.json(1)?;
        requesters.insert(u32::try_from(row.int(0)?)?, (requester.name(), requester.request, requester.team));
        Ok(())
    })?;
    let clients = |tally: &Tally| {
        let mut clients = Clients::new();
        for (&(id, is_served), &(requests, last)) in &tally.requests {
            // A requester is missing if its records were pruned since the scan.
            let Some((name, kind, team)) = requesters.get(&id) else { continue };
            let downloads = if is_served && *kind == Some(RequestKind::Download) { requests } else { 0 };
            let was_served = is_served && matches!(kind, Some(RequestKind::Download | RequestKind::Head));
            clients.entry(name.clone()).or_default().add(ClientUse {
                requests,
                downloads,
                was_served,
                last,
                teams: team.iter().filter(|_| was_served).cloned().collect(),
            });
        }
        clients
    };
    Ok(tallies.iter().map(clients).collect())
}

/// The clients that were ever served the bytes.
pub fn takers(clients: &Clients) -> impl Iterator<Item = &String> {
    clients.iter().filter(|(_, used)| used.was_served).map(|(name, _)| name)
}

pub fn clients_json(clients: &Clients) -> Value {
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
        self.teams.extend(other.teams);
        self.was_served |= other.was_served;
        self.last = self.last.max(other.last);
    }
}
