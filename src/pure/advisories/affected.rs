//! Which versions of one package an advisory affects, by OSV's rules and in Maven's order.

use serde::{Deserialize, Serialize};

use crate::pure::maven::Version;

#[derive(Clone, Serialize, Deserialize)]
pub struct Affected {
    /// `group:artifact`, in lower case.
    pub package: Box<str>,
    /// The versions that are named one by one, with a space between. Some records name a thousand.
    versions: Box<str>,
    /// The events of each range are sorted.
    ranges: Box<[Box<[Event]>]>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Introduced(Box<str>),
    Fixed(Box<str>),
    LastAffected(Box<str>),
    /// It has a meaning only in a range of commits.
    Limit(Box<str>),
}

impl Affected {
    pub fn new(package: &str, versions: &[String], ranges: impl Iterator<Item = Vec<Event>>) -> Self {
        let sorted = |events: Vec<Event>| {
            let (first, others): (Vec<_>, Vec<_>) = events.into_iter().partition(Event::is_from_the_start);
            let others =
                Version::sorted(others.into_iter().map(|it| (Version::parse_like_osv(it.version()), it)).collect());
            first.into_iter().chain(others.into_iter().map(|(_, event)| event)).collect()
        };
        Self {
            package: package.trim().to_ascii_lowercase().into(),
            versions: versions.join(" ").into(),
            ranges: ranges.map(sorted).collect(),
        }
    }

    pub fn includes(&self, text: &str) -> bool {
        let version = Version::parse_like_osv(text);
        let step = |is_affected, event: &Event| match (event, Version::parse_like_osv(event.version())) {
            (Event::Introduced(_), start) if event.is_from_the_start() || start <= version => true,
            (Event::Fixed(_), fixed) if fixed <= version => false,
            (Event::LastAffected(_), last) if last < version => false,
            _ => is_affected,
        };
        self.ranges.iter().any(|events| events.iter().fold(false, step))
            || self.versions.split(' ').any(|named| named.eq_ignore_ascii_case(text))
    }

    /// The versions that end a range.
    pub fn fixes(&self) -> impl Iterator<Item = &str> {
        self.ranges.iter().flatten().filter(|event| matches!(event, Event::Fixed(_))).map(Event::version)
    }
}

impl Event {
    pub fn version(&self) -> &str {
        let (Self::Introduced(text) | Self::Fixed(text) | Self::LastAffected(text) | Self::Limit(text)) = self;
        text
    }

    /// In OSV, "0" is below every version, also below `0-alpha`.
    fn is_from_the_start(&self) -> bool {
        matches!(self, Self::Introduced(text) if &**text == "0")
    }
}
