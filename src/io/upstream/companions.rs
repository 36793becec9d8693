//! Fetches the small files that vouch for an artifact: its signature, its bundle, its checksums and its signers' keys.

use anyhow::Result;

use super::{Server, Upstream, Upstreams};
use crate::io::disk::Spool;
use crate::io::net::{Fetched, OutgoingRequest, Reply};
use crate::io::runtime::work;
use crate::io::settings::{Limits, Size};
use crate::pure::base::outage::Outage;
use crate::pure::base::text;
use crate::pure::base::time::Time;
use crate::pure::maven::{self, Artifact, Layout};
use crate::pure::pgp::SignatureFile;
use crate::pure::sigstore::MAX_BUNDLE_SIZE;

impl Upstreams {
    /// Fetches an artifact's Sigstore bundle, from the upstream that provided the artifact if that is still configured.
    pub async fn bundle(&self, artifact: &Artifact, source: Option<&str>) -> Result<Option<String>, Outage> {
        let mut serving = self.for_artifact(artifact);
        if serving.iter().any(|upstream| Some(upstream.name.as_str()) == source) {
            serving.retain(|upstream| Some(upstream.name.as_str()) == source);
        }
        for upstream in serving {
            if let Some(bundle) = upstream.bundle(artifact).await? {
                return Ok(Some(bundle));
            }
        }
        Ok(None)
    }

    /// Fetches the signature of a file that the caller already has.
    pub async fn signature(&self, artifact: &Artifact) -> Result<SignatureFile, Outage> {
        for upstream in self.for_artifact(artifact) {
            let Some(path) = artifact.path_in(upstream.layout) else { continue };
            match upstream.on_a_server(|server| upstream.signature(server, &path)).await? {
                (SignatureFile::Missing, _) => {}
                (found, _) => return Ok(found),
            }
        }
        Ok(SignatureFile::Missing)
    }
}

impl Upstream {
    /// A file's signature, and upstream's date for it if that is usable.
    pub(super) async fn signature(&self, server: &Server, path: &str) -> Result<(SignatureFile, Option<Time>), Outage> {
        let asked = self.clock.now();
        let suffixes: &[&str] = if self.layout == Layout::Asf { &["pgp", "asc"] } else { &["asc"] };
        for suffix in suffixes {
            if let Some(fetched) =
                self.small(server, &format!("{path}.{suffix}"), self.limits.signature, "limits.signature").await?
            {
                let date = self.last_modified(&fetched.headers, asked).reliable();
                return Ok((self.parse_signature(fetched).await?, date));
            }
        }
        Ok((SignatureFile::Missing, None))
    }

    pub(super) async fn parse_signature(&self, Fetched { body, place, .. }: Fetched) -> Result<SignatureFile, Outage> {
        // The usual signature file is short and uncompressed. Parsing it here is quicker than waking another thread.
        if let Some(Ok(read)) = body.whole().map(|bytes| SignatureFile::parse(bytes, 0)) {
            return Ok(read);
        }
        Ok(read_signature_file(body.len(), move || body.into_bytes(), place, &self.limits).await?)
    }

    /// Fetches the Sigstore bundle beside a file. Clients are served the bundle too, so it must be JSON and nothing
    /// else.
    async fn bundle(&self, artifact: &Artifact) -> Result<Option<String>, Outage> {
        let Some(path) = artifact.path_in(self.layout).map(|path| path + maven::BUNDLE) else { return Ok(None) };
        let _slot = self.slot()?;
        self.on_a_server(|server| self.bundle_at(server, &path)).await
    }

    async fn bundle_at(&self, server: &Server, path: &str) -> Result<Option<String>, Outage> {
        let found = self.small(server, path, Size(MAX_BUNDLE_SIZE), "a Sigstore bundle may be").await?;
        let Some(Fetched { body, place, .. }) = found else { return Ok(None) };
        let json = String::from_utf8(work::blocking(|| body.into_bytes()).await?).ok();
        let is_bundle = |json: &String| {
            serde_json::from_str::<serde_json::Value>(json).is_ok_and(|it| it.get("mediaType").is_some())
        };
        json.filter(is_bundle)
            .map(Some)
            .ok_or_else(|| server.endpoint.unusable(format!("{place} is no Sigstore bundle")))
    }

    /// The `pgp/KEYS` beside an artifact in the ASF layout.
    pub async fn keys_file(&self, folder: &str) -> Result<Option<Spool>, Outage> {
        let path = format!("{folder}/pgp/KEYS");
        let limit = self.limits.key_answer;
        let fetched = self.on_a_server(|server| self.small(server, &path, limit, "limits.key_answer")).await?;
        Ok(fetched.map(|fetched| fetched.body))
    }

    pub(super) async fn published_checksum(
        &self,
        server: &Server,
        path: &str,
        suffix: &str,
    ) -> Result<Option<String>, Outage> {
        if self.layout != Layout::Asf {
            return Ok(None);
        }
        let Some(fetched) =
            self.small(server, &format!("{path}.{suffix}"), self.limits.signature, "limits.signature").await?
        else {
            return Ok(None);
        };
        Ok(Some(text::decode(fetched.body.start()).into_owned()))
    }

    pub(super) async fn small(
        &self,
        server: &Server,
        path: &str,
        limit: Size,
        setting: &'static str,
    ) -> Result<Option<Fetched>, Outage> {
        let Reply::Found(fetched) = server.get(OutgoingRequest::new(path, limit, setting)).await? else {
            return Ok(None);
        };
        server.endpoint.refuse_page(&fetched)?;
        // None of these files is XML, so one that starts with a long XML comment is a web page.
        if fetched.body.whole().is_none() && fetched.body.start().trim_ascii_start().starts_with(b"<!--") {
            return Err(server.endpoint.unusable(format!("{} is a web page, not the file", fetched.place)));
        }
        Ok(Some(*fetched))
    }
}

/// Reads a signature file of the given size, which `load` fetches from the disk.
pub async fn read_signature_file(
    size: u64,
    load: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
    place: String,
    limits: &Limits,
) -> Result<SignatureFile> {
    let limit = limits.signature_expanded;
    let expand = move |bytes: &[u8]| {
        let too_large = |_| Outage::too_large(format!("{place}, expanded,"), "limits.signature_expanded", limit);
        Ok(SignatureFile::parse(bytes, limit.0).map_err(too_large)?)
    };
    if size > work::SMALL_INPUT as u64 {
        return work::one_at_a_time(move || expand(&load()?)).await;
    }
    match work::cpu_bound(move || load().map(|bytes| SignatureFile::parse(&bytes, 0).map_err(|_| bytes))).await? {
        Ok(read) => Ok(read),
        Err(compressed) => work::one_at_a_time(move || expand(&compressed)).await,
    }
}
