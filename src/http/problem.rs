//! Error responses: denials, outages and refused requests.
//!
//! Maven 3.8 and Gradle show only the reason phrase, and newer Mavens only an RFC 9457 body, so both have the whole
//! message.

use hyper::StatusCode;
use hyper::ext::ReasonPhrase;
use hyper::header::{self, HeaderValue};
use serde_json::{Value, json};

use super::{Body, Response};
use crate::io::audit::Record;
use crate::pure::base::outage::{Outage, OutageKind};
use crate::pure::base::text::{printable, quoted};
use crate::pure::policy::{Finding, Reason};
use crate::pure::search::RECORD_URN;

const MAX_PHRASE_LENGTH: usize = 1000;
const PREFIX: &str = "sealgate: ";

/// A build stops at its first denial, so an upgrade would otherwise take one round for each missing line.
const TRIAL: &str =
    "A trial (sealgate run --mode trial --suggest FILE) collects all of a build's missing lines at once. ";

/// Reads a record's number, or the `instance` of a problem.
pub fn record_number(text: &str) -> Result<i64, String> {
    let number = text.trim().trim_start_matches(RECORD_URN).parse().ok().filter(|number| *number > 0);
    number.ok_or_else(|| format!("{} is neither a record's number nor like {RECORD_URN}42", quoted(text)))
}

/// A plain 404. A problem body would turn Maven's "not found" into a transfer error.
pub fn not_found() -> Response {
    bare(StatusCode::NOT_FOUND)
}

pub fn bare(status: StatusCode) -> Response {
    let mut response = Response::new(Body::empty());
    *response.status_mut() = status;
    response
}

pub fn read_only() -> Response {
    let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, "read-only", "only GET and HEAD are served");
    response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}

/// Refuses a request before any decision on a file, as for a wrong method or password.
pub fn refusal(status: StatusCode, cause: &str, detail: &str) -> Response {
    problem(status, cause, status.canonical_reason().unwrap_or_default(), detail, None)
}

/// The 403 for a client that may not use a listener at all.
pub fn forbidden(cause: &str, detail: &str, contact: Option<&str>) -> Response {
    refusal(StatusCode::FORBIDDEN, cause, &format!("{detail}{}", contact_note(contact, ". ")))
}

/// The 403 for a recorded denial.
pub fn denial(record: &Record, remedy: &str, contact: Option<&str>) -> Response {
    let Some((verdict, reason)) = record.verdict().and_then(|verdict| Some((verdict, verdict.reason()?))) else {
        return bare(StatusCode::FORBIDDEN);
    };
    let trial = if verdict.finding().is_some_and(Finding::lacks_only_approval) { TRIAL } else { "" };
    // After a keys map line the contact is a comment, so that it does no harm if it is pasted with the line.
    let joint = match verdict.remedy_line() {
        Some(line) if remedy.ends_with(&line) => " # ",
        _ if remedy.ends_with('.') => " ",
        _ => ". ",
    };
    let start = format!("{} is blocked ({reason}): {}. {}.", verdict.artifact, verdict.cause(), name_of(record));
    let detail = format!("{start} {trial}{remedy}{}", contact_note(contact, joint));
    let mut response = problem(StatusCode::FORBIDDEN, reason.name(), reason.title(), &detail, Some(record));
    // The advice on several causes may not fit in a reason phrase, which must not lose a line.
    let further = Vec::from_iter(verdict.further_lines().into_iter().map(|(_, line)| format!("`{line}`")));
    if let Some(line) = verdict.remedy_line().filter(|_| !further.is_empty())
        && PREFIX.len() + detail.len() > MAX_PHRASE_LENGTH
    {
        let lines = format!(
            "It needs {} lines in the keys map, {} and: {line}",
            if further.len() == 1 { "two" } else { "three" },
            further.join(", ")
        );
        set_phrase(&mut response, &format!("{PREFIX}{start} {lines}{}", contact_note(contact, " # ")), Some(record));
    }
    response
}

fn name_of(record: &Record) -> String {
    format!("Record {}", record.number.unwrap_or_default())
}

fn contact_note(contact: Option<&str>, joint: &str) -> String {
    let contact = contact.map(str::trim).filter(|contact| !contact.is_empty());
    contact.map(|contact| format!("{joint}Contact: {}", printable(contact))).unwrap_or_default()
}

/// 503 with `Retry-After`, or 502 where waiting would not help.
pub fn outage(outage: &Outage, record: Option<&Record>) -> Response {
    let OutageKind::Temporary(pause) = outage.kind else {
        return problem(
            StatusCode::BAD_GATEWAY,
            Reason::TooLarge.name(),
            Reason::TooLarge.title(),
            &outage.message,
            record,
        );
    };
    let detail = format!("{outage}. This is an outage, not a verdict");
    let mut response =
        problem(StatusCode::SERVICE_UNAVAILABLE, Reason::Outage.name(), Reason::Outage.title(), &detail, record);
    response.headers_mut().insert(header::RETRY_AFTER, (pause.as_millis().div_ceil(1000).max(1) as u64).into());
    response
}

fn problem(status: StatusCode, cause: &str, title: &str, detail: &str, record: Option<&Record>) -> Response {
    let detail = format!("{PREFIX}{detail}");
    let kind = format!("urn:sealgate:problem:{cause}");
    let mut body = json!({ "type": kind, "title": title, "status": status.as_u16(), "detail": detail });
    if let Some(record) = record {
        body["instance"] = Value::from(format!("{RECORD_URN}{}", record.number.unwrap_or_default()));
        body["report"] = record.to_value();
    }
    let mut response = Response::new(Body::of(body.to_string()));
    *response.status_mut() = status;
    // Maven compares the whole content type, so it must have no charset.
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    set_phrase(&mut response, &detail, record);
    response
}

/// Makes a message the reason phrase, in printable ASCII. A long one loses its middle, since its end says what to do
/// and whom to ask. The record's number stays.
fn set_phrase(response: &mut Response, message: &str, record: Option<&Record>) {
    let mut phrase: String = message.chars().map(|c| if c.is_ascii_graphic() || c == ' ' { c } else { '?' }).collect();
    if phrase.len() > MAX_PHRASE_LENGTH {
        let gap = record.map_or_else(|| " ... ".to_owned(), |record| format!(" ... {} ... ", name_of(record)));
        phrase.replace_range(MAX_PHRASE_LENGTH / 2 - gap.len()..phrase.len() - MAX_PHRASE_LENGTH / 2, &gap);
    }
    if let Ok(phrase) = ReasonPhrase::try_from(phrase) {
        response.extensions_mut().insert(phrase);
    }
}
