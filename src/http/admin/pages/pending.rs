//! The Pending page: the files that the active map still denies, with the lines that would allow them.

use std::collections::HashSet;

use maud::{Markup, html};

use super::parts::{artifact_links, key_link, number, risk_badge};
use super::{Page, Section};
use crate::http::admin::route::Route;
use crate::http::html::{definition, line_to_paste, text};
use crate::pure::base::text::count;
use crate::pure::review::{Kind, Proposal, Review, Risk, Topic, decisions};

const RANGES: [(&str, &str); 4] = [("24h", "Day"), ("7d", "Week"), ("30d", "Month"), ("", "All")];
/// The most proposals in the open list, and in the folded one. The API has them all.
const SHOWN: usize = 300;

pub(super) fn page(review: &Review, route: &Route) -> Page {
    let proposals = &review.proposals;
    let (folded, open): (Vec<_>, Vec<_>) =
        decisions(proposals).into_iter().partition(|card| card[0].risk == Risk::Corroborated);
    let files: usize = proposals.iter().map(|proposal| proposal.file_count).sum();
    let patch = review.plain_patch();
    let lines = proposals.iter().filter(|proposal| proposal.is_plain()).flat_map(Proposal::lines).count();
    let content = html! {
        div.heading {
            h1 { "Pending " span.muted { (count(number(files), "file")) } }
            span.ranges { @for (span, name) in RANGES {
                a href={ "?" (route.query_with(&[("since", span)])) }
                    aria-current=[(span == route.typed("since")).then_some("true")] { (name) }
            } }
            @if !proposals.is_empty() {
                span.actions { a.button href={ "/pending/patch?" (route.query_with(&[])) } { "Download the patch" } }
            }
        }
        @if let Some(problem) = &review.problem { p.alert.spaced role="alert" { (text(problem)) } }
        @if proposals.is_empty() && !review.unknown.is_empty() {
            section { p.empty { "The keys map denies none of the files that could be checked." } }
        } @else if proposals.is_empty() {
            section { p.empty { "The keys map allows every file that was asked for in this period." } }
        } @else {
            section #patch {
                h2 { (count(number(lines), "line")) " to add to the keys map" }
                @if let Some(left_out) = review.left_out() { p.caution {
                    "The patch leaves out " (left_out) ". "
                    "Copy such a line from its card once you have confirmed it."
                } }
                p.muted {
                    "Review each item below. Then commit the patch to the map, or run "
                    code { "sealgate policy approve" } ". "
                    "Anyone can choose any user ID: confirm a new key with its project."
                }
                p.muted {
                    "A build stops at its first denial. To collect all of an upgrade's lines at once, run "
                    code { "sealgate run --mode trial --suggest keys.list -- mvn verify" }
                    " in a sandbox: a trial runs code that nobody has approved."
                }
                details { summary { "Show the patch" } pre.paste title="Click to select" { (patch) } }
            }
        }
        (card_list(&open))
        @if !folded.is_empty() { details #corroborated {
            summary {
                (count(number(folded.len()), "corroborated signer")) ", which "
                code { "sealgate policy approve --corroborated" } " adds"
            }
            (card_list(&folded))
        } }
        @if !review.spent.is_empty() { section #spent {
            h2 { "noWait lines that are no longer needed" }
            @for line in review.spent.iter().take(SHOWN) { div.name { (text(line)) } }
        } }
        @if !review.unknown.is_empty() { section {
            h2 { "Files that could not be checked because of an outage" }
            @for problem in review.unknown.iter().take(SHOWN) { div.name { (text(problem)) } }
        } }
    };
    Page { title: "Pending".into(), section: Some(Section::Pending), content }
}

fn card_list(cards: &[Vec<&Proposal>]) -> Markup {
    let mut room = SHOWN;
    let shown = cards.iter().map(|card| {
        let shown = &card[..card.len().min(room)];
        room -= shown.len();
        shown
    });
    let hidden = cards.iter().map(Vec::len).sum::<usize>().saturating_sub(SHOWN);
    html! {
        @for proposals in shown.take_while(|it| !it.is_empty()) { (card(proposals)) }
        @if hidden > 0 { p.muted { (number(hidden)) " more are in " a href="/api/v1/pending" { "the API" } "." } }
    }
}

fn card(proposals: &[&Proposal]) -> Markup {
    let groups: HashSet<&str> = proposals.iter().map(|proposal| proposal.group.as_str()).collect();
    let lines = Vec::from_iter(proposals.iter().flat_map(|proposal| proposal.lines()));
    html! {
        section.card.warned[!proposals[0].warnings.is_empty()] {
            @if let Some(key) = proposals[0].key_in_question() {
                h2 { "Key " (key_link(key)) " " span.muted { "in " (count(groups.len(), "group")) } }
                @if proposals.len() > 1 && proposals.iter().all(|proposal| proposal.is_plain()) {
                    dl.spaced { (definition("To allow all", line_to_paste(&lines.join("\n")))) }
                }
            }
            @for proposal in proposals { (entry(proposal)) }
        }
    }
}

fn entry(proposal: &Proposal) -> Markup {
    let (tone, kind) = match proposal.kind {
        Kind::Signer => ("", "New signer"),
        Kind::Exception => ("would-deny", "No usable signature"),
        Kind::Waiting => ("would-deny", "Too new"),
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
