//! Tells a web page, such as a firewall's notice, from the file that was asked for.

use crate::pure::base::text;

const HTML_STARTS: [&str; 8] = ["<!doctype html", "<html", "<head>", "<body", "<title>", "<h1", "<meta ", "<script"];
const XML_STARTS: [&str; 3] = ["<project", "<metadata", "<archetype-catalog"];

/// `start` is the first bytes of a body. An HTML `Content-Type` alone is not enough, as some servers send it for every
/// file.
pub fn is_web_page(start: &[u8], labelled_html: bool) -> bool {
    let text = text::decode(start).to_ascii_lowercase();
    let mut rest = text.trim_start();
    while let Some((_, after)) =
        [("<?", "?>"), ("<!--", "-->")].iter().find_map(|(open, close)| rest.strip_prefix(open)?.split_once(close))
    {
        rest = after.trim_start();
    }
    if HTML_STARTS.iter().any(|tag| rest.starts_with(tag)) {
        return true;
    }
    if !labelled_html {
        return false;
    }
    let is_binary = text.contains(|c: char| c < ' ' && !c.is_ascii_whitespace());
    let is_expected_text = text.contains("-----begin pgp")
        || rest.starts_with(['{', '#'])
        || rest.starts_with("<!--")
        || XML_STARTS.iter().any(|tag| rest.contains(tag));
    let is_checksum =
        rest.as_bytes().windows(32).any(|run| run.iter().all(u8::is_ascii_hexdigit)) && !rest.contains('<');
    !is_binary && !is_expected_text && !is_checksum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_told_by_content_and_by_label() {
        assert!(is_web_page(b"\xef\xbb\xbf <?xml version='1.0'?>\n<!-- x --><!DOCTYPE HTML><p>", false));
        assert!(is_web_page(b"Access denied", true));
        assert!(!is_web_page(b"Access denied", false));
        assert!(!is_web_page(b"<?xml version='1.0'?><project><description><html>", true));
        assert!(!is_web_page(b"PK\x03\x04<html>", true));
    }
}
