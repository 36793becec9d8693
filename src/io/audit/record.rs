//! A record with its payload and requester filled in, as reports, the API and the pages show it.

use std::io::{self, Write};
use std::rc::Rc;

use anyhow::{Context, Result};
use serde::Serialize;

use super::{Event, Requester};
use crate::pure::base::text::inert_json;
use crate::pure::base::time::Time;
use crate::pure::policy::Verdict;

#[derive(Clone)]
pub struct Record {
    /// `None` for a verdict that was not recorded, such as one from `check`.
    pub number: Option<i64>,
    pub time: Time,
    pub payload: Rc<Rendered<RecordPayload>>,
    pub requester: Rc<Rendered<Requester>>,
}

/// What a record is about: a verdict on a file, or an event.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum RecordPayload {
    Verdict(Box<Verdict>),
    Event(Event),
}

/// A value together with its serialised JSON members. Many records share one, so it is serialised once.
pub struct Rendered<T> {
    value: T,
    members: String,
}

impl Record {
    pub fn new(number: Option<i64>, time: Time, verdict: Verdict, requester: Requester) -> Self {
        Self {
            number,
            time,
            payload: Rendered::new(RecordPayload::Verdict(Box::new(verdict))),
            requester: Rendered::new(requester),
        }
    }

    pub fn to_value(&self) -> serde_json::Value {
        let mut json = Vec::new();
        self.write_json(&mut json).ok().and_then(|()| serde_json::from_slice(&json).ok()).unwrap_or_default()
    }

    pub fn verdict(&self) -> Option<&Verdict> {
        self.payload.verdict()
    }

    /// Writes one JSON object, on one line.
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "{{{}\"time\":\"{}\"", self.payload.members, self.time)?;
        if !self.requester.members.is_empty() {
            write!(out, ",{}", self.requester.members.trim_end_matches(','))?;
        }
        match self.number {
            Some(record) => write!(out, ",\"record\":{record}}}"),
            None => out.write_all(b"}"),
        }
    }
}

impl RecordPayload {
    pub(super) fn parse(body: &str) -> Result<Self> {
        let payload = if body.starts_with("{\"event\"") {
            serde_json::from_str(body).map(Self::Event)
        } else {
            serde_json::from_str(body).map(Self::Verdict)
        };
        payload.context("a record is damaged; run `sealgate audit verify`")
    }

    pub fn verdict(&self) -> Option<&Verdict> {
        if let Self::Verdict(verdict) = self { Some(verdict) } else { None }
    }
}

impl<T: Serialize> Rendered<T> {
    pub(super) fn new(value: T) -> Rc<Self> {
        let json = serde_json::to_string(&value).unwrap_or_default();
        Self::stored(value, &json)
    }

    /// A value with the JSON that it was read from, so that a record is shown as it was written.
    pub(super) fn stored(value: T, json: &str) -> Rc<Self> {
        let inner = json.get(1..json.len().saturating_sub(1)).unwrap_or_default();
        let mut members = inert_json(inner);
        if !members.is_empty() {
            members.push(',');
        }
        Rc::new(Self { value, members })
    }
}

impl<T> std::ops::Deref for Rendered<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.value
    }
}
