//! Finds signers' keys: in memory, then in the store, then on the key servers.

mod import;
mod refresh;
mod search;
mod server;
pub mod table;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use moka::sync::Cache;
use server::KeyServer;
use table::{Merged, Origin};

use crate::io::net::Net;
use crate::io::runtime::flight::Flights;
use crate::io::runtime::generations::{Generations, Stamp};
use crate::io::runtime::work;
use crate::io::settings::{KeySettings, Settings};
use crate::io::store::Store;
use crate::io::store::db::{Database, Durability};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::pgp::{Attached, Claim, Finding, Known, Material, Status};

const MOST_IN_MEMORY: u64 = 4096;

pub struct Keys {
    db: Database,
    servers: Vec<Arc<KeyServer>>,
    settings: KeySettings,
    generations: Arc<Generations>,
    known: Cache<Fingerprint, Loaded>,
    /// Until when every server's "no such key" stands.
    absent: Cache<Fingerprint, (Time, Stamp)>,
    /// When, and how, the last search for a key failed.
    failed: Cache<Fingerprint, (Instant, Outage)>,
    loads: Flights<Loaded>,
    searches: Flights<Time>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Store,
    Servers,
    /// The servers, unless they have failed for the key since this request began, as in its prefetch.
    ServersOnceSince(Instant),
}

/// The findings about a file's signatures, and what they rest on.
#[derive(Default)]
pub struct Examined {
    pub findings: Vec<Finding>,
    pub stamps: Vec<Stamp>,
    /// When a missing key is to be looked for again.
    pub until: Option<Time>,
    pub outage: Option<Outage>,
}

#[derive(Clone)]
struct Loaded {
    known: Arc<Known>,
    stamps: [Stamp; 2],
}

impl Keys {
    pub fn new(settings: &Settings, net: &Arc<Net>, store: &Store, generations: Arc<Generations>) -> Result<Arc<Self>> {
        let addresses = if settings.no_keyservers { &[][..] } else { &settings.keyserver };
        let servers = addresses.iter().enumerate().map(|(index, address)| {
            KeyServer::new(address, settings, net, &store.staging)
                .map(Arc::new)
                .with_context(|| format!("keyserver {}", index + 1))
        });
        Ok(Arc::new(Self {
            db: store.db.clone(),
            servers: servers.collect::<Result<_>>()?,
            settings: settings.keys.clone(),
            generations,
            known: Cache::new(MOST_IN_MEMORY),
            absent: Cache::new(MOST_IN_MEMORY),
            failed: Cache::new(MOST_IN_MEMORY),
            loads: Flights::default(),
            searches: Flights::default(),
        }))
    }

    pub fn server_names(&self) -> Vec<&str> {
        self.servers.iter().map(|server| server.name()).collect()
    }

    /// Checks each signature against its key. `attached` gains the results, so that they can be stored.
    pub async fn examine(self: &Arc<Self>, attached: &mut Attached, reach: Reach) -> Result<Examined, Outage> {
        let claims = match attached {
            Attached::Claims(claims) => claims,
            Attached::Nothing => return Ok(Examined::of(Finding::new(Status::Unsigned))),
            Attached::Unreadable(cause) => return Ok(Examined::of(Finding::failed(Status::Unreadable, cause.clone()))),
        };
        let lookups = claims.iter().map(|claim| self.find(&claim.info.key_id, reach));
        let lookups = futures_util::future::try_join_all(lookups).await?;
        let mut examined = Examined::default();
        for (claim, (loaded, search)) in claims.iter_mut().zip(lookups) {
            examined.stamps.extend(loaded.stamps);
            let mut findings = examine_claim(loaded.known, claim).await?;
            match search {
                Some(Ok(until)) => examined.until = Some(examined.until.map_or(until, |other| other.min(until))),
                Some(Err(outage)) => {
                    findings.retain(|finding| finding.status != Status::KeyNotFound);
                    findings.push(Finding {
                        signature: Some(claim.info.clone()),
                        ..Finding::failed(Status::Error, &outage.message)
                    });
                    examined.outage = Some(outage);
                }
                None => {}
            }
            examined.findings.append(&mut findings);
        }
        Ok(examined)
    }

    /// Makes the checks that need no lookup, so that [`Self::examine`] finds them done.
    pub async fn precheck(&self, mut attached: Attached) -> Result<Attached> {
        if let Attached::Claims(claims) = &mut attached {
            for claim in claims {
                if let Some(loaded) = self.known.get(&claim.info.key_id) {
                    examine_claim(loaded.known, claim).await?;
                }
            }
        }
        Ok(attached)
    }

    /// Starts looking for a key that is about to be needed.
    pub fn prefetch(self: &Arc<Self>, issuer: &Fingerprint) {
        if !self.known.contains_key(issuer) {
            let (keys, issuer) = (self.clone(), issuer.clone());
            tokio::spawn(async move { keys.find(&issuer, Reach::Servers).await.is_ok() });
        }
    }

    /// What the store knows of a key.
    pub async fn known(self: &Arc<Self>, issuer: &Fingerprint) -> Result<Arc<Known>, Outage> {
        Ok(self.load(issuer).await?.known)
    }

    /// Adds material to the store, and has it apply at once.
    pub async fn merge(&self, materials: Vec<Material>, origin: Origin) -> Result<Merged> {
        let durability = if matches!(origin, Origin::File(_)) { Durability::Synced } else { Durability::Eventual };
        let merged = self.db.writing(durability, move |sql| table::merge(sql, materials, &origin)).await?;
        merged.subjects.iter().for_each(|subject| self.generations.changed(subject));
        Ok(merged)
    }

    /// The key, and how the search ended if the key's own certificate is still missing.
    async fn find(
        self: &Arc<Self>,
        issuer: &Fingerprint,
        reach: Reach,
    ) -> Result<(Loaded, Option<Result<Time, Outage>>), Outage> {
        let (name, before) = (issuer.to_string(), self.load(issuer).await?);
        let stands = |(until, stamp): &(Time, Stamp)| *until > Time::now() && self.generations.are_current(&[*stamp]);
        let search = if let Some(search) = self.searches.under_way(&name) {
            // One server's key may be stored already, and another's revocation still on its way.
            search.await
        } else if before.known.is_settled() || reach == Reach::Store || self.servers.is_empty() {
            Ok(Time::now() + self.not_found_ttl())
        } else if let Some((until, _)) = self.absent.get(issuer).filter(stands) {
            Ok(until)
        } else if let Reach::ServersOnceSince(began) = reach
            && let Some((_, outage)) = self.failed.get(issuer).filter(|(when, _)| *when >= began)
        {
            Err(outage)
        } else {
            self.searches.join(&name, self.clone().search(issuer.clone())).await
        };
        let loaded = self.load(issuer).await?;
        let search = (!loaded.known.is_settled()).then_some(search);
        Ok((loaded, search))
    }

    async fn load(self: &Arc<Self>, issuer: &Fingerprint) -> Result<Loaded, Outage> {
        // A load that was under way may have read the store before the latest change.
        loop {
            if let Some(loaded) = self.known.get(issuer).filter(|loaded| self.generations.are_current(&loaded.stamps)) {
                return Ok(loaded);
            }
            let (keys, key) = (self.clone(), issuer.clone());
            let load = self.loads.join(&issuer.to_string(), async move {
                let stamps = [keys.generations.everything(), keys.generations.key(&key)];
                let (db, issuer) = (keys.db.clone(), key.clone());
                let known = work::computing(move || db.read(|sql| table::known(sql, &issuer))).await?;
                let loaded = Loaded { known: Arc::new(known), stamps };
                keys.known.insert(key, loaded.clone());
                Ok(loaded)
            });
            let loaded = load.await?;
            if self.generations.are_current(&loaded.stamps) {
                return Ok(loaded);
            }
        }
    }

    pub fn not_found_ttl(&self) -> Duration {
        self.settings.not_found_ttl.0
    }
}

impl Examined {
    fn of(finding: Finding) -> Self {
        Self { findings: vec![finding], ..Self::default() }
    }
}

async fn examine_claim(known: Arc<Known>, claim: &mut Claim) -> Result<Vec<Finding>> {
    if known.try_quickly(claim) {
        return Ok(known.examine(claim));
    }
    let mut copy = claim.clone();
    let findings;
    (findings, *claim) = work::computing(move || Ok((known.examine(&mut copy), copy))).await?;
    Ok(findings)
}
