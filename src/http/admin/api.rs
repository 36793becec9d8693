//! `/api/v1/`: the data of the review pages, as JSON. `docs/api.md` describes it.

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use super::health::Status;
use super::route::{Route, View};
use crate::gate::review::{ListedLine, Origin};
use crate::io::audit::by_file::{self, FilePage, FileUse, Selection};
use crate::io::audit::overview::Overview;
use crate::io::audit::{Record, query, requesters};
use crate::io::keystore::Related;
use crate::io::store::db::Sql;
use crate::pure::pgp::Budget;
use crate::pure::review::Review;

/// Answers an API request. Returns `None` if the trail has no such record, file or key.
pub fn answer(sql: &mut Sql, route: &Route) -> Result<Option<Value>> {
    Ok(match &route.view {
        View::Records => {
            let (records, next) = query::page(sql, &route.filter, route.limit)?;
            let limit = route.limit.to_string();
            let next = next
                .map(|before| format!("?{}", route.query_with(&[("before", &before.to_string()), ("limit", &limit)])));
            let items = Vec::from_iter(records.iter().map(Record::to_value));
            Some(with_note(
                with_readings(json!({ "items": items, "next": next }), route),
                records.is_empty(),
                sql,
                route,
            )?)
        }
        View::Record(_) => query::page(sql, &route.filter, 1)?.0.first().map(Record::to_value),
        View::Files => {
            let files =
                Selection::new(sql, &route.filter)?.with_all_decisions().page(sql, route.offset, route.limit)?;
            Some(with_note(json_of(&files, route), files.total == 0, sql, route)?)
        }
        View::Artifact(_) => {
            let files = Selection::new(sql, &route.filter)?.page(sql, route.offset, route.limit)?;
            (files.total > 0).then(|| json_of(&files, route))
        }
        View::Key(key) => {
            let selection = Selection::new(sql, &route.filter)?;
            let files = selection.page(sql, route.offset, route.limit)?;
            let known = Related::read(sql, key)?.known(&mut Budget::large())?;
            if files.total == 0 && known.summary().is_none() {
                return Ok(None);
            }
            let mut page = json_of(&files, route);
            page["key"] = json!(known.summary().and_then(|summary| summary.key.as_ref()));
            page["revocationSignature"] = json!(known.summary().and_then(|summary| summary.revocation.as_ref()));
            page["clients"] = by_file::clients_json(&selection.clients(sql)?);
            Some(page)
        }
        View::Export { .. }
        | View::Digests(_)
        | View::Overview
        | View::Pending(_)
        | View::Lines { .. }
        | View::Patch
        | View::Advisories
        | View::Signers => None,
    })
}

pub fn overview(overview: &Overview, status: &Status) -> Value {
    #[derive(Serialize)]
    struct Joined<'a> {
        #[serde(flatten)]
        overview: &'a Overview,
        #[serde(flatten)]
        status: &'a Status,
    }
    json!(Joined { overview, status })
}

pub fn pending(review: &Review) -> Value {
    let Review { proposals, unknown, problem, spent, .. } = review;
    json!({ "items": proposals, "patch": review.patch(), "unknown": unknown, "problem": problem, "spent": spent })
}

pub fn lines(lines: &[ListedLine]) -> Value {
    let (stored, expiring): (Vec<_>, Vec<_>) =
        lines.iter().partition(|line| matches!(line.origin, Origin::Stored { .. }));
    json!({ "items": stored, "expiring": expiring })
}

fn json_of(FilePage { files, total }: &FilePage, route: &Route) -> Value {
    page_of(files.iter().map(FileUse::to_value).collect(), *total, route)
}

/// One page of a list, with the query of the next.
pub fn page_of(items: Value, total: usize, route: &Route) -> Value {
    let end = route.offset.saturating_add(route.limit);
    let query = || route.query_with(&[("offset", &end.to_string()), ("limit", &route.limit.to_string())]);
    let next = (end < total).then(|| format!("?{}", query()));
    with_readings(json!({ "items": items, "total": total, "next": next }), route)
}

/// Adds how the parameters `search`, `artifact` and `path` were read, each under its name.
fn with_readings(mut page: Value, route: &Route) -> Value {
    for (name, reading) in &route.readings {
        page[name] = json!(reading);
    }
    page
}

/// Adds a note to an empty list whose client is nowhere in the trail.
fn with_note(mut page: Value, is_empty: bool, sql: &mut Sql, route: &Route) -> Result<Value> {
    if is_empty && let Some(note) = requesters::note_on_client(sql, &route.filter)? {
        page["note"] = json!(note);
    }
    Ok(page)
}
