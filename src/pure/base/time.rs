//! Wall-clock time, as reports write it and as people type it.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::pure::base::text::quoted;

/// How far the clocks of replicas may differ. A stored time further ahead comes from a clock that was wrong.
pub const SKEW: Duration = Duration::from_secs(60);

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

impl Time {
    /// Accepts RFC 3339, a date or date and time in UTC, or an age such as `7d`.
    pub fn typed(text: &str, now: Self) -> Result<Self, String> {
        let text = text.trim();
        let in_utc = || text.parse::<civil::DateTime>().and_then(|time| TimeZone::UTC.to_timestamp(time));
        match (text.parse::<Timestamp>().or_else(|_| in_utc()), humantime::parse_duration(text)) {
            (Ok(time), _) => Ok(Self(time.as_millisecond())),
            _ if text.eq_ignore_ascii_case("now") => Ok(now),
            (_, Ok(age)) => Ok((now - age).max(Self(0))),
            _ => {
                Err(format!("{} is not a time; write 2026-01-31, 2026-01-31T14:00:00Z or an age like 7d", quoted(text)))
            }
        }
    }

    /// When something last done at this time is due again. If this time is in the future the clock was wrong, so it is
    /// due now.
    pub fn due(self, interval: Duration, now: Self) -> Self {
        if self > now + SKEW { now } else { self + interval }
    }

    /// Advances this time towards the system clock's `now`, by at most one day for each hour of `elapsed`. A clock that
    /// leaps ahead cannot be told from a machine that was switched off, so it is followed only slowly.
    pub fn believed(self, elapsed: Duration, now: Self) -> Self {
        now.min(self + elapsed * 24)
    }

    /// The time since `earlier`, or zero if that is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// `2026-01-31 14:05:09`, in UTC.
    pub fn plain(self) -> String {
        self.format("%Y-%m-%d %H:%M:%S")
    }

    pub fn format(self, pattern: &str) -> String {
        self.timestamp().strftime(pattern).to_string()
    }

    fn timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(Timestamp::MAX)
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(0) + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        UNIX_EPOCH + Duration::from_millis(time.0.max(0).unsigned_abs())
    }
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;
    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:.3}", self.timestamp().display_with_offset(jiff::tz::Offset::UTC))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let time = String::deserialize(deserializer)?.parse::<Timestamp>().map_err(serde::de::Error::custom)?;
        Ok(Self(time.as_millisecond()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typed_times_print_in_the_report_format() {
        for typed in ["2020-06-05", "2020-06-05 00:00", "2020-06-05T02:00:00+02:00", " 2020-06-05T00:00:00Z"] {
            assert_eq!(Time::typed(typed, Time(0)).unwrap().to_string(), "2020-06-05T00:00:00.000+00:00");
        }
        assert_eq!(Time::typed("2s", Time(5000)), Ok(Time(3000)));
        assert!(Time::typed("05/06/2020", Time(0)).unwrap_err().contains("write 2026-01-31"));
    }

    #[test]
    fn a_time_in_the_future_is_due_and_a_leap_is_believed_slowly() {
        let (hour, now) = (Duration::from_secs(3600), Time(1 << 40));
        assert_eq!(
            [now - hour, now + SKEW, now + hour].map(|done| done.due(hour * 2, now)),
            [now + hour, now + SKEW + hour * 2, now]
        );
        assert_eq!(
            [now + hour, now + hour * 9000].map(|clock| now.believed(hour, clock)),
            [now + hour, now + hour * 24]
        );
    }
}
