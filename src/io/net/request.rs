//! The request and reply types of an `Endpoint`.

use hyper::header::{self, HeaderMap};

use crate::io::disk::Spool;
use crate::io::settings::Size;
use crate::pure::maven::{MetadataKind, MetadataPath};

#[derive(Clone)]
pub struct OutgoingRequest<'a> {
    /// Appended to the endpoint's address.
    pub path: &'a str,
    pub limit: Size,
    pub limit_setting: &'static str,
    pub headers: HeaderMap,
    /// An artifact is always written to disk, and may take `network.download_time`. Other files get three times
    /// `network.timeout`.
    pub is_artifact: bool,
    /// The statuses, beside 404 and 410, that mean that there is no such file.
    pub missing: Vec<u16>,
    pub method: Method,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Get,
    Head,
    /// A GET whose body is not read, for a server that refuses HEAD.
    GetHeaders,
}

pub enum Reply {
    Found(Box<Fetched>),
    NotModified,
    Missing,
    /// The server answered a HEAD with a status that may be about the method alone.
    HeadRefused,
}

pub struct Fetched {
    pub body: Spool,
    pub headers: HeaderMap,
    /// The address that the file came from, for messages.
    pub place: String,
    /// Whether a redirect has led to another host.
    pub is_elsewhere: bool,
}

impl<'a> OutgoingRequest<'a> {
    pub fn for_document(document: &'a MetadataPath, limit: Size) -> Self {
        // Servers that offer no folder listings refuse them with many different statuses.
        let missing = if document.kind == MetadataKind::Listing { vec![400, 403, 405, 406, 501] } else { Vec::new() };
        Self { missing, ..Self::new(document.path(), limit, "limits.metadata") }
    }

    /// Asks for the file only if it has changed. A value that cannot be a header is left out.
    pub fn unless_unchanged(mut self, etag: Option<&str>, last_modified: Option<&str>) -> Self {
        let conditions = [(header::IF_NONE_MATCH, etag), (header::IF_MODIFIED_SINCE, last_modified)];
        self.headers.extend(conditions.into_iter().filter_map(|(name, value)| Some((name, value?.parse().ok()?))));
        self
    }

    pub fn new(path: &'a str, limit: Size, limit_setting: &'static str) -> Self {
        Self {
            path,
            limit,
            limit_setting,
            headers: HeaderMap::new(),
            is_artifact: false,
            missing: Vec::new(),
            method: Method::Get,
        }
    }
}
