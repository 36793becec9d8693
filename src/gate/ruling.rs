//! A decision with all that answering it needs.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use prometheus_client::metrics::counter::Counter;

use crate::gate::map_sources::InForce;
use crate::io::runtime::generations::Stamp;
use crate::io::runtime::metrics::METRICS;
use crate::io::store::Content;
use crate::io::store::files::StoredFile;
use crate::io::trail::{Fact, RequestKind, Trail, Visitor};
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::pgp::{Finding, Status};
use crate::pure::policy::{Decision, Permit, Reason, Verdict};

pub struct Ruling {
    pub item: Verdict,
    pub release: Option<Release>,
    /// Set when the decision is `unavailable`.
    pub outage: Option<Outage>,
    /// The map in force.
    pub map: Sha256,
    pub(super) fact: Arc<Fact>,
    pub(super) is_on_record: AtomicBool,
    pub(super) until: Time,
    pub(super) stamps: Vec<Stamp>,
    decisions: OnceLock<Counter>,
}

/// An artifact's bytes, which can be had only with a permit for exactly them.
pub struct Release {
    content: Content,
    checksums: Checksums,
    signature: Option<Bytes>,
    pub modified: Option<Time>,
    /// The server's headers for this file, built once.
    pub headers: OnceLock<hyper::HeaderMap>,
    /// When the bytes were last hashed.
    pub(super) checked: Time,
    /// Since they were last counted in the database.
    pub(super) uses: Arc<AtomicU32>,
    /// Whether the next use is the one that the download was made for.
    pub(super) is_fresh: AtomicBool,
}

impl Ruling {
    /// A ruling that holds for no later request, until it is given `until` and `stamps`.
    pub(super) fn new(mut item: Verdict, release: Option<Release>, outage: Option<Outage>, in_force: &InForce) -> Self {
        let outage = outage.filter(|_| item.decision == Decision::Unavailable);
        if outage.as_ref().is_some_and(|outage| outage.retry_after.is_none()) {
            item.reason = Some(Reason::TooLarge);
        }
        Self {
            fact: Fact::of_item(&item),
            item,
            release,
            outage,
            map: in_force.digest,
            is_on_record: AtomicBool::new(false),
            until: Time(0),
            stamps: Vec::new(),
            decisions: OnceLock::new(),
        }
    }

    pub fn unavailable(artifact: &Artifact, outage: Outage, in_force: &InForce) -> Arc<Self> {
        let item = Verdict::undecided(artifact, Finding::failed(Status::Error, &outage.message));
        Arc::new(Self::new(item, None, Some(outage), in_force))
    }

    /// Records a repeat of a release without waiting. Returns `false` if the request must [`Self::commit`] instead.
    pub fn try_note(&self, trail: &Trail, now: Time, visitor: &Arc<Visitor>) -> bool {
        if self.release.is_none() || !self.is_on_record.load(Ordering::Acquire) {
            return false;
        }
        // The checksum and the signature of a file on record carry none of its bytes.
        if matches!(visitor.visit.request, Some(RequestKind::Checksum | RequestKind::Signature)) {
            return trail.failure().is_none();
        }
        let is_noted = trail.try_note(now, &self.fact, visitor);
        if is_noted {
            self.count();
        }
        is_noted
    }

    /// Returns the record's number once it is on disk.
    pub async fn commit(&self, trail: &Trail, now: Time, visitor: &Arc<Visitor>) -> Result<i64, Outage> {
        let record = trail.commit(now, &self.fact, visitor).await?;
        self.is_on_record.store(true, Ordering::Release);
        self.count();
        Ok(record)
    }

    pub(super) fn weight(&self) -> usize {
        let held =
            |release: &Release| release.content.bytes_in_memory() + release.signature.as_ref().map_or(0, Bytes::len);
        3072 + 2 * self.fact.size() + self.release.as_ref().map_or(0, held)
    }

    fn count(&self) {
        let labels = || {
            [("decision", self.item.decision.to_string()), ("reason", self.item.reason.map_or("", Reason::name).into())]
        };
        self.decisions.get_or_init(|| METRICS.decisions.get_or_create(&labels()).clone()).inc();
    }
}

impl Release {
    /// `content` must come from the blob that `file` names.
    pub(super) fn new(
        permit: Permit,
        file: StoredFile,
        content: Content,
        checked: Time,
        is_fresh: bool,
    ) -> Option<Self> {
        permit.covers(file.evidence.checksums.sha256).then(|| Self {
            content,
            checksums: file.evidence.checksums,
            signature: file.signature.map(Bytes::from),
            modified: file.evidence.modified,
            headers: OnceLock::new(),
            checked,
            uses: Arc::default(),
            is_fresh: AtomicBool::new(is_fresh),
        })
    }

    pub fn content(&self) -> &Content {
        &self.content
    }

    pub fn checksums(&self) -> &Checksums {
        &self.checksums
    }

    pub fn signature(&self) -> Option<&Bytes> {
        self.signature.as_ref()
    }
}
