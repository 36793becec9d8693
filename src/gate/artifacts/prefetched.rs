//! The downloads that `prefetch` has made, which wait in memory until a client asks for them or they expire.

use std::time::Duration;

use futures_util::future::{BoxFuture, Shared};
use hashlink::LinkedHashMap;
use parking_lot::Mutex;

use super::Download;
use crate::gate::services::Services;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::Validity;
use crate::pure::base::time::Time;
use crate::pure::maven::pom::Exclusions;

/// How long a prefetched download stands in for upstream's answer.
pub const PREFETCH_TTL: Duration = Duration::from_secs(120);
const MAX_PREFETCHED: usize = 512;

/// A download that may still be under way. It gives `None` if upstream has no such file, or has failed.
type SharedDownload = Shared<BoxFuture<'static, Option<Download>>>;

pub struct PrefetchedDownloads {
    /// The POMs that were prefetched or requested lately, the oldest first.
    entries: Mutex<LinkedHashMap<String, Entry>>,
    clock: Clock,
}

struct Entry {
    since: Time,
    /// `None` once a client has asked for the POM. The entry then keeps a prefetch from fetching it again.
    download: Option<(SharedDownload, Validity)>,
    /// What the dependency path to this POM excludes. The client has probably come by the same path.
    excluded: Exclusions,
}

impl PrefetchedDownloads {
    pub(super) fn new(services: &Services) -> Self {
        Self { entries: Mutex::default(), clock: services.clock.clone() }
    }

    /// Whether the POM was prefetched or requested lately.
    pub fn contains(&self, path: &str) -> bool {
        self.entries.lock().get(path).is_some_and(|entry| entry.is_fresh(self.clock.now()))
    }

    /// Whether a download waits at this path, or is under way.
    pub fn has_download(&self, path: &str) -> bool {
        self.entries.lock().get(path).is_some_and(|entry| entry.download.is_some())
    }

    pub fn excluded_at(&self, path: &str) -> Exclusions {
        self.entries.lock().get(path).map(|entry| entry.excluded.clone()).unwrap_or_default()
    }

    /// Hands the download to a client's request. It is given out once.
    pub(super) fn take(&self, path: &str) -> Option<(SharedDownload, Validity)> {
        let mut entries = self.entries.lock();
        let excluded = entries.get(path).map(|entry| entry.excluded.clone()).unwrap_or_default();
        put(&mut entries, path, Entry { since: self.clock.now(), download: None, excluded })?.download
    }

    /// Adds a download unless the path has an entry already, and tells whether it did.
    pub fn try_insert(&self, path: &str, download: (SharedDownload, Validity), excluded: &Exclusions) -> bool {
        let mut entries = self.entries.lock();
        let now = self.clock.now();
        let is_free = !entries.get(path).is_some_and(|entry| entry.is_fresh(now));
        if is_free {
            put(&mut entries, path, Entry { since: now, download: Some(download), excluded: excluded.clone() });
        }
        is_free
    }
}

/// Returns the entry that it has replaced. Expired entries, and the oldest of too many, are dropped.
fn put(entries: &mut LinkedHashMap<String, Entry>, path: &str, entry: Entry) -> Option<Entry> {
    let now = entry.since;
    let replaced = entries.insert(path.to_owned(), entry);
    while entries.len() > MAX_PREFETCHED || entries.front().is_some_and(|(_, oldest)| !oldest.is_fresh(now)) {
        entries.pop_front();
    }
    replaced
}

impl Entry {
    fn is_fresh(&self, now: Time) -> bool {
        now < self.since.due(PREFETCH_TTL, now)
    }
}
