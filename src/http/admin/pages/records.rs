//! The Records, Events and Files pages, which list the results of a search.

use anyhow::Result;
use maud::{Markup, html};

use super::parts::{event_table, export_links, file_table, number, record_table};
use super::{Page, Section, TodayByFile};
use crate::http::admin::route::Route;
use crate::http::html::text;
use crate::io::audit::by_file::Selection;
use crate::io::audit::{ALL_BUT_KEY_CHANGES, EventKind, query, requesters};
use crate::io::store::db::Sql;
use crate::pure::policy::{Decision, Reason};
use crate::pure::search::Query;

pub(super) fn records(sql: &mut Sql, route: &Route) -> Result<Page> {
    let (records, next) = query::page(sql, &route.filter, route.limit)?;
    let (section, title) =
        if route.filter.only_events { (Section::Events, "Events") } else { (Section::Records, "Records") };
    let content = html! {
        div.heading { h1 { (title) } (export_links("/export", route, &[])) }
        (filters(route))
        @if records.is_empty() { (note_on_client(sql, route)?) }
        section {
            @if route.filter.only_events { (event_table(&records)) } @else { (record_table(&records)) }
            @if next.is_some() || route.filter.before.is_some() { p.pager {
                @if route.filter.before.is_some() {
                    a.button href={ "?" (route.query_with(&[("before", "")])) } { "Newest" }
                }
                @if let Some(next) = next {
                    a.button href={ "?" (route.query_with(&[("before", &next.to_string())])) } { "Older" }
                }
            } }
        }
    };
    Ok(Page { title: title.into(), section: Some(section), content })
}

pub(super) fn files(sql: &mut Sql, route: &Route) -> Result<Page> {
    let files = Selection::new(sql, &route.filter)?.with_all_decisions().page(sql, route.offset, route.limit)?;
    let content = html! {
        div.heading { h1 { "Files " span.muted { (number(files.total)) } } (export_links("/files/export", route, &[])) }
        (filters(route))
        @if files.total == 0 { (note_on_client(sql, route)?) }
        section { (file_table(&files, route, &TodayByFile::default())) }
    };
    Ok(Page { title: "Files".into(), section: Some(Section::Files), content })
}

/// For a filter that cannot be applied.
pub fn form_again(route: &Route, problem: &str) -> Page {
    let content = html! {
        div.heading { h1 { "Nothing was searched" } }
        p.alert.spaced role="alert" { (text(problem)) }
        (form(route))
    };
    Page { title: "Nothing was searched".into(), section: None, content }
}

fn filters(route: &Route) -> Markup {
    html! {
        (form(route))
        @if !route.readings.is_empty() { p #reading .muted.name {
            @for (name, reading) in &route.readings { "The " (name) " was read as " (text(reading)) ". " }
            @if matches!(route.query, Some(Query::Words(_))) && route.filter.client.is_none() {
                a href={ "?" (route.query_with(&[("search", ""), ("client", route.typed("search"))])) } { "Look for a client of that name" }
            }
        } }
    }
}

fn note_on_client(sql: &mut Sql, route: &Route) -> Result<Markup> {
    Ok(html! { @if let Some(note) = requesters::note_on_client(sql, &route.filter)? { p.name { (text(&note)) } } })
}

fn form(route: &Route) -> Markup {
    let field = |name: &str, title: &str, hint: &str| {
        html! { label { (title) input name=(name) value=(route.typed(name)) placeholder=(hint); } }
    };
    let choice = |name: &str, title: &str, options: Vec<&str>| {
        let typed = route.typed(name);
        html! { label { (title) select name=(name) {
            @if name != "event" { option value="" { "any" } }
            @if !typed.is_empty() && !options.contains(&typed) { option selected { (typed) } }
            @for option in options { option selected[option == typed] { (option) } }
        } } }
    };
    let recorded = Reason::ALL.iter().filter(|reason| **reason != Reason::NotFound);
    let kinds = ["all", ALL_BUT_KEY_CHANGES].into_iter().chain(EventKind::ALL.iter().map(|kind| kind.name()));
    let is_events = route.filter.only_events;
    let own: &[&str] = if is_events { &["event"] } else { &["search", "artifact", "team", "decision", "reason"] };
    let has_field = |name: &str| own.contains(&name) || ["key", "client", "since", "until", "before"].contains(&name);
    html! {
        form.filters {
            @if is_events {
                (choice("event", "Event", kinds.collect()))
            } @else {
                (field("search", "Search", "guava"))
                (field("artifact", "Artifact", "org.apache.*"))
                (field("team", "Team", ""))
                (choice("decision", "Decision", Decision::ALL.iter().map(|decision| decision.name()).collect()))
                (choice("reason", "Reason", recorded.map(|reason| reason.name()).collect()))
            }
            (field("key", "Key", "0x…"))
            (field("client", "Client", "address or user"))
            (field("since", "Since", "7d or a date"))
            (field("until", "Until", "now"))
            @for (name, value) in route.typed.iter().filter(|(name, _)| !has_field(name)) {
                @if name == "events" && is_events { input type="hidden" name=(name) value=(value); } @else { (field(name, name, "")) }
            }
            button { "Search" }
        }
    }
}
