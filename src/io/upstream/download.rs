//! Downloads an artifact and, at the same time, its signature and checksums, all from one upstream.

use std::sync::Arc;

use anyhow::Result;
use futures_util::future::{Either, select};
use hyper::header::CONTENT_LENGTH;

use super::{Server, Upstream, Upstreams};
use crate::io::disk::Staged;
use crate::io::net::{Fetched, OutgoingRequest, Reply, header_text};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::settings::Size;
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::{Evidence, LastModified};
use crate::pure::maven::{self, Artifact, StatedVersion};
use crate::pure::pgp::{SignatureFile, Signatures};

/// Hashing this much takes less time than handing it to another thread.
const SMALL: u64 = 32 << 10;

/// Whether a client is waiting for a download.
#[derive(Clone, Copy, PartialEq)]
pub enum RequestedBy {
    Client,
    /// No client has asked yet. The download takes none of the clients' slots, and only a small file is accepted.
    Prefetch,
}

pub struct UpstreamFile {
    pub file: Staged,
    pub signature: Arc<SignatureFile>,
    pub checksum_mismatch: bool,
    pub is_notice: bool,
    modified: LastModified,
    signature_modified: Option<Time>,
    is_dated_by_signature: bool,
}

impl Upstreams {
    /// Takes the file from the first upstream that has it. Only a 404 moves on to the next.
    ///
    /// `on_signature` runs while the file may still be arriving.
    pub async fn download(
        &self,
        artifact: &Artifact,
        requested_by: RequestedBy,
        on_signature: impl Fn(&Upstream, &SignatureFile),
    ) -> Result<Option<(Arc<Upstream>, UpstreamFile)>, Outage> {
        let mut is_uncounted = requested_by == RequestedBy::Prefetch;
        for upstream in self.for_artifact(artifact) {
            let Some(path) = artifact.path_in(upstream.layout) else { continue };
            let slot = upstream.slot_for(requested_by)?;
            let limit = match requested_by {
                RequestedBy::Client => upstream.limits.artifact,
                RequestedBy::Prefetch => Size(upstream.limits.artifact.0.min(maven::pom::MAX_SIZE)),
            };
            if std::mem::take(&mut is_uncounted) {
                METRICS.prefetches.inc();
            }
            let on_signature = |found: &SignatureFile| on_signature(&upstream, found);
            let found =
                upstream.on_a_server(|server| upstream.download(server, artifact, &path, limit, &on_signature)).await?;
            drop(slot);
            if let Some(download) = found {
                return Ok(Some((upstream, download)));
            }
        }
        Ok(None)
    }
}

impl UpstreamFile {
    /// Hashes the file as each of its signatures requires, so that they can be verified without the file.
    pub fn signatures(&self) -> Result<impl Future<Output = Result<Signatures>> + use<>> {
        let signature = self.signature.clone();
        let reader = self.file.reader()?;
        let expected = self.file.checksums.sha256;
        let size = self.file.checksums.size;
        Ok(async move {
            if matches!(*signature, SignatureFile::Missing) {
                return Ok(Signatures::Nothing);
            }
            let tie = move || Ok(signature.over(reader)?);
            let (found, signatures) = if size <= SMALL { tie()? } else { work::hashing(size, tie).await? };
            anyhow::ensure!(found == expected, "a download changed on disk before it could be verified");
            Ok(signatures)
        })
    }

    fn stated_version(&self, artifact: &Artifact) -> Result<impl Future<Output = Result<StatedVersion>> + use<>> {
        let coordinates = artifact.coordinates.clone();
        let reader = self.file.reader()?;
        let size = self.file.checksums.size;
        let read = move || Ok(StatedVersion::read(&coordinates, reader)?);
        Ok(async move { if size <= SMALL { read() } else { work::hashing(size, read).await } })
    }

    /// The evidence about this file, whose download from `upstream` began at `began`. It does not borrow the file,
    /// which can be stored meanwhile.
    pub fn evidence(
        &self,
        artifact: &Artifact,
        upstream: &Upstream,
        began: Time,
    ) -> Result<impl Future<Output = Result<Evidence>> + use<>> {
        let signatures = self.signatures()?;
        let stated_version = self.stated_version(artifact)?;
        let evidence = Evidence {
            checksums: self.file.checksums.clone(),
            signatures: Signatures::Nothing,
            signature_file: self.signature.served(),
            checksum_mismatch: self.checksum_mismatch,
            is_notice: self.is_notice,
            stated_version: StatedVersion::Unread,
            bundle: None,
            upstream: upstream.name.clone(),
            fetched: upstream.clock.now(),
            confirmed: Some(began),
            first_fetched: None,
            modified: self.modified.time,
            date_flaw: self.modified.flaw,
            signature_modified: self.signature_modified,
            is_dated_by_signature: self.is_dated_by_signature,
            not_before: None,
            withdrawn: None,
        };
        Ok(async move {
            let (signatures, stated_version) = tokio::try_join!(signatures, stated_version)?;
            Ok(Evidence { signatures, stated_version, ..evidence })
        })
    }
}

impl Upstream {
    pub(super) async fn download(
        &self,
        server: &Server,
        artifact: &Artifact,
        path: &str,
        limit: Size,
        on_signature: impl FnOnce(&SignatureFile),
    ) -> Result<Option<UpstreamFile>, Outage> {
        let asked = self.clock.now();
        let file = Box::pin(async {
            let Some(Fetched { body, headers, is_elsewhere, .. }) = self.file(server, path, limit).await? else {
                return Ok(None);
            };
            let start = body.start().to_vec();
            let file = body.finish().await?;
            let is_notice = is_notice(&artifact.coordinates.extension, start, &file).await?;
            Ok::<_, Outage>(Some((file, headers, is_notice, is_elsewhere)))
        });
        let companions = Box::pin(async {
            let signature = async {
                let (signature, date) = self.signature(server, path).await?;
                on_signature(&signature);
                Ok((signature, date))
            };
            tokio::try_join!(
                signature,
                self.published_checksum(server, path, "md5"),
                self.published_checksum(server, path, "sha")
            )
        });
        // A missing file is a 404 whatever became of its signature.
        let (found, companions) = match select(file, companions).await {
            Either::Left((found, companions)) => (found?, Either::Left(companions)),
            Either::Right((done, file)) => (file.await?, Either::Right(std::future::ready(done))),
        };
        let Some((file, headers, is_notice, is_elsewhere)) = found else { return Ok(None) };
        let ((signature, signature_modified), md5, sha) = companions.await?;
        let is_notice = is_notice && !signature.is_for_text();
        // A server that answers everything with its notice has not sent a signature.
        let signature =
            if is_notice && signature.has_no_signature_packet() { SignatureFile::Missing } else { signature };

        // Without a `Content-Length` or a signature, a truncated file would go unnoticed. Upstream's checksum header
        // can show it.
        let is_doubtful = !headers.contains_key(CONTENT_LENGTH) || matches!(signature, SignatureFile::Missing);
        if is_doubtful && header_text(&headers, "x-checksum-sha1").is_some_and(|sha1| !file.checksums.appear_in(sha1)) {
            let message = format!("{}/{path} does not match its X-Checksum-Sha1 header", server.endpoint.name());
            return Err(server.endpoint.unusable(message));
        }
        let contradicts =
            |checksums: &Checksums| [md5, sha].iter().flatten().any(|published| !checksums.appear_in(published));
        // Another host knows only since when it has had the file.
        let stand_in = if is_elsewhere { signature_modified.map(LastModified::at) } else { None };
        Ok(Some(UpstreamFile {
            checksum_mismatch: contradicts(&file.checksums),
            file,
            signature: Arc::new(signature),
            is_notice,
            modified: stand_in.unwrap_or_else(|| self.last_modified(&headers, asked)),
            signature_modified,
            is_dated_by_signature: stand_in.is_some(),
        }))
    }

    async fn file(&self, server: &Server, path: &str, limit: Size) -> Result<Option<Fetched>, Outage> {
        let outgoing = OutgoingRequest { is_artifact: true, ..OutgoingRequest::new(path, limit, "limits.artifact") };
        let Reply::Found(fetched) = server.get(outgoing).await? else { return Ok(None) };
        if ![".html", ".htm", ".xhtml"].iter().any(|extension| path.ends_with(extension)) {
            server.endpoint.refuse_page(&fetched)?;
        }
        Ok(Some(*fetched))
    }
}

/// Whether a download is plainly not a file of its type, such as a firewall's notice in place of a jar.
async fn is_notice(extension: &str, mut start: Vec<u8>, file: &Staged) -> Result<bool> {
    if maven::hides_its_root(extension, &start) {
        let reader = file.reader()?;
        start = work::hashing(file.checksums.size, move || Ok(maven::after_prolog(reader, 4096)?)).await?;
    }
    Ok(maven::is_notice(extension, &start))
}
