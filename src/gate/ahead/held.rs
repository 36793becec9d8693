//! The downloads that wait for a client.

use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, Shared};
use hashlink::LinkedHashMap;

use crate::gate::download::Arrival;
use crate::io::runtime::generations::Lease;

/// How long a download stands in for upstream's answer.
pub const FRESH: Duration = Duration::from_secs(120);
const MOST_HELD: usize = 512;

type Fetch = Shared<BoxFuture<'static, Option<Arrival>>>;

/// The POMs that were fetched lately, the oldest first. The download is gone once a client has asked.
#[derive(Default)]
pub struct Held(LinkedHashMap<String, (Instant, Option<(Fetch, Lease)>)>);

impl Held {
    pub fn has(&self, path: &str) -> bool {
        self.0.get(path).is_some_and(|(since, _)| since.elapsed() < FRESH)
    }

    pub fn has_download(&self, path: &str) -> bool {
        self.0.get(path).is_some_and(|(_, download)| download.is_some())
    }

    /// Returns what was there.
    pub fn put(&mut self, path: &str, download: Option<(Fetch, Lease)>) -> Option<(Fetch, Lease)> {
        let before = self.0.insert(path.to_owned(), (Instant::now(), download));
        while self.0.len() > MOST_HELD || self.0.front().is_some_and(|(_, (since, _))| since.elapsed() >= FRESH) {
            self.0.pop_front();
        }
        before?.1
    }

    /// Tells whether the place was free.
    pub fn claim(&mut self, path: &str, download: (Fetch, Lease)) -> bool {
        let is_free = !self.has(path);
        if is_free {
            self.put(path, Some(download));
        }
        is_free
    }
}
