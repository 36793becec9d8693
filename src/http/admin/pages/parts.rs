//! Pieces that several pages share.

use std::collections::BTreeMap;

use Column::{Number, Text};
use maud::{Markup, html};

use super::{Frame, TodayByFile};
use crate::gate::review::Today;
use crate::http::admin::route::Route;
use crate::http::html::{badge, text, when};
use crate::io::audit::by_file::{ClientUse, FilePage};
use crate::io::audit::export::cause;
use crate::io::audit::{Event, Record, RecordPayload, RequestKind};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::maven::Artifact;
use crate::pure::policy::Verdict;
use crate::pure::review::Risk;

/// `1,234,567`
pub fn number(number: impl ToString) -> String {
    let digits = number.to_string();
    digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect::<Vec<_>>().join(",")
}

pub fn artifact_link(path: &str) -> Markup {
    let name = Artifact::from_path(path).map_or_else(|| path.to_owned(), |artifact| artifact.coordinates.to_string());
    html! { a.name href={ "/artifacts/" (path) } { (text(&name)) } }
}

/// Shows the key ID, and links to the key's page.
pub fn key_link(key: &Fingerprint) -> Markup {
    html! { a.key href={ "/keys/" (key) } title=(key) { (key.key_id()) } }
}

pub fn search_link(parameters: &[(&str, &str)]) -> String {
    format!(
        "/records?{}",
        url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters.iter().filter(|(_, value)| !value.is_empty()))
            .finish()
    )
}

/// Links to the first file, and folds the others away.
pub fn artifact_links<'a>(mut paths: impl ExactSizeIterator<Item = &'a String>) -> Markup {
    html! {
        @if let Some(first) = paths.next() { (artifact_link(first)) }
        @if paths.len() > 0 { details {
            summary { (paths.len()) " more" }
            @for path in paths.take(100) { div { (artifact_link(path)) } }
        } }
    }
}

/// A table's column, with its heading. Numbers are aligned to the right.
pub enum Column {
    Text(&'static str),
    Number(&'static str),
}

pub fn table(columns: &[Column], is_empty: bool, nothing: &str, rows: Markup) -> Markup {
    html! {
        @if is_empty { p.empty { (nothing) } } @else {
            div.scroll { table {
                thead { tr { @for column in columns { @match column {
                    Column::Text(heading) => th { (heading) },
                    Column::Number(heading) => th.count { (heading) },
                } } } }
                tbody { (rows) }
            } }
        }
    }
}

pub fn record_table(records: &[Record]) -> Markup {
    let rows = html! {
        @for record in records { tr {
            td { @if let Some(record) = record.number { a href={ "/records/" (record) } { (record) } } }
            td { (when(record.time)) }
            @match &**record.payload {
                RecordPayload::Verdict(verdict) => {
                    td.tight { (badge(verdict.decision)) " " span.muted { (cause(record)) } }
                    td {
                        (artifact_link(&verdict.path))
                        @match record.requester.request {
                            None | Some(RequestKind::Download) => {}
                            Some(RequestKind::Head) => { " " span.badge title="No bytes were sent" { "HEAD" } }
                            Some(other) => { " " span.badge { (other) } }
                        }
                    }
                    td { @if let Some(key) = verdict.check.signer() { (key_link(key)) } }
                }
                RecordPayload::Event(event) => {
                    td { span.badge { (event.event) } }
                    td.name colspan="2" { (text(&event.detail)) }
                }
            }
            td {
                (client_link(&record.requester.name()))
                @if let Some(team) = &record.requester.team { " " span.badge { (team) } }
            }
        } }
    };
    let columns = [Text("Record"), Text("Time"), Text("Decision"), Text("Artifact"), Text("Key"), Text("Client")];
    table(&columns, records.is_empty(), "No record matches.", rows)
}

pub fn event_table(records: &[Record]) -> Markup {
    let rows = html! {
        @for record in records { @if let RecordPayload::Event(event) = &**record.payload { tr {
            td { @if let Some(number) = record.number { a href={ "/records/" (number) } { (number) } } }
            td { (when(record.time)) }
            td { span.badge { (event.event) } }
            td.name { (text(&event.detail)) (changed_lines(event, 20)) }
            td { (text(&record.requester.name())) }
        } } }
    };
    let columns = [Text("Record"), Text("Time"), Text("Event"), Text("Detail"), Text("By")];
    table(&columns, records.is_empty(), "No event matches.", rows)
}

/// Lists up to `most` of the lines that a reload added to the map, and of those that it removed.
pub fn changed_lines(event: &Event, most: usize) -> Markup {
    html! {
        @for (lines, class, sign) in [(&event.added, "added", "+ "), (&event.removed, "removed", "− ")] {
            @for line in lines.iter().take(most) { code.change.(class) { (sign) (text(line)) } }
            @if lines.len() > most {
                div.muted { (number(lines.len() - most)) " more " (class) "; the record has them" }
            }
        }
    }
}

pub fn risk_badge(risk: Risk) -> Markup {
    let tone = match risk {
        Risk::Suspicious => "denied",
        Risk::Unconfirmed => "would-deny",
        Risk::Corroborated => "allowed",
    };
    html! { span.badge.(tone) { (risk) } }
}

/// What a download would get. `why` puts a verdict into words.
pub fn today_text(today: &Today, why: impl Fn(&Verdict) -> String) -> Markup {
    html! { @match today {
        Today::Verdict(verdict) => { (badge(verdict.decision)) " " span.muted { (text(&why(verdict))) } }
        Today::IfUpstreamHasIt(verdict) => {
            (badge(verdict.decision)) " " span.muted { (text(&why(verdict))) " (if upstream still has these bytes)" }
        }
        Today::Withdrawn => { span.badge.unavailable { "Not found" } " " span.muted { "upstream has withdrawn it" } }
        Today::Replaced => { span.badge.unavailable { "Replaced" } " " span.muted { "the gate has other bytes at this path" } }
    } }
}

/// One page of files, with links to the others.
pub fn file_table(FilePage { files, total }: &FilePage, route: &Route, today: &TodayByFile) -> Markup {
    let rows = html! {
        @for file in files { tr {
            td { (artifact_link(&file.verdict.path)) }
            td.tight {
                (badge(file.verdict.decision)) " " span.muted { (file.verdict.label()) }
                @if let Some((rule, _)) = file.verdict.rule.as_ref().zip(file.verdict.exception()) {
                    div.muted.rule { (text(rule)) }
                }
                @if let Some(now) = today.on(&file.verdict) {
                    div.today { span.muted { "Today " } (today_text(now, |verdict| verdict.label().into())) }
                }
            }
            td { @if let Some(key) = file.verdict.check.signer() { (key_link(key)) } }
            td.count data-label="Downloads" { (number(file.downloads())) }
            td.count data-label="Clients" { (number(file.clients.len())) }
            td { (when(file.last)) }
        } }
    };
    let columns = [
        Text("Artifact"),
        Text("Last decision"),
        Text("Key"),
        Number("Downloads"),
        Number("Clients"),
        Text("Last request"),
    ];
    html! {
        (table(&columns, *total == 0, "No file matches.", rows))
        (pager(*total, route))
    }
}

/// Links to the previous and the next page of a list.
pub fn pager(total: usize, route: &Route) -> Markup {
    let at = |offset: usize| format!("?{}", route.query_with(&[("offset", &offset.to_string())]));
    let end = route.offset.saturating_add(route.limit);
    html! {
        @if total > route.limit { p.pager {
            @if route.offset > 0 { a.button href=(at(route.offset.saturating_sub(route.limit))) { "Previous" } }
            @if end < total { a.button href=(at(end)) { "Next" } }
        } }
    }
}

pub fn client_table(clients: &BTreeMap<String, ClientUse>) -> Markup {
    let rows = html! {
        @for (name, used) in clients { tr {
            td { (client_link(name)) }
            td.count data-label="Downloads" { (number(used.downloads)) }
            td.count data-label="Requests" { (number(used.requests)) }
            td { (when(used.last)) }
        } }
    };
    let columns = [Text("Client"), Number("Downloads"), Number("Requests"), Text("Last request")];
    table(&columns, clients.is_empty(), "Nobody has asked for these.", rows)
}

/// Links that limit a page to one team. There are none if no client has a team.
pub fn team_choice(route: &Route, frame: &Frame) -> Markup {
    let chosen = route.filter.team.as_ref();
    html! { @if !frame.teams.is_empty() || chosen.is_some() { details.teams {
        summary.button { @match chosen { Some(team) => { "Team " (team) }, None => "All teams" } }
        div {
            a href={ "?" (route.query_with(&[("team", "")])) } { "All teams" }
            @for team in &frame.teams { a href={ "?" (route.query_with(&[("team", &team.to_string())])) } { (team) } }
        }
    } } }
}

pub fn export_links(path: &str, route: &Route, fixed: &[(&str, &str)]) -> Markup {
    let link =
        |format| format!("{path}?{}", route.query_with(&[fixed, &[("before", ""), ("format", format)]].concat()));
    html! {
        span.actions { a.button href=(link("csv")) { "Export CSV" } a.button href=(link("json")) { "Export JSON" } }
    }
}

pub fn client_link(name: &str) -> Markup {
    html! { a href=(search_link(&[("client", name)])) { (text(name)) } }
}
