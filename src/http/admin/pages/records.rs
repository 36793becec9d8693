//! The Records, Events and Files pages, which list the results of a search.

use anyhow::Result;
use maud::{Markup, html};

use super::parts::{event_table, export_links, file_table, number, record_table};
use super::{Page, Section, TodayByFile};
use crate::http::admin::route::Route;
use crate::io::audit::by_file::Selection;
use crate::io::audit::query;
use crate::io::store::db::Sql;
use crate::pure::policy::{Decision, Reason};

pub(super) fn records(sql: &mut Sql, route: &Route) -> Result<Page> {
    let (records, next) = query::page(sql, &route.filter, route.limit)?;
    let (section, title) =
        if route.filter.only_events { (Section::Events, "Events") } else { (Section::Records, "Records") };
    let content = html! {
        div.heading { h1 { (title) } (export_links(route, &[])) }
        @if !route.filter.only_events { (filters(route)) }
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
    let files = Selection::new(sql, &route.filter)?.page(sql, route.offset, route.limit)?;
    let content = html! {
        div.heading { h1 { "Files " span.muted { (number(files.total)) } } (export_links(route, &[])) }
        (filters(route))
        section { (file_table(&files, route, &TodayByFile::default())) }
    };
    Ok(Page { title: "Files".into(), section: Some(Section::Files), content })
}

fn filters(route: &Route) -> Markup {
    let field = |name: &str, title: &str, hint: &str| {
        html! {
            label { (title) input name=(name) value=(route.typed(name)) placeholder=(hint); }
        }
    };
    let choice = |name: &str, title: &str, options: Vec<&str>| {
        html! {
            label { (title) select name=(name) {
                option value="" { "any" }
                @for option in options { option selected[option == route.typed(name)] { (option) } }
            } }
        }
    };
    let recorded = Reason::ALL.iter().filter(|reason| **reason != Reason::NotFound);
    html! {
        form.filters {
            (field("search", "Text", "guava"))
            (field("artifact", "Coordinates", "org.apache.*"))
            (field("key", "Key", "0x…"))
            (field("client", "Client", "address or user"))
            (field("team", "Team", ""))
            (choice("decision", "Decision", Decision::ALL.iter().map(|decision| decision.name()).collect()))
            (choice("reason", "Reason", recorded.map(|reason| reason.name()).collect()))
            (field("since", "Since", "7d or a date"))
            (field("until", "Until", "now"))
            @for name in ["path", "advisory", "status", "no-good-signature"] {
                @if !route.typed(name).is_empty() { (field(name, name, "")) }
            }
            button { "Search" }
        }
    }
}
