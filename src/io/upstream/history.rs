//! Asks one upstream about an artifact's other versions, to learn a signer's history. Nothing here is stored or served.

use tokio::sync::SemaphorePermit;

use super::{RequestedBy, Upstream, Upstreams};
use crate::io::net::{OutgoingRequest, Reply};
use crate::io::runtime::work;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::Evidence;
use crate::pure::maven::module::Module;
use crate::pure::maven::pom::{self, Pom};
use crate::pure::maven::{Artifact, Layout, MetadataKind, MetadataPath, metadata};

impl Upstreams {
    /// The upstreams that may know the history of a file: the one that it came from, if that is known.
    pub fn for_history(&self, artifact: &Artifact, source: Option<&str>) -> Vec<std::sync::Arc<Upstream>> {
        let mut all = self.for_document(&MetadataPath::versions_of(&artifact.coordinates));
        let is_source = |upstream: &Upstream| upstream.has_releases && Some(upstream.name.as_str()) == source;
        let has_source = all.iter().any(|upstream| is_source(upstream));
        all.retain(|it| it.layout == Layout::Maven && it.has_releases && (!has_source || is_source(it)));
        all
    }
}

impl Upstream {
    /// A search for a client waits for a slot. One for a prefetch is refused while upstream is busy.
    async fn slot_to_probe(&self, by: RequestedBy) -> Result<Option<SemaphorePermit<'_>>, Outage> {
        match by {
            RequestedBy::Client => self.slots.wait_to_probe(&self.name).await.map(Some),
            RequestedBy::Prefetch => self.slot_for(by),
        }
    }

    /// The versions that upstream's own metadata or folder listing has, unfiltered. `None` if it has no such document.
    pub async fn versions(&self, document: &MetadataPath, by: RequestedBy) -> Result<Option<Vec<String>>, Outage> {
        let _slot = self.slot_to_probe(by).await?;
        let outgoing = OutgoingRequest::for_document(document, self.limits.metadata);
        let Reply::Found(fetched) = self.on_a_server(|server| server.get(outgoing.clone())).await? else {
            return Ok(None);
        };
        let place = fetched.place;
        let staged = fetched.body.finish().await?;
        let reader = staged.reader()?;
        let document = document.clone();
        let read = move || {
            Ok(match document.kind {
                MetadataKind::Listing => metadata::subfolders(document.path(), reader),
                kind => metadata::versions(kind, reader),
            })
        };
        let versions = work::parsing(staged.checksums.size, read).await?;
        versions.map(Some).map_err(|flaw| Outage::new(format!("{place} is not what its name says: {flaw}")))
    }

    /// The parent that the POM of a file's release names. Nothing is verified. One request.
    pub async fn parent_of(&self, file: &Artifact, by: RequestedBy) -> Result<Option<Artifact>, Outage> {
        let Some(pom) = file.beside("pom").map(|pom| Module::published(&pom)) else { return Ok(None) };
        let _slot = self.slot_to_probe(by).await?;
        let outgoing = OutgoingRequest::new(pom.path(), self.limits.metadata, "limits.metadata");
        let Reply::Found(fetched) = self.on_a_server(|server| server.get(outgoing.clone())).await? else {
            return Ok(None);
        };
        let reader = fetched.body.finish().await?.reader()?;
        Ok(work::cpu_bound(move || Ok(Pom::read(reader).and_then(pom::parent))).await?)
    }

    /// The keys that the signature of a POM names, and upstream's date for that signature. One request.
    pub async fn issuers_of(
        &self,
        pom: &Artifact,
        by: RequestedBy,
    ) -> Result<(Vec<Fingerprint>, Option<Time>), Outage> {
        let _slot = self.slot_to_probe(by).await?;
        let asked = self.clock.now();
        let path = format!("{}.asc", Module::published(pom).path());
        let fetched = self.on_a_server(|server| self.small(server, &path, self.limits.signature, "limits.signature"));
        let Some(fetched) = fetched.await? else { return Ok((Vec::new(), None)) };
        let date = self.last_modified(&fetched.headers, asked).time;
        Ok((self.parse_signature(fetched).await?.issuers().cloned().collect(), date))
    }

    /// Downloads a file with its signature, and keeps only the evidence. Two requests.
    pub async fn evidence_of(&self, artifact: &Artifact, by: RequestedBy) -> Result<Option<Evidence>, Outage> {
        let _slot = self.slot_to_probe(by).await?;
        let began = self.clock.now();
        let limit = if artifact.coordinates.is_pom() { self.limits.metadata } else { self.limits.artifact };
        let download = self.on_a_server(|server| self.download(server, artifact, artifact.path(), limit, |_| {}));
        let Some(file) = download.await? else { return Ok(None) };
        Ok(Some(file.evidence(artifact, self, began)?.await?))
    }
}
