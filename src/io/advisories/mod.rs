//! Keeps the last good copy of each advisory feed in the database, where replicas and commands find it.

mod export;
mod feed;

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use feed::{Feed, Validators};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, OnceCell};

use crate::io::net::Net;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::{Settings, Size};
use crate::io::store::db::{Database, Durability, Sql};
use crate::io::store::{Store, advisories, saved};
use crate::pure::advisories::Advisories;
use crate::pure::base::text::printable;
use crate::pure::base::time::Time;

/// The most unreadable records of a feed that are named.
const MAX_NAMED: usize = 20;

pub struct Feeds {
    settings: Arc<Settings>,
    clock: Clock,
    db: Database,
    slots: Vec<Slot>,
    is_prepared: OnceCell<()>,
    /// Why the stored advisories could not be read the last time.
    load_problem: parking_lot::Mutex<Option<String>>,
}

struct Slot {
    feed: Feed,
    /// Held across an update, so that an older read cannot overwrite a newer one.
    updating: Mutex<()>,
    status: parking_lot::Mutex<FeedStatus>,
}

#[derive(Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FeedStatus {
    pub source: String,
    /// When the copy in force was last known to be current.
    pub checked_at: Option<Time>,
    /// The records that could not be read, each with the cause.
    pub skipped: Vec<String>,
    /// Why the last update failed.
    pub problem: Option<String>,
}

/// What is stored about a feed's last good copy.
#[derive(Clone, Default, Serialize, Deserialize)]
struct LastGood {
    validators: Validators,
    checked_at: Time,
    skipped: Vec<String>,
}

impl Feeds {
    pub fn new(settings: &Arc<Settings>, net: &Arc<Net>, store: &Store, clock: &Clock) -> Result<Self> {
        let slot = |source: &String| {
            let feed = Feed::new(source, net, &store.staging).context("advisories.source")?;
            let status = FeedStatus { source: feed.name.clone(), ..FeedStatus::default() };
            Ok(Slot { feed, updating: Mutex::default(), status: status.into() })
        };
        let slots: Vec<Slot> = settings.advisories.source.iter().map(slot).collect::<Result<_>>()?;
        let mut names = HashSet::new();
        if let Some(Slot { feed, .. }) = slots.iter().find(|slot| !names.insert(&slot.feed.name)) {
            bail!("advisories.source has {} twice; two feeds must differ in more than their query", feed.name);
        }
        Ok(Self {
            slots,
            load_problem: parking_lot::Mutex::default(),
            settings: settings.clone(),
            clock: clock.clone(),
            db: store.db.clone(),
            is_prepared: OnceCell::new(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn statuses(&self) -> Vec<FeedStatus> {
        self.slots.iter().map(|slot| slot.status.lock().clone()).collect()
    }

    /// For a command: updates each feed, except one at a URL whose copy is recent. Fails if a feed has no copy.
    pub async fn prepare(&self) -> Result<()> {
        self.is_prepared.get_or_try_init(|| self.update_all(false)).await.map(drop)
    }

    /// For a server: updates every feed. Fails if one has no copy.
    pub async fn update(&self) -> Result<()> {
        self.update_all(true).await.inspect(|()| drop(self.is_prepared.set(())))
    }

    /// The stored advisories with their version, unless that is still `known`.
    pub async fn read_if_changed(&self, known: Option<i64>) -> Result<Option<(i64, Advisories)>> {
        if self.is_empty() {
            return Ok(None);
        }
        let names = Vec::from_iter(self.slots.iter().map(|slot| slot.feed.name.clone()));
        let grace = self.settings.advisories.grace.0;
        let read = move |sql: &mut Sql| {
            // A change after this read makes the advisories newer than their version, and the next call reads them
            // again.
            let version = advisories::version(sql)?;
            if Some(version) == known {
                return Ok(None);
            }
            let mut all = Vec::new();
            for name in &names {
                all.extend(advisories::of_feed(sql, name)?);
            }
            Ok(Some((version, Advisories::new(all, grace))))
        };
        let read = self.db.read_async(read).await;
        *self.load_problem.lock() =
            read.as_ref().err().map(|error| format!("cannot read them from the database: {error:#}"));
        self.publish_health();
        read
    }

    /// Why the advisories in force may be out of date.
    pub fn problems(&self) -> Vec<String> {
        let of_feeds = self.slots.iter().filter_map(|slot| slot.status.lock().problem.clone());
        of_feeds.chain(self.load_problem.lock().clone()).collect()
    }

    fn publish_health(&self) {
        METRICS.advisories_broken.set(i64::from(!self.problems().is_empty()));
    }

    async fn update_all(&self, is_due: bool) -> Result<()> {
        for slot in &self.slots {
            self.update_one(slot, is_due).await?;
        }
        self.publish_health();
        Ok(())
    }

    async fn update_one(&self, Slot { feed, updating, status }: &Slot, is_due: bool) -> Result<()> {
        let _updating = updating.lock().await;
        let name = saved_as(feed);
        let stored: Option<LastGood> = self.db.read_async(move |sql| saved::get_json(sql, &name)).await?;
        let now = self.clock.now();
        let interval = self.settings.advisories.refresh_interval.0;
        let is_recent = stored.as_ref().is_some_and(|copy| now < copy.checked_at.due(interval, now));
        let result = if feed.is_remote() && (self.settings.is_offline || (is_recent && !is_due)) {
            stored.clone().context("no copy is stored, and --offline forbids fetching it")
        } else {
            self.read_and_store(feed, stored.clone().unwrap_or_default(), self.settings.limits.advisories).await
        };
        let (copy, problem) = match result {
            Ok(copy) => (copy, None),
            Err(error) => {
                let problem = printable(&format!("the advisory feed {}: {error:#}", feed.name)).into_owned();
                ensure!(stored.is_some(), "cannot read {problem}");
                (stored.unwrap_or_default(), Some(problem))
            }
        };
        let mut status = status.lock();
        if let Some(problem) = problem.as_ref().filter(|_| status.problem != problem) {
            tracing::error!("the last good advisories stay in force: {problem}");
        }
        *status =
            FeedStatus { source: feed.name.clone(), checked_at: Some(copy.checked_at), skipped: copy.skipped, problem };
        Ok(())
    }

    async fn read_and_store(&self, feed: &Feed, stored: LastGood, limit: Size) -> Result<LastGood> {
        let read = feed.read(stored.validators.clone(), limit).await?;
        let now = self.clock.now();
        let known = stored.validators.clone();
        let mut copy = LastGood { checked_at: now, ..stored };
        if let Some((export, validators)) = &read {
            let named = export.skipped.iter().take(MAX_NAMED).map(|(name, cause)| format!("{name}.json: {cause}"));
            let more = export.skipped.len().checked_sub(MAX_NAMED + 1).map(|more| format!("{} more", more + 1));
            copy.skipped = named.chain(more).map(|text| printable(&text).into_owned()).collect();
            copy.skipped.iter().for_each(|record| tracing::warn!("the advisory feed {}: skipped {record}", feed.name));
            copy.validators = validators.clone();
        }
        let feed_name = feed.name.clone();
        let name = saved_as(feed);
        let write = self.db.write_async(Durability::Eventual, move |sql| {
            // Another replica has stored a copy meanwhile, which may be newer than this one.
            if let Some(other) = saved::get_json::<LastGood>(sql, &name)?.filter(|other| other.validators != known) {
                return Ok(other);
            }
            if let Some((export, _)) = read {
                // A record that has become unreadable stays in force as it was.
                advisories::replace(sql, &feed_name, export.entries, |id| export.skipped_ids.contains(id), now)?;
            }
            saved::set_json(sql, &name, &copy).map(|()| copy)
        });
        write.await
    }
}

fn saved_as(feed: &Feed) -> String {
    format!("feed:{}", feed.name)
}
