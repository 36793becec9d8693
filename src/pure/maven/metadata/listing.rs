//! A folder's listing. Only the names in upstream's page are kept, and none of its markup.

use std::collections::BTreeSet;
use std::io::BufRead;

use quick_xml::escape::{escape, unescape};

use super::{MetadataError, malformed};
use crate::pure::maven::spelling::{decode, encode};

const MAX_NAMES: usize = 100_000;
const MAX_NAME_LENGTH: usize = 255;
const MAX_TAG_LENGTH: usize = 4096;

/// The entries of `folder` that the pages link to. A folder's name ends in a slash, and so does `folder`.
pub fn names(folder: &str, pages: Vec<impl BufRead>) -> Result<BTreeSet<String>, MetadataError> {
    let mut names = BTreeSet::new();
    for tag in pages.into_iter().flat_map(|page| page.split(b'<')) {
        let tag = tag.map_err(|error| malformed(error.to_string()))?;
        if matches!(tag[..], [b'a' | b'A', space, ..] if space.is_ascii_whitespace()) {
            names.extend(
                href(&String::from_utf8_lossy(&tag[..tag.len().min(MAX_TAG_LENGTH)])).and_then(|it| name(folder, it)),
            );
        }
        if names.len() > MAX_NAMES {
            return Err(MetadataError::TooLarge("100,000 names"));
        }
    }
    Ok(names)
}

/// Ivy and Gradle take a link only if its text is its target.
pub fn page(names: &BTreeSet<String>) -> String {
    let link = |name: &String| format!("<a href=\"{}\">{}</a>\n", encode(name).replace("%2B", "+"), escape(name));
    format!("<!DOCTYPE html>\n<meta charset=\"utf-8\">\n<pre>\n{}</pre>\n", names.iter().map(link).collect::<String>())
}

fn href(tag: &str) -> Option<&str> {
    let (tag, _) = tag.split_once('>')?;
    let value = tag[tag.to_ascii_lowercase().find("href")? + 4..].trim_start().strip_prefix('=')?.trim_start();
    match value.strip_prefix(['"', '\'']) {
        Some(quoted) => quoted.split(&value[..1]).next(),
        None => value.split_whitespace().next(),
    }
}

fn name(folder: &str, link: &str) -> Option<String> {
    let link = unescape(link).ok()?;
    let link = link.split(['?', '#']).next()?;
    let (link, slash) = link.strip_suffix('/').map_or((link, ""), |link| (link, "/"));
    let (parent, name) = link.rsplit_once('/').unwrap_or((".", link));
    let parent = percent_encoding::percent_decode_str(parent).decode_utf8().ok()?;
    let is_inside = parent == "." || format!("{parent}/").ends_with(&format!("/{folder}"));
    decode(name).ok().filter(|name| is_inside && name.len() <= MAX_NAME_LENGTH).map(|name| name + slash)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_links_into_the_folder_are_kept_however_they_are_written() {
        let html = r#"<a href="../">up</a><a href="?C=N">sort</a><A HREF='1.0/'>x</A><a title="t" href=./2%20b/>
            <a href="https://host/repo/g/a/3+c/"><a href="/repo/g/other/4/"><a href="javascript:run()">
            <script>run()</script><a href="%3Cb%3E/"><a href="a&amp;b.txt">"#;
        let found = names("g/a/", vec![html.as_bytes()]).unwrap();
        assert_eq!(Vec::from_iter(&found), ["1.0/", "2 b/", "3+c/", "a&b.txt"]);
        assert_eq!(names("g/a/", vec![page(&found).as_bytes()]), Ok(found));
    }
}
