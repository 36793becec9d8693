//! The downloads that wait for a client.

use std::time::Duration;

use futures_util::future::{BoxFuture, Shared};
use hashlink::LinkedHashMap;

use crate::gate::download::Download;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::Validity;
use crate::pure::base::time::Time;
use crate::pure::maven::pom::Exclusions;

/// How long a download stands in for upstream's answer.
pub const PREFETCH_TTL: Duration = Duration::from_secs(120);
const MAX_PREFETCHED: usize = 512;

type SharedDownload = Shared<BoxFuture<'static, Option<Download>>>;

/// The POMs that were fetched lately, the oldest first.
pub struct PrefetchedDownloads {
    entries: LinkedHashMap<String, Entry>,
    clock: Clock,
}

struct Entry {
    since: Time,
    /// It is gone once a client has asked.
    download: Option<(SharedDownload, Validity)>,
    /// On the way by which a hint came here, which a client is likely to take too.
    excluded: Exclusions,
}

impl PrefetchedDownloads {
    pub fn new(clock: Clock) -> Self {
        Self { entries: LinkedHashMap::new(), clock }
    }

    pub fn has(&self, path: &str) -> bool {
        self.entries.get(path).is_some_and(|entry| entry.is_fresh(self.clock.now()))
    }

    pub fn has_download(&self, path: &str) -> bool {
        self.entries.get(path).is_some_and(|entry| entry.download.is_some())
    }

    pub fn excluded_at(&self, path: &str) -> Exclusions {
        self.entries.get(path).map(|entry| entry.excluded.clone()).unwrap_or_default()
    }

    /// For a client, after which no hint fetches the POM.
    pub fn take(&mut self, path: &str) -> Option<(SharedDownload, Validity)> {
        let excluded = self.excluded_at(path);
        self.put(path, None, excluded)?.download
    }

    /// Tells whether the place was free.
    pub fn claim(&mut self, path: &str, download: (SharedDownload, Validity), excluded: &Exclusions) -> bool {
        let is_free = !self.has(path);
        if is_free {
            self.put(path, Some(download), excluded.clone());
        }
        is_free
    }

    /// Returns what was there.
    fn put(&mut self, path: &str, download: Option<(SharedDownload, Validity)>, excluded: Exclusions) -> Option<Entry> {
        let now = self.clock.now();
        let before = self.entries.insert(path.to_owned(), Entry { since: now, download, excluded });
        while self.entries.len() > MAX_PREFETCHED
            || self.entries.front().is_some_and(|(_, oldest)| !oldest.is_fresh(now))
        {
            self.entries.pop_front();
        }
        before
    }
}

impl Entry {
    fn is_fresh(&self, now: Time) -> bool {
        now < self.since.due(PREFETCH_TTL, now)
    }
}
