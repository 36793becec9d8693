//! Tells an empty answer or a server's notice from a file of the type that was asked for.

use std::io::{self, BufRead, Read};

use quick_xml::events::Event;

use super::xml_text::as_utf_8;
use crate::pure::base::text;

const BINARY: [&str; 20] = [
    "jar", "war", "ear", "rar", "aar", "apk", "apklib", "hpi", "jpi", "nbm", "klib", "jmod", "zip", "gz", "tgz", "bz2",
    "xz", "so", "dll", "dylib",
];

/// Whether a file with this start is plainly not of its type. Mere damage is left for its signature to show.
pub fn is_notice(extension: &str, start: &[u8]) -> bool {
    let decoded = text::decode(start);
    let text = decoded.trim_start();
    if text.starts_with("PK") || text.contains(|c: char| c < ' ' && !c.is_ascii_whitespace()) {
        return false;
    }
    match extension.rsplit('.').next().unwrap_or_default().to_ascii_lowercase().as_str() {
        "pom" => !text.starts_with('<') || root(text).is_some_and(|name| !["project", "model"].contains(&name)),
        "xml" => {
            !text.starts_with('<')
                || root(text).is_some_and(|name| name == "Error" || name.eq_ignore_ascii_case("html"))
        }
        "module" => {
            !text.starts_with('{') || ["\"error", "\"message"].iter().any(|it| text[1..].trim_start().starts_with(it))
        }
        "json" => !text.starts_with(['{', '[']),
        // A jar may start with a script that runs it.
        other => BINARY.contains(&other) && !text.starts_with("#!"),
    }
}

/// Whether an XML file's start is all comments, declarations and space, so that it does not show what the file is.
pub fn hides_its_root(extension: &str, start: &[u8]) -> bool {
    let decoded = text::decode(start);
    let is_xml =
        ["pom", "xml"].iter().any(|it| extension.rsplit('.').next().is_some_and(|own| own.eq_ignore_ascii_case(it)));
    is_xml && decoded.trim_start().chars().next().is_none_or(|first| first == '<') && root(&decoded).is_none()
}

/// The first `length` bytes after any comments, declarations and space, as UTF-8. It reads in constant memory.
pub fn after_prolog(stream: impl BufRead, length: u64) -> io::Result<Vec<u8>> {
    let mut stream = as_utf_8(stream)?;
    let mut start = Vec::new();
    let mut closer = None::<&[u8]>;
    let mut byte = [0];
    while stream.read(&mut byte)? == 1 {
        start.push(byte[0]);
        match (closer, &start[..]) {
            (Some(end), _) if start.ends_with(end) => (closer, start) = (None, Vec::new()),
            (Some(_), [_, _, _, ..]) => _ = start.remove(0),
            (Some(_), _) | (None, b"<" | b"<!" | b"<!-") => {}
            (None, b"<!--") => (closer, start) = (Some(&b"-->"[..]), Vec::new()),
            (None, b"<?") => (closer, start) = (Some(&b"?>"[..]), Vec::new()),
            (None, [space]) if space.is_ascii_whitespace() => start.clear(),
            (None, _) => return stream.take(length).read_to_end(&mut start).map(|_| start),
        }
    }
    Ok(Vec::new())
}

/// The name of the first element, if all of it is in `xml`.
fn root(xml: &str) -> Option<&str> {
    let mut reader = quick_xml::Reader::from_str(xml);
    loop {
        let at = usize::try_from(reader.buffer_position()).ok()?;
        match reader.read_event().ok()? {
            Event::Start(_) | Event::Empty(_) => {
                return xml
                    .get(at + 1..)?
                    .split(|c: char| c.is_whitespace() || "/>".contains(c))
                    .next()?
                    .rsplit(':')
                    .next();
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_plainly_is_no_such_file_is_a_notice() {
        let bucket = "<?xml version='1.0'?>\n<Error><Code>AccessDenied</Code></Error>";
        for extension in ["pom", "xml", "module", "jar", "tar.gz"] {
            for notice in ["", " \r\n", "Please log in", bucket, r#"{ "errors": [] }"#] {
                assert!(is_notice(extension, notice.as_bytes()), "{extension}: {notice}");
            }
        }
        let utf_16: Vec<u8> = "\u{feff}<project/>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for (extension, start) in [
            ("pom", &b"\xef\xbb\xbf\n<?xml version='1.0'?><!-- <a> \xe9 -->\n<project\nxmlns='x'>"[..]),
            ("pom", b"<!-- a licence that goes on"),
            ("pom", &utf_16),
            ("module", br#"{ "formatVersion": "1.1""#),
            ("jar", b"#!/bin/sh\n"),
            ("tar.gz", b"\x1f\x8b\x08"),
            ("properties", b""),
        ] {
            assert!(!is_notice(extension, start), "{extension}: {start:?}");
        }
    }
}
