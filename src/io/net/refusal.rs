//! What a server says when it refuses a request.

use std::time::{Duration, SystemTime};

use hyper::ext::ReasonPhrase;
use hyper::header::{self, HeaderMap};

use super::header_text;
use crate::pure::base::text::printable;

const LONGEST_PAUSE: Duration = Duration::from_secs(6 * 3600);

/// Why another sealgate refused a file.
pub fn other_gates_cause(response: &reqwest::Response) -> Option<String> {
    let phrase = str::from_utf8(response.extensions().get::<ReasonPhrase>()?.as_bytes()).ok()?;
    Some(printable(phrase.strip_prefix("sealgate:")?).chars().take(600).collect())
}

pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = header_text(headers, header::RETRY_AFTER)?.trim();
    let until_date =
        || Some(httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).unwrap_or_default());
    text.parse().ok().map(Duration::from_secs).or_else(until_date).map(|pause| pause.min(LONGEST_PAUSE))
}
