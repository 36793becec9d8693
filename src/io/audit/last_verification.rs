//! The result of the last `audit verify`, kept for the overview and the metrics. It is not part of the chain.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Event, EventKind, Head, append_events};
use crate::io::store::db::Sql;
use crate::io::store::saved;
use crate::pure::base::time::Time;

const SAVED_AS: &str = "last-verification";

#[derive(Clone, Serialize, Deserialize)]
pub struct LastVerification {
    pub time: Time,
    pub intact: bool,
    /// The records that were checked, or the first flaw.
    pub detail: String,
    /// The kept heads that the chain has failed to pass through. While there is one, the trail does not count as
    /// intact.
    #[serde(rename = "failedHeads", default, skip_serializing_if = "Vec::is_empty")]
    pub failed_heads: Vec<String>,
}

impl LastVerification {
    pub fn read(sql: &mut Sql) -> Result<Option<Self>> {
        saved::get_json(sql, SAVED_AS)
    }

    /// Stores the result of a check, which may have been against a kept head. A head's first failure is an event too.
    pub fn record(sql: &mut Sql, time: Time, intact: bool, detail: String, head: Option<Head>) -> Result<Self> {
        let mut failed_heads = Self::read(sql)?.map(|last| last.failed_heads).unwrap_or_default();
        match head.map(|head| head.to_string()) {
            Some(head) if intact => failed_heads.retain(|failed| *failed != head),
            Some(head) if !failed_heads.contains(&head) => {
                let event =
                    Event::new(EventKind::VerifyFailed, format!("the check against the head {head} failed: {detail}"));
                append_events(sql, &[event])?;
                failed_heads.push(head);
            }
            _ => {}
        }
        let detail = match failed_heads.first() {
            Some(head) if intact => format!(
                "it has not passed through the kept head {head}; verify that head again, or run `sealgate audit dismiss`"
            ),
            _ => detail,
        };
        let result = Self { time, intact: intact && failed_heads.is_empty(), detail, failed_heads };
        saved::set_json(sql, SAVED_AS, &result).map(|()| result)
    }

    /// Forgets the failed heads and the last result, with an event. Returns whether a head had failed.
    pub fn dismiss(sql: &mut Sql, reason: &str) -> Result<bool> {
        let Some(last) = Self::read(sql)?.filter(|last| !last.failed_heads.is_empty()) else { return Ok(false) };
        let detail = format!("the failed check against {} was dismissed: {reason}", last.failed_heads.join(", "));
        append_events(sql, &[Event::new(EventKind::VerifyDismissed, detail)])?;
        saved::forget_all(sql, SAVED_AS).map(|()| true)
    }
}
