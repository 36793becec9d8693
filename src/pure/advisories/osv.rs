//! Reads one record in OSV's format, and keeps what concerns Maven.

use serde::Deserialize;

use super::affected::{Affected, Event};
use super::{Advisory, Severity, is_id};
use crate::pure::base::text::{decode, quoted};

const MAX_SUMMARY_LENGTH: usize = 300;
const MAX_ALIASES: usize = 32;
/// Each download of a package is compared with every event of its advisories.
const MAX_EVENTS: usize = 1000;
const MAX_VERSION_LENGTH: usize = 200;

pub enum Record {
    InForce(Advisory),
    Withdrawn,
    /// It names no Maven package.
    Foreign,
}

#[derive(Deserialize)]
struct Json {
    id: String,
    aliases: Option<Vec<String>>,
    summary: Option<String>,
    withdrawn: Option<String>,
    affected: Option<Vec<Entry>>,
    database_specific: Option<Specific>,
}

#[derive(Deserialize)]
struct Specific {
    severity: Option<String>,
}

#[derive(Deserialize)]
struct Entry {
    package: Option<Package>,
    versions: Option<Vec<String>>,
    ranges: Option<Vec<Range>>,
}

#[derive(Deserialize)]
struct Package {
    ecosystem: String,
    name: String,
}

#[derive(Deserialize)]
struct Range {
    r#type: String,
    events: Vec<Event>,
}

pub fn parse(bytes: &[u8]) -> Result<Record, String> {
    let json: Json = serde_json::from_str(&decode(bytes)).map_err(|error| error.to_string())?;
    if !is_id(&json.id) {
        return Err(format!("{} is no advisory's ID", quoted(&json.id)));
    }
    let entries = json.affected.unwrap_or_default();
    let is_withdrawn = json.withdrawn.is_some_and(|time| !time.is_empty());
    if entries.is_empty() {
        return if is_withdrawn { Ok(Record::Withdrawn) } else { Err("it names no package".into()) };
    }
    let mut events = entries.iter().flat_map(|entry| entry.ranges.iter().flatten()).flat_map(|range| &range.events);
    if events.clone().count() > MAX_EVENTS || events.any(|event| event.version().len() > MAX_VERSION_LENGTH) {
        return Err(format!(
            "its ranges have over {MAX_EVENTS} events, or a version of over {MAX_VERSION_LENGTH} bytes"
        ));
    }
    let affected: Box<[Affected]> = entries.into_iter().filter_map(Entry::for_maven).collect();
    if affected.is_empty() {
        return Ok(Record::Foreign);
    }
    if is_withdrawn {
        return Ok(Record::Withdrawn);
    }
    Ok(Record::InForce(Advisory {
        id: json.id,
        aliases: json.aliases.into_iter().flatten().filter(|alias| is_id(alias)).take(MAX_ALIASES).collect(),
        severity: json.database_specific.and_then(|it| Severity::named(&it.severity?)).unwrap_or(Severity::High),
        summary: json.summary.unwrap_or_default().trim().chars().take(MAX_SUMMARY_LENGTH).collect(),
        affected,
    }))
}

/// The ID near the start of a record that cannot be parsed, if that much of it is there.
pub fn id_in(bytes: &[u8]) -> Option<String> {
    let text = decode(bytes);
    let id = text.split_once("\"id\"")?.1.split('"').nth(1)?;
    is_id(id).then(|| id.into())
}

impl Entry {
    fn for_maven(self) -> Option<Affected> {
        let package = self.package.filter(|it| {
            it.ecosystem.split(':').next().is_some_and(|name| name.trim().eq_ignore_ascii_case("Maven"))
        })?;
        let ranges = self.ranges.into_iter().flatten().filter(|it| ["ECOSYSTEM", "SEMVER"].contains(&&*it.r#type));
        Some(Affected::new(&package.name, &self.versions.unwrap_or_default(), ranges.map(|range| range.events)))
    }
}
