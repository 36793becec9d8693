//! The Overview page: decisions over time, denials, new signers and exceptions in use.

use maud::{Markup, html};

use super::chart::chart;
use super::parts::Column::{Number, Text};
use super::parts::{artifact_link, artifact_links, export_links, key_link, number, risk_badge, table, team_choice};
use super::{Frame, Page, Section};
use crate::http::admin::health::Status;
use crate::http::admin::route::Route;
use crate::http::html::{label, line_to_paste, text, when};
use crate::io::audit::overview::{Denial, NewSigner, Overview};
use crate::pure::base::text::count;
use crate::pure::policy::Decision;
use crate::pure::review::Risk;

const RANGES: [(&str, &str); 5] = [("1h", "Hour"), ("24h", "Day"), ("7d", "Week"), ("30d", "Month"), ("365d", "Year")];
/// The rows shown of each list. The API has them all.
const SHOWN: usize = 20;

pub fn page(overview: &Overview, status: &Status, route: &Route, frame: &Frame) -> Page {
    let start = overview.since.to_string();
    let range = match (route.typed("since"), route.typed("until")) {
        ("", "") => "7d",
        ("", _) => &start,
        (since, _) => since,
    };
    let content = html! {
        div.heading {
            h1 { "Overview" }
            span.ranges { @for (span, name) in RANGES {
                a href={ "/?" (route.query_with(&[("since", span)])) } aria-current=[(span == range).then_some("true")] { (name) }
            } }
            (team_choice(route, frame))
            (export_links("/export", route, &[("since", range)]))
        }
        div.tiles { @for decision in Decision::ALL {
            a.tile.(decision.name()) href=(records_link(route, range, ("decision", decision.name()))) {
                span { (label(*decision)) }
                strong { (number(overview.totals.of(*decision))) }
            }
        } }
        section { h2 { "Decisions over time" } (chart(overview)) }
        section #denials {
            h2 { "Still denied, by cause " a.aside href={ "/pending?" (route.only(&["team", "since", "until"])) } { "Review what is pending" } }
            @if overview.denials.is_empty() { p.empty { "No file that was requested in this period is still denied." } }
            @for group in overview.denials.chunk_by(|a, b| a.reason == b.reason) { (denial_group(group, route, range)) }
        }
        section #signers {
            h2 { "Signers that are new to a group" }
            (signer_table(&overview.new_signers, route))
        }
        section #exceptions {
            h2 {
                "Exceptions in use "
                a.aside href={ "/files?" (route.query_with(&[("no-good-signature", "true"), ("since", range)])) } { "Files served with no good signature" }
            }
            @if overview.served_unverified > 0 { p.warning role="alert" {
                "Audit or trial mode has served " (count(number(overview.served_unverified), "file")) " with no good signature."
            } }
            (exception_table(overview, route))
        }
        (super::status::sections(status))
    };
    Page { title: "Overview".into(), section: Some(Section::Overview), content }
}

fn denial_group(group: &[Denial], route: &Route, range: &str) -> Markup {
    let reason = group[0].reason;
    let (files, requests) = group
        .iter()
        .fold((0, 0), |(files, requests), one| (files + one.uses.paths.len(), requests + one.uses.requests));
    html! {
        h3 {
            (reason.title())
            a.muted href=(records_link(route, range, ("reason", reason.name()))) {
                (reason) " · " (count(files, "file")) " · " (count(number(requests), "request"))
            }
        }
        @for denial in group.iter().take(SHOWN) {
            div.denial {
                div { (artifact_links(denial.uses.paths.iter())) }
                div {
                    @if let Some((line, risk)) = denial.line.as_ref().zip(denial.risk) {
                        (risk_badge(risk))
                        @for warning in &denial.warnings { p.warning { strong { "Warning: " } (text(warning)) } }
                        (line_to_paste(line))
                        @if risk == Risk::Suspicious {
                            span.caution { "Before you add this line, confirm that the file is genuine." }
                        }
                    } @else { span.name { (text(&denial.cause)) ". " (text(&denial.remedy)) } }
                }
                span.muted { (when(denial.uses.last)) }
            }
        }
        (more_than(group.len(), SHOWN, route))
    }
}

fn records_link(route: &Route, range: &str, condition: (&str, &str)) -> String {
    format!("/records?{}", route.query_with(&[condition, ("since", range)]))
}

fn signer_table(signers: &[NewSigner], route: &Route) -> Markup {
    let rows = html! { @for signer in signers.iter().take(SHOWN * 5) { tr {
        td { (text(&signer.group)) }
        td { @if let Ok(key) = signer.key.parse() { (key_link(&key)) } }
        td.name { (text(&signer.user_id)) }
        td { (artifact_link(&signer.path)) }
        td { (when(signer.first)) }
    } } };
    let columns = [Text("Group"), Text("Key"), Text("User ID (unverified)"), Text("First file"), Text("First seen")];
    html! {
        (table(&columns, signers.is_empty(), "No group gained a signer in this period.", rows))
        (more_than(signers.len(), SHOWN * 5, route))
    }
}

fn exception_table(Overview { exceptions, served_unverified, .. }: &Overview, route: &Route) -> Markup {
    let rows = html! { @for exception in exceptions.iter().take(SHOWN * 5) { tr {
        td { span.badge.would-deny { (exception.kind) } }
        td.name { @if let Some(line) = &exception.line { code { (text(line)) } " " } span.muted { (text(&exception.rule)) } }
        td { (artifact_links(exception.uses.paths.iter())) }
        td.count data-label="Requests" { (number(exception.uses.requests)) }
        td { (when(exception.uses.last)) }
    } } };
    let columns = [Text("Exception"), Text("Line"), Text("Artifacts"), Number("Requests"), Text("Last used")];
    let nothing = if *served_unverified == 0 {
        "Every allowed file had a good signature."
    } else {
        "No line has made an exception."
    };
    html! { (table(&columns, exceptions.is_empty(), nothing, rows)) (more_than(exceptions.len(), SHOWN * 5, route)) }
}

fn more_than(total: usize, shown: usize, route: &Route) -> Markup {
    html! {
        @if total > shown {
            p.muted { (number(total - shown)) " more are in " a href={ "/api/v1/overview?" (route.query_with(&[])) } { "the API" } "." }
        }
    }
}
