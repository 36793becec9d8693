//! Files that are unsigned by nature: checked, cached briefly, revalidated, merged, and served stale in an outage.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use hyper::header::{self, HeaderMap};

use super::Gate;
use crate::io::net::{Fetched, OutgoingRequest, Reply, header_text};
use crate::io::runtime::generations::Validity;
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::metadata::{self as stored_metadata, StoredMetadata};
use crate::io::store::{Content, evidence_size, usage};
use crate::io::upstream::{Server, Upstream};
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::metadata::Accepted;
use crate::pure::maven::{MetadataKind, MetadataPath, metadata};

/// How long a stale copy is served before upstream is tried again.
const STALE_PAUSE: Duration = Duration::from_secs(10);
/// The expiry of a snapshot's metadata, which the next job must see soon after a deployment.
const SNAPSHOT_TTL: Duration = Duration::from_secs(1);
const MAX_VALIDATOR_LENGTH: usize = 256;

pub struct CachedMetadata {
    pub content: Content,
    pub checksums: Checksums,
    /// The versions that were left out, in words.
    pub hidden: Option<String>,
    pub(super) validity: Validity,
}

/// One upstream's copy of a document.
pub(super) struct UpstreamCopy {
    pub unsigned: CachedMetadata,
    pub upstream: Arc<Upstream>,
    /// When upstream last said that it is current.
    pub checked: Time,
}

/// Why an upstream's copy is not to be had.
enum Failure {
    /// It answered with nothing, or with a plain notice, as some do for what they lack.
    Blank(Outage),
    Down(Outage),
}

impl<T: Into<Outage>> From<T> for Failure {
    fn from(error: T) -> Self {
        Self::Down(error.into())
    }
}

impl Gate {
    /// `None` if no upstream has the document.
    pub async fn document(self: &Arc<Self>, document: &MetadataPath) -> Result<Option<Arc<CachedMetadata>>, Outage> {
        let path = document.path();
        match self.documents.get(path).filter(|known| self.holds(&known.validity, self.services.clock.now())) {
            Some(known) => Ok(Some(known)),
            None if self.is_absent(path) => Ok(None),
            None => {
                let gather = || self.document_flights.join(path, self.clone().gather(document.clone()));
                match gather().await? {
                    // The map changed while upstream was asked for dates.
                    Some(found) if !self.services.generations.is_current(&found.validity) => gather().await,
                    found => Ok(found),
                }
            }
        }
    }

    async fn gather(self: Arc<Self>, document: MetadataPath) -> Result<Option<Arc<CachedMetadata>>, Outage> {
        let validity = self.services.generations.validity();
        let upstreams = self.services.upstreams()?.for_document(&document);
        let (mut copies, mut blank) = (Vec::new(), None);
        for copy in join_all(upstreams.iter().map(|upstream| self.copy_of(&document, upstream))).await {
            match copy {
                Ok(copy) => copies.extend(copy),
                Err(Failure::Blank(outage)) => blank = Some(outage),
                Err(Failure::Down(outage)) => return Err(outage),
            }
        }
        if let Some(outage) = blank {
            copies.first_mut().ok_or_else(|| outage.clone())?.unsigned.validity.expire_after(STALE_PAUSE);
            tracing::warn!(path = document.path(), "serving the other upstreams' copies: {outage}");
        }
        // Maven 4 skips every group that the prefixes leave out, so they must be whole or absent.
        if document.kind == MetadataKind::Prefixes && copies.len() < upstreams.len() {
            copies.clear();
        }
        let whole = self.offered(&document, copies).await?.map(Arc::new);
        match &whole {
            Some(whole) => self.documents.insert(document.path().to_owned(), whole.clone()),
            None => self.note_absent(
                document.path(),
                validity,
                ttl_of(&document, self.services.settings.cache.not_found_ttl.0),
            ),
        }
        Ok(whole)
    }

    /// The copies as one document, less the versions that would not pass.
    async fn offered(
        &self,
        document: &MetadataPath,
        mut copies: Vec<UpstreamCopy>,
    ) -> Result<Option<CachedMetadata>, Outage> {
        // If two upstreams sent the same large file, storing the later one has replaced the earlier one on disk.
        let has_several = copies.len() > 1;
        for copy in
            copies.iter_mut().map(|it| &mut it.unsigned).filter(|it| has_several && it.content.bytes_in_memory() == 0)
        {
            if let Some(content) = self.services.store.blobs.get(copy.checksums.sha256).await? {
                copy.content = content;
            }
        }
        let mut validity = self.services.generations.validity();
        let hidden = self.hidden_versions(document, &copies, &mut validity).await?;
        let mut copies: Vec<CachedMetadata> = copies.into_iter().map(|copy| copy.unsigned).collect();
        let whole = if copies.len() > 1 { Some(self.merge(document.kind, copies).await?) } else { copies.pop() };
        let Some(mut whole) = whole else { return Ok(None) };
        whole.validity.join(&validity);
        self.without(document, whole, hidden).await.map(Some)
    }

    async fn merge(&self, kind: MetadataKind, copies: Vec<CachedMetadata>) -> Result<CachedMetadata, Outage> {
        let mut validity = copies[0].validity.clone();
        copies.iter().for_each(|copy| validity.join(&copy.validity));
        let size = copies.iter().map(|copy| copy.content.len()).sum();
        let contents: Vec<Content> = copies.into_iter().map(|copy| copy.content).collect();
        let merge = work::parsing(size, move || {
            let readers = contents.iter().map(Content::reader).collect::<Result<_, _>>()?;
            Ok(metadata::merge(kind, readers).map_err(|flaw| Outage::refused(flaw.to_string()))?)
        });
        self.made(merge.await?, validity).await
    }

    /// A document of the gate's own making.
    pub(super) async fn made(&self, text: String, validity: Validity) -> Result<CachedMetadata, Outage> {
        let (store, staging) = (&self.services.store, self.services.store.staging.clone());
        let staged = work::hashing(text.len() as u64, move || staging.stage(text.as_bytes())).await?;
        let checksums = staged.checksums.clone();
        // As a blob, a large one takes no memory however many clients are reading it.
        let content = store.blobs.put(staged).await?;
        self.list_blob(&checksums).await?;
        Ok(CachedMetadata { content, checksums, hidden: None, validity })
    }

    /// One upstream's copy.
    async fn copy_of(
        &self,
        document: &MetadataPath,
        upstream: &Arc<Upstream>,
    ) -> Result<Option<UpstreamCopy>, Failure> {
        let (store, ttl) = (&self.services.store, ttl_of(document, self.services.settings.cache.metadata_ttl.0));
        let validity = self.services.generations.validity();
        let (path, source) = (document.path().to_owned(), upstream.name.clone());
        let key = (path.clone(), source.clone());
        let stored = match store.db.read_async(move |sql| stored_metadata::get(sql, &key.0, &key.1)).await? {
            Some(stored) => store.blobs.get(stored.checksums.sha256).await?.map(|content| (stored, content)),
            None => None,
        };
        let serve = |(copy, content): (StoredMetadata, Content), until| {
            let mut validity = validity.clone();
            validity.expire_at(until);
            let unsigned = CachedMetadata { content, checksums: copy.checksums, hidden: None, validity };
            UpstreamCopy { unsigned, upstream: upstream.clone(), checked: copy.checked }
        };
        let now = self.services.clock.now();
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
                let failed = self.services.clock.now();
                let longest = STALE_PAUSE.min(self.services.settings.cache.metadata_ttl.0);
                return Ok(Some(serve(stale, failed + ttl.max(failed.since(now)).min(longest))));
            }
            (Err(outage), None) if is_blank.load(Ordering::Relaxed) => return Err(Failure::Blank(outage)),
            (Err(outage), None) => return Err(Failure::Down(outage)),
        };
        let copy = current.as_ref().map(|(copy, _)| copy.clone());
        let limit = self.services.settings.limits.evidence;
        let save = store.db.write_async(Durability::Eventual, move |sql| {
            if let Some(StoredMetadata { checksums, checked, .. }) = &copy {
                usage::add(sql, &checksums.sha256, checksums.size)?;
                usage::count_uses(sql, &checksums.sha256, 1, *checked)?;
            }
            // A document can always be fetched again, so it is not worth any of the last room.
            let has_room = evidence_size::total(sql)? < limit.0 / 2;
            stored_metadata::set(sql, &path, &source, copy.as_ref().filter(|_| has_room))
        });
        save.await?;
        self.usage.note_growth();
        Ok(current.map(|current| serve(current, self.services.clock.now() + ttl)))
    }

    async fn revalidate(
        &self,
        document: &MetadataPath,
        server: &Server,
        stored: Option<(StoredMetadata, Content)>,
        is_blank: &AtomicBool,
    ) -> Result<Option<(StoredMetadata, Content)>, Outage> {
        let mut headers = HeaderMap::new();
        if let Some((copy, _)) = &stored {
            for (name, value) in [(header::IF_NONE_MATCH, &copy.etag), (header::IF_MODIFIED_SINCE, &copy.last_modified)]
            {
                headers.extend(value.as_ref().and_then(|value| value.parse().ok()).map(|value| (name, value)));
            }
        }
        // A server that lists no folders says so in many ways.
        let missing = if document.kind == MetadataKind::Listing { vec![400, 403, 405, 406, 501] } else { Vec::new() };
        let outgoing = OutgoingRequest {
            headers,
            missing,
            ..OutgoingRequest::new(document.path(), self.services.settings.limits.metadata, "limits.metadata")
        };
        let Fetched { body, headers, place } = match server.get(outgoing).await? {
            Reply::Found(fetched) => *fetched,
            Reply::NotModified => {
                return Ok(stored
                    .map(|(copy, content)| (StoredMetadata { checked: self.services.clock.now(), ..copy }, content)));
            }
            Reply::Missing | Reply::HeadRefused => return Ok(None),
        };
        is_blank.store(body.whole().is_some_and(metadata::is_blank), Ordering::Relaxed);
        let staged = body.finish().await?;
        let (document, reader, staging) = (document.clone(), staged.reader()?, self.services.store.staging.clone());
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
        let (etag, last_modified) = (text(header::ETAG), text(header::LAST_MODIFIED));
        let copy = StoredMetadata {
            checksums: staged.checksums.clone(),
            etag,
            last_modified,
            checked: self.services.clock.now(),
        };
        Ok(Some((copy, self.services.store.blobs.put(staged).await?)))
    }
}

fn ttl_of(document: &MetadataPath, setting: Duration) -> Duration {
    if document.is_of_snapshot() { setting.min(SNAPSHOT_TTL) } else { setting }
}
