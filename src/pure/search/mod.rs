//! Reads what a person has pasted into the search box, the API's `search` or `report --search`.

mod coordinates;

use core::net::IpAddr;
use std::fmt;
use std::str::FromStr;

use coordinates::{PartialCoordinates, has_extension, is_version};

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::quoted;
use crate::pure::keysmap::{Pattern, Subject};
use crate::pure::maven::Artifact;

pub const RECORD_URN: &str = "urn:sealgate:record:";
const MAX_LENGTH: usize = 2000;
const REGEX_LIMIT: usize = 1 << 20;

#[derive(Clone)]
pub enum Query {
    /// Each must occur in a record's path, coordinates, keys, user ID or reason. They are in lower case.
    Words(Vec<String>),
    Coordinates(PartialCoordinates),
    /// The left side of a keys map line.
    Pattern(Box<Pattern>),
    /// A file's name, or the path of a file or of a version's folder. It may have a prefix, or lack its start.
    Path(String),
    Digest(Sha256),
    Key(Fingerprint),
    Record(i64),
    Client(String),
    Advisory(String),
}

impl FromStr for Query {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.len() > MAX_LENGTH {
            return Err(format!("a search is at most {MAX_LENGTH} bytes long"));
        }
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}`".contains(c));
        let bare = text.trim_matches(['"', '\'']);
        if let Some(query) = Self::of_identifier(bare).or_else(|| Self::of_pattern(text)) {
            return Ok(query);
        }
        let is_local_path = bare.contains(":\\") || bare.contains("://");
        let coordinates = PartialCoordinates::parse(text).filter(|_| !is_local_path).map(Self::Coordinates);
        if let Some(query) = coordinates.or_else(|| Self::of_path(bare)) {
            return Ok(query);
        }
        let lower = bare.to_lowercase();
        if ["pkg:", "urn:", "sha256:", "sha512:", "sha1:", "0x"].iter().any(|start| lower.starts_with(start)) {
            return Err(format!(
                "{} is none of these: a Maven package URL, a record's URN, a whole SHA-256, a key of 16 digits or more",
                quoted(text)
            ));
        }
        Ok(Self::Words(text.to_lowercase().split_whitespace().map(Into::into).collect()))
    }
}

impl Query {
    /// Whether a record's path passes, for the queries that its path decides.
    pub fn wants_path(&self, path: &str) -> bool {
        let coordinates = || Artifact::from_path(path).map(|artifact| artifact.coordinates);
        match self {
            Self::Coordinates(wanted) => coordinates().is_some_and(|file| wanted.matches(&file)),
            Self::Pattern(pattern) => coordinates().is_some_and(|file| pattern.matches(&Subject::new(&file))),
            Self::Path(wanted) => {
                let path = path.to_lowercase();
                let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
                [&*path, folder].iter().any(|own| ends_with_part(own, wanted) || ends_with_part(wanted, own))
            }
            _ => true,
        }
    }

    fn of_identifier(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        // `sha256sum` prints a file's name after the digest.
        let digest = lower.strip_prefix("sha256:").unwrap_or(&lower).split_whitespace().next()?;
        if let Ok(digest) = digest.parse() {
            return Some(Self::Digest(digest));
        }
        if let Ok(key) = text.parse() {
            return Some(Self::Key(key));
        }
        let number = [RECORD_URN, "record ", "#"].iter().find_map(|start| lower.strip_prefix(start)).unwrap_or(&lower);
        if let Ok(number @ 1..) = number.trim().parse() {
            return Some(Self::Record(number));
        }
        let is_advisory = match lower.split_once('-') {
            Some(("cve" | "mal", rest)) => is_version(rest) && rest.bytes().all(|it| it.is_ascii_digit() || it == b'-'),
            Some(("ghsa", rest)) => rest.len() == 14,
            _ => false,
        };
        if is_advisory {
            return Some(Self::Advisory(text.into()));
        }
        let address = text.rsplit('@').next()?;
        let address = block_of(address).unwrap_or_else(|| address.into());
        let is_address = address.split('/').next()?.parse::<IpAddr>().is_ok();
        let is_run =
            text.rsplit_once("/run-").is_some_and(|(_, id)| id.len() == 6 && u32::from_str_radix(id, 16).is_ok());
        (is_address || is_run).then(|| Self::Client(text.into()))
    }

    /// A line of a keys map, or a left side with a wildcard or a range.
    fn of_pattern(text: &str) -> Option<Self> {
        let (left, is_line) = text.split_once('=').map_or((text, false), |(left, _)| (left.trim(), true));
        let is_pattern = is_line || left.contains('*') || left.contains(":[") || left.contains(":(");
        let is_one_word = !left.replace(", ", ",").contains([' ', '?', '/', '<']);
        (is_pattern && is_one_word)
            .then(|| Pattern::parse(left, REGEX_LIMIT).ok())
            .flatten()
            .map(Box::new)
            .map(Self::Pattern)
    }

    fn of_path(text: &str) -> Option<Self> {
        let text = text.to_lowercase().replace('\\', "/");
        let mut path = text.trim_end_matches('/');
        for sidecar in [".md5", ".sha1", ".sha256", ".sha512", ".asc", ".sigstore.json"] {
            path = path.strip_suffix(sidecar).unwrap_or(path);
        }
        let parts = Vec::from_iter(path.rsplit('/'));
        let is_file = has_extension(parts[0]) && parts[0].split('-').skip(1).any(is_version);
        match parts[..] {
            [name, ..] if name.contains(' ') => None,
            [name, _, artifact, _, ..] if name.starts_with(&format!("{artifact}-")) => Some(Self::Path(path.into())),
            // Outside a repository's layout, as in `WEB-INF/lib` or Gradle's cache, only the name says anything.
            [name, ..] if is_file => Some(Self::Path(name.into())),
            [version, _, ..] if is_version(version) => Some(Self::Path(path.into())),
            _ => None,
        }
    }
}

/// `192.0.2.0/24` for `192.0.2.*`.
pub fn block_of(text: &str) -> Option<String> {
    let start = text.strip_suffix(".*")?.trim_end_matches(".*");
    let count = start.split('.').count();
    let address: IpAddr = format!("{start}{}", ".0".repeat(4_usize.checked_sub(count)?)).parse().ok()?;
    Some(format!("{address}/{}", count * 8))
}

fn ends_with_part(path: &str, end: &str) -> bool {
    !end.is_empty() && path.strip_suffix(end).is_some_and(|start| start.is_empty() || start.ends_with('/'))
}

/// How the text was read.
impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Words(_) => f.write_str("words in a path, coordinates, key, user ID or reason"),
            Self::Coordinates(coordinates) => write!(f, "{coordinates}"),
            Self::Pattern(pattern) => write!(f, "what the keys map's pattern {pattern} matches"),
            Self::Path(path) => write!(f, "the file or folder {path}"),
            Self::Digest(digest) => write!(f, "the SHA-256 {digest}"),
            Self::Key(key) => write!(f, "the key {key}"),
            Self::Record(number) => write!(f, "record {number}"),
            Self::Client(client) => write!(f, "the client {client}"),
            Self::Advisory(name) => write!(f, "what the advisory {name} affects"),
        }
    }
}

#[cfg(test)]
mod tests;
