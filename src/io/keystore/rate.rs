//! A rate limit with a burst: a token bucket, kept as the time at which it will be full again.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub struct RateLimit {
    spacing: Duration,
    burst: u32,
    /// When the requests so far would have ended, had they all kept to the rate.
    caught_up: Mutex<Instant>,
}

impl RateLimit {
    pub fn new(per_second: u32, burst: u32) -> Self {
        Self { spacing: Duration::from_secs(1) / per_second, burst, caught_up: Mutex::new(Instant::now()) }
    }

    /// How long a request that comes now would have to wait.
    pub fn backlog(&self) -> Duration {
        self.wait_behind(*self.caught_up.lock())
    }

    /// Takes `cost` tokens, and waits until they are due.
    pub async fn take(&self, cost: u32) {
        let wait = {
            let mut caught_up = self.caught_up.lock();
            let wait = self.wait_behind(*caught_up);
            *caught_up = Instant::now().max(*caught_up) + self.spacing * cost;
            wait
        };
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
    }

    fn wait_behind(&self, caught_up: Instant) -> Duration {
        caught_up.saturating_duration_since(Instant::now()).saturating_sub(self.spacing * self.burst)
    }
}
