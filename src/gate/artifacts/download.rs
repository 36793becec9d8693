//! Turns a download into a blob and the evidence on it.

use super::Gate;
use crate::io::store::Content;
use crate::io::upstream::RequestedBy;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::Evidence;
use crate::pure::maven::{Artifact, Layout};

#[derive(Clone)]
pub(super) struct Download {
    pub evidence: Evidence,
    pub content: Content,
}

impl Gate {
    /// `None` if no upstream has the file.
    pub(super) async fn download(
        &self,
        artifact: &Artifact,
        requested_by: RequestedBy,
    ) -> Result<Option<Download>, Outage> {
        let began = self.services.clock.now();
        let found = self.services.upstreams()?.download(artifact, requested_by, |upstream, signature| {
            // An upstream in the ASF layout is asked for its own KEYS before any key server.
            if upstream.layout == Layout::Maven {
                signature.issuers().for_each(|issuer| self.services.keys.prefetch(issuer, requested_by));
            }
        });
        let Some((upstream, download)) = found.await? else { return Ok(None) };
        let (checksums, tying) = (download.file.checksums.clone(), download.signatures()?);
        let verify = async { self.services.keys.precheck(tying.await?).await };
        // A large file is hashed for its signature while the disk syncs it.
        let (content, signatures) = tokio::try_join!(biased; self.services.store.blobs.put(download.file), verify)?;
        let evidence = Evidence {
            checksums,
            signatures,
            signature_file: download.signature.served(),
            checksum_mismatch: download.checksum_mismatch,
            is_notice: download.is_notice,
            bundle: None,
            upstream: upstream.name.clone(),
            fetched: self.services.clock.now(),
            confirmed: Some(began),
            first_fetched: None,
            modified: download.modified.time,
            date_flaw: download.modified.flaw,
            not_before: None,
        };
        Ok(Some(Download { evidence, content }))
    }
}
