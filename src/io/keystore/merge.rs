//! Adds certificates to the store. Their packets are read and checked first, and the write lock is held only to compare
//! and replace bytes.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::Keystore;
use super::related::{run_with_budget, too_costly};
use super::table::{self, Stored};
use crate::io::audit::{Event, EventKind, append_events};
use crate::io::store::changes;
use crate::io::store::db::{Durability, Sql};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::pgp::{Budget, Certificate, KeySource, TooCostly};

/// The most certificates merged in one transaction, which bounds how long other writers wait.
const MAX_AT_ONCE: usize = 256;
const ATTEMPTS: usize = 16;

#[derive(Clone)]
pub enum Origin {
    File(String),
    /// The answer to a lookup of a key.
    Server(String, Fingerprint),
    /// A `KEYS` file beside an artifact. It may be as old as the release, so its keys are refreshed at once.
    Upstream(String, Fingerprint),
}

#[derive(Default)]
pub struct Merged {
    pub added: usize,
    pub updated: usize,
    pub unchanged: usize,
}

/// A certificate to merge, with what the store had for it.
struct IncomingCertificate {
    certificate: Arc<Certificate>,
    stored: Option<Stored>,
    /// If the incoming packets are bare revocations, the stored certificate that they revoke.
    holder: Option<Stored>,
}

/// The planned change to one row of `certificates`.
struct Change {
    name: String,
    key: Fingerprint,
    before: Option<Stored>,
    /// `None` if nothing is new.
    packets: Option<Vec<u8>>,
    filed_under: Vec<Fingerprint>,
    is_revoked_anew: bool,
    was_damaged: bool,
    is_of_stored_key: bool,
}

impl Keystore {
    /// Merges certificates into the store. Cached verdicts that depend on them are invalidated before this returns.
    pub async fn merge(&self, mut certificates: Vec<Certificate>, origin: Origin) -> Result<Merged> {
        // Small certificates go first, so that a padded one cannot use up the work budget before their turn.
        certificates.sort_by_cached_key(Certificate::size);
        let mut total = Merged::default();
        let mut rest = certificates.into_iter().map(Arc::new).peekable();
        while rest.peek().is_some() {
            total.add(self.merge_some(rest.by_ref().take(MAX_AT_ONCE).collect(), &origin).await?);
        }
        Ok(total)
    }

    async fn merge_some(&self, certificates: Vec<Arc<Certificate>>, origin: &Origin) -> Result<Merged> {
        for _ in 0..ATTEMPTS {
            let arrived = certificates.clone();
            let source = origin.clone();
            let arrivals =
                self.db.read_async(move |sql| arrived.iter().map(|one| IncomingCertificate::read(sql, one)).collect());
            let arrivals: Vec<IncomingCertificate> = arrivals.await?;
            let size = arrivals.iter().map(IncomingCertificate::size).sum();
            let key = origin.asked().unwrap_or(&certificates[0].name);
            let (plan, refused) = run_with_budget(key, size, move |budget| plan(&arrivals, &source, budget)).await?;
            // A revocation of a stored key is accepted even when the store is over `limits.keys`.
            let is_urgent = plan.iter().any(|change| change.is_revoked_anew && change.is_of_stored_key);
            let grows = |change: &Change| {
                change.packets.is_some() || change.filed_under.len() > 1 && change.name.starts_with('!')
            };
            if origin.asked().is_some() && !is_urgent && plan.iter().any(grows) {
                let is_within = self.db.read_async(table::fetched_bytes).await? < self.limit.0;
                let what = "what is stored of fetched keys, which `sealgate keys remove` reduces,";
                ensure!(is_within, Outage::too_large(what, "limits.keys", self.limit));
            }
            let durability = if origin.asked().is_none() { Durability::Synced } else { Durability::Eventual };
            let source = origin.clone();
            let now = self.clock.now();
            let Some(merged) = self.write(durability, move |sql| apply(sql, &plan, &source, now)).await? else {
                continue;
            };
            match (refused.first(), origin) {
                (Some(_), Origin::File(file)) => {
                    refused.iter().for_each(|key| tracing::warn!("{file}: {}; skipped", too_costly(key)))
                }
                (Some(key), _) => bail!(too_costly(key)),
                (None, _) => {}
            }
            return Ok(merged);
        }
        bail!("the stored keys change faster than they can be merged")
    }
}

impl Origin {
    fn asked(&self) -> Option<&Fingerprint> {
        if let Self::Server(_, key) | Self::Upstream(_, key) = self { Some(key) } else { None }
    }
}

impl Merged {
    pub fn add(&mut self, other: Self) {
        self.added += other.added;
        self.updated += other.updated;
        self.unchanged += other.unchanged;
    }
}

impl IncomingCertificate {
    fn read(sql: &mut Sql, certificate: &Arc<Certificate>) -> Result<Self> {
        let is_holder = |row: &Stored| row.name.parse().is_ok_and(|name| certificate.name.overlaps(&name));
        let holders = if certificate.has_key() { Vec::new() } else { table::under(sql, certificate.name.key_id())? };
        let stored = table::get(sql, &table::name_of(certificate))?;
        Ok(Self { certificate: certificate.clone(), stored, holder: holders.into_iter().find(is_holder) })
    }

    fn size(&self) -> usize {
        self.certificate.size() + self.stored.iter().chain(&self.holder).map(|row| row.packets.len()).sum::<usize>()
    }
}

/// Works out the changes to make. Also returns the certificates that exceeded the work budget.
fn plan(
    arrivals: &[IncomingCertificate],
    origin: &Origin,
    budget: &mut Budget,
) -> Result<(Vec<Change>, Vec<Fingerprint>)> {
    let mut changes = Vec::new();
    let mut refused = Vec::new();
    let is_last_try = budget.is_large();
    let source = origin.asked().map_or(KeySource::Operator, KeySource::Stranger);
    for IncomingCertificate { certificate, stored, holder } in arrivals {
        // A damaged row may have held a revocation, so no server's answer replaces it.
        let old = match stored.as_ref().map(Stored::parse).transpose() {
            Err(_) if origin.asked().is_none() => None,
            parsed => parsed?,
        };
        if is_last_try && origin.asked().is_none() {
            *budget = Budget::large();
        }
        let holder = holder.as_ref().and_then(|holder| holder.parse().ok());
        let new = match certificate.merged_into(old.as_ref(), holder.as_ref(), source, budget) {
            Ok(new) => new,
            Err(TooCostly) if !is_last_try => bail!(TooCostly),
            Err(TooCostly) => {
                refused.push(certificate.name.clone());
                let Some(mut revoked) = certificate.revoked_alone(&mut Budget::large()) else { continue };
                old.iter().for_each(|old| revoked.merge(old.clone()));
                revoked
            }
        };
        if new.size() == 0 {
            continue;
        }
        let revoked_before: BTreeSet<_> = old.iter().flat_map(Certificate::revocations).collect();
        let given_for = origin.asked().filter(|asked| !arrivals.iter().any(|it| it.certificate.mentions(asked)));
        changes.push(Change {
            name: table::name_of(certificate),
            key: certificate.name.clone(),
            before: stored.clone(),
            packets: (old.as_ref() != Some(&new)).then(|| new.to_bytes()),
            filed_under: new.fingerprints().chain(given_for).cloned().collect(),
            is_revoked_anew: new.revocations().any(|revocation| !revoked_before.contains(revocation)),
            was_damaged: stored.is_some() && old.is_none(),
            is_of_stored_key: old.is_some() || holder.is_some(),
        });
    }
    Ok((changes, refused))
}

/// Writes the planned changes. Returns `None`, and writes nothing, if a row has changed since it was read.
fn apply(sql: &mut Sql, plan: &[Change], origin: &Origin, now: Time) -> Result<Option<Merged>> {
    for change in plan {
        if table::get(sql, &change.name)? != change.before {
            return Ok(None);
        }
    }
    let (source, server, refreshed) = match origin {
        Origin::Server(server, _) => (server, Some(server.as_str()), now),
        Origin::File(file) => (file, None, now),
        Origin::Upstream(url, _) => (url, None, Time(0)),
    };
    let mut merged = Merged::default();
    let mut events = Vec::new();
    let mut subjects = BTreeSet::new();
    for Change { name, key, before, packets, filed_under, is_revoked_anew, was_damaged, .. } in plan {
        let mut is_news = packets.is_some() | (origin.asked().is_none() && table::mark_imported(sql, name)?);
        for key in filed_under {
            is_news |= table::file_under(sql, key, name)?;
        }
        if is_news {
            subjects.extend(table::dependants(sql, key)?);
        }
        let Some(packets) = packets else {
            merged.unchanged += 1;
            continue;
        };
        table::put(sql, name, packets, server, refreshed, now)?;
        *if before.is_none() { &mut merged.added } else { &mut merged.updated } += 1;
        let verb = match before {
            None => "added",
            Some(_) if *was_damaged => "replaced the damaged",
            Some(_) => "updated",
        };
        let detail =
            format!("{verb} key {key} from {source}{}", if *is_revoked_anew { ", with a revocation" } else { "" });
        events.push(Event { fingerprint: Some(key.clone()), ..Event::new(EventKind::KeyChange, detail) });
    }
    if !subjects.is_empty() {
        changes::announce(sql, subjects.iter().map(String::as_str))?;
        append_events(sql, &events)?;
    }
    Ok(Some(merged))
}
