//! The wall clock.

use std::time::SystemTime;

use crate::pure::base::time::Time;

pub fn now() -> Time {
    SystemTime::now().into()
}

/// Reads a time as people type it, which may be an age.
pub fn parse(text: &str) -> Result<Time, String> {
    Time::typed(text, now())
}
