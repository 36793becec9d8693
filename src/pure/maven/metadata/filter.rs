//! Reads the versions from an artifact's metadata or folder listing, and rewrites the document without some of them.

use std::collections::HashSet;
use std::io::BufRead;

use super::xml::{self, Element};
use super::{MetadataError, listing};
use crate::pure::maven::{MetadataKind, Version};

/// The versions in the document's order. For a listing they are all its folders, some of which may be artifacts.
pub fn versions(kind: MetadataKind, stream: impl BufRead) -> Result<Vec<String>, MetadataError> {
    if kind == MetadataKind::Listing {
        return subfolders("", stream);
    }
    let root = xml::read(kind, stream, Some(&mut xml::MemoryUse::default()))?;
    let parts = || root.children.iter().filter(|it| it.name == "versioning").flat_map(|it| &it.children);
    let listed = parts().filter(|it| it.name == "versions").flat_map(|it| &it.children);
    let mut versions: Vec<String> = listed.map(Element::plain_text).collect();
    let mut known: HashSet<String> = versions.iter().cloned().collect();
    versions.extend(parts().filter(|it| is_pointer(it)).map(Element::plain_text).filter(|it| known.insert(it.clone())));
    Ok(versions)
}

/// The folders that a listing of `folder` links to.
pub fn subfolders(folder: &str, stream: impl BufRead) -> Result<Vec<String>, MetadataError> {
    let names = listing::names(folder, vec![stream])?;
    Ok(names.iter().filter_map(|name| name.strip_suffix('/')).map(Into::into).collect())
}

/// The document without the `hidden` versions. Metadata gets `comment` before its root element.
pub fn without(
    kind: MetadataKind,
    stream: impl BufRead,
    hidden: &HashSet<&str>,
    comment: &str,
) -> Result<String, MetadataError> {
    if kind == MetadataKind::Listing {
        let mut names = listing::names("", vec![stream])?;
        names.retain(|name| name.strip_suffix('/').is_none_or(|version| !hidden.contains(version)));
        return Ok(listing::page(&names));
    }
    let mut root = xml::read(kind, stream, Some(&mut xml::MemoryUse::default()))?;
    let is_offered = |element: &Element| !hidden.contains(element.plain_text().as_str());
    root.children.retain(|child| child.name != "version" || is_offered(child));
    for versioning in root.children.iter_mut().filter(|child| child.name == "versioning") {
        let mut left = Vec::new();
        for versions in versioning.children.iter_mut().filter(|child| child.name == "versions") {
            versions.children.retain(is_offered);
            left.extend(versions.children.iter().map(|it| (Version::parse(&it.text), it.text.clone())));
        }
        let all = Version::sorted(left);
        let releases: Vec<_> = all.iter().filter(|(_, text)| !text.ends_with("SNAPSHOT")).cloned().collect();
        versioning.children.retain_mut(|child| {
            let candidates = if child.name == "latest" { &all } else { &releases };
            !is_pointer(child)
                || is_offered(child)
                || next_lower(candidates, &child.text).map(|it| child.text = it).is_some()
        });
    }
    Ok(root.document_with(comment))
}

/// Whether it is `<latest>` or `<release>`.
fn is_pointer(element: &Element) -> bool {
    matches!(element.name.as_str(), "latest" | "release")
}

/// The version that replaces a hidden `<release>` or `<latest>`. It is never a higher one: a version that upstream
/// itself passed over, such as `20010101.1`, is not meant to be used.
fn next_lower(sorted: &[(Version, String)], hidden: &str) -> Option<String> {
    let hidden = Version::parse(hidden);
    sorted[..sorted.partition_point(|(version, _)| *version <= hidden)].last().map(|(_, text)| text.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filtered(pointers: &str, hidden: &str) -> String {
        let versions = ["20010101.1", "2.0", "2.1", "2.2-SNAPSHOT", "2.2"].map(|it| format!("<version>{it}</version>"));
        let xml = format!(
            "<metadata><versioning>{pointers}<versions>{}</versions></versioning></metadata>",
            versions.concat()
        );
        let text = without(MetadataKind::Metadata, xml.as_bytes(), &hidden.split(' ').collect(), "").unwrap();
        let pointer = regex::Regex::new("<(?:latest|release)>([^<]*)").unwrap();
        pointer.captures_iter(&text).map(|it| it[1].to_owned()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn latest_and_release_move_down_and_never_up() {
        let both = "<latest>2.2</latest><release>2.2</release>";
        assert_eq!(filtered(both, "2.2"), "2.2-SNAPSHOT 2.1");
        assert_eq!(filtered(both, "2.0 2.1 2.2 2.2-SNAPSHOT"), "");
        assert_eq!(filtered(both, "2.1"), "2.2 2.2");
    }

    #[test]
    fn a_release_that_is_not_listed_is_a_version_too() {
        let xml = "<metadata><versioning><release>2</release><versions><version>1</version></versions></versioning></metadata>";
        assert_eq!(versions(MetadataKind::Metadata, xml.as_bytes()).unwrap(), ["1", "2"]);
    }

    #[test]
    fn a_strangers_version_cannot_end_the_comment() {
        let text = without(MetadataKind::Metadata, &b"<metadata/>"[..], &HashSet::new(), "1---><a/>-").unwrap();
        assert_eq!((text.matches("--").count(), text.matches("<a").count()), (2, 0), "{text}");
    }
}
