//! A verdict as it is kept in memory: with its validity, its audit record ready to write, and the bytes if they may be
//! served.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use prometheus_client::metrics::counter::Counter;

use crate::gate::maps::ActiveMap;
use crate::io::audit::{AuditWriter, RequestKind, SerializedPayload, SerializedRequester};
use crate::io::runtime::generations::Validity;
use crate::io::runtime::metrics::METRICS;
use crate::io::store::Content;
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::outage::Outage;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::evidence::Evidence;
use crate::pure::policy::{Audience, Permit, Verdict};

pub struct CachedVerdict {
    pub verdict: Verdict,
    pub body: Option<PermittedBody>,
    /// The digest of the keys map that the verdict was made under.
    pub map: Sha256,
    pub(super) payload: Arc<SerializedPayload>,
    pub(super) is_on_record: AtomicBool,
    pub(super) validity: Validity,
    /// When the verdict may change with time alone, as when a key expires or cooling-off ends.
    pub(super) changes_at: Option<Time>,
    /// The teams that need a verdict of their own in place of this one.
    pub(super) excluded_teams: BTreeSet<Team>,
    decisions: OnceLock<Counter>,
}

/// An artifact's bytes. It can be built only with a `Permit` for their digest, so unverified bytes cannot be served.
pub struct PermittedBody {
    content: Content,
    checksums: Checksums,
    signature: Option<Bytes>,
    pub modified: Option<Time>,
    /// The response headers for this file, built on first use.
    pub headers: OnceLock<hyper::HeaderMap>,
    /// When the bytes were last hashed.
    pub(super) hashed_at: Time,
    /// How often the file was served since the count was last written to the database.
    pub(super) uses: Arc<AtomicU32>,
    /// Whether the file was just downloaded, so that its next use counts as a cache miss.
    pub(super) is_fresh: AtomicBool,
    /// The file was just downloaded, and what it names has not yet been prefetched.
    is_prefetch_due: AtomicBool,
}

impl CachedVerdict {
    pub(super) fn new(
        verdict: Verdict,
        body: Option<PermittedBody>,
        active: &ActiveMap,
        mut validity: Validity,
        changes_at: Option<Time>,
    ) -> Self {
        if let Some(time) = changes_at {
            validity.expire_at(time);
        }
        Self {
            payload: SerializedPayload::of_verdict(&verdict),
            verdict,
            body,
            map: active.digest,
            is_on_record: AtomicBool::new(false),
            validity,
            changes_at,
            excluded_teams: BTreeSet::new(),
            decisions: OnceLock::new(),
        }
    }

    pub(super) fn holds_for(&self, audience: &Audience) -> bool {
        audience.team.as_ref().is_none_or(|team| !self.excluded_teams.contains(team))
    }

    /// Queues the record of a repeated download without waiting. Returns `false` if the caller must [`Self::commit`]
    /// instead.
    pub fn try_record(&self, audit: &AuditWriter, now: Time, requester: &Arc<SerializedRequester>) -> bool {
        if self.body.is_none() || !self.is_on_record.load(Ordering::Acquire) {
            return false;
        }
        // A checksum or a signature has none of the file's bytes, so it needs no record once the verdict has one.
        if matches!(requester.requester.request, Some(RequestKind::Checksum | RequestKind::Signature)) {
            return audit.failure().is_none();
        }
        let is_noted = audit.try_record(now, &self.payload, requester);
        if is_noted {
            self.count();
        }
        is_noted
    }

    /// Records the verdict, waits until the record is on disk, and returns its number.
    pub async fn commit(
        &self,
        audit: &AuditWriter,
        now: Time,
        requester: &Arc<SerializedRequester>,
    ) -> Result<i64, Outage> {
        let record = audit.commit(now, &self.payload, requester).await?;
        self.is_on_record.store(true, Ordering::Release);
        self.count();
        Ok(record)
    }

    /// Whether the two verdicts would be recorded alike.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.payload == other.payload
    }

    pub(super) fn weight(&self) -> usize {
        let held =
            |body: &PermittedBody| body.content.bytes_in_memory() + body.signature.as_ref().map_or(0, Bytes::len);
        3072 + 32 * self.excluded_teams.len() + 2 * self.payload.size() + self.body.as_ref().map_or(0, held)
    }

    fn count(&self) {
        self.decisions.get_or_init(|| METRICS.decisions(self.verdict.decision, self.verdict.reason())).inc();
    }
}

impl PermittedBody {
    /// `content` must be the blob that `evidence` is about.
    pub(super) fn new(
        permit: Permit,
        evidence: Evidence,
        content: Content,
        hashed_at: Time,
        is_fresh: bool,
    ) -> Option<Self> {
        permit.covers(evidence.checksums.sha256).then(|| Self {
            content,
            checksums: evidence.checksums,
            signature: evidence.signature_file.map(Bytes::from),
            modified: evidence.modified,
            headers: OnceLock::new(),
            hashed_at,
            uses: Arc::default(),
            is_fresh: AtomicBool::new(is_fresh),
            is_prefetch_due: AtomicBool::new(false),
        })
    }

    pub(super) fn with_prefetch_due(self, is_due: bool) -> Self {
        Self { is_prefetch_due: is_due.into(), ..self }
    }

    /// Whether this is the first call since the file was downloaded.
    pub(in crate::gate) fn take_prefetch_due(&self) -> bool {
        self.is_prefetch_due.swap(false, Ordering::Relaxed)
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
