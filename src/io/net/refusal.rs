//! Reads a server's refusal: its `Retry-After`, an outage disguised as a 404, or another sealgate's reason.

use std::time::{Duration, SystemTime};

use hyper::ext::ReasonPhrase;
use hyper::header::{self, HeaderMap};

use super::header_text;
use crate::pure::base::text::printable;

pub const MAX_PAUSE: Duration = Duration::from_secs(6 * 3600);
/// How Nexus, in the reason phrase and the page of a 404, says that it did not ask its own remote.
const REMOTE_IS_DOWN: [&str; 2] = ["Remote Auto Blocked", "Remote Manually Blocked"];
/// How much of a 404's body is searched for those words.
pub const MAX_NOT_FOUND_BODY: usize = 16 << 10;

/// Returns the phrase, if there is one, that shows that a 404 is really an outage.
pub fn hidden_outage(response: &reqwest::Response, body: &[u8]) -> Option<&'static str> {
    let phrase = response.extensions().get::<ReasonPhrase>().map_or(&[][..], ReasonPhrase::as_bytes);
    let has = |words: &&str| [phrase, body].iter().any(|text| memchr::memmem::find(text, words.as_bytes()).is_some());
    REMOTE_IS_DOWN.into_iter().find(has)
}

/// Why another sealgate refused a file.
pub fn other_gates_cause(response: &reqwest::Response) -> Option<String> {
    let phrase = str::from_utf8(response.extensions().get::<ReasonPhrase>()?.as_bytes()).ok()?;
    Some(printable(phrase.strip_prefix("sealgate:")?).chars().take(600).collect())
}

pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = header_text(headers, header::RETRY_AFTER)?.trim();
    let until_date =
        || Some(httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).unwrap_or_default());
    text.parse().ok().map(Duration::from_secs).or_else(until_date).map(|pause| pause.min(MAX_PAUSE))
}
