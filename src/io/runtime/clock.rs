//! The time, as a value that is passed to each part that waits or expires anything. A test can set it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::SystemTime;

use crate::pure::base::time::Time;

/// By default, the system's wall clock.
#[derive(Clone, Default)]
pub struct Clock {
    /// The time of a clock that stands still until it is set.
    manual: Option<Arc<AtomicI64>>,
}

impl Clock {
    pub fn now(&self) -> Time {
        self.manual.as_ref().map_or_else(now, |time| Time(time.load(Ordering::Relaxed)))
    }

    #[cfg(test)]
    pub fn manual(start: Time) -> Self {
        Self { manual: Some(Arc::new(start.0.into())) }
    }

    #[cfg(test)]
    pub fn set(&self, time: Time) {
        self.manual.as_ref().expect("a manual clock").store(time.0, Ordering::Relaxed);
    }
}

pub fn now() -> Time {
    SystemTime::now().into()
}

/// Reads a time as people type it, which may be an age.
pub fn parse(text: &str) -> Result<Time, String> {
    Time::typed(text, now())
}
