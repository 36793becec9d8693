//! The Pending page: the files that the active map still denies, with the lines that would allow them.

use maud::{Markup, html};

use super::cards::{self, SHOWN};
use super::parts::{number, team_choice};
use super::{Frame, Page, Section, forms};
use crate::http::admin::route::{Route, View};
use crate::http::html::text;
use crate::pure::base::text::count;
use crate::pure::review::{Proposal, Review, Risk, decisions};

const RANGES: [(&str, &str); 4] = [("24h", "Day"), ("7d", "Week"), ("30d", "Month"), ("", "All")];
pub fn page(review: &Review, route: &Route, frame: &Frame) -> Page {
    if matches!(route.view, View::Pending(Some(_))) {
        return Page {
            title: "Pending".into(),
            section: Some(Section::Pending),
            content: one_card(review, route, frame),
        };
    }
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
            (team_choice(route, frame))
            @if !proposals.is_empty() {
                span.actions { a.button href={ "/pending/patch?" (route.query_with(&[])) } { "Download the patch" } }
            }
        }
        @if let Some(problem) = &review.problem { p.alert.spaced role="alert" { (text(problem)) } }
        @if proposals.is_empty() && !review.unknown.is_empty() {
            section { p.empty { "The keys map denies none of the files that could be checked." } }
        } @else if proposals.is_empty() {
            section { p.empty {
                "The keys map allows every file that "
                @match &route.filter.team { Some(team) => { "the team " (team) " asked" }, None => "was asked" }
                " for in this period"
                @if route.unseen_filters().is_some() { " and that passes the filter" } "."
            } }
        } @else {
            section #patch {
                h2 { (count(number(lines), "line")) " to add to the keys map" }
                @if let Some(left_out) = review.left_out() { p.caution {
                    "The patch leaves out " (left_out) ". "
                    "Copy such a line from its card once you have confirmed it."
                } }
                p.muted {
                    "Review each item below. Then "
                    @if frame.is_reviewer { "decide on its card, " }
                    "commit the patch to the map, or run "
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
        (cards::list(&open, route, frame))
        @if frame.is_reviewer && !folded.is_empty() { (forms::allow_all(&folded.concat(), route, frame)) }
        @if !folded.is_empty() { details #corroborated {
            summary {
                (count(number(folded.len()), "corroborated signer")) ", which "
                code { "sealgate policy approve --corroborated" } " adds"
            }
            (cards::list(&folded, route, frame))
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

/// The page that a message links to.
fn one_card(review: &Review, route: &Route, frame: &Frame) -> Markup {
    html! {
        div.heading { h1 { "Pending" } a href="/pending" { "All that is pending" } }
        @if let Some(problem) = &review.problem { p.alert.spaced role="alert" { (text(problem)) } }
        (cards::list(&decisions(&review.proposals), route, frame))
        @if review.proposals.is_empty() { section { p.empty {
            "This card is gone: it was decided, its cause has changed, or its wait has ended. "
            a href="/lines" { "The stored lines" } " say who decided what."
        } } }
    }
}
