//! Files that are unsigned by nature: checked, cached briefly, revalidated, merged, and served stale in an outage.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use hyper::header::{self, HeaderMap};

use super::Gate;
use crate::io::net::{Ask, Fetched, Reply, header_text};
use crate::io::runtime::generations::Stamp;
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::documents::{self, StoredDocument};
use crate::io::store::{Content, usage};
use crate::io::upstream::Upstream;
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::{Document, DocumentKind, metadata};

/// How long a stale copy is served before upstream is tried again.
const STALE_PAUSE: Duration = Duration::from_secs(10);

pub struct Unsigned {
    pub content: Content,
    pub checksums: Checksums,
    until: Time,
    stamp: Stamp,
}

impl Gate {
    /// `None` if no upstream has the document.
    pub async fn document(self: &Arc<Self>, document: &Document) -> Result<Option<Arc<Unsigned>>, Outage> {
        let path = document.path();
        match self.documents.get(path).filter(|known| self.holds(known.until, &[known.stamp], Time::now())) {
            Some(known) => Ok(Some(known)),
            None if self.is_absent(path) => Ok(None),
            None => self.document_flights.join(path, self.clone().gather(document.clone())).await,
        }
    }

    async fn gather(self: Arc<Self>, document: Document) -> Result<Option<Arc<Unsigned>>, Outage> {
        let upstreams = self.services.upstreams()?.serving(&document.possible_groups());
        let copies = try_join_all(upstreams.iter().map(|upstream| self.copy_of(&document, upstream))).await?;
        let mut copies: Vec<Unsigned> = copies.into_iter().flatten().collect();
        // Maven 4 skips every group that the prefixes leave out, so they must be whole or absent.
        if document.kind == DocumentKind::Prefixes && copies.len() < upstreams.len() {
            copies.clear();
        }
        let whole = if copies.len() > 1 { Some(self.merge(document.kind, copies).await?) } else { copies.pop() };
        let whole = whole.map(Arc::new);
        match &whole {
            Some(whole) => self.documents.insert(document.path().to_owned(), whole.clone()),
            None => self.note_absent(document.path(), self.services.settings.cache.not_found_ttl.0),
        }
        Ok(whole)
    }

    async fn merge(&self, kind: DocumentKind, copies: Vec<Unsigned>) -> Result<Unsigned, Outage> {
        let (until, stamp) = (copies.iter().map(|copy| copy.until).min().unwrap_or_default(), copies[0].stamp);
        let merge = work::computing(move || {
            let readers = copies.iter().map(|copy| copy.content.reader()).collect::<Result<_, _>>()?;
            let merged = metadata::merge(kind, readers).map_err(anyhow::Error::msg)?;
            Ok(Unsigned {
                checksums: Checksums::of(merged.as_bytes()),
                content: Content::Memory(merged.into()),
                until,
                stamp,
            })
        });
        Ok(merge.await?)
    }

    /// One upstream's copy.
    async fn copy_of(&self, document: &Document, upstream: &Upstream) -> Result<Option<Unsigned>, Outage> {
        let (store, ttl) = (&self.services.store, self.services.settings.cache.metadata_ttl.0);
        let stamp = self.services.generations.everything();
        let (path, source) = (document.path().to_owned(), upstream.endpoint.name().to_owned());
        let key = (path.clone(), source.clone());
        let stored = match store.db.reading(move |sql| documents::get(sql, &key.0, &key.1)).await? {
            Some(stored) => store.blobs.get(stored.checksums.sha256).await?.map(|content| (stored, content)),
            None => None,
        };
        let serve = |(copy, content): (StoredDocument, Content), until| Unsigned {
            content,
            checksums: copy.checksums,
            until,
            stamp,
        };
        if let Some(fresh) = stored.clone().filter(|(copy, _)| Time::now() < copy.checked + ttl) {
            let until = fresh.0.checked + ttl;
            return Ok(Some(serve(fresh, until)));
        }
        let current = match (self.revalidate(document, upstream, stored.clone()).await, stored) {
            (Ok(None), None) => return Ok(None),
            (Ok(current), _) => current,
            (Err(outage), Some(stale)) => {
                tracing::warn!(path, "serving a stale copy: {outage}");
                return Ok(Some(serve(stale, Time::now() + ttl.min(STALE_PAUSE))));
            }
            (Err(outage), None) => return Err(outage),
        };
        let copy = current.as_ref().map(|(copy, _)| copy.clone());
        let save = store.db.writing(Durability::Eventual, move |sql| {
            if let Some(StoredDocument { checksums, checked, .. }) = &copy {
                usage::add(sql, &checksums.sha256, checksums.size)?;
                usage::count_uses(sql, &checksums.sha256, 1, *checked)?;
            }
            documents::set(sql, &path, &source, copy.as_ref())
        });
        save.await?;
        self.usage.note_growth();
        Ok(current.map(|current| serve(current, Time::now() + ttl)))
    }

    async fn revalidate(
        &self,
        document: &Document,
        upstream: &Upstream,
        stored: Option<(StoredDocument, Content)>,
    ) -> Result<Option<(StoredDocument, Content)>, Outage> {
        let _slot = self.start_fetch()?;
        let mut headers = HeaderMap::new();
        if let Some((copy, _)) = &stored {
            for (name, value) in [(header::IF_NONE_MATCH, &copy.etag), (header::IF_MODIFIED_SINCE, &copy.last_modified)]
            {
                headers.extend(value.as_ref().and_then(|value| value.parse().ok()).map(|value| (name, value)));
            }
        }
        let ask =
            Ask { headers, ..Ask::new(document.path(), self.services.settings.limits.metadata, "limits.metadata") };
        let Fetched { body, headers, place } = match upstream.endpoint.get(ask).await? {
            Reply::Found(fetched) => *fetched,
            Reply::NotModified => {
                return Ok(stored.map(|(copy, content)| (StoredDocument { checked: Time::now(), ..copy }, content)));
            }
            Reply::Missing => return Ok(None),
        };
        let staged = body.finish().await?;
        let (kind, reader) = (document.kind, staged.reader()?);
        if let Err(flaw) = work::computing(move || Ok(metadata::validate(kind, reader))).await? {
            return Err(upstream.endpoint.unusable(format!("{place} is not what its name says: {flaw}")));
        }
        let text = |name| header_text(&headers, name).map(str::to_owned);
        let (etag, last_modified) = (text(header::ETAG), text(header::LAST_MODIFIED));
        let copy = StoredDocument { checksums: staged.checksums.clone(), etag, last_modified, checked: Time::now() };
        Ok(Some((copy, self.services.store.blobs.put(staged).await?)))
    }
}
