//! Checks that an unsigned document is what it claims to be, and merges the copies of several repositories.

mod filter;
mod listing;
mod merge;
mod prefixes;
mod xml;

use std::io::BufRead;

pub use filter::{subfolders, versions, without};

use super::MetadataKind;
use crate::pure::base::text;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum MetadataError {
    #[error("{0}")]
    Malformed(String),
    /// Any document within `limits.metadata` can be checked, but merging holds them in memory.
    #[error("the copies of the upstreams have more than {0}, which is too much to merge or filter")]
    TooLarge(&'static str),
}

/// What is served for one repository's copy.
#[derive(Debug, PartialEq)]
pub enum Accepted {
    AsItIs,
    Rewritten(String),
    /// The document says that the repository has no such list.
    Nothing,
}

/// Fails unless the stream is one whole document of the given kind, with nothing before or after it.
pub fn accept(kind: MetadataKind, path: &str, mut stream: impl BufRead) -> Result<Accepted, MetadataError> {
    let start = stream.fill_buf().map_err(|error| malformed(error.to_string()))?;
    let is_utf_16 = text::marked_encoding(start).is_some_and(|encoding| !encoding.is_ascii_compatible());
    match kind {
        MetadataKind::Listing => {
            let names = listing::names(path, vec![stream])?;
            Ok(if names.is_empty() { Accepted::Nothing } else { Accepted::Rewritten(listing::page(&names)) })
        }
        MetadataKind::Prefixes if prefixes::read(&mut stream, |_| Ok(()))? => Ok(Accepted::AsItIs),
        MetadataKind::Prefixes => Ok(Accepted::Nothing),
        // Any two bytes are text in UTF-16, so a comment could hold an archive.
        _ if is_utf_16 => merge(kind, vec![stream]).map(Accepted::Rewritten),
        _ => xml::read(kind, stream, None).map(|_| Accepted::AsItIs),
    }
}

/// Whether a body is empty or plain text, rather than a damaged document or a firewall's web page.
pub fn is_blank(body: &[u8]) -> bool {
    !body.contains(&b'<')
}

/// Joins valid documents. Where they disagree, the one updated last, or else the first, wins.
pub fn merge(kind: MetadataKind, documents: Vec<impl BufRead>) -> Result<String, MetadataError> {
    match kind {
        MetadataKind::Prefixes => return prefixes::merge(documents),
        MetadataKind::Listing => return Ok(listing::page(&listing::names("", documents)?)),
        MetadataKind::Metadata | MetadataKind::Catalog => {}
    }
    let mut memory = xml::MemoryUse::default();
    let roots = documents.into_iter().map(|stream| xml::read(kind, stream, Some(&mut memory)));
    Ok(merge::documents(roots.collect::<Result<_, _>>()?).document())
}

fn malformed(cause: impl Into<String>) -> MetadataError {
    MetadataError::Malformed(cause.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_whole_document_is_valid() {
        let check = |xml: &str| accept(MetadataKind::Metadata, "", xml.as_bytes());
        assert_eq!(
            check("\u{feff}<?xml version='1.0'?><!-- c --><metadata><a>x &amp; y</a></metadata>\n"),
            Ok(Accepted::AsItIs)
        );
        for xml in ["", "<html></html>", "<metadata><a>", "<metadata/>PK", "<metadata><!--PK\x05\x06--></metadata>"] {
            assert!(check(xml).is_err(), "{xml}");
        }
    }

    #[test]
    fn any_encoding_that_maven_reads_is_read_and_utf_16_is_rewritten() {
        let latin =
            &b"<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE metadata><metadata><a>\xe9</a></metadata>"[..];
        let wide: Vec<u8> = "\u{feff}<metadata><!-- \u{4b50}\u{605} --><a>é</a></metadata>"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let plain = merge(MetadataKind::Metadata, vec!["<metadata><a>é</a></metadata>".as_bytes()]).unwrap();
        assert_eq!(accept(MetadataKind::Metadata, "", latin), Ok(Accepted::AsItIs));
        assert_eq!(merge(MetadataKind::Metadata, vec![latin]).as_ref(), Ok(&plain));
        assert_eq!(accept(MetadataKind::Metadata, "", &wide[..]), Ok(Accepted::Rewritten(plain)));
    }

    #[test]
    fn merging_unites_versions_and_takes_the_highest_release() {
        let document = |release: &str, updated: &str| {
            let versions = format!("<versions><version>1</version><version>{release}</version></versions>");
            let versioning = format!("<release>{release}</release>{versions}<lastUpdated>{updated}</lastUpdated>");
            std::io::Cursor::new(format!("<metadata><versioning>{versioning}</versioning></metadata>"))
        };
        let merged = merge(MetadataKind::Metadata, vec![document("10", "2020"), document("9", "2021")]).unwrap();
        assert_eq!(
            merged.lines().skip(1).map(str::trim).collect::<String>(),
            "<metadata><versioning><release>10</release><versions><version>1</version><version>9</version>\
             <version>10</version></versions><lastUpdated>2021</lastUpdated></versioning></metadata>"
        );
    }

    #[test]
    fn what_can_be_checked_can_still_be_too_much_to_merge() {
        let swarm = |part: &str, count| format!("<metadata>{}</metadata>", part.repeat(count));
        let prefixes =
            (0..200_001).fold("## repository-prefixes/2.0\n".to_owned(), |all, it| all + &format!("/{it}\n"));
        for (kind, document, limit) in [
            (
                MetadataKind::Metadata,
                swarm(&format!("<version>{}</version>", "1.".repeat(500)), 1100),
                "2 MiB of versions",
            ),
            (MetadataKind::Metadata, swarm(&format!("<a>{}</a>", "a".repeat(1 << 20)), 17), "32 MiB of text"),
            (MetadataKind::Prefixes, prefixes, "200,000 prefixes"),
        ] {
            assert_eq!(accept(kind, "", document.as_bytes()), Ok(Accepted::AsItIs));
            assert_eq!(merge(kind, vec![document.as_bytes(); 2]), Err(MetadataError::TooLarge(limit)));
        }
    }

    #[test]
    fn prefixes_are_united_without_their_comments() {
        let lists =
            ["## repository-prefixes/2.0\r\n/org\r\n\r\n# note\r\n/com", "## repository-prefixes/2.0\n/org\n/net\n"];
        let merged = merge(MetadataKind::Prefixes, lists.map(str::as_bytes).into());
        assert_eq!(merged.unwrap(), "## repository-prefixes/2.0\n/com\n/net\n/org\n");
    }
}
