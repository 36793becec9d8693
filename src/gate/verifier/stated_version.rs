//! Reads the version that a file cached by an earlier sealgate states about itself.
//!
//! For a new download that is done as it arrives, and the result is stored with the evidence.

use anyhow::Result;

use super::Verifier;
use crate::io::runtime::work;
use crate::pure::evidence::Evidence;
use crate::pure::maven::{Artifact, StatedVersion};

impl Verifier {
    /// Fills in the stated version from the cached blob. It stays as it is if the blob has been evicted.
    pub(super) async fn read_stated_version(&self, artifact: &Artifact, evidence: &mut Evidence) -> Result<()> {
        let coordinates = artifact.coordinates.clone();
        // In format 4, a POM's lower version may be only the default of a property.
        let is_doubtful = coordinates.is_pom() && evidence.stated_version.lower_than(&coordinates).is_some();
        if evidence.stated_version != StatedVersion::Unread && !is_doubtful {
            return Ok(());
        }
        if let Some(content) = self.blobs.get(evidence.sha256()).await? {
            let read = move || Ok(StatedVersion::read(&coordinates, content.reader()?)?);
            evidence.stated_version = work::hashing(evidence.checksums.size, read).await?;
        }
        Ok(())
    }
}
