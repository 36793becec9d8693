//! `/api/v1/`: the data of the review pages, as JSON. `docs/api.md` describes it.

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use super::health::Status;
use super::route::{Route, View};
use crate::io::audit::by_file::{self, FileUse};
use crate::io::audit::overview::Overview;
use crate::io::audit::{Record, query};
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
            Some(json!({ "items": records.iter().map(Record::to_value).collect::<Vec<_>>(), "next": next }))
        }
        View::Record(_) => query::page(sql, &route.filter, 1)?.0.first().map(Record::to_value),
        View::Files => Some(page_of(&by_file::files(sql, &route.filter)?, route)),
        View::Artifact(_) => {
            let files = by_file::files(sql, &route.filter)?;
            (!files.is_empty()).then(|| page_of(&files, route))
        }
        View::Key(key) => {
            let (files, known) =
                (by_file::files(sql, &route.filter)?, Related::read(sql, key)?.known(&mut Budget::large())?);
            (!files.is_empty() || known.summary().is_some()).then(|| {
                let mut page = page_of(&files, route);
                page["key"] = json!(known.summary().and_then(|summary| summary.key.as_ref()));
                page["revocationSignature"] = json!(known.summary().and_then(|summary| summary.revocation.as_ref()));
                page["clients"] = by_file::clients_json(&by_file::clients(&files));
                page
            })
        }
        View::Export(_) | View::Overview | View::Pending | View::Patch | View::Signers => None,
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

fn page_of(files: &[FileUse], route: &Route) -> Value {
    let verdicts: Vec<Value> = files.iter().skip(route.offset).take(route.limit).map(FileUse::to_value).collect();
    let (end, limit) = (route.offset.saturating_add(route.limit), route.limit.to_string());
    let next = (end < files.len())
        .then(|| format!("?{}", route.query_with(&[("offset", &end.to_string()), ("limit", &limit)])));
    json!({ "items": verdicts, "total": files.len(), "next": next })
}
