//! Checks a file's signatures against their keys, and decides when a key has to be looked for first.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use futures_util::future::join_all;

use super::server::GRACE;
use super::{Keystore, Loaded};
use crate::io::runtime::generations::Validity;
use crate::io::runtime::work;
use crate::io::upstream::RequestedBy;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::pgp::{KeyKnowledge, Signature, SignatureCheck, Signatures, Status};

/// Where to look for a key that is not stored.
#[derive(Clone, Copy, PartialEq)]
pub enum KeySearch {
    Store,
    /// Ask the key servers too, but wait only briefly for them if a keyring has provided the key.
    Hasty(Lookup),
    Servers(Lookup),
}

/// The request on whose behalf a key is looked up.
#[derive(Clone, Copy, PartialEq)]
pub struct Lookup {
    /// A search that has ended since this time is not repeated.
    began: Instant,
    pub requested_by: RequestedBy,
}

impl Lookup {
    pub fn now(requested_by: RequestedBy) -> Self {
        Self { began: Instant::now(), requested_by }
    }
}

impl Keystore {
    /// Checks each signature. The results are cached in `signatures`, so that they can be stored, and `validity` is
    /// narrowed to end when one of the keys changes.
    pub async fn examine(
        self: &Arc<Self>,
        signatures: &mut Signatures,
        reach: KeySearch,
        validity: &mut Validity,
    ) -> Result<Vec<SignatureCheck>> {
        let signatures = match signatures {
            Signatures::Read(signatures) => signatures,
            Signatures::Nothing => return Ok(vec![SignatureCheck::new(Status::Unsigned)]),
            Signatures::Unreadable(cause) => {
                return Ok(vec![SignatureCheck::failed(Status::Unreadable, cause.clone())]);
            }
        };
        let lookups = join_all(signatures.iter().map(|signature| self.find(&signature.info.key_id, reach))).await;
        let mut all = Vec::new();
        for (signature, lookup) in signatures.iter_mut().zip(lookups) {
            let (checks, outage) = match lookup {
                Ok((loaded, outage)) => self.checks(loaded, outage, signature, validity).await?,
                Err(outage) => (Vec::new(), Some(outage)),
            };
            all.extend(checks);
            if let Some(outage) = outage {
                validity.expire_after(outage.retry_after().unwrap_or(self.not_found_ttl()));
                all.push(SignatureCheck { signature: Some(signature.info.clone()), ..SignatureCheck::outage(outage) });
            }
        }
        Ok(all)
    }

    /// Verifies the signatures whose keys are already stored, so that [`Self::examine`] finds that work done.
    pub async fn precheck(&self, mut signatures: Signatures) -> Result<Signatures> {
        if let Signatures::Read(signatures) = &mut signatures {
            for signature in signatures {
                if let Some(loaded) = self.known.get(&signature.info.key_id) {
                    check(loaded.known.clone(), signature).await?;
                }
            }
        }
        Ok(signatures)
    }

    /// Starts looking for a key that is about to be needed.
    pub fn prefetch(self: &Arc<Self>, issuer: &Fingerprint, requested_by: RequestedBy) {
        if self.known.get(issuer).is_none() {
            // The time is taken here: if the task starts late, it must not repeat a search that has failed meanwhile.
            let keys = self.clone();
            let issuer = issuer.clone();
            let reach = KeySearch::Hasty(Lookup::now(requested_by));
            tokio::spawn(async move { drop(keys.find(&issuer, reach).await) });
        }
    }

    /// Checks one signature against its key. Also returns the outage of a failed key search, if it could change the
    /// result.
    async fn checks(
        &self,
        loaded: Arc<Loaded>,
        outage: Option<Outage>,
        signature: &mut Signature,
        validity: &mut Validity,
    ) -> Result<(Vec<SignatureCheck>, Option<Outage>)> {
        validity.depend_on(loaded.stamps);
        let checks = check(loaded.known.clone(), signature).await?;
        if loaded.known.is_settled() {
            return Ok((checks, None));
        }
        validity.expire_after(self.not_found_ttl());
        Ok(match outage {
            // A key that every server has answered for before can be used during an outage. "No such key" cannot, as it
            // lets files pass under `noKey`.
            Some(_) if loaded.was_searched && loaded.known.summary().is_some() => (checks, None),
            // The stored certificate may be an impostor's, uploaded to one server to hide that the real one could not
            // be fetched.
            Some(outage) if !loaded.is_imported => (Vec::new(), Some(outage)),
            outage => (checks, outage),
        })
    }

    /// Loads a key, searching the key servers if needed. Also returns the outage if that search failed.
    async fn find(
        self: &Arc<Self>,
        issuer: &Fingerprint,
        reach: KeySearch,
    ) -> Result<(Arc<Loaded>, Option<Outage>), Outage> {
        let name = issuer.to_string();
        let before = self.load(issuer).await?;
        let (KeySearch::Hasty(Lookup { began, requested_by }) | KeySearch::Servers(Lookup { began, requested_by })) =
            reach
        else {
            return Ok((before, None));
        };
        // A client's request does not reuse a "not found" that only a prefetch got.
        let stands = |(when, stamp, asked_by): (Instant, _, _)| {
            let may_share = before.known.has_key() || [requested_by, RequestedBy::Client].contains(&asked_by);
            let is_reusable = may_share && when.elapsed() < self.not_found_ttl();
            (when >= began || is_reusable) && self.generations.are_current(&[stamp])
        };
        let is_hasty = before.is_imported && matches!(reach, KeySearch::Hasty(_));
        let (search, failed) = {
            let _no_other_search_starts = self.search_start.lock();
            // In this order, a search that fails between the two reads is seen by one of them.
            let under_way = self.searches.under_way(&name);
            let failed = self.failed.get(issuer);
            let search = match (under_way, failed.as_deref()) {
                // Wait for the running search: one server's key may be stored already, and another's revocation still
                // on its way.
                (Some(search), _) => {
                    if requested_by == RequestedBy::Client {
                        self.prefetches.promote(issuer);
                    }
                    Continue(search)
                }
                _ if before.known.is_settled()
                    || self.servers.is_empty()
                    || self.answered.get(issuer).is_some_and(|answer| stands(*answer)) =>
                {
                    Break(None)
                }
                (_, Some((when, outage))) if *when >= began => Break(Some(outage.clone())),
                _ if requested_by == RequestedBy::Prefetch && self.is_too_busy_to_prefetch() => {
                    Break(Some(Outage::refused("the key servers are busy".into())))
                }
                _ => {
                    if requested_by == RequestedBy::Prefetch {
                        self.prefetches.add(issuer);
                    }
                    Continue(self.searches.join(&name, self.clone().search(issuer.clone())))
                }
            };
            (search, failed)
        };
        let search = match search {
            Continue(search) => search,
            // A search may have ended since the key was loaded.
            Break(outage) => return Ok((self.load(issuer).await?, outage)),
        };
        let outage = match failed.as_deref() {
            _ if before.was_searched && before.known.has_key() => None,
            Some((_, outage)) if is_hasty => Some(outage.clone()),
            None if is_hasty => tokio::time::timeout(GRACE, search)
                .await
                .map_or_else(|_| Some(self.give_up(issuer, requested_by)), Result::err),
            _ => search.await.err(),
        };
        Ok((self.load(issuer).await?, outage))
    }

    fn is_too_busy_to_prefetch(&self) -> bool {
        self.prefetches.is_full() || self.servers.iter().any(|server| server.is_busy())
    }

    fn give_up(&self, key: &Fingerprint, requested_by: RequestedBy) -> Outage {
        let outage = Outage::new(format!("cannot look up key {key}: a key server does not answer"));
        // A prefetch may have spent its time in the queue, which says nothing about the servers.
        if requested_by == RequestedBy::Client {
            self.failed.insert(key, (Instant::now(), outage.clone()));
        }
        outage
    }
}

async fn check(known: Arc<KeyKnowledge>, signature: &mut Signature) -> Result<Vec<SignatureCheck>> {
    if known.try_quickly(signature) {
        return Ok(known.examine(signature));
    }
    let mut copy = signature.clone();
    let checks;
    (checks, *signature) = work::cpu_bound(move || Ok((known.examine(&mut copy), copy))).await?;
    Ok(checks)
}
