//! Shares `limits.fetches` among the upstreams, so that one that stalls cannot take it all.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::io::runtime::metrics::{METRICS, RefusalCause};
use crate::pure::base::outage::Outage;

const MAX_WAIT: Duration = Duration::from_secs(30);

pub struct Slots {
    own: Semaphore,
    common: Arc<Semaphore>,
    /// For the searches of signers' histories. They queue, so among the others they would crowd downloads out.
    probes: Semaphore,
}

impl Slots {
    /// Half of the slots are reserved in equal parts, at least one for each upstream. The other half is shared.
    pub fn share(total: usize, upstreams: usize) -> impl Iterator<Item = Self> {
        let own = (total / 2 / upstreams.max(1)).max(1);
        let common = Arc::new(Semaphore::new(total.saturating_sub(own * upstreams)));
        std::iter::repeat_with(move || Self {
            own: Semaphore::new(own),
            common: common.clone(),
            probes: Semaphore::new(own),
        })
    }

    /// Whether all the slots reserved for this upstream are taken.
    pub fn is_busy(&self) -> bool {
        self.own.available_permits() == 0
    }

    pub async fn wait_to_probe(&self, upstream: &str) -> Result<SemaphorePermit<'_>, Outage> {
        let permit = tokio::time::timeout(MAX_WAIT, self.probes.acquire()).await;
        permit.ok().and_then(Result::ok).ok_or_else(|| {
            METRICS.refused(RefusalCause::Fetches);
            Outage::new(format!("too many searches of {upstream} are under way already (limits.fetches)"))
        })
    }

    pub fn take(&self, upstream: &str) -> Result<SemaphorePermit<'_>, Outage> {
        self.own.try_acquire().or_else(|_| self.common.try_acquire()).map_err(|_| {
            METRICS.refused(RefusalCause::Fetches);
            Outage::new(format!("too many downloads from {upstream} are under way already (limits.fetches)"))
        })
    }
}
