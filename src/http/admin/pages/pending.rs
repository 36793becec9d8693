//! The Pending page: the files that the active map still denies, with the lines that would allow them.

use maud::{Markup, html};

use super::parts::{artifact_links, definition, key_link, line_to_paste, number, text};
use super::{Page, Section};
use crate::http::admin::route::Route;
use crate::pure::base::text::count;
use crate::pure::review::{Kind, Proposal, Review, Topic};

const RANGES: [(&str, &str); 4] = [("24h", "Day"), ("7d", "Week"), ("30d", "Month"), ("", "All")];
/// The most proposals on the page. The patch and the API have them all.
const SHOWN: usize = 300;

pub(super) fn page(review: &Review, route: &Route) -> Page {
    let mut proposals: Vec<&Proposal> = review.proposals.iter().collect();
    proposals.sort_by_key(|proposal| proposal.warnings.is_empty());
    let (files, patch) = (proposals.iter().map(|it| it.files.len()).sum::<usize>(), review.patch());
    let lines = proposals.iter().filter(|proposal| proposal.kind.is_proposed()).count();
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
        @if proposals.is_empty() {
            section { p.empty { "The keys map allows every file that was asked for in this period." } }
        } @else {
            section #patch {
                h2 { (count(number(lines), "line")) " to add to the keys map" }
                p.muted {
                    "Review each below, then commit the patch to the map, or run "
                    code { "sealgate policy approve" } ". "
                    "Anyone can choose any user ID: confirm a new key with its project."
                }
                details { summary { "Show the patch" } pre.paste title="Click to select" { (patch) } }
            }
        }
        @for proposal in proposals.iter().take(SHOWN) { (card(proposal)) }
        @if proposals.len() > SHOWN { p.muted { (number(proposals.len() - SHOWN)) " more are in the patch." } }
        @if !review.spent.is_empty() { section #spent {
            h2 { "Lines to remove" }
            @for line in review.spent.iter().take(SHOWN) { div.name { (text(line)) } }
        } }
        @if !review.unknown.is_empty() { section {
            h2 { "Not judged, as they only met an outage" }
            @for problem in review.unknown.iter().take(SHOWN) { div.name { (text(problem)) } }
        } }
    };
    Page { title: "Pending".into(), section: Some(Section::Pending), content }
}

fn card(proposal: &Proposal) -> Markup {
    let (tone, kind) = match proposal.kind {
        Kind::Signer => ("", "New signer"),
        Kind::Exception => ("would-deny", "No signature to go by"),
        Kind::Waiting => ("would-deny", "Too new"),
        Kind::Blocked => ("denied", "Denied by the map"),
        Kind::Suspect | Kind::NeverServed => ("denied", "Not in the patch"),
    };
    html! {
            section.proposal.warned[!proposal.warnings.is_empty()] {
                h2 { span.name { (text(&proposal.group)) } " " span.badge.(tone) { (kind) } }
                @for warning in &proposal.warnings { p.warning role="alert" { strong { "Warning: " } (text(warning)) } }
                @if let Some(line) = &proposal.line { (line_to_paste(line)) }
                @if !proposal.kind.is_proposed() {
                    p.caution { @match (proposal.kind, &proposal.line) {
                        (Kind::Waiting, _) => "Add this line only for an urgent fix.",
                        (_, Some(_)) => "Confirm the file by other means before you add this line.",
                        (_, None) => (text(&proposal.remedy)),
                    } }
                }
                dl { @for (topic, note) in proposal.notes() {
                    @let heading = topic.heading();
                    @match (topic, &proposal.signer) {
                        (Topic::Warning, _) => {},
                        (Topic::Files, _) => {
                            (definition(heading, artifact_links(proposal.files.iter().map(|file| &file.path))))
                        },
                        (Topic::TakenBy, _) if !proposal.taken_by.is_empty() => {
                            (definition(heading, html! { @for client in &proposal.taken_by { div { (text(client)) } } }))
                        },
                        (Topic::Signer, Some(signer)) => {
                            (definition(heading, html! { (key_link(&signer.key)) " " (text(&note)) }))
                        },
    _ => (definition(heading, text(&note))),
                    }
                } }
            }
        }
}
