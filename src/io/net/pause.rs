//! Tracks how long to leave a server alone after a `Retry-After`, a 429, or a 403 for everything.

use std::time::Duration;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::refusal::MAX_PAUSE;
use crate::pure::base::time::{SKEW, Time};

/// The first pause after a 429. It doubles while the server keeps refusing.
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const MAX_BACKOFF: Duration = Duration::from_secs(60);
/// A 429 this long after the last pause starts again from [`FIRST_BACKOFF`].
const RECOVERY: Duration = Duration::from_secs(10);

pub struct Pause {
    until: Instant,
    /// The length of the last pause that followed a 429.
    backoff: Duration,
}

/// A pause as it is stored, for the next process on the same data.
#[derive(Serialize, Deserialize)]
pub struct SavedPause {
    since: Time,
    until: Time,
    backoff: Duration,
}

/// Keeps each server's last pause. A failure only loses that pause, so none is reported.
pub trait PauseStore: Send + Sync {
    fn load(&self, server: &str) -> BoxFuture<'static, Option<SavedPause>>;
    fn save(&self, server: &str, pause: SavedPause) -> BoxFuture<'static, ()>;
}

impl Pause {
    /// `time` is the wall clock at `now`.
    pub fn saved(&self, now: Instant, time: Time) -> SavedPause {
        SavedPause { since: time, until: time + self.remaining(now), backoff: self.backoff }
    }

    /// Goes on with a pause of an earlier process. Returns whether the server was still refusing lately.
    pub fn resume(&mut self, saved: &SavedPause, now: Instant, time: Time) -> bool {
        // A pause that began in the future was saved under a wrong clock.
        let is_recent = saved.since <= time + SKEW && time < saved.until + RECOVERY;
        if is_recent {
            self.extend(saved.until.since(time).min(MAX_PAUSE), now);
            self.backoff = saved.backoff.min(MAX_BACKOFF);
        }
        is_recent && !saved.backoff.is_zero()
    }

    pub fn new(now: Instant) -> Self {
        Self { until: now, backoff: Duration::ZERO }
    }

    pub fn remaining(&self, now: Instant) -> Duration {
        self.until.saturating_duration_since(now)
    }

    /// Obeys a `Retry-After`.
    pub fn extend(&mut self, length: Duration, now: Instant) {
        self.until = self.until.max(now + length);
    }

    /// Backs off after a 429, whatever its `Retry-After` says. Requests that were sent together count as one.
    pub fn back_off(&mut self, sent: Instant, now: Instant) {
        if sent >= self.until {
            let doubled = if sent < self.until + RECOVERY { self.backoff * 2 } else { Duration::ZERO };
            self.backoff = doubled.clamp(FIRST_BACKOFF, MAX_BACKOFF);
        }
        self.extend(self.backoff.max(FIRST_BACKOFF), now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// However eager the clients are, a server that refuses everything is asked only a few times in ten minutes.
    #[test]
    fn a_server_that_keeps_refusing_is_asked_ever_more_rarely_and_one_that_recovers_is_forgiven() {
        for seed in 0..50 {
            let (mut random, start) = (fastrand::Rng::with_seed(seed), Instant::now());
            let (mut pause, mut now, mut asked) = (Pause::new(start), start, 0);
            while now < start + Duration::from_secs(600) {
                if pause.remaining(now).is_zero() {
                    asked += 1;
                    (0..random.u8(1..20)).for_each(|_| pause.back_off(now, now + Duration::from_millis(5)));
                }
                now += Duration::from_millis(random.u64(10..2000));
            }
            assert!((10..=16).contains(&asked), "seed {seed}: {asked}");
            now += MAX_BACKOFF + RECOVERY;
            pause.back_off(now, now);
            assert_eq!(pause.remaining(now), FIRST_BACKOFF);
        }
    }
}
