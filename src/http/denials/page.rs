//! The list of denials as a page.

use maud::{Markup, html};

use super::{Entry, IF_EMPTY, List, MAX_SHOWN};
use crate::http::html::{definition, document, line_to_paste, text, when};

pub(super) fn render(list: &List) -> Markup {
    let body = html! {
        header { span.brand { img src="icon.svg" alt="" width="24" height="24"; "sealgate" } }
        main {
            div.heading { h1 { "Your blocked downloads" } }
            p.muted.name { "For " (text(&list.caller)) ", in the last day, the newest first." }
            @if let Some(contact) = &list.contact { p.name { strong { "Contact: " } (text(contact)) } }
            @if list.entries.is_empty() { section { p { "Nothing was blocked." } p.muted { (IF_EMPTY) } } }
            @for entry in &list.entries { (card(entry)) }
            @if list.has_more { p.muted { "These are the newest " (MAX_SHOWN) ". More were blocked." } }
        }
        footer { "Times are UTC · sealgate " (env!("CARGO_PKG_VERSION")) }
    };
    document("Blocked downloads", "", body)
}

fn card(entry: &Entry) -> Markup {
    let verdict = &entry.denial.verdict;
    // The first line gets a box of its own, so the sentence that ends with it is cut short.
    let remedy = entry
        .remedy
        .as_deref()
        .map(|remedy| entry.lines.first().and_then(|line| remedy.strip_suffix(line.as_str())).unwrap_or(remedy));
    html! { section { div.proposal {
        h3 {
            span.name { (text(&verdict.artifact.to_string())) } " "
            span.badge.(entry.decision.name()) { (entry.state) }
        }
        dl {
            (definition("Cause", html! { code { (verdict.label()) } ": " (text(&verdict.cause())) "." }))
            @if !entry.detail.is_empty() { (definition("Now", text(&entry.detail))) }
            @if let Some(remedy) = remedy {
                (definition("Remedy", html! {
                    (text(remedy))
                    @if !entry.lines.is_empty() { (line_to_paste(&entry.lines.join("\n"))) }
                }))
            }
            (definition("Blocked", html! { (when(entry.denial.time)) ", record " (entry.denial.record) }))
        }
    } } }
}
