//! Tells `notify.webhook` about new denials. `notices` tells it of what no denial brings up.
//!
//! It follows the denials in the store, so no download waits for it, and a denial that it has not sent yet survives a
//! restart. The database holds how far it has read and which items it has sent. Replicas take turns through a lease.

mod delivery;
mod notices;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use delivery::{Delivery, Outcome};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::maps::Maps;
use super::review::{Patience, Reviews};
use super::services::Services;
use crate::io::audit::{FileName, Filter, query};
use crate::io::net::Webhook;
use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::clock::Clock;
use crate::io::store::db::{Database, Durability, Sql};
use crate::io::store::notifications::{self, LEASE_TIME};
use crate::io::store::requested_files;
use crate::pure::review::Proposal;
use crate::pure::review::message::Message;

const POLL: Duration = Duration::from_secs(1);
/// How long the denials that follow a first one are gathered into its message.
const GATHERING: Duration = Duration::from_secs(5);
/// How long the review may ask upstream for corroborations. After that it goes by what is stored.
const MAX_REVIEW_TIME: Duration = Duration::from_secs(4);
/// How long items that the webhook has refused wait for their next try.
const RETRY_REFUSED: Duration = Duration::from_secs(60);

pub struct Notifier {
    clock: Clock,
    db: Database,
    webhook: Option<Webhook>,
    /// `admin.public_url`, with no final slash.
    pages: Option<String>,
    maps: Arc<Maps>,
    reviews: Arc<Reviews>,
    notices_checked: Mutex<Option<notices::Checked>>,
    /// This process's name on the lease.
    holder: u64,
    /// The verdict of each denial that this process has dealt with, so that a repeat costs no review.
    handled: MemoryCache<i64>,
    delivery: Delivery,
    /// When to try the items again that the webhook has refused. Until they arrive, the stored cursor stays before
    /// them.
    retry_at: Mutex<Option<Instant>>,
}

impl Notifier {
    pub(super) fn new(services: &Services, maps: &Arc<Maps>, reviews: &Arc<Reviews>) -> Self {
        Self {
            clock: services.clock.clone(),
            db: services.store.db.clone(),
            webhook: services.webhook.clone(),

            pages: services.settings.admin.public_address().map(|url| url.as_str().trim_end_matches('/').into()),
            maps: maps.clone(),
            reviews: reviews.clone(),
            notices_checked: Mutex::default(),
            holder: fastrand::u64(..),
            handled: MemoryCache::counted(10_000),
            delivery: Delivery::new(&services.store.db, services.settings.notify.format),
            retry_at: Mutex::default(),
        }
    }

    /// Why messages are not getting through, if they are not.
    pub fn problem(&self) -> Option<String> {
        self.delivery.problem()
    }

    /// Call this before any request is served. A new webhook is told only of the denials that follow.
    pub(super) async fn mark_start(&self) -> Result<()> {
        self.write(|sql| match notifications::cursor(sql)? {
            Some(_) => Ok(()),
            None => query::last_record(sql).and_then(|last| notifications::advance_cursor(sql, last)),
        })
        .await
    }

    pub(super) async fn run(self: Arc<Self>) {
        let mut searched = 0;
        loop {
            sleep(POLL).await;
            if self.retry_at.lock().take_if(|time| *time <= Instant::now()).is_some() {
                searched = 0;
            }
            let round = async {
                let last = self.round(searched).await?;
                self.send_notices().await.map(|()| last)
            };
            match round.await {
                Ok(last) => {
                    searched = last;
                    if self.retry_at.lock().is_none() {
                        self.delivery.set_problem(None);
                    }
                }
                Err(error) => self.delivery.set_problem(Some(&format!("{error:#}"))),
            }
        }
    }

    /// Waits a moment for a message that is under way. No other is sent while the returned guard lives.
    pub(super) async fn pause(&self) -> impl Sized {
        self.delivery.pause().await
    }

    pub(super) async fn release_lease(&self) -> Result<()> {
        let holder = self.holder;
        self.write(move |sql| notifications::release_lease(sql, holder)).await
    }

    /// Deals with the denials after the record `searched`, and returns the record to go on from.
    async fn round(&self, searched: i64) -> Result<i64> {
        let (denials, last) = self.denials_after(searched).await?;
        if denials.is_empty() {
            return Ok(last);
        }
        Ok(self.with_lease(self.gather_and_send(searched)).await?.unwrap_or(searched))
    }

    /// Does the work while no other replica sends. Returns `None` if one does now.
    async fn with_lease<T>(&self, work: impl Future<Output = Result<T>>) -> Result<Option<T>> {
        if !self.take_lease().await? {
            return Ok(None);
        }
        let keep_lease = async {
            loop {
                sleep(LEASE_TIME / 4).await;
                if !self.take_lease().await? {
                    bail!("another replica has taken over");
                }
            }
        };
        let result = tokio::select! {
            done = work => done,
            lost = keep_lease => lost,
        };
        self.release_lease().await.and(result.map(Some))
    }

    async fn gather_and_send(&self, searched: i64) -> Result<i64> {
        sleep(GATHERING).await;
        let (denials, last) = self.denials_after(searched).await?;
        if denials.is_empty() {
            return Ok(last);
        }
        let review = |patience| self.reviews.pending(Filter::default(), patience);
        let mut items = match timeout(MAX_REVIEW_TIME, review(Patience::Page)).await {
            Ok(review) => review?.proposals,
            Err(_) => review(Patience::Offline).await?.proposals,
        };
        let files_of = |item: &Proposal| Vec::from_iter(item.files.iter().map(|it| (it.path.clone(), Some(it.sha256))));
        items.retain(|item| files_of(item).iter().any(|file| denials.contains_key(file)));
        // A file that the map has allowed meanwhile is in no item, and its next denial is news again.
        let covered = Vec::from_iter(items.iter().flat_map(files_of));
        let mut items = self.db.read_async(move |sql| unsent(sql, items)).await?;
        self.reviews.add_clients(&mut items).await?;
        let Some(webhook) = &self.webhook else { return Ok(last) };
        if self.delivery.send(webhook, &mut items, |items| Message::about_items(items, self.pages.as_deref())).await?
            == Outcome::Refused
        {
            *self.retry_at.lock() = Some(Instant::now() + RETRY_REFUSED);
        }
        if self.retry_at.lock().is_some() {
            return Ok(last);
        }
        self.write(move |sql| notifications::advance_cursor(sql, last)).await?;
        for (file, verdict) in covered.iter().filter_map(|file| denials.get_key_value(file)) {
            self.handled.insert(cache_key(file), *verdict);
        }
        Ok(last)
    }

    /// The denials after both `searched` and the stored cursor that have not been dealt with, and the last record.
    async fn denials_after(&self, searched: i64) -> Result<(HashMap<FileName, i64>, i64)> {
        let read = self.db.read_async(move |sql| {
            let after = notifications::cursor(sql)?.unwrap_or_default().max(searched);
            let last = query::last_applied(sql)?;
            Ok((if after < last { requested_files::denied_after(sql, after)? } else { Vec::new() }, last))
        });
        let (files, last) = read.await?;
        let denials = files.into_iter().map(|(file, verdict)| ((file.path, file.sha256), verdict));
        let is_new = |(file, verdict): &(FileName, i64)| self.handled.get(cache_key(file)).as_deref() != Some(verdict);
        Ok((denials.filter(is_new).collect(), last))
    }

    async fn take_lease(&self) -> Result<bool> {
        let holder = self.holder;
        let clock = self.clock.clone();
        self.write(move |sql| notifications::take_lease(sql, holder, clock.now())).await
    }

    async fn write<T: Send + 'static>(&self, job: impl FnOnce(&mut Sql) -> Result<T> + Send + 'static) -> Result<T> {
        self.db.write_async(Durability::Eventual, job).await
    }
}

fn unsent(sql: &mut Sql, items: Vec<Proposal>) -> Result<Vec<Proposal>> {
    let mut unsent = Vec::new();
    for item in items {
        let marks = item.identities().into_iter().map(|identity| notifications::was_sent(sql, identity));
        if marks.collect::<Result<Vec<_>>>()?.contains(&false) {
            unsent.push(item);
        }
    }
    Ok(unsent)
}

fn cache_key((path, sha256): &FileName) -> String {
    format!("{path} {}", sha256.unwrap_or_default())
}
