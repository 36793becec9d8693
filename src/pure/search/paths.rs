//! Reads a file's name, or a path or URL that ends in a file or in a version's folder.

use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::Regex;

use super::Query;
use super::coordinates::is_file;
use super::versions::is_version;

/// Gradle's cache and the pages of search sites have the group with its dots, in one part of the path.
static DOTTED_GROUP: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(r"(?:/files-2\.1/([^/]+)|://[^/]+/artifact/([^/]+\.[^/]+))(/[^/]+/[^/]+)(?:/[0-9a-f]+(/[^/]+))?$").ok()
});

pub fn read(text: &str) -> Option<Query> {
    // A line of a log has a URL among other words.
    let url = text.split_whitespace().find(|word| word.contains("://")).and_then(|url| url.split(['?', '#']).next());
    let text = url.map_or(text.into(), |url| percent_decode_str(url).decode_utf8_lossy());
    let text = text.to_lowercase().replace('\\', "/");
    let path = without_sidecar(text.trim_end_matches('/'));
    if let Some(parts) = DOTTED_GROUP.as_ref()?.captures(path) {
        let part = |place| parts.get(place).map_or("", |it| it.as_str());
        let group = [part(1), part(2)].concat().replace('.', "/");
        return Some(Query::WholePath([&group, part(3), part(4)].concat()));
    }
    let parts = Vec::from_iter(path.rsplit('/'));
    let starts_with_release = |name: &str, artifact: &str, version: &str| {
        name.starts_with(&format!("{artifact}-{}", version.trim_end_matches("snapshot")))
    };
    match parts[..] {
        [name, ..] if name.contains([' ', '*']) => None,
        [name, version, artifact, _, ..] if starts_with_release(name, artifact, version) => Some(in_repository(path)),
        // Outside a repository's layout, as in `WEB-INF/lib` or Ivy's cache, only the name says anything.
        [name, ..] if is_file(name) => Some(Query::Path(name.into())),
        [version, _, ..] if is_version(version) => Some(in_repository(path)),
        _ => folder_in_repository(&text),
    }
}

/// A file that a line mentions by this name, with its path or URL if the line has that.
pub fn read_among_words(line: &str, name: String) -> Query {
    let words = line.split(|c: char| c.is_whitespace() || "\"'`()[]{}<>,;=|!".contains(c));
    let with_name = words.map(|word| word.trim_end_matches(['.', ':'])).filter(|it| it.to_lowercase().contains(&name));
    with_name.max_by_key(|word| word.len()).and_then(read).unwrap_or(Query::Path(name))
}

/// The name of the file that a path ends in, in lower case.
pub fn file_name(path: &str) -> Option<String> {
    let name = path.rsplit(['/', '\\']).next()?.to_lowercase();
    let name = without_sidecar(&name);
    (is_file(name) && !name.contains('*')).then(|| name.into())
}

/// A checksum, a signature or Maven's note of a failed download stands for its file.
fn without_sidecar(path: &str) -> &str {
    let sidecars = [".lastupdated", ".md5", ".sha1", ".sha256", ".sha512", ".asc", ".sigstore.json"];
    sidecars.iter().fold(path, |path, sidecar| path.strip_suffix(sidecar).unwrap_or(path))
}

/// The folder of a group or an artifact is found like a word, without the place of its repository.
fn folder_in_repository(path: &str) -> Option<Query> {
    let (_, folder) = path.split_once(".m2/repository/").or(path.split_once("/maven2/"))?;
    (!folder.is_empty()).then(|| Query::Words(vec![folder.into()]))
}

/// Only a leading `maven2/` shows where the group starts. A local repository can be split into further folders.
fn in_repository(path: &str) -> Query {
    let below_host = path.split_once("://").and_then(|(_, rest)| rest.split_once('/')).map_or(path, |(_, rest)| rest);
    match below_host.trim_start_matches('/').strip_prefix("maven2/") {
        Some(whole) if whole.split('/').count() >= 3 => Query::WholePath(whole.into()),
        _ => Query::Path(path.into()),
    }
}
