//! `for:TEAM` and `until:DATE` on a line's right side: for whom and for how long the line counts.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::pure::base::team::Team;
use crate::pure::base::text::{quoted, split_at_byte};
use crate::pure::base::time::Time;

const DAY: i64 = 86_400_000;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Conditions {
    /// In order. With none, the line counts for every client.
    pub teams: Vec<Team>,
    pub until: Option<Expiry>,
}

/// The first instant at which a line no longer counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Expiry(pub Time);

impl Conditions {
    /// Takes in one item of a right side. Returns `None` if it is no condition.
    pub(super) fn read(&mut self, item: &str) -> Option<Result<(), String>> {
        let (label, text) = split_at_byte(item, b':')?;
        if label.trim().eq_ignore_ascii_case("for") {
            return Some(text.parse().map(|team| self.add_team(team)));
        }
        label.trim().eq_ignore_ascii_case("until").then(|| match self.until.replace(text.parse()?) {
            Some(_) => Err("a line can have only one until:".into()),
            None => Ok(()),
        })
    }

    pub fn add_team(&mut self, team: Team) {
        if let Err(place) = self.teams.binary_search(&team) {
            self.teams.insert(place, team);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.teams.is_empty() && self.until.is_none()
    }

    pub fn is_for(&self, team: Option<&Team>) -> bool {
        self.teams.is_empty() || team.is_some_and(|team| self.teams.binary_search(team).is_ok())
    }

    pub fn has_expired(&self, now: Time) -> bool {
        self.until.is_some_and(|until| until.0 <= now)
    }
}

/// The text that follows a line's values, with its first comma.
impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.teams.iter().try_for_each(|team| write!(f, ", for:{team}"))?;
        self.until.iter().try_for_each(|until| write!(f, ", until:{until}"))
    }
}

impl FromStr for Expiry {
    type Err = String;

    /// A date counts to the end of that day in UTC.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let end_of_day = || {
            // A date and time with no offset would parse as its date alone.
            let date: Date = text.parse().ok().filter(|_| text.len() == "2027-01-31".len())?;
            Some(TimeZone::UTC.to_timestamp(date.into()).ok()?.as_millisecond() + DAY)
        };
        let time = text.parse::<Timestamp>().ok().map(|time| time.as_millisecond()).or_else(end_of_day);
        time.map(|time| Self(Time(time)))
            .ok_or_else(|| format!("{} is no date; write until:2027-01-31 or until:2027-01-31T14:00:00Z", quoted(text)))
    }
}

impl fmt::Display for Expiry {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(Time(time)) = *self;
        if time.rem_euclid(DAY) == 0 {
            f.write_str(&Time(time - DAY).format("%Y-%m-%d"))
        } else {
            f.write_str(&self.0.format("%Y-%m-%dT%H:%M:%S%.fZ"))
        }
    }
}
