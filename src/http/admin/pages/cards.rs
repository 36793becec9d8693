//! The cards of the Pending page. Each is one decision, and is a line of a list until it is opened.

use std::collections::HashSet;

use maud::{Markup, html};

use super::parts::{artifact_links, key_link, number, risk_badge};
use super::{Frame, forms};
use crate::http::admin::route::Route;
use crate::http::html::{definition, line_to_paste, text};
use crate::pure::base::text::count;
use crate::pure::review::{Kind, Proposal, Topic};

/// The most items in one list. The API has them all.
pub(super) const SHOWN: usize = 300;
/// A list of no more cards than this shows them open.
const MAX_OPEN: usize = 3;

pub(super) fn list(cards: &[Vec<&Proposal>], route: &Route, frame: &Frame) -> Markup {
    let mut room = SHOWN;
    let shown = cards.iter().map(|card| {
        let shown = &card[..card.len().min(room)];
        room -= shown.len();
        shown
    });
    let hidden = cards.iter().map(Vec::len).sum::<usize>().saturating_sub(SHOWN);
    html! {
        @for items in shown.take_while(|it| !it.is_empty()) { (card(items, cards.len() <= MAX_OPEN, route, frame)) }
        @if hidden > 0 { p.muted { (number(hidden)) " more are in " a href={ "/api/v1/pending?" (route.query_with(&[])) } { "the API" } "." } }
    }
}

fn card(items: &[&Proposal], is_open: bool, route: &Route, frame: &Frame) -> Markup {
    let first = items[0];
    let groups: HashSet<&str> = items.iter().map(|item| item.group.as_str()).collect();
    let lines = Vec::from_iter(items.iter().flat_map(|item| item.lines()));
    let subject = match &first.files[..] {
        [file, ..] if first.key_in_question().is_none() && first.kind != Kind::Blocked => {
            format!("{}:{}:{}", file.artifact.group, file.artifact.artifact, file.artifact.version)
        }
        _ => first.group.clone(),
    };
    html! { section.card.warned[!first.warnings.is_empty()] { details open[is_open] {
        summary {
            (risk_badge(first.risk)) " " strong.name { (text(&subject)) }
            @if groups.len() > 1 { " and " (count(groups.len() - 1, "more group")) }
            " " span.muted { (first.reason.title()) }
        }
        @if let Some(key) = first.key_in_question() {
            h2 { "Key " (key_link(key)) " " span.muted { "in " (count(groups.len(), "group")) } }
        }
        @for item in items { (entry(item)) }
        @if frame.is_reviewer {
            (forms::decide(items, route, frame))
        } @else if items.len() > 1 && items.iter().all(|item| item.is_plain()) {
            dl.all { (definition("To allow all", line_to_paste(&lines.join("\n")))) }
        }
        p.permalink { a href={ "/pending/" (first.card()) } { "Link to this card" } }
    } } }
}

fn entry(proposal: &Proposal) -> Markup {
    let (tone, kind) = match proposal.kind {
        Kind::Signer => ("", "New signer"),
        Kind::Exception => ("would-deny", "No usable signature"),
        Kind::Waiting => ("would-deny", "Too new"),
        Kind::Vulnerable => ("would-deny", "Vulnerable"),
        Kind::Blocked if !proposal.advisories.is_empty() => ("denied", "Malware"),
        Kind::Blocked => ("denied", "Denied by the map"),
        Kind::Suspect | Kind::NeverServed => ("denied", "Not in the patch"),
    };
    html! { div.proposal {
        h3 {
            span.name { (text(&proposal.group)) }
            " " (risk_badge(proposal.risk)) " " span.badge.(tone) { (kind) }
        }
        @for warning in &proposal.warnings { p.warning role="alert" { strong { "Warning: " } (text(warning)) } }
        dl {
            @if let Some(line) = &proposal.line { (definition("To allow", line_to_paste(line))) }
            @if let Some(line) = &proposal.deny_line { (definition("To deny", line_to_paste(line))) }
            @if let Some(line) = &proposal.deny_key_line { (definition("To deny everywhere", line_to_paste(line))) }
        }
        @if !proposal.kind.is_proposed() {
            p.caution { @match (proposal.kind, &proposal.line) {
                (Kind::Waiting, _) => "Add this line only for an urgent fix.",
                (_, Some(_)) => "Before you add this line, confirm that the file is genuine.",
                (_, None) => (text(&proposal.remedy)),
            } }
        }
        dl { @for (topic, note) in proposal.notes() { (note_on(proposal, topic, &note)) } }
    } }
}

fn note_on(proposal: &Proposal, topic: Topic, note: &str) -> Markup {
    let value = match (topic, &proposal.signer) {
        // The card's heading has these.
        (Topic::Risk | Topic::Warning, _) => return html! {},
        (Topic::Files, _) => artifact_links(proposal.files.iter().map(|file| &file.path)),
        (Topic::TakenBy, _) if !proposal.taken_by.is_empty() => {
            html! { @for client in &proposal.taken_by { div { (text(client)) } } }
        }
        (Topic::SigstoreLine, _) => line_to_paste(note),
        (Topic::Signer, Some(signer)) => html! { (key_link(&signer.key)) " " (text(note)) },
        _ => text(note),
    };
    definition(topic.heading(), value)
}
