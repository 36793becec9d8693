//! Computes the figures of the Overview page in one scan of the audit trail.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::ControlFlow;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::query::{Order, Reader, Search};
use super::{FileName, Filter, Summary};
use crate::io::store::db::Sql;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::pgp::Status;
use crate::pure::policy::{Decision, Reason, Verdict};
use crate::pure::review::{Proposal, Risk};

const MINUTE: i64 = 60_000;
/// The widths that a bucket may have, in minutes.
const STEPS: [i64; 9] = [1, 5, 15, 30, 60, 180, 360, 1440, 10_080];
const MAX_BUCKETS: i64 = 100;

/// Keys that appear within this time of a group's first signer count as part of the same build, and not as new.
const FIRST_BUILD: Duration = Duration::from_secs(3600);

/// The result of the scan. It lacks the list of denials, since only the gate can say which of them still apply.
pub struct OverviewScan {
    overview: Overview,
    denied: Vec<(Verdict, Tally)>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Overview {
    pub since: Time,
    pub until: Time,
    pub bucket_seconds: i64,
    pub totals: Counts,
    pub buckets: Vec<Bucket>,
    pub denials: Vec<Denial>,
    pub new_signers: Vec<NewSigner>,
    pub exceptions: Vec<Exception>,
    /// The count of files that audit or trial mode has served with no good signature.
    pub served_unverified: usize,
}

#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Counts {
    pub allowed: u64,
    pub denied: u64,
    pub would_deny: u64,
    pub unavailable: u64,
}

#[derive(Serialize)]
pub struct Bucket {
    pub start: Time,
    #[serde(flatten)]
    pub counts: Counts,
}

/// A group of denials that one keys map line would end, or one file's denials if no line would.
#[derive(Serialize)]
pub struct Denial {
    pub reason: Reason,
    pub cause: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    pub remedy: String,
    /// The risk and the warnings of the pending item that these files belong to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub risk: Option<Risk>,
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub uses: Uses,
}

/// A key first seen in a group that others had signed before.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NewSigner {
    pub group: String,
    pub key: String,
    pub user_id: String,
    pub path: String,
    pub first: Time,
    /// The IDs of the key's verdicts in the group, if the overview is for one team.
    #[serde(skip)]
    payloads: Vec<usize>,
}

/// A keys map line that let files through with no good signature by a live key.
#[derive(Serialize)]
pub struct Exception {
    pub kind: &'static str,
    /// Where the line was when it was last used.
    pub rule: String,
    /// Records of formats 1 to 4 do not have the text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    #[serde(flatten)]
    pub uses: Uses,
}

#[derive(Default, Serialize)]
pub struct Uses {
    pub paths: BTreeSet<String>,
    pub requests: u64,
    pub last: Time,
}

/// What the scan needs to know about one payload, and the counts that it collects for it.
#[derive(Clone, Copy, Default)]
struct Tally {
    decision: Option<Decision>,
    is_notable: bool,
    requests: u64,
    last: Time,
    last_seq: i64,
}

pub fn scan(sql: &mut Sql, since: Time, until: Time, team: Option<Team>) -> Result<OverviewScan> {
    let filter = Filter { since: Some(since), until: Some(until), team, ..Filter::default() };
    let mut tallies = Vec::<Tally>::new();
    let mut signers = Signers::default();
    let search = Search::new(sql, &filter, |id, payload, first| {
        let Some(id) = id.map(|id| id as usize) else { return };
        signers.observe(payload, first, filter.team.is_some().then_some(id));
        tallies.resize(tallies.len().max(id + 1), Tally::default());
        let is_notable = !payload.cause.is_empty() && payload.decision != Some(Decision::Unavailable);
        tallies[id] = Tally { decision: payload.decision, is_notable, ..Tally::default() };
    })?;

    let span = (until.0 - since.0).max(1);
    let step = STEPS
        .iter()
        .map(|minutes| minutes * MINUTE)
        .find(|step| span / step < MAX_BUCKETS)
        .unwrap_or(span / MAX_BUCKETS);
    let origin = since.0 - since.0.rem_euclid(step);
    let starts = (origin..until.0).step_by(step as usize);
    let mut buckets: Vec<_> = starts.map(|start| Bucket { start: Time(start), counts: Counts::default() }).collect();
    let mut at = 0;
    search.scan(sql, Order::OldestFirst, |_, record| {
        // Nearly every record is in the bucket of the one before it, which spares a division.
        if !(at * step..(at + 1) * step).contains(&(record.time.0 - origin)) {
            at = (record.time.0 - origin) / step;
        }
        let bucket = buckets.get_mut(at as usize);
        if let (Some(tally), Some(bucket)) = (tallies.get_mut(record.payload as usize), bucket) {
            (tally.requests, tally.last, tally.last_seq) = (tally.requests + 1, record.time, record.seq);
            bucket.counts.add(tally.decision, 1);
        }
        Ok(ControlFlow::Continue(()))
    })?;

    let mut totals = Counts::default();
    tallies.iter().for_each(|tally| totals.add(tally.decision, tally.requests));

    let mut denied = Vec::new();
    let mut exceptions = BTreeMap::new();
    let mut reader = Reader::default();
    for (id, tally) in (0..).zip(&tallies).filter(|(_, tally)| tally.is_notable && tally.requests > 0) {
        let payload = reader.payload(sql, id)?;
        let Some(verdict) = payload.as_ref().and_then(|payload| payload.verdict()) else { continue };
        if verdict.reason().is_some() {
            denied.push((verdict.clone(), *tally));
        } else if let (Some(kind), Some(rule)) = (verdict.exception(), verdict.rule.clone()) {
            let line = verdict.exception_line.clone();
            let name = (kind, line.clone().unwrap_or_else(|| rule.clone()));
            let exception =
                exceptions.entry(name).or_insert(Exception { kind, rule: rule.clone(), line, uses: Uses::default() });
            if exception.uses.last < tally.last {
                exception.rule = rule;
            }
            exception.uses.add(verdict, tally);
        }
    }
    let mut exceptions = Vec::from_iter(exceptions.into_values());
    exceptions.sort_by_key(|exception| Reverse(exception.uses.requests));
    let bucket_seconds = step / 1000;
    let denials = Vec::new();
    let mut new_signers = signers.newcomers(since, until);
    if filter.team.is_some() {
        new_signers.retain(|signer| signer.payloads.iter().any(|id| tallies[*id].requests > 0));
    }
    let unverified = denied.iter().filter(|(it, _)| it.decision.is_served() && !it.has_good_signature());
    let served_unverified = BTreeSet::from_iter(unverified.map(|(verdict, _)| &verdict.path)).len();
    let overview =
        Overview { since, until, bucket_seconds, totals, buckets, denials, new_signers, exceptions, served_unverified };
    Ok(OverviewScan { overview, denied })
}

impl OverviewScan {
    /// The latest denial of each file.
    pub fn denied_files(&self) -> Vec<Verdict> {
        let mut denied = Vec::from_iter(&self.denied);
        denied.sort_by_key(|(verdict, tally)| (&verdict.path, verdict.sha256, Reverse(tally.last_seq)));
        denied.dedup_by_key(|(verdict, _)| (&verdict.path, verdict.sha256));
        denied.into_iter().map(|(verdict, _)| verdict.clone()).collect()
    }

    /// Completes the overview with the files that are still denied, by their verdicts of today.
    pub fn listing(self, today: &HashMap<FileName, Verdict>, pending: &[Proposal]) -> Overview {
        let files =
            pending.iter().flat_map(|item| item.files.iter().map(move |it| ((&*it.path, Some(it.sha256)), item)));
        let items: HashMap<_, &Proposal> = files.collect();
        let mut denials = BTreeMap::new();
        for (recorded, tally) in &self.denied {
            let verdict = today.get(&(recorded.path.clone(), recorded.sha256)).unwrap_or(recorded);
            let Some(reason) = verdict.reason() else { continue };
            let item = items.get(&(&*recorded.path, recorded.sha256));
            let line = item.and(verdict.remedy_line());
            let key = (reason, line.clone().unwrap_or_else(|| verdict.path.clone()));
            let denial = denials.entry(key).or_insert_with(|| Denial {
                reason,
                cause: verdict.cause(),
                line,
                remedy: verdict.remedy().unwrap_or_default(),
                risk: item.map(|item| item.risk),
                warnings: item.map(|item| item.warnings.clone()).unwrap_or_default(),
                uses: Uses::default(),
            });
            denial.uses.add(verdict, tally);
        }
        let mut denials = Vec::from_iter(denials.into_values());
        denials.sort_by_key(|denial| (denial.reason, Reverse(denial.uses.last)));
        Overview { denials, ..self.overview }
    }
}

impl Uses {
    fn add(&mut self, verdict: &Verdict, tally: &Tally) {
        self.paths.insert(verdict.path.clone());
        (self.requests, self.last) = (self.requests + tally.requests, tally.last.max(self.last));
    }
}

impl Counts {
    pub fn of(&self, decision: Decision) -> u64 {
        let mut copy = *self;
        *copy.slot(decision)
    }

    fn add(&mut self, decision: Option<Decision>, requests: u64) {
        if let Some(decision) = decision {
            *self.slot(decision) += requests;
        }
    }

    fn slot(&mut self, decision: Decision) -> &mut u64 {
        match decision {
            Decision::Allowed => &mut self.allowed,
            Decision::Denied => &mut self.denied,
            Decision::WouldDeny => &mut self.would_deny,
            Decision::Unavailable => &mut self.unavailable,
        }
    }
}

/// The first good signature of each key in each group.
#[derive(Default)]
struct Signers(HashMap<String, HashMap<String, Sighting>>);

struct Sighting {
    signer: NewSigner,
    first_allowed: Option<Time>,
}

impl Signers {
    fn observe(&mut self, payload: &Summary, first: Time, id: Option<usize>) {
        let Some(artifact) = Artifact::from_path(payload.path).filter(|_| payload.status == Status::Valid.name())
        else {
            return;
        };
        let group = artifact.coordinates.group;
        let signer = || NewSigner {
            group: group.clone(),
            key: payload.signer.into(),
            user_id: payload.user_id.into(),
            path: payload.path.into(),
            first,
            payloads: Vec::new(),
        };
        let known = self.0.entry(group.clone()).or_default();
        let known =
            known.entry(payload.signer.into()).or_insert_with(|| Sighting { signer: signer(), first_allowed: None });
        if first < known.signer.first {
            known.signer = NewSigner { payloads: std::mem::take(&mut known.signer.payloads), ..signer() };
        }
        known.signer.payloads.extend(id);
        if payload.decision == Some(Decision::Allowed) {
            known.first_allowed = Some(known.first_allowed.map_or(first, |earlier| earlier.min(first)));
        }
    }

    /// A key is new if it came after the group's first build, or was not allowed when another key of the group was.
    fn newcomers(self, since: Time, until: Time) -> Vec<NewSigner> {
        let later_ones = self.0.into_values().flat_map(|group| {
            let began = group.values().map(|seen| seen.signer.first).min().unwrap_or_default();
            let approved = group.values().filter_map(|seen| seen.first_allowed).min();
            let is_new = move |seen: &Sighting| {
                let first = seen.signer.first;
                let was_allowed = seen.first_allowed == Some(seen.signer.first);
                first >= began + FIRST_BUILD || (!was_allowed && approved.is_some_and(|approved| approved <= first))
            };
            group.into_values().filter(is_new).map(|seen| seen.signer)
        });
        let mut newcomers: Vec<_> = later_ones.filter(|signer| (since..until).contains(&signer.first)).collect();
        newcomers.sort_by_key(|signer| (Reverse(signer.first), signer.path.clone()));
        newcomers
    }
}
