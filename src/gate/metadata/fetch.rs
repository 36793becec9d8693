//! Gets one upstream's copy of a metadata file: from the store while that is fresh, else by a conditional request.
//!
//! During an outage the stale copy stands in.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hyper::header;

use super::{CachedMetadata, Metadata, STALE_PAUSE, UpstreamCopy, ttl_of};
use crate::io::net::{Fetched, OutgoingRequest, Reply, header_text};
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::evidence_size::Room;
use crate::io::store::metadata::{self as stored_metadata, StoredMetadata};
use crate::io::store::{Content, evidence_size, usage};
use crate::io::upstream::{Server, Upstream};
use crate::pure::base::outage::Outage;
use crate::pure::maven::metadata::Accepted;
use crate::pure::maven::{MetadataPath, metadata};

/// The longest `ETag` or `Last-Modified` that is stored.
const MAX_VALIDATOR_LENGTH: usize = 256;

/// Why an upstream's copy could not be fetched.
pub(super) enum Failure {
    /// Upstream answered 200 with an empty body or a plain notice, as some servers do for a file that they lack.
    Blank(Outage),
    Down(Outage),
}

impl<T: Into<Outage>> From<T> for Failure {
    fn from(error: T) -> Self {
        Self::Down(error.into())
    }
}

impl Metadata {
    /// One upstream's copy of a document: the stored one if it is fresh, or else a newly fetched one.
    pub(super) async fn copy_of(
        &self,
        document: &MetadataPath,
        upstream: &Arc<Upstream>,
    ) -> Result<Option<UpstreamCopy>, Failure> {
        let ttl = ttl_of(document, self.settings.cache.metadata_ttl.0);
        let validity = self.generations.validity();
        let path = document.path().to_owned();
        let source = upstream.name.clone();
        let key = (path.clone(), source.clone());
        let stored = match self.db.read_async(move |sql| stored_metadata::get(sql, &key.0, &key.1)).await? {
            Some(stored) => self.blobs.get(stored.checksums.sha256).await?.map(|content| (stored, content)),
            None => None,
        };
        let serve = |(copy, content): (StoredMetadata, Content), until| {
            let mut validity = validity.clone();
            validity.expire_at(until);
            let unsigned = CachedMetadata { content, checksums: copy.checksums, hidden: None, validity };
            UpstreamCopy { unsigned, upstream: upstream.clone(), checked: copy.checked }
        };
        let now = self.clock.now();
        if let Some(fresh) = stored.clone().filter(|(copy, _)| now < copy.checked.due(ttl, now)) {
            let until = fresh.0.checked + ttl;
            return Ok(Some(serve(fresh, until)));
        }
        let is_blank = AtomicBool::new(false);
        let revalidate = async {
            let _slot = upstream.slot()?;
            upstream.on_a_server(|server| self.revalidate(document, server, stored.clone(), &is_blank)).await
        };
        let current = match (revalidate.await, stored) {
            (Ok(None), None) => return Ok(None),
            (Ok(current), _) => current,
            (Err(outage), Some(stale)) => {
                tracing::warn!(path, "serving a stale copy: {outage}");
                // A server that is slow to fail is not tried again each second for a snapshot's metadata.
                let failed = self.clock.now();
                let longest = STALE_PAUSE.min(self.settings.cache.metadata_ttl.0);
                return Ok(Some(serve(stale, failed + ttl.max(failed.since(now)).min(longest))));
            }
            (Err(outage), None) if is_blank.load(Ordering::Relaxed) => return Err(Failure::Blank(outage)),
            (Err(outage), None) => return Err(Failure::Down(outage)),
        };
        let copy = current.as_ref().map(|(copy, _)| copy.clone());
        let limit = self.settings.limits.evidence;
        let save = self.db.write_async(Durability::Eventual, move |sql| {
            if let Some(StoredMetadata { checksums, checked, .. }) = &copy {
                usage::add(sql, &checksums.sha256, checksums.size)?;
                usage::count_uses(sql, &checksums.sha256, 1, *checked)?;
            }
            // Metadata can always be fetched again, so it is stored only while half of `limits.evidence` is free.
            let has_room = evidence_size::room(sql, limit)? == Room::ForAnything;
            stored_metadata::set(sql, &path, &source, copy.as_ref().filter(|_| has_room))
        });
        save.await?;
        self.usage.note_growth();
        Ok(current.map(|current| serve(current, self.clock.now() + ttl)))
    }

    async fn revalidate(
        &self,
        document: &MetadataPath,
        server: &Server,
        stored: Option<(StoredMetadata, Content)>,
        is_blank: &AtomicBool,
    ) -> Result<Option<(StoredMetadata, Content)>, Outage> {
        let mut outgoing = OutgoingRequest::for_document(document, self.settings.limits.metadata);
        if let Some((copy, _)) = &stored {
            outgoing = outgoing.unless_unchanged(copy.etag.as_deref(), copy.last_modified.as_deref());
        }
        let Fetched { body, headers, place, .. } = match server.get(outgoing).await? {
            Reply::Found(fetched) => *fetched,
            Reply::NotModified => {
                return Ok(
                    stored.map(|(copy, content)| (StoredMetadata { checked: self.clock.now(), ..copy }, content))
                );
            }
            Reply::Missing | Reply::HeadRefused => return Ok(None),
        };
        is_blank.store(body.whole().is_some_and(metadata::is_blank), Ordering::Relaxed);
        let staged = body.finish().await?;
        let document = document.clone();
        let reader = staged.reader()?;
        let staging = self.staging.clone();
        let accept = work::parsing(staged.checksums.size, move || {
            Ok(match metadata::accept(document.kind, document.path(), reader) {
                Ok(Accepted::AsItIs) => Ok(Some(staged)),
                Ok(Accepted::Rewritten(text)) => Ok(Some(staging.stage(text.as_bytes())?)),
                Ok(Accepted::Nothing) => Ok(None),
                Err(flaw) => Err(flaw),
            })
        });
        let flawed = |flaw| server.endpoint.unusable(format!("{place} is not what its name says: {flaw}"));
        let Some(staged) = accept.await?.map_err(flawed)? else { return Ok(None) };
        let text =
            |name| header_text(&headers, name).filter(|text| text.len() <= MAX_VALIDATOR_LENGTH).map(str::to_owned);
        let etag = text(header::ETAG);
        let last_modified = text(header::LAST_MODIFIED);
        let copy =
            StoredMetadata { checksums: staged.checksums.clone(), etag, last_modified, checked: self.clock.now() };
        Ok(Some((copy, self.blobs.put(staged).await?)))
    }
}
