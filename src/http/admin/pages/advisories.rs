//! The Advisories page: what has been served, and is now known to be vulnerable or malicious.

use maud::{Markup, html};

use super::parts::{artifact_link, client_link, number, pager, search_link, team_choice};
use super::{Frame, Page, Section};
use crate::http::admin::route::Route;
use crate::http::html::{definition, text, when};
use crate::io::advisories::FeedStatus;
use crate::pure::advisories::{Hit, Severity};
use crate::pure::review::exposure::Exposure;

/// The most files, and the most clients, of one advisory. Its records have them all.
const MAX_LISTED: usize = 20;

pub fn page(shown: &[Exposure], total: usize, feeds: &[FeedStatus], route: &Route, frame: &Frame) -> Page {
    let content = html! {
        div.heading { h1 { "Advisories " @if !feeds.is_empty() { span.muted { (number(total)) } } } (team_choice(route, frame)) }
        @if feeds.is_empty() {
            section { p.empty { "The gate reads no advisories, so it cannot tell. Set " code { "advisories.source" } "." } }
        } @else if total == 0 {
            section { p.empty {
                "No advisory in these feeds affects a file that was served"
                @if !route.filter.is_empty() { " and that matches the filter" } "."
            } }
        }
        @for exposure in shown { (entry(exposure, route)) }
        (pager(total, route))
        @if !feeds.is_empty() { section #feeds {
            h2 { "Feeds" }
            @for feed in feeds {
                p.name { (text(&feed.source)) @if let Some(time) = feed.checked_at { span.muted { " · read " (when(time)) } } }
                @for record in &feed.skipped { p.warning { "Skipped " (text(record)) } }
            }
            p.muted { "GHSA records are from the GitHub Advisory Database (CC-BY-4.0), and MAL records from OpenSSF's malicious-packages (Apache-2.0)." }
        } }
    };
    Page { title: "Advisories".into(), section: Some(Section::Advisories), content }
}

fn entry(Exposure { advisory, files, taken_by, teams, .. }: &Exposure, route: &Route) -> Markup {
    let records =
        search_link(&[("advisory", &advisory.id), ("decision", "allowed,would-deny"), ("team", route.typed("team"))]);
    let more = |count: usize| html! { @if count > MAX_LISTED { a href=(records) { "and " (number(count - MAX_LISTED)) " more" } } };
    html! { section.advisory {
        h2 { (heading(advisory)) }
        @if !advisory.summary.is_empty() { p.name { (text(&advisory.summary)) } }
        dl {
            (definition("Served", html! {
                @for file in files.iter().take(MAX_LISTED) { div { (artifact_link(&file.path)) " " (fix(file.fixed.as_deref())) } }
                (more(files.len()))
            }))
            (definition("Taken by", html! {
                @if taken_by.is_empty() { "clients that the audit trail does not name" }
                @for client in taken_by.iter().take(MAX_LISTED) { div { (client_link(client)) } }
                (more(taken_by.len()))
            }))
            @if !teams.is_empty() { (definition("Teams", html! { @for team in teams { span.badge { (team) } " " } })) }
        }
        p.permalink { a href=(records) { "Its records" } }
    } }
}

/// For a file's page.
pub(super) fn list(hits: &[Hit]) -> Markup {
    html! { @if !hits.is_empty() { section #advisories {
        h2 { "Advisories" }
        @for hit in hits { p.name { (heading(hit)) " " (text(&hit.summary)) " " (fix(hit.fixed.as_deref())) } }
    } } }
}

fn heading(hit: &Hit) -> Markup {
    let tone = if hit.is_malware() || hit.severity >= Severity::High { "denied" } else { "would-deny" };
    html! { span.badge.(tone) { (hit.label()) } " " span.name { (text(&hit.id)) } " " span.muted { (text(&hit.aliases.join(", "))) } }
}

fn fix(version: Option<&str>) -> Markup {
    html! { span.muted { @match version { Some(version) => { "fixed in " (text(version)) }, None => "no fix is known" } } }
}
