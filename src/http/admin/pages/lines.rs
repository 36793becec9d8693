//! The Lines page: what reviewers have decided, and the maps' lines that expire.

use maud::{Markup, html};

use super::parts::{number, pager, team_choice};
use super::{Frame, Page, Section, forms};
use crate::gate::review::{ListedLine, Origin};
use crate::http::admin::route::{Route, View};
use crate::http::html::{line_to_paste, text, when};
use crate::pure::base::text::count;

pub fn page(lines: &[ListedLine], route: &Route, frame: &Frame) -> Page {
    let is_stored = |line: &&ListedLine| matches!(line.origin, Origin::Stored { .. });
    let stored_count = lines.iter().filter(is_stored).count();
    let (stored, expiring): (Vec<_>, Vec<_>) = lines.iter().skip(route.offset).take(route.limit).partition(is_stored);
    let scope = route.filter.team.as_ref().map(|team| format!(" for the team {team}")).unwrap_or_default();
    let content = html! {
        div.heading {
            h1 { "Lines" }
            (team_choice(route, frame))
            span.actions { a.button href="/lines?format=list" { "Download the stored lines" } }
        }
        @if let View::Lines { added: added @ 1.., .. } = route.view { p.done role="status" {
            (count(added, "line")) " added, and in force. " a href="/pending" { "Back to what is pending" }
        } }
        section #stored {
            h2 { "Stored lines " span.muted { (number(stored_count)) } }
            @if stored_count == 0 { p.empty { "No line that a reviewer has added is stored" (scope) "." } }
            @for line in stored { (entry(line, frame)) }
        }
        section #expiring {
            h2 { "Lines of the maps that expire " span.muted { (number(lines.len() - stored_count)) } }
            @if lines.len() == stored_count { p.empty { "No map has a line that expires" (scope) "." } }
            @for line in expiring { (entry(line, frame)) }
        }
        (pager(lines.len(), route))
    };
    Page { title: "Lines".into(), section: Some(Section::Lines), content }
}

fn entry(line: &ListedLine, frame: &Frame) -> Markup {
    html! { div.line {
        (line_to_paste(line.line()))
        p.name { @match &line.origin {
            Origin::Stored { stored, .. } => {
                (text(&stored.reason)) " "
                span.muted { "· " (text(&stored.added_by)) ", " a href={ "/records/" (stored.id) } { (when(stored.added_at)) } }
            }
            Origin::Map { comment, .. } => { (text(comment)) " " span.muted { (text(&line.rule)) } }
        } }
        p.muted {
            @if let Origin::Stored { no_longer_needed: true, .. } = line.origin {
                span.badge.allowed { "No longer needed: a map has it" } " "
            }
            @match line.expires_at {
                Some(time) if line.expired => { span.badge.denied { "Expired" } " " (when(time)) },
                Some(time) => { "Expires " (when(time)) },
                None => "Does not expire",
            }
            " · "
            @match line.last_used { Some(time) => { "Last used " (when(time)) }, None => "Not used yet" }
        }
        @if let (true, Origin::Stored { stored, .. }) = (frame.is_reviewer, &line.origin) { (forms::take_back(stored.id)) }
    } }
}
