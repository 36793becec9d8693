//! Builds the case for a file, from the store or from a local folder.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Gate;
use crate::io::keystore::table::Origin;
use crate::io::keystore::{Examined, Reach};
use crate::io::runtime::work;
use crate::io::settings::Limits;
use crate::io::store::files::{self, Evidence, StoredFile};
use crate::io::store::read_limited;
use crate::io::upstream::SignatureFile;
use crate::pure::base::outage::Outage;
use crate::pure::maven::{Artifact, Layout};
use crate::pure::pgp::{Attached, Finding, Status, read_keyring};
use crate::pure::policy::Case;

impl Gate {
    /// The case for a stored file, with no download.
    pub async fn stored_case(&self, artifact: &Artifact, reach: Reach) -> Result<Option<Case>, Outage> {
        let path = artifact.path().to_owned();
        let Some(mut file) = self.services.store.db.reading(move |sql| files::get(sql, &path)).await? else {
            return Ok(None);
        };
        Ok(Some(self.examine(artifact, &mut file, reach).await?.0))
    }

    /// The case for a file in a local repository. Maven keeps no signatures, so one that is not beside the file is
    /// asked of upstream, unless `offline`.
    pub async fn local_case(&self, artifact: &Artifact, file: PathBuf, offline: bool) -> Result<Case, Outage> {
        let (beside, limits) = (file.clone(), self.services.settings.limits.clone());
        let signature = match work::computing(move || signature_beside(&beside, &limits)).await? {
            Some(signature) => signature,
            None if offline => SignatureFile::Missing,
            None => self.services.upstreams()?.signature(artifact).await?,
        };
        let read =
            move || signature.attach(File::open(&file)?).with_context(|| format!("cannot read {}", file.display()));
        let (sha256, mut attached) = work::computing(read).await?;
        let reach = if offline { Reach::Store } else { Reach::Servers };
        let findings = self.services.keys.examine(&mut attached, reach).await?.findings;
        let path = artifact.path().to_owned();
        let pinned =
            self.services.store.db.reading(move |sql| files::get(sql, &path)).await?.and_then(|stored| stored.pinned);
        Ok(Case { artifact: artifact.clone(), sha256, findings, pinned, checksum_mismatch: false })
    }

    pub(super) async fn examine(
        &self,
        artifact: &Artifact,
        file: &mut StoredFile,
        reach: Reach,
    ) -> Result<(Case, Examined), Outage> {
        let evidence = &mut file.evidence;
        let keys_file = if reach == Reach::Store { Ok(()) } else { self.read_keys_file(artifact, evidence).await };
        let mut examined = self.services.keys.examine(&mut evidence.attached, reach).await?;
        // A source that could not be read has not said "no such key".
        if let Err(outage) = keys_file {
            for finding in examined.findings.iter_mut().filter(|finding| finding.status == Status::KeyNotFound) {
                *finding =
                    Finding { signature: finding.signature.take(), ..Finding::failed(Status::Error, &outage.message) };
            }
            examined.outage = Some(outage);
        }
        let case = Case {
            artifact: artifact.clone(),
            sha256: evidence.checksums.sha256,
            findings: std::mem::take(&mut examined.findings),
            pinned: file.pinned,
            checksum_mismatch: evidence.checksum_mismatch,
        };
        Ok((case, examined))
    }

    /// Takes missing keys from the `pgp/KEYS` of an upstream in the ASF layout.
    async fn read_keys_file(&self, artifact: &Artifact, evidence: &Evidence) -> Result<(), Outage> {
        let (Ok(upstreams), Attached::Claims(claims)) = (self.services.upstreams(), &evidence.attached) else {
            return Ok(());
        };
        let source = upstreams.all.iter().find(|upstream| upstream.endpoint.name() == evidence.upstream);
        let Some(upstream) = source.filter(|upstream| upstream.layout == Layout::Asf) else { return Ok(()) };
        let keys = &self.services.keys;
        for issuer in claims.iter().map(|claim| claim.info.key_id.clone()) {
            let attempt = format!("{} {issuer}", artifact.folder());
            if self.is_absent(&attempt) || keys.known(&issuer).await?.is_settled() {
                continue;
            }
            if let Some(spool) = upstream.keys_file(artifact.folder()).await? {
                let materials =
                    work::computing(move || Ok(read_keyring(&spool.into_bytes()?).bearing_on(&issuer))).await?;
                if materials.iter().any(|material| material.has_key()) {
                    keys.merge(
                        materials,
                        Origin::Upstream(format!("{}/{}/pgp/KEYS", evidence.upstream, artifact.folder())),
                    )
                    .await?;
                }
            }
            self.note_absent(&attempt, keys.not_found_ttl());
        }
        Ok(())
    }
}

fn signature_beside(file: &Path, limits: &Limits) -> Result<Option<SignatureFile>> {
    for suffix in [".asc", ".pgp"] {
        let mut path = file.as_os_str().to_owned();
        path.push(suffix);
        let name = path.to_string_lossy();
        match read_limited(Path::new(&path), limits.signature.0) {
            Ok(Some(bytes)) => return SignatureFile::read(&bytes, &name, limits).map(Some),
            Ok(None) => return Err(Outage::too_large(name, "limits.signature", limits.signature).into()),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error).with_context(|| format!("cannot read {name}")),
        }
    }
    Ok(None)
}
