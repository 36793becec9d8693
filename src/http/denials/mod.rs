//! `/denials` on the repository listener: why the caller's own downloads were blocked, and how each stands now.
//!
//! Maven does not always show a 403's message. `page` renders the list for a browser, and `text` for `curl`.

mod page;
mod text;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use hyper::StatusCode;
use hyper::header::{self, HeaderValue};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::access::Admitted;
use super::html::{HTML, ICON, STYLE, guarded, names_loopback, typed};
use super::{Request, Response, problem};
use crate::gate::Gate;
use crate::gate::review::Today;
use crate::io::audit::Requester;
use crate::io::audit::client_denials::{self, Denial};
use crate::pure::keysmap::{KeysMap, Rule, Value, stored};
use crate::pure::policy::{Audience, Decision, Verdict};

const MAX_SHOWN: usize = 50;
const MAX_WAIT: Duration = Duration::from_secs(10);
const TEXT: &str = "text/plain; charset=utf-8";
/// What the list cannot know, for a developer who finds it empty.
const IF_EMPTY: &str = "If a build has just failed: it may have used other credentials or another address, met an \
    outage (503), or asked for a version that the gate leaves out of the metadata because it is too new or denied.";

/// Each list checks its files again, so only a few are made at once.
static TURNS: Semaphore = Semaphore::const_new(8);

struct List {
    /// Whose denials these are, in words.
    caller: String,
    contact: Option<String>,
    /// The newest first.
    entries: Vec<Entry>,
    has_more: bool,
}

struct Entry {
    denial: Denial,
    /// What a download would get now.
    decision: Decision,
    /// That in a few words, and then in a sentence if there is more to say.
    state: &'static str,
    detail: String,
    remedy: Option<String>,
    lines: Vec<String>,
}

/// Answers a request outside `/maven2/`, if it is for one of these pages.
pub async fn respond(gate: &Arc<Gate>, request: &Request, who: &Admitted, audience: &Audience) -> Option<Response> {
    let response = match request.uri().path() {
        "/" | "/denials/" => redirect(),
        "/style.css" => typed("text/css", STYLE),
        "/icon.svg" => typed("image/svg+xml", ICON),
        "/denials" if who.user.is_none() && who.client.is_loopback() && !names_loopback(request) => problem::forbidden(
            "host",
            "from this machine and without credentials, use localhost or a loopback address",
            None,
        ),
        "/denials" => match timeout(MAX_WAIT, List::read(gate, who, audience))
            .await
            .unwrap_or_else(|_| Err(anyhow!("the gate is busy")))
        {
            Ok(list) if wants_html(request) => typed(HTML, page::render(&list).into_string()),
            Ok(list) => typed(TEXT, text::render(&list)),
            Err(error) => problem::outage(&error.into(), None),
        },
        _ => return None,
    };
    Some(guarded(response))
}

fn redirect() -> Response {
    let mut response = typed(TEXT, "The repository is at /maven2/. To see why a download was blocked, get /denials.\n");
    *response.status_mut() = StatusCode::FOUND;
    response.headers_mut().insert(header::LOCATION, HeaderValue::from_static("/denials"));
    response
}

fn wants_html(request: &Request) -> bool {
    request
        .headers()
        .get_all(header::ACCEPT)
        .iter()
        .any(|value| value.to_str().is_ok_and(|it| it.contains("text/html")))
}

impl List {
    async fn read(gate: &Arc<Gate>, who: &Admitted, audience: &Audience) -> Result<Self> {
        let _turn = TURNS.acquire().await?;
        let user = who.user.as_ref().map(|user| user.name.clone());
        let caller =
            user.as_ref().map_or_else(|| format!("the address {}", who.client), |name| format!("the user {name}"));
        let requester = Requester { client: Some(who.client), user, ..Requester::default() };
        let read = move |sql: &mut _| client_denials::newest(sql, &requester, MAX_SHOWN + 1);
        let mut denials = gate.services.store.db.read_async(read).await?;
        let has_more = denials.len() > MAX_SHOWN;
        denials.truncate(MAX_SHOWN);

        let today = gate.reviews.today(denials.iter().map(|denial| denial.verdict.clone()).collect(), audience).await?;
        let map = gate.maps.for_team(audience.team.as_ref());
        let entry = |denial: Denial| {
            let today = today.get(&(denial.verdict.path.clone(), denial.verdict.sha256));
            Entry::new(gate, denial, today, &map.map)
        };
        let contact = gate.services.settings.policy.contact.clone().filter(|contact| !contact.trim().is_empty());
        Ok(Self { caller, contact, entries: denials.into_iter().map(entry).collect(), has_more })
    }
}

impl Entry {
    fn new(gate: &Gate, denial: Denial, today: Option<&Today>, map: &KeysMap) -> Self {
        let unknown = |state, detail: &str| (Decision::Unavailable, state, detail.to_owned());
        let verdict = match today {
            Some(Today::Verdict(verdict) | Today::IfUpstreamHasIt(verdict)) => Some(verdict),
            Some(Today::Withdrawn | Today::Replaced) | None => None,
        };
        let (decision, state, mut detail) = match (verdict, today) {
            (Some(verdict), _) => standing(verdict, &denial.verdict, matches!(today, Some(Today::Verdict(_)))),
            (None, Some(Today::Withdrawn)) => unknown("Withdrawn", "Upstream no longer has the file."),
            (None, _) => unknown("Replaced", "The gate has other bytes at this path. Build again for their verdict."),
        };
        if let Some(why) = verdict.filter(|verdict| verdict.is_allowed()).and_then(|it| reviewers_reason(it, map)) {
            detail += &format!(" It was {why}");
        }
        let blocking = verdict.filter(|verdict| verdict.decision == Decision::Denied);
        let remedy = blocking.and_then(|verdict| gate.verifier.remedy(verdict));
        let lines =
            blocking.map(|it| it.remedy_line().into_iter().chain(it.further_lines().into_iter().map(|(_, line)| line)));
        Self { denial, decision, state, detail, remedy, lines: lines.into_iter().flatten().collect() }
    }
}

/// How a file stands by today's verdict. Unless that `is_certain`, a download asks upstream first.
fn standing(today: &Verdict, recorded: &Verdict, is_certain: bool) -> (Decision, &'static str, String) {
    let condition = if is_certain { "" } else { ", if upstream still has the file" };
    let (state, detail) = match today.decision {
        Decision::Denied if today.cause() == recorded.cause() => ("Still blocked", String::new()),
        Decision::Denied => ("Still blocked", format!("Now ({}): {}.", today.label(), today.cause())),
        Decision::Allowed => ("Allowed now", format!("Build again{condition}.")),
        Decision::WouldDeny => ("Served now", format!("It is served without approval. Build again{condition}.")),
        Decision::Unavailable => ("Cannot be checked now", format!("{}.", today.cause())),
    };
    (today.decision, state, detail)
}

/// The comment of the stored line that accepts a file or lifts its wait. That of a `deny` line is in the cause.
fn reviewers_reason<'a>(verdict: &Verdict, map: &'a KeysMap) -> Option<&'a str> {
    let has_decided =
        |rule: &&Rule| verdict.rule == Some(rule.place.to_string()) || rule.values.contains(&Value::NoWait);
    let stored = map.matching(&verdict.artifact).into_iter().filter(|rule| &*rule.place.source == stored::SOURCE);
    stored.rev().find(has_decided).map(|rule| &*rule.comment)
}
