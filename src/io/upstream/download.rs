//! Fetches an artifact, and at the same time what vouches for it, from one upstream.

use std::sync::Arc;

use anyhow::Result;
use futures_util::future::{Either, select};
use hyper::header::{CONTENT_LENGTH, HeaderMap, LAST_MODIFIED};

use super::{Upstream, Upstreams};
use crate::io::net::{Ask, Fetched, Reply, header_text};
use crate::io::runtime::work;
use crate::io::settings::{Limits, Size};
use crate::io::store::{Spool, Staged};
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::outage::Outage;
use crate::pure::base::text;
use crate::pure::base::time::Time;
use crate::pure::maven::{Artifact, Layout};
use crate::pure::pgp::{Attached, Signatures, Unreadable};

/// Hashing this much takes less time than handing it to another thread.
const SMALL: u64 = 32 << 10;

pub struct Download {
    pub file: Staged,
    pub signature: SignatureFile,
    pub checksum_mismatch: bool,
    pub modified: Option<Time>,
}

#[derive(Clone)]
pub enum SignatureFile {
    Missing,
    Unreadable(String),
    Read(Arc<Signatures>),
}

impl Upstreams {
    /// Takes the file from the first upstream that has it. Only a 404 moves on to the next.
    ///
    /// `on_signature` runs while the file may still be arriving.
    pub async fn download(
        &self,
        artifact: &Artifact,
        on_signature: impl Fn(&Upstream, &Signatures),
    ) -> Result<Option<(Arc<Upstream>, Download)>, Outage> {
        for upstream in self.serving(std::slice::from_ref(&artifact.coordinates.group)) {
            if let Some(download) = upstream.download(artifact, |found| on_signature(&upstream, found)).await? {
                return Ok(Some((upstream, download)));
            }
        }
        Ok(None)
    }

    /// The signature of a file that is already at hand.
    pub async fn signature(&self, artifact: &Artifact) -> Result<SignatureFile, Outage> {
        for upstream in self.serving(std::slice::from_ref(&artifact.coordinates.group)) {
            let Some(path) = artifact.path_in(upstream.layout) else { continue };
            match upstream.signature(&path).await? {
                SignatureFile::Missing => {}
                found => return Ok(found),
            }
        }
        Ok(SignatureFile::Missing)
    }
}

impl Download {
    /// Ties the signatures to the file's bytes.
    pub fn attach(&self) -> Result<impl Future<Output = Result<Attached>> + use<>> {
        let (signature, reader, expected) = (self.signature.clone(), self.file.reader()?, self.file.checksums.sha256);
        let is_small = self.file.checksums.size <= SMALL;
        Ok(async move {
            if matches!(signature, SignatureFile::Missing) {
                return Ok(Attached::Nothing);
            }
            let attach = move || signature.attach(reader);
            let (found, attached) = if is_small { attach()? } else { work::computing(attach).await? };
            anyhow::ensure!(found == expected, "a download changed on disk before it could be verified");
            Ok(attached)
        })
    }
}

impl Upstream {
    async fn download(
        &self,
        artifact: &Artifact,
        on_signature: impl FnOnce(&Signatures),
    ) -> Result<Option<Download>, Outage> {
        let Some(path) = artifact.path_in(self.layout) else { return Ok(None) };
        let file = Box::pin(self.file(&path));
        let companions = Box::pin(async {
            let signature = async {
                let signature = self.signature(&path).await?;
                if let SignatureFile::Read(signatures) = &signature {
                    on_signature(signatures);
                }
                Ok(signature)
            };
            tokio::try_join!(signature, self.published_checksum(&path, "md5"), self.published_checksum(&path, "sha"))
        });
        // A missing file is a 404 whatever became of its signature.
        let (found, companions) = match select(file, companions).await {
            Either::Left((found, companions)) => (found?, Either::Left(companions)),
            Either::Right((done, file)) => (file.await?, Either::Right(std::future::ready(done))),
        };
        let Some((file, headers)) = found else { return Ok(None) };
        let (signature, md5, sha) = companions.await?;

        // Where no length or no signature would show a cut, upstream's own header can.
        let is_doubtful = !headers.contains_key(CONTENT_LENGTH) || matches!(signature, SignatureFile::Missing);
        if is_doubtful && header_text(&headers, "x-checksum-sha1").is_some_and(|sha1| !file.checksums.appear_in(sha1)) {
            let message = format!("{}/{path} does not match its X-Checksum-Sha1 header", self.endpoint.name());
            return Err(self.endpoint.unusable(message));
        }
        let contradicts =
            |checksums: &Checksums| [md5, sha].iter().flatten().any(|published| !checksums.appear_in(published));
        let modified = header_text(&headers, LAST_MODIFIED).and_then(|date| httpdate::parse_http_date(date).ok());
        let modified = modified.map(|date| Time::from(date).min(Time::now()));
        Ok(Some(Download { checksum_mismatch: contradicts(&file.checksums), file, signature, modified }))
    }

    async fn signature(&self, path: &str) -> Result<SignatureFile, Outage> {
        let suffixes: &[&str] = if self.layout == Layout::Asf { &["pgp", "asc"] } else { &["asc"] };
        for suffix in suffixes {
            if let Some(fetched) =
                self.small(&format!("{path}.{suffix}"), self.limits.signature, "limits.signature").await?
            {
                let (limits, Fetched { body, place, .. }) = (self.limits.clone(), fetched);
                // The usual file is short and not compressed, and is read sooner than another thread would wake.
                if let Some(Ok(signatures)) = body.whole().map(|bytes| Signatures::parse(bytes, 0)) {
                    return Ok(SignatureFile::Read(Arc::new(signatures)));
                }
                return Ok(work::computing(move || SignatureFile::read(&body.into_bytes()?, &place, &limits)).await?);
            }
        }
        Ok(SignatureFile::Missing)
    }

    /// The `pgp/KEYS` beside an artifact in the ASF layout.
    pub async fn keys_file(&self, folder: &str) -> Result<Option<Spool>, Outage> {
        let fetched = self.small(&format!("{folder}/pgp/KEYS"), self.limits.key_answer, "limits.key_answer").await?;
        Ok(fetched.map(|fetched| fetched.body))
    }

    async fn file(&self, path: &str) -> Result<Option<(Staged, HeaderMap)>, Outage> {
        let ask = Ask { is_bulky: true, ..Ask::new(path, self.limits.artifact, "limits.artifact") };
        let Reply::Found(fetched) = self.endpoint.get(ask).await? else { return Ok(None) };
        if ![".html", ".htm", ".xhtml"].iter().any(|extension| path.ends_with(extension)) {
            self.endpoint.refuse_page(&fetched)?;
        }
        let Fetched { body, headers, .. } = *fetched;
        Ok(Some((body.finish().await?, headers)))
    }

    async fn published_checksum(&self, path: &str, suffix: &str) -> Result<Option<String>, Outage> {
        if self.layout != Layout::Asf {
            return Ok(None);
        }
        let Some(fetched) = self.small(&format!("{path}.{suffix}"), self.limits.signature, "limits.signature").await?
        else {
            return Ok(None);
        };
        Ok(Some(text::decode(fetched.body.start())))
    }

    async fn small(&self, path: &str, limit: Size, setting: &'static str) -> Result<Option<Fetched>, Outage> {
        let Reply::Found(fetched) = self.endpoint.get(Ask::new(path, limit, setting)).await? else { return Ok(None) };
        self.endpoint.refuse_page(&fetched)?;
        Ok(Some(*fetched))
    }
}

impl SignatureFile {
    /// Blocks. Ties the signatures to an artifact's bytes.
    pub fn attach(&self, artifact: impl std::io::Read) -> Result<(Sha256, Attached)> {
        let attached = match self {
            Self::Read(signatures) => {
                return Ok(signatures.over(artifact).map(|(sha256, claims)| (sha256, Attached::Claims(claims)))?);
            }
            Self::Unreadable(cause) => Attached::Unreadable(cause.clone()),
            Self::Missing => Attached::Nothing,
        };
        Ok((Sha256::of_stream(artifact, |_| {})?, attached))
    }

    /// What a client gets for the `.asc`.
    pub fn served(&self) -> Option<Vec<u8>> {
        if let Self::Read(signatures) = self { Some(signatures.served.clone()) } else { None }
    }

    pub fn read(bytes: &[u8], place: &str, limits: &Limits) -> Result<Self> {
        match Signatures::parse(bytes, limits.signature_expanded.0) {
            Ok(signatures) => Ok(Self::Read(Arc::new(signatures))),
            Err(Unreadable::Malformed(cause)) => Ok(Self::Unreadable(cause)),
            Err(Unreadable::TooLarge) => Err(Outage::too_large(
                format!("{place}, expanded,"),
                "limits.signature_expanded",
                limits.signature_expanded,
            )
            .into()),
        }
    }
}
