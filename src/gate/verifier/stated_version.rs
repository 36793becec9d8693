//! Reads the version that a local file, or one that an earlier sealgate has cached, states about itself.
//!
//! For a new download that is done as it arrives, and the result is stored with the evidence.

use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::Verifier;
use crate::io::runtime::work;
use crate::pure::evidence::Evidence;
use crate::pure::maven::{Artifact, StatedVersion};

impl Verifier {
    /// Fills in the stated version from the cached blob. It stays unread if the blob has been evicted.
    pub(super) async fn read_stated_version(&self, artifact: &Artifact, evidence: &mut Evidence) -> Result<()> {
        let coordinates = artifact.coordinates.clone();
        if evidence.stated_version != StatedVersion::Unread {
            return Ok(());
        }
        if !StatedVersion::applies_to(&coordinates) {
            evidence.stated_version = StatedVersion::Nothing;
        } else if let Some(content) = self.services.store.blobs.get(evidence.sha256()).await? {
            let read = move || Ok(StatedVersion::read(&coordinates, content.reader()?)?);
            evidence.stated_version = work::hashing(evidence.checksums.size, read).await?;
        }
        Ok(())
    }
}

pub(super) async fn of_local_file(artifact: &Artifact, file: PathBuf) -> Result<StatedVersion> {
    let coordinates = artifact.coordinates.clone();
    work::blocking(move || {
        let read = File::open(&file).and_then(|opened| StatedVersion::read(&coordinates, BufReader::new(opened)));
        read.with_context(|| format!("cannot read {}", file.display()))
    })
    .await
}
