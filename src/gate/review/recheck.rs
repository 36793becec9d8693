//! Checks a requested file again with today's keys, with no download.

use anyhow::Result;

use super::Reviews;
use crate::gate::verifier::HistoryMemo;
use crate::io::store::{files, requested_files};
use crate::pure::base::time::Time;
use crate::pure::evidence::StoredFile;
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::{Age, CheckedEvidence, Verdict};
use crate::pure::review::facts::{FileFacts, Teams};
use crate::pure::sigstore::Attestation;

pub(super) struct Rechecked {
    pub evidence: CheckedEvidence,
    pub stored: Stored,
}

/// What the store has at a rechecked file's path.
pub(super) enum Stored {
    Same(Box<StoredFile>),
    OtherBytes,
    Nothing,
}

impl Reviews {
    /// Works from the file's stored evidence, or from its verdict if those bytes are gone. `None` if none ever arrived.
    pub(super) async fn recheck(&self, verdict: &Verdict, memo: &HistoryMemo) -> Result<Option<Rechecked>> {
        let path = verdict.path.clone();
        self.recheck_with(verdict, self.db.read_async(move |sql| files::get(sql, &path)).await?, memo).await
    }

    /// [`Self::recheck`], given what is stored at the file's path.
    pub(super) async fn recheck_with(
        &self,
        verdict: &Verdict,
        mut stored: Option<StoredFile>,
        memo: &HistoryMemo,
    ) -> Result<Option<Rechecked>> {
        let Some(mut evidence) = CheckedEvidence::recorded(verdict) else { return Ok(None) };
        let artifact = evidence.artifact.clone();
        // A map that is being tried out may name a Sigstore identity for a file whose bundle was never needed before.
        let mut unknown = None;
        if verdict.sigstore.is_none() && self.verifier.names_an_identity(&artifact) {
            unknown = self.artifacts.bundle(&artifact, evidence.sha256).await.err();
            stored = self.verifier.stored(&artifact).await?;
        }
        let stored = match stored {
            Some(mut file) if file.evidence.sha256() == evidence.sha256 => {
                let mut evidence = self.verifier.recheck(&artifact, &mut file, memo).await?;
                evidence.attestation = evidence.attestation.or(unknown.map(Attestation::Unknown));
                return Ok(Some(Rechecked { evidence, stored: Stored::Same(Box::new(file)) }));
            }
            Some(other) => {
                if verdict.decision.is_against() {
                    evidence.pinned = other.pinned;
                }
                Stored::OtherBytes
            }
            None => Stored::Nothing,
        };
        self.update_keys(&mut evidence).await?;
        self.verifier.add_first_served(&mut evidence).await?;
        if evidence.age.is_none() {
            evidence.age = self.recorded_age(verdict).await?;
        }
        if evidence.histories.is_empty() {
            self.verifier.add_stored_histories(&mut evidence, memo).await?;
        }
        Ok(Some(Rechecked { evidence, stored }))
    }

    /// The age of bytes whose evidence is gone, if upstream had a date for them.
    async fn recorded_age(&self, verdict: &Verdict) -> Result<Option<Age>> {
        let released = self.facts_on(verdict).await?.and_then(|file| file.released);
        Ok(released.map(|since| Age { since, age_note: None, by_signature: false }))
    }

    /// The teams that have asked for a verdict's file.
    pub(super) async fn teams_of(&self, verdict: &Verdict) -> Result<Teams> {
        Ok(self.facts_on(verdict).await?.map(|file| file.teams).unwrap_or_default())
    }

    async fn facts_on(&self, verdict: &Verdict) -> Result<Option<FileFacts>> {
        let path = verdict.path.clone();
        let files = self.db.read_async(move |sql| requested_files::at_path(sql, &path)).await?;
        Ok(files.into_iter().find(|file| file.sha256 == verdict.sha256))
    }

    /// Applies the revocations and expiries that are known today to recorded checks.
    pub(super) async fn update_keys(&self, evidence: &mut CheckedEvidence) -> Result<()> {
        for check in &mut evidence.checks {
            let (Some(signature), Status::Valid | Status::KeyNotFound | Status::KeyRevoked) =
                (check.signature.clone(), check.status)
            else {
                continue;
            };
            match self.keys.known(&signature.key_id).await {
                Ok(known) => known.update(check),
                Err(outage) if outage.is_temporary() => return Err(outage.into()),
                // A key that is too costly to read is an outage for its own files only.
                Err(outage) => *check = SignatureCheck { signature: Some(signature), ..SignatureCheck::outage(outage) },
            }
        }
        Ok(())
    }
}

impl Rechecked {
    pub fn released(&self) -> Option<Time> {
        if let Stored::Same(file) = &self.stored { file.evidence.released() } else { None }
    }

    pub fn is_withdrawn(&self) -> bool {
        matches!(&self.stored, Stored::Same(file) if file.evidence.withdrawn.is_some())
    }
}
