//! A limit on the requests in any ten seconds, counted as HAProxy counts them in front of Hockeypuck.
//!
//! HAProxy divides time into periods. Its count is that of the current period, plus that of the one before, weighted by
//! the share of the current one that is still to come. A token bucket that is safe under this count must start with a
//! small burst, which a first build would wait for.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

pub const PERIOD: Duration = Duration::from_secs(10);
/// Nobody outside knows when the server's periods start, so this many starts are tried.
const STEPS: u32 = 200;

pub struct Window {
    limit: u32,
    /// The requests of the last two periods, the oldest first.
    sent: Mutex<VecDeque<Instant>>,
    /// Lets the waiting requests go in the order of their arrival.
    next: tokio::sync::Mutex<()>,
}

impl Window {
    pub fn new(limit: u32) -> Self {
        Self { limit, sent: Mutex::default(), next: tokio::sync::Mutex::default() }
    }

    /// Waits until a request fits, and counts it `cost` times.
    pub async fn take(&self, cost: u32) {
        let _next = self.next.lock().await;
        while !self.has_room(cost, Instant::now()) {
            sleep(PERIOD / STEPS).await;
        }
        self.add(cost, Instant::now());
    }

    pub fn has_room(&self, requests: u32, now: Instant) -> bool {
        let sent = self.sent.lock();
        let within = |age| (sent.len() - sent.partition_point(|time| now.duration_since(*time) > age)) as f64;
        (0..=STEPS).map(|step| PERIOD * step / STEPS).all(|elapsed| {
            let current = within(elapsed);
            let previous = within(elapsed + PERIOD) - current;
            current + previous * (1.0 - elapsed.div_duration_f64(PERIOD)) + f64::from(requests) <= f64::from(self.limit)
        })
    }

    fn add(&self, cost: u32, now: Instant) {
        let mut sent = self.sent.lock();
        let forgotten = sent.partition_point(|time| now.duration_since(*time) > 2 * PERIOD);
        sent.drain(..forgotten);
        sent.extend((0..cost).map(|_| now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: u32 = 90;

    /// When each request is sent, in milliseconds, if it arrives that long after the one before was sent.
    fn send(gaps: impl Iterator<Item = u64>) -> Vec<u64> {
        let (window, start, mut now) = (Window::new(LIMIT), Instant::now(), 0);
        let at = |now| start + Duration::from_millis(now);
        let send_one = |gap| {
            now += gap;
            while !window.has_room(1, at(now)) {
                now += 50;
            }
            window.add(1, at(now));
            now
        };
        gaps.map(send_one).collect()
    }

    #[test]
    fn a_first_build_waits_only_past_the_limit_and_then_keeps_the_whole_rate() {
        let times = send(std::iter::repeat_n(0, 180));
        assert_eq!(times[89], 0);
        assert!((10_000..10_200).contains(&times[90]), "{}", times[90]);
        assert!((20_000..20_200).contains(&times[179]), "{}", times[179]);
    }

    #[test]
    fn no_bursts_and_pauses_exceed_the_servers_count_wherever_its_periods_start() {
        for seed in 0..8 {
            let mut random = fastrand::Rng::with_seed(seed);
            let times =
                send((0..250).map(|_| if random.u8(..40) == 0 { random.u64(..12_000) } else { random.u64(..20) }));
            for phase in (0..10_000).step_by(333) {
                let period = |time: &u64| (time + phase) / 10_000;
                for (place, time) in times.iter().enumerate() {
                    let before =
                        |back| times[..=place].iter().filter(|it| period(it) + back == period(time)).count() as u64;
                    let count = before(0) + before(1) * (10_000 - (time + phase) % 10_000) / 10_000;
                    assert!(count <= u64::from(LIMIT), "seed {seed}, phase {phase}, request {place}: {count}");
                }
            }
        }
    }
}
