//! Finds the digest, the run, the file or the advisory that a text mentions among other words.

use core::net::IpAddr;

use super::paths::file_name;
use super::versions::is_version;
use super::{Query, is_hex};

type Reader = fn(&str) -> Option<Query>;

/// The most exact come first.
const KINDS: [(&str, Reader); 4] = [("digest", digest), ("run", run), ("file", file), ("advisory", advisory)];

/// What the text mentions of the first kind that it has. Several of that kind are an error.
pub fn only_one_in(text: &str) -> Result<Option<Query>, String> {
    let words = text.split(|c: char| c.is_whitespace() || "\"'`()[]{}<>,;:=|".contains(c));
    let words = Vec::from_iter(words.map(|word| word.trim_end_matches(['.', '/'])).filter(|word| !word.is_empty()));
    // One address among other words may be a version.
    if words.len() > 1 && words.iter().all(|word| word.parse::<IpAddr>().is_ok()) {
        return Err("search for one client at a time".into());
    }
    for (kind, read) in KINDS {
        let mut all = words.iter().filter_map(|word| read(word));
        let Some(first) = all.next() else { continue };
        if all.any(|other| other.to_string() != first.to_string()) {
            return Err(format!("search for one {kind} at a time"));
        }
        return Ok(Some(first));
    }
    Ok(None)
}

fn digest(word: &str) -> Option<Query> {
    word.rsplit('/').next()?.to_ascii_lowercase().parse().ok().map(Query::Digest)
}

/// The ID that `run` prints, with or without its user.
fn run(word: &str) -> Option<Query> {
    let id = word.rsplit('/').next()?.strip_prefix("run-")?;
    (id.len() == 6 && is_hex(id)).then(|| Query::Client(word.into()))
}

/// Of `app-1.jar!/lib/lib-2.jar!/A.class`, it is the innermost archive.
fn file(word: &str) -> Option<Query> {
    word.rsplit('!').find_map(file_name).map(Query::Path)
}

/// An ID, also at the end of a scanner's link.
fn advisory(word: &str) -> Option<Query> {
    let name = word.rsplit('/').next()?;
    let is_advisory = match name.to_ascii_lowercase().split_once('-')? {
        ("cve" | "mal", rest) => is_version(rest) && rest.bytes().all(|it| it.is_ascii_digit() || it == b'-'),
        ("ghsa", rest) => rest.len() == 14,
        _ => false,
    };
    is_advisory.then(|| Query::Advisory(name.into()))
}
