//! The stored form of a record's payload and requester. Each distinct one is stored once, as JSON, under its digest.

use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Head;
use crate::io::store::db::Row;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::team::Team;
use crate::pure::base::text::printable;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::policy::{Decision, Verdict};

/// A [`super::RecordPayload`] as it is stored.
#[derive(PartialEq)]
pub struct SerializedPayload {
    pub(super) body: String,
    pub(super) digest: Sha256,
}

/// A requester as it is stored: who asked, and which keys map was active.
pub struct SerializedRequester {
    pub requester: Requester,
    pub(super) body: String,
    pub(super) digest: Sha256,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Requester {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client: Option<std::net::IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub team: Option<Team>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<RequestKind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub map: Option<Sha256>,
}

vocabulary! {
    RequestKind {
        Download = "download",
        Head = "head",
        Checksum = "checksum",
        Signature = "signature",
    }
}

/// Something that happened to the gate itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub event: EventKind,
    pub detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<Fingerprint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The last record that a prune removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub through: Option<Head>,
    /// The lines that were added to the keys map. `removed` has those that were removed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub added: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub removed: Vec<String>,
}

vocabulary! {
    EventKind {
        Start = "start",
        MapReload = "map-reload",
        MapRejected = "map-rejected",
        LineAdded = "line-added",
        LineRemoved = "line-removed",
        KeyChange = "key-change",
        Purge = "purge",
        Prune = "prune",
        Restore = "restore",
        TrailRecovered = "trail-recovered",
        VerifyFailed = "verify-failed",
        VerifyDismissed = "verify-dismissed",
    }
}

/// The members of a payload that searches filter on, which are stored as columns. An absent member is empty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary<'a> {
    /// `None` for an event.
    pub decision: Option<Decision>,
    pub status: &'a str,
    /// The reason, the exception that allowed the file, or the kind of event.
    pub cause: &'a str,
    pub path: &'a str,
    pub signer: &'a str,
    /// The signing subkey and the keys of other signatures, with spaces between. Its column is `subkey`.
    pub other_keys: &'a str,
    pub user_id: &'a str,
}

impl SerializedPayload {
    pub fn of_verdict(verdict: &Verdict) -> Arc<Self> {
        Self::new(verdict)
    }

    pub fn of_event(event: &Event) -> Arc<Self> {
        Self::new(event)
    }

    fn new(payload: &impl Serialize) -> Arc<Self> {
        let (body, digest) = seal(payload);
        Arc::new(Self { body, digest })
    }

    pub fn size(&self) -> usize {
        self.body.len()
    }
}

impl SerializedRequester {
    pub fn new(requester: Requester) -> Arc<Self> {
        let (body, digest) = seal(&requester);
        Arc::new(Self { requester, body, digest })
    }
}

impl Requester {
    /// `alice@192.0.2.7`, or only the user or the address if the other is unknown.
    pub fn name(&self) -> String {
        let parts = [self.user.as_deref().map(str::to_owned), self.client.map(|address| address.to_string())];
        parts.into_iter().flatten().collect::<Vec<_>>().join("@")
    }
}

impl Event {
    pub fn new(event: EventKind, detail: impl Into<String>) -> Self {
        Self {
            event,
            detail: detail.into(),
            fingerprint: None,
            path: None,
            through: None,
            added: Vec::new(),
            removed: Vec::new(),
        }
    }
}

impl<'a> Summary<'a> {
    pub(super) const COLUMNS: &'static str = "decision, status, cause, path, signer, subkey, user_id";

    /// Reads [`Self::COLUMNS`] from the start of a row.
    pub(super) fn read(row: &Row<'a>) -> Result<Self> {
        Ok(Self {
            decision: Decision::ALL
                .iter()
                .copied()
                .find(|decision| row.text(0).is_ok_and(|name| name == decision.name())),
            status: row.text(1)?,
            cause: row.text(2)?,
            path: row.text(3)?,
            signer: row.text(4)?,
            other_keys: row.text(5)?,
            user_id: row.text(6)?,
        })
    }
}

/// The values of [`Summary::COLUMNS`] for a payload.
pub(super) fn summarise(payload: &super::RecordPayload) -> [String; 7] {
    let text = |key: Option<&Fingerprint>| key.map(ToString::to_string).unwrap_or_default();
    match payload {
        super::RecordPayload::Verdict(verdict) => [
            verdict.decision.to_string(),
            verdict.check.status.to_string(),
            verdict.label().to_owned(),
            verdict.path.clone(),
            text(verdict.check.signer()),
            {
                let subkey = verdict.check.key.as_ref().filter(|key| key.master.is_some()).map(|key| &key.fingerprint);
                Vec::from_iter(subkey.into_iter().chain(&verdict.other_signers).map(ToString::to_string)).join(" ")
            },
            printable(verdict.check.user_id().unwrap_or_default()).into_owned(),
        ],
        super::RecordPayload::Event(event) => [
            "event".to_owned(),
            String::new(),
            event.event.to_string(),
            event.path.clone().unwrap_or_default(),
            text(event.fingerprint.as_ref()),
            String::new(),
            String::new(),
        ],
    }
}

fn seal(value: &impl Serialize) -> (String, Sha256) {
    // These types have only text keys and plain values, which always serialise.
    let body = serde_json::to_string(value).unwrap_or_default();
    let digest = Sha256::of(body.as_bytes());
    (body, digest)
}
