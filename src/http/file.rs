//! Builds the response for a file: its headers, conditional requests and ranges.

use std::ops::Range;

use bytes::Bytes;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, StatusCode};

use super::{Body, Connection, Request, Response, problem};
use crate::io::net::{GATE_HEADER, header_text};
use crate::io::store::{Content, OpenFile};
use crate::pure::base::digest::Checksums;
use crate::pure::base::time::Time;

/// Content that is ready to send.
pub enum Opened {
    Memory(Bytes),
    Disk(OpenFile, u64),
}

impl Opened {
    /// Opens the content. Returns `None` if the file has changed or gone since it was hashed.
    pub fn new(content: &Content) -> Option<Self> {
        match content {
            Content::Memory(bytes) => Some(Self::Memory(bytes.clone())),
            Content::Disk(file) => file.open().map(|file| Self::Disk(file, content.len())),
        }
    }
}

pub fn headers(name: &str, checksums: &Checksums, modified: Option<Time>) -> HeaderMap {
    let content_type = match name.rsplit('.').next().unwrap_or_default() {
        _ if name.ends_with('/') => "text/html; charset=utf-8",
        "jar" | "war" | "ear" => "application/java-archive",
        "pom" | "xml" => "text/xml",
        "module" | "json" => "application/json",
        "txt" | "asc" => "text/plain",
        _ => "application/octet-stream",
    };
    // Each cache hit clones these headers. That is cheap if the values are static or are slices of one buffer.
    let modified = modified.map(|time| httpdate::fmt_http_date(time.into()));
    let etag = format!("\"{}\"", checksums.sha1);
    let sha256 = checksums.sha256.to_string();
    let parts = [&etag, modified.as_deref().unwrap_or_default(), &checksums.sha1, &checksums.md5, &sha256];
    let mut buffer = Bytes::from(parts.concat());
    let [etag, modified, sha1, md5, sha256] = parts
        .map(|part| HeaderValue::from_maybe_shared(buffer.split_to(part.len())).ok().filter(|value| !value.is_empty()));
    let fixed = |text| Some(HeaderValue::from_static(text));
    let values = [
        (header::CONTENT_TYPE, fixed(content_type)),
        (header::ETAG, etag),
        (header::LAST_MODIFIED, modified),
        (header::ACCEPT_RANGES, fixed("bytes")),
        // An HTTP cache between the client and the gate must revalidate, so that each download gets today's decision.
        (header::CACHE_CONTROL, fixed("no-cache")),
        // A browser must not run a script in a published file, as it would in XML.
        (header::CONTENT_SECURITY_POLICY, fixed("sandbox")),
        (HeaderName::from_static(GATE_HEADER), fixed("1").filter(|_| name.ends_with(".pom"))),
        (HeaderName::from_static("x-checksum-sha1"), sha1),
        (HeaderName::from_static("x-checksum-md5"), md5),
        (HeaderName::from_static("x-checksum-sha256"), sha256),
    ];
    values.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

/// Sends bytes that were made for this request.
pub fn send_made(request: &Request, connection: &Connection, name: &str, bytes: Bytes) -> Response {
    send(request, connection, headers(name, &Checksums::of(&bytes), None), Opened::Memory(bytes))
}

pub fn send(request: &Request, connection: &Connection, mut headers: HeaderMap, content: Opened) -> Response {
    let size = match &content {
        Opened::Memory(bytes) => bytes.len() as u64,
        Opened::Disk(_, size) => *size,
    };
    let is_plain = request.headers().keys().all(|name| *name != header::RANGE && !name.as_str().starts_with("if-"));
    let (status, range) = if is_plain { (StatusCode::OK, 0..size) } else { negotiate(request, &headers, size) };
    let content_range = match status {
        StatusCode::PARTIAL_CONTENT => Some(format!("bytes {}-{}/{size}", range.start, range.end - 1)),
        StatusCode::RANGE_NOT_SATISFIABLE => Some(format!("bytes */{size}")),
        _ => None,
    };
    if let Some(Ok(value)) = content_range.map(HeaderValue::try_from) {
        headers.insert(header::CONTENT_RANGE, value);
    }
    let mut response = problem::bare(status);
    if request.method() == Method::HEAD && status == StatusCode::OK {
        headers.insert(header::CONTENT_LENGTH, size.into());
    } else {
        *response.body_mut() = match content {
            Opened::Memory(bytes) if is_plain => Body::of(bytes),
            Opened::Memory(bytes) => Body::of(bytes.slice(range.start as usize..range.end as usize)),
            Opened::Disk(file, _) => Body::file(file, range, connection.files.as_ref()),
        };
    }
    *response.headers_mut() = headers;
    response
}

/// The status and the bytes to send, by RFC 9110, section 13.2.2.
fn negotiate(request: &Request, own: &HeaderMap, size: u64) -> (StatusCode, Range<u64>) {
    let asked = |name| header_text(request.headers(), name);
    let etag = header_text(own, header::ETAG);
    // Whether a header of the request lists this file's ETag. `None` if there is no such header.
    let lists = |name: HeaderName, may_be_weak: bool| {
        let mut tags =
            request.headers().get_all(&name).iter().flat_map(|it| it.to_str().unwrap_or_default().split(','));
        let is_own = |tag: &str| tag == "*" || Some(tag) == etag || (may_be_weak && tag.strip_prefix("W/") == etag);
        request.headers().contains_key(&name).then(|| tags.any(|tag| is_own(tag.trim())))
    };
    let date = |text: Option<&str>| httpdate::parse_http_date(text?).ok();
    let is_newer_than = |name| Some(date(header_text(own, header::LAST_MODIFIED))? > date(asked(name))?);

    if !lists(header::IF_MATCH, false).unwrap_or_else(|| is_newer_than(header::IF_UNMODIFIED_SINCE) != Some(true)) {
        return (StatusCode::PRECONDITION_FAILED, 0..0);
    }
    if lists(header::IF_NONE_MATCH, true).unwrap_or_else(|| is_newer_than(header::IF_MODIFIED_SINCE) == Some(false)) {
        return (StatusCode::NOT_MODIFIED, 0..0);
    }
    let is_same = asked(header::IF_RANGE)
        .is_none_or(|seen| [etag, header_text(own, header::LAST_MODIFIED)].contains(&Some(seen)));
    match asked(header::RANGE)
        .filter(|_| is_same && request.method() == Method::GET)
        .and_then(|range| parse_range(range, size))
    {
        Some(range) if range.is_empty() => (StatusCode::RANGE_NOT_SATISFIABLE, 0..0),
        Some(range) => (StatusCode::PARTIAL_CONTENT, range),
        None => (StatusCode::OK, 0..size),
    }
}

/// Parses a single byte range. For anything else it returns `None`, and the whole file is sent.
fn parse_range(range: &str, size: u64) -> Option<Range<u64>> {
    let number = |text: &str| text.parse::<u64>().ok();
    match range.to_ascii_lowercase().strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", suffix) => Some(size.saturating_sub(number(suffix)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let first = number(first)?;
            let last = number(last)?;
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}
