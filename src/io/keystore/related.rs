//! Loads all stored certificates and revocations that concern one key, and works out the key's state from them.

use anyhow::Result;

use super::table::{self, Stored};
use crate::io::runtime::work;
use crate::io::store::db::Sql;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::pgp::{Budget, Certificate, KeyKnowledge, Seen, TooCostly, armor_keys};

pub struct Related {
    key: Fingerprint,
    /// The certificates and revocations that are filed under the key's ID.
    rows: Vec<Stored>,
    counterparts: Vec<Stored>,
    /// Every server has been asked for the key at some time.
    pub was_searched: bool,
}

impl Related {
    /// Reads the rows that concern a key. Blocking.
    pub fn read(sql: &mut Sql, key: &Fingerprint) -> Result<Self> {
        let rows = table::under(sql, key.key_id())?;
        let counterparts = table::counterparts(sql, &rows, key)?;
        Ok(Self { key: key.clone(), rows, counterparts, was_searched: table::was_searched(sql, key)? })
    }

    pub fn size(&self) -> usize {
        self.rows.iter().chain(&self.counterparts).map(|row| row.packets.len()).sum()
    }

    /// Whether the key came from a keyring.
    pub fn is_imported(&self) -> bool {
        self.rows.iter().any(|row| row.is_imported && !row.name.starts_with('!'))
    }

    /// `false` if no row has a revocation, which shows without checking any signature. A damaged row may have had one.
    pub fn may_be_revoked(&self) -> bool {
        let is_clear = |row: &Stored| row.parse().is_ok_and(|certificate| certificate.revocations().next().is_none());
        self.size() > work::SMALL_INPUT || !self.rows.iter().chain(&self.counterparts).all(is_clear)
    }

    pub fn known(&self, budget: &mut Budget) -> Result<KeyKnowledge> {
        let mut seen = Seen::default();
        for (index, row) in self.rows.iter().chain(&self.counterparts).enumerate() {
            let mut certificate = row.parse()?;
            certificate.narrow_to(&self.key);
            if let Some(server) = &row.server {
                seen.servers.entry(certificate.name.clone()).or_insert_with(|| server.clone());
            }
            if index < self.rows.len() && !certificate.has_key() {
                seen.answered_with.insert(certificate.name.clone());
            }
            seen.certificates.push(certificate);
        }
        Ok(KeyKnowledge::new(&self.key, &seen, budget)?)
    }

    /// One armoured block for each certificate that is the key or holds it as a subkey, revocations included.
    pub fn export(&self) -> Result<Vec<(Fingerprint, Vec<u8>)>> {
        let parsed = self.rows.iter().chain(&self.counterparts).map(Stored::parse).collect::<Result<Vec<_>, _>>()?;
        let (mut certificates, bare): (Vec<_>, _) =
            Certificate::unite(parsed).into_iter().partition(Certificate::has_key);
        for revocations in bare {
            match certificates.iter_mut().find(|certificate| certificate.name.overlaps(&revocations.name)) {
                Some(certificate) => certificate.merge(revocations),
                None => certificates.push(revocations),
            }
        }
        let wanted = certificates.into_iter().filter(|certificate| certificate.mentions(&self.key));
        wanted.map(|certificate| Ok((certificate.name.clone(), armor_keys(&certificate.to_bytes())?))).collect()
    }
}

/// Runs a job on untrusted packets under a work budget. A job that is large, or exceeds a small budget, is run on the
/// one thread for slow work.
pub(super) async fn run_with_budget<T: Send + 'static>(
    key: &Fingerprint,
    size: usize,
    job: impl Fn(&mut Budget) -> Result<T> + Send + Sync + 'static,
) -> Result<T> {
    let job = std::sync::Arc::new(job);
    let is_costly = |error: &anyhow::Error| error.is::<TooCostly>();
    if size <= work::SMALL_INPUT {
        let job = job.clone();
        match work::cpu_bound(move || job(&mut Budget::small())).await {
            Err(error) if is_costly(&error) => {}
            done => return done,
        }
    }
    let done = work::one_at_a_time(move || job(&mut Budget::large())).await;
    done.map_err(|error| if is_costly(&error) { too_costly(key).into() } else { error })
}

pub(super) fn too_costly(key: &Fingerprint) -> Outage {
    Outage::refused(format!("the certificates of the key {key} have more packets than can be checked"))
}
