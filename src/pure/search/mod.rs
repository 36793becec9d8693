//! Reads what a person has pasted into the search box, the API's `search` or `report --search`.

mod coordinates;
mod filters;
mod mentions;
mod paths;
mod versions;

use core::net::{IpAddr, SocketAddr};
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use coordinates::{PartialCoordinates, has_extension};
pub use filters::{ArtifactFilter, PathFilter};
use regex::Regex;
use versions::is_version;

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::quoted;
use crate::pure::keysmap::{Pattern, Subject, Value};
use crate::pure::maven::Artifact;

pub const RECORD_URN: &str = "urn:sealgate:record:";
const MAX_LENGTH: usize = 2000;
const REGEX_LIMIT: usize = 1 << 20;

#[derive(Clone)]
pub enum Query {
    /// Each must occur in a record's path, coordinates, keys, user ID or reason. They are in lower case.
    Words(Vec<String>),
    /// Any of these.
    Coordinates(Vec<PartialCoordinates>),
    /// The left side of a keys map line. One with a wildcard and no colon is tried as an artifactId too.
    Patterns(Vec<Pattern>),
    /// A file's name, or the path of a file or of a version's folder. It may have a prefix, or lack its start.
    Path(String),
    /// The path of a file or of a version's folder, from the top of the repository.
    WholePath(String),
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
        let text = text.replace(['“', '”'], "\"").replace(['‘', '’'], "'").replace(['‐', '‑'], "-");
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}`".contains(c));
        let bare = text.trim_matches(['"', '\'']);
        if let Some(left) = left_side_with_versions(bare) {
            return patterns_of(left).map(Self::Patterns);
        }
        let coordinates =
            || Some(PartialCoordinates::all_in(text)).filter(|all| !all.is_empty()).map(Self::Coordinates);
        let read = Self::of_key(bare).or_else(|| Self::of_number_or_client(text)).or_else(|| Self::of_pattern(text));
        if let Some(query) = read.or_else(coordinates) {
            return Ok(query);
        }
        let found = match mentions::only_one_in(bare)? {
            Some(Self::Path(name)) if is_from_a_tool(bare) => Some(paths::read_among_words(bare, name)),
            // Beside plain words, a file's name is one of them.
            Some(Self::Path(_)) | None => paths::read(bare),
            other => other,
        };
        found.map_or_else(|| Self::of_words(bare), Ok)
    }
}

impl Query {
    /// Whether a record's path passes, for the queries that its path decides.
    pub fn wants_path(&self, path: &str) -> bool {
        let coordinates = || Artifact::from_path(path).map(|artifact| artifact.coordinates);
        match self {
            Self::Coordinates(wanted) => coordinates().is_some_and(|file| wanted.iter().any(|it| it.matches(&file))),
            Self::Patterns(all) => {
                coordinates().is_some_and(|file| all.iter().any(|it| it.matches(&Subject::new(&file))))
            }
            Self::Path(wanted) => {
                is_file_or_folder(path, |own| ends_with_part(own, wanted) || ends_with_part(wanted, own))
            }
            Self::WholePath(wanted) => is_file_or_folder(path, |own| own == wanted),
            _ => true,
        }
    }

    /// Text that no word of a record can match is an error, as its answer would be a false "none".
    fn of_words(text: &str) -> Result<Self, String> {
        let lower = text.to_lowercase();
        let starts = ["pkg:", "urn:", "sha256:", "sha512:", "sha1:", "md5:", "0x"];
        if is_digest(&lower)
            || starts.iter().any(|start| lower.starts_with(start))
            || lower.contains('*')
            || lower.contains("://")
        {
            return Err(format!(
                "{} is none of these: a Maven package URL, a URL in a repository, a record's URN, a whole SHA-256, a \
                 key of 16 digits or more, a keys map's pattern",
                quoted(text)
            ));
        }
        Ok(Self::Words(lower.split_whitespace().map(Into::into).collect()))
    }

    /// gpg prints `ed25519/KEYID`, `using RSA key FINGERPRINT` and `Primary key fingerprint: FINGERPRINT`.
    fn of_key(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        let last = lower.trim_end_matches(['.', ',', ':', '/']).rsplit('/').next()?;
        let label = if lower.contains("using ") { " key " } else { "fingerprint" };
        match last.rsplit_once(label) {
            Some((_, key)) => key.trim_start_matches([' ', ':', '=']).parse().ok().map(Self::Key),
            None if is_digest(last) => None,
            None => last.parse().ok().map(Self::Key),
        }
    }

    /// A version can look like either. In quotes, or if it is a date or ends in `.0`, it is not taken for one.
    fn of_number_or_client(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        let number =
            [RECORD_URN, "record ", "#"].iter().find_map(|start| lower.trim_matches(['"', '.']).strip_prefix(start));
        let is_date = text.len() == 8 && text.starts_with("20");
        if let Some(Ok(number @ 1..)) = number.or((!is_date).then_some(text)).map(|it| it.trim().parse()) {
            return Some(Self::Record(number));
        }
        let (user, address) = text.rsplit_once('@').unwrap_or(("", text));
        let address = address_of(address).unwrap_or_else(|| address.into());
        let is_address =
            address.split('/').next()?.parse::<IpAddr>().is_ok() && !user.contains(':') && !text.ends_with(".0");
        is_address.then(|| Self::Client(text.into()))
    }

    /// A line of a keys map, a left side with a wildcard, or a POM's `groupId` alone.
    fn of_pattern(text: &str) -> Option<Self> {
        let group = text.strip_prefix("<groupId>").and_then(|rest| rest.strip_suffix("</groupId>"));
        let line = text.split_once('=').filter(|(left, values)| is_map_line(left, values)).map(|(left, _)| left);
        // `lib:3.*` is no pattern, as a keys map has no wildcard in a version.
        let is_wild_name = |(place, field): (usize, &str)| field.contains('*') && (place == 0 || !is_version(field));
        let has_wildcard = text.split(':').enumerate().any(is_wild_name) && !has_extension(text);
        let left = group.or(line).or(has_wildcard.then_some(text))?.trim();
        if left.replace(", ", ",").contains([' ', '?', '/', '<']) {
            return None;
        }
        let all = if left == text { patterns_of(left) } else { Pattern::parse(left, REGEX_LIMIT).map(|one| vec![one]) };
        all.ok().map(Self::Patterns)
    }
}

/// Whether the text is an MD5, a SHA-256 or a SHA-512. A SHA-1 cannot be told from a fingerprint.
fn is_digest(text: &str) -> bool {
    [32, 64, 128].contains(&text.len()) && is_hex(text)
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|it| it.is_ascii_hexdigit())
}

/// Whether the text has a log's punctuation or level, a path, or a checksum. Nobody types those as words to find.
fn is_from_a_tool(text: &str) -> bool {
    let is_checksum = |word: &str| word.len() >= 32 && is_hex(word);
    let is_level = |word: &str| ["ERROR", "WARN", "WARNING", "INFO", "DEBUG"].contains(&word);
    text.contains(['[', '{', '=', '!', ':', '|', '/', '\\'])
        || text.split_whitespace().any(|word| is_checksum(word) || is_level(word))
}

/// Whether the sides of a `=` are those of a keys map line, and no log's `name=value`.
fn is_map_line(left: &str, values: &str) -> bool {
    let first = values.trim_start().split([',', ' ', '#']).next().unwrap_or_default();
    let is_value = first.is_empty() || first.starts_with("0x") || first.parse::<Value>().is_ok();
    !values.contains(['"', '\'']) && (left.ends_with(' ') || is_value)
}

/// The left side of a keys map line that has a version range or a regex, if the text is that side or the whole line.
fn left_side_with_versions(text: &str) -> Option<&str> {
    static LEFT_SIDE: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"^([\w.*+@-]*:){2,4} ?(!?~\S+|[\[(]([^\s:@]|, )*)$").ok());
    let left = text.split('=').next()?.trim_end();
    // Only Gradle ends a range with `[`.
    (LEFT_SIDE.as_ref()?.is_match(left) && !left.ends_with('[')).then_some(left)
}

/// A pattern with no colon is tried as a groupId and as an artifactId.
fn patterns_of(text: &str) -> Result<Vec<Pattern>, String> {
    let as_artifact = (!text.contains(':') && !text.trim().is_empty()).then(|| format!("*:{text}"));
    [text].into_iter().chain(as_artifact.as_deref()).map(|text| Pattern::parse(text, REGEX_LIMIT)).collect()
}

/// An address or a block as the trail is searched for it, without a log's port or brackets.
pub fn address_of(text: &str) -> Option<String> {
    let with_port = text.parse::<SocketAddr>().ok().map(|socket| socket.ip());
    let address = with_port.or_else(|| text.trim_matches(['[', ']']).parse().ok());
    address.map(|address| address.to_canonical().to_string()).or_else(|| block_of(text))
}

/// `192.0.2.0/24` for `192.0.2.*`.
fn block_of(text: &str) -> Option<String> {
    let start = text.strip_suffix(".*")?.trim_end_matches(".*");
    let count = start.split('.').count();
    let address: IpAddr = format!("{start}{}", ".0".repeat(4_usize.checked_sub(count)?)).parse().ok()?;
    Some(format!("{address}/{}", count * 8))
}

fn either(all: &[impl ToString]) -> String {
    Vec::from_iter(all.iter().map(ToString::to_string)).join(", or ")
}

/// Whether a path or its folder passes, in lower case.
fn is_file_or_folder(path: &str, is_wanted: impl Fn(&str) -> bool) -> bool {
    let path = path.to_lowercase();
    is_wanted(&path) || path.rsplit_once('/').is_some_and(|(folder, _)| is_wanted(folder))
}

fn ends_with_part(path: &str, end: &str) -> bool {
    !end.is_empty() && path.strip_suffix(end).is_some_and(|start| start.is_empty() || start.ends_with('/'))
}

/// How the text was read.
impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Words(_) => f.write_str("words in a path, coordinates, key, user ID or reason"),
            Self::Coordinates(all) => f.write_str(&either(all)),
            Self::Patterns(all) => write!(f, "what the keys map's pattern {} matches", either(all)),
            Self::Path(path) | Self::WholePath(path) => write!(f, "the file or folder {path}"),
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
