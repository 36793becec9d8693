//! The review pages, rendered on the server. maud escapes every value, and [`text`] makes control characters
//! visible.

mod chart;
mod detail;
mod overview;
mod parts;
mod pending;
mod records;
mod signers;
mod status;

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use hyper::StatusCode;
use maud::{DOCTYPE, Markup, html};

use super::health;
use super::route::{Route, View};
use crate::gate::Gate;
use crate::gate::review::Today;
use crate::http::html::text;
use crate::io::audit::overview::Overview;
use crate::io::audit::{AuditWriter, FileName};
use crate::io::store::db::Sql;
use crate::pure::policy::{Mode, Verdict};
use crate::pure::review::{Review, TrustedSigner};

/// The state of the gate, shown on every page.
#[derive(Clone)]
pub struct Banner {
    mode: Mode,
    map: String,
    problems: Vec<String>,
    user: Option<Arc<str>>,
}

/// Today's verdicts, to show beside the recorded ones.
#[derive(Default)]
pub struct TodayByFile(pub HashMap<FileName, Today>);

impl TodayByFile {
    fn on(&self, recorded: &Verdict) -> Option<&Today> {
        self.0.get(&(recorded.path.clone(), recorded.sha256))
    }
}

struct Page {
    title: String,
    /// The link in the top bar that the page belongs to.
    section: Option<Section>,
    content: Markup,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Overview,
    Pending,
    Signers,
    Records,
    Files,
    Events,
}

/// The top bar: each section with its label and its link.
const SECTIONS: [(Section, &str, &str); 6] = [
    (Section::Overview, "Overview", "/"),
    (Section::Pending, "Pending", "/pending"),
    (Section::Signers, "Signers", "/signers"),
    (Section::Records, "Records", "/records"),
    (Section::Files, "Files", "/files"),
    (Section::Events, "Events", "/records?events=only"),
];

/// Renders a page. Returns `None` if the trail has no such record, file or key.
pub fn answer(sql: &mut Sql, route: &Route, banner: &Banner, today: &TodayByFile) -> Result<Option<Markup>> {
    let page = match &route.view {
        View::Records => Some(records::records(sql, route)?),
        View::Files => Some(records::files(sql, route)?),
        View::Record(_) => detail::record(sql, route)?,
        View::Artifact(artifact) => detail::artifact(sql, route, artifact, today)?,
        View::Key(key) => detail::key(sql, route, key, today)?,
        View::Export(_) | View::Overview | View::Pending | View::Patch | View::Signers => None,
    };
    Ok(page.map(|page| frame(banner, page)))
}

pub fn overview(overview: &Overview, status: &health::Status, route: &Route, banner: &Banner) -> Markup {
    frame(banner, overview::page(overview, status, route))
}

pub fn pending(review: &Review, route: &Route, banner: &Banner) -> Markup {
    frame(banner, pending::page(review, route))
}

pub fn signers(signers: &[TrustedSigner], route: &Route, banner: &Banner) -> Markup {
    frame(banner, signers::page(signers, route))
}

pub fn failure(banner: &Banner, status: StatusCode, detail: &str) -> Markup {
    let title = status.canonical_reason().unwrap_or_default().to_owned();
    let content = html! { h1 { (title) } section { p { (text(detail)) } p { a href="/" { "Back to the overview" } } } };
    frame(banner, Page { title, section: None, content })
}

impl Banner {
    pub fn of(gate: &Gate, audit: &AuditWriter, user: Option<Arc<str>>) -> Self {
        let names = gate.maps.names();
        Self {
            mode: gate.services.settings.mode,
            map: format!("{} ({:.12})", names.join(", "), gate.maps.active().digest),
            problems: [health::errors(gate, audit), health::warnings(gate)].concat(),
            user,
        }
    }
}

fn frame(banner: &Banner, page: Page) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (page.title) " · sealgate" }
                link rel="stylesheet" href="/style.css";
                link rel="icon" href="/icon.svg";
            }
            body {
                header {
                    a.brand href="/" { img src="/icon.svg" alt="" width="24" height="24"; "sealgate" }
                    nav {
                        @for (section, name, link) in SECTIONS {
                            a href=(link) aria-current=[(Some(section) == page.section).then_some("page")] { (name) }
                        }
                    }
                    form action="/records" role="search" {
                        input type="search" name="search" aria-label="Search"
                            placeholder="Search artifacts, keys, signers";
                    }
                    span.mode.(banner.mode.name()) {
                        @match banner.mode {
                            Mode::Enforce => "Enforcing",
                            Mode::Trial => "Trial mode: unapproved code is served",
                            Mode::Audit => "Audit mode: nothing is blocked",
                        }
                    }
                }
                main {
                    @for problem in &banner.problems { p.alert role="alert" { (text(problem)) } }
                    (page.content)
                }
                footer {
                    @if let Some(user) = &banner.user { "Signed in as " (text(user)) " · " }
                    "Keys map: " (text(&banner.map)) " · Times are UTC · sealgate " (env!("CARGO_PKG_VERSION"))
                }
            }
        }
    }
}
