//! Wall-clock time, as reports write it and as people type it.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::pure::base::text::quoted;

/// Milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64);

impl Time {
    pub fn now() -> Self {
        SystemTime::now().into()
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

/// Accepts RFC 3339, a date or date and time in UTC, or an age such as `7d`.
impl FromStr for Time {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let in_utc = || text.parse::<civil::DateTime>().and_then(|time| TimeZone::UTC.to_timestamp(time));
        match (text.parse::<Timestamp>().or_else(|_| in_utc()), humantime::parse_duration(text)) {
            (Ok(time), _) => Ok(Self(time.as_millisecond())),
            (_, Ok(age)) => Ok((Self::now() - age).max(Self(0))),
            _ => {
                Err(format!("{} is not a time; write 2026-01-31, 2026-01-31T14:00:00Z or an age like 7d", quoted(text)))
            }
        }
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typed_times_print_in_the_report_format() {
        for typed in ["2020-06-05", "2020-06-05 00:00", "2020-06-05T02:00:00+02:00", " 2020-06-05T00:00:00Z"] {
            assert_eq!(typed.parse::<Time>().unwrap().to_string(), "2020-06-05T00:00:00.000+00:00");
        }
        assert!("05/06/2020".parse::<Time>().unwrap_err().contains("write 2026-01-31"));
    }
}
