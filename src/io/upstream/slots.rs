//! Shares `limits.fetches` among the upstreams, so that one that stalls cannot take it all.

use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::io::runtime::metrics::METRICS;
use crate::pure::base::outage::Outage;

pub struct Slots {
    own: Semaphore,
    common: Arc<Semaphore>,
}

impl Slots {
    /// Half of the slots are set aside in equal parts, of at least one, and the rest go to whoever comes first.
    pub fn share(total: usize, upstreams: usize) -> impl Iterator<Item = Self> {
        let own = (total / 2 / upstreams.max(1)).max(1);
        let common = Arc::new(Semaphore::new(total.saturating_sub(own * upstreams)));
        std::iter::repeat_with(move || Self { own: Semaphore::new(own), common: common.clone() })
    }

    /// Whether clients have taken all of its own slots.
    pub fn is_busy(&self) -> bool {
        self.own.available_permits() == 0
    }

    pub fn take(&self, upstream: &str) -> Result<SemaphorePermit<'_>, Outage> {
        self.own.try_acquire().or_else(|_| self.common.try_acquire()).map_err(|_| {
            METRICS.refused("fetches");
            Outage::new(format!("too many downloads from {upstream} are under way already (limits.fetches)"))
        })
    }
}
