//! Single flight: concurrent callers share one run of a piece of work, which continues even if they all disconnect.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use crate::pure::base::outage::Outage;

type SharedResult<T> = Shared<BoxFuture<'static, Result<T, Outage>>>;

pub struct SingleFlight<T>(Arc<Mutex<HashMap<String, SharedResult<T>>>>);

impl<T: Clone + Send + Sync + 'static> SingleFlight<T> {
    pub fn under_way(&self, name: &str) -> Option<SharedResult<T>> {
        self.0.lock().get(name).cloned()
    }

    /// Starts `work` unless work with this name is already running, and waits for the result of whichever runs.
    pub fn join(&self, name: &str, work: impl Future<Output = Result<T, Outage>> + Send + 'static) -> SharedResult<T> {
        let mut under_way = self.0.lock();
        if let Some(flight) = under_way.get(name) {
            return flight.clone();
        }
        let flights = self.0.clone();
        let key = name.to_owned();
        let task = tokio::spawn(async move {
            let result = std::panic::AssertUnwindSafe(work).catch_unwind().await;
            flights.lock().remove(&key);
            result.ok()
        });
        let result =
            task.map(|ended| ended.ok().flatten().unwrap_or_else(|| Err(Outage::new("an internal task failed"))));
        under_way.entry(name.to_owned()).or_insert(result.boxed().shared()).clone()
    }
}

impl<T> Default for SingleFlight<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}
