//! The last step of a cache miss: stores the evidence and the pin, unless the verdict has gone stale meanwhile.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::Artifacts;
use crate::io::audit::SerializedPayload;
use crate::io::runtime::generations::Validity;
use crate::io::store::db::{Durability, Sql};
use crate::io::store::evidence_size::Room;
use crate::io::store::{absences, evidence_size, files, usage};
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::{EvidenceUpdate, StoredFile};
use crate::pure::maven::Artifact;

const FULL: &str = "the stored evidence, which `sealgate cache purge` reduces,";

pub(super) struct Commit {
    pub artifact: Artifact,
    pub validity: Validity,
    /// What the path had when it was read.
    pub stored: Option<StoredFile>,
    pub update: EvidenceUpdate,
    /// The blob of this request's download, if it made one.
    pub downloaded: Option<Checksums>,
    pub is_allowed: bool,
    /// The payload of the verdict's record, if the file is served.
    pub payload: Option<Arc<SerializedPayload>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Committed {
    /// The map, a key or the stored file has changed, and nothing was written.
    Stale,
    /// The verdict holds. Its first record must be on disk before the answer is sent.
    NeedsRecord,
    /// The verdict holds, and the audit trail has a record of it already.
    Recorded,
}

impl Commit {
    /// Writes to the database, unless the verdict is stale. Blocking.
    pub fn run(&self, artifacts: &Artifacts) -> Result<Committed> {
        let is_current = |sql: &mut Sql| {
            artifacts.changes.poll_invalidations(sql).map(|()| artifacts.generations.is_current(&self.validity))
        };
        if self.downloaded.is_none() && self.stored.as_ref() == Some(&self.update.file) {
            return artifacts.db.read(|sql| {
                Ok(match &self.payload {
                    _ if !is_current(sql)? => Committed::Stale,
                    Some(payload) if payload.is_on_record(sql)? => Committed::Recorded,
                    _ => Committed::NeedsRecord,
                })
            });
        }
        // This write is not synced. The verdict's record is synced before the answer is sent, which flushes this too.
        artifacts.db.write(Durability::Eventual, |sql| {
            if !is_current(sql)? || files::get(sql, self.artifact.path())? != self.stored {
                return Ok(Committed::Stale);
            }
            self.write(sql, artifacts).map(|()| Committed::NeedsRecord)
        })
    }

    fn write(&self, sql: &mut Sql, artifacts: &Artifacts) -> Result<()> {
        if let Some(blob) = &self.downloaded {
            usage::add(sql, &blob.sha256, blob.size)?;
            // Evidence for which there is no room is used and not stored, unless it allows the file.
            let limit = artifacts.settings.limits.evidence;
            let grows = self.update.outgrows(self.stored.as_ref());
            match if grows { evidence_size::room(sql, limit)? } else { Room::ForAnything } {
                Room::ForAllowedFiles | Room::None if !self.is_allowed => return Ok(()),
                Room::None => bail!(Outage::too_large(FULL, "limits.evidence", limit)),
                _ => absences::remove(sql, self.artifact.path())?,
            }
        }
        files::put(sql, &self.artifact, self.stored.as_ref(), &self.update)
    }
}
