//! What surrounds every review page: the top bar, the gate's problems, and the footer.

use std::sync::Arc;

use maud::{Markup, html};

use super::{Page, Section};
use crate::gate::Gate;
use crate::http::admin::health;
use crate::http::html::{document, text};
use crate::io::audit::{AuditWriter, LastVerification};
use crate::pure::base::team::Team;
use crate::pure::policy::Mode;

/// The top bar: each section with its label and its link.
const SECTIONS: [(Section, &str, &str); 8] = [
    (Section::Overview, "Overview", "/"),
    (Section::Pending, "Pending", "/pending"),
    (Section::Advisories, "Advisories", "/advisories"),
    (Section::Lines, "Lines", "/lines"),
    (Section::Signers, "Signers", "/signers"),
    (Section::Records, "Records", "/records"),
    (Section::Files, "Files", "/files"),
    (Section::Events, "Events", "/records?events=only"),
];

/// The state of the gate, and who is looking.
#[derive(Clone)]
pub struct Frame {
    mode: Mode,
    map: String,
    problems: Vec<String>,
    user: Option<Arc<str>>,
    prefix: String,
    /// The text of the search box.
    pub search: String,
    /// What the page does with the filters that it has no field for.
    pub filter_notes: Vec<String>,
    /// The last check of the trail, if it has failed.
    pub verification: Option<LastVerification>,
    pub(super) is_reviewer: bool,
    pub(super) teams: Vec<Team>,
}

impl Frame {
    pub fn of(gate: &Gate, audit: &AuditWriter, user: Option<Arc<str>>, is_reviewer: bool, prefix: &str) -> Self {
        Self {
            mode: gate.services.settings.mode,
            map: format!("{} ({:.12})", gate.maps.names().join(", "), gate.maps.active().digest),
            problems: [health::errors(gate, audit), health::warnings(gate)].concat(),
            user,
            prefix: prefix.to_owned(),
            search: String::new(),
            filter_notes: Vec::new(),
            verification: None,
            is_reviewer,
            teams: gate.services.teams.lock().iter().cloned().collect(),
        }
    }

    /// The whole page, with the prefix before each link. Text cannot be taken for a link, since its quotes are escaped.
    pub fn around(&self, page: Page) -> String {
        let with_prefix = |html: String, attribute: &str| {
            html.replace(&format!(" {attribute}=\"/"), &format!(" {attribute}=\"{}/", self.prefix))
        };
        ["href", "src", "action"].into_iter().fold(self.render(page).into_string(), with_prefix)
    }

    fn render(&self, page: Page) -> Markup {
        let body = html! {
            header {
                a.brand href="/" { img src="/icon.svg" alt="" width="24" height="24"; "sealgate" }
                nav {
                    @for (section, name, link) in SECTIONS {
                        a href=(link) aria-current=[(Some(section) == page.section).then_some("page")] { (name) }
                    }
                }
                form action="/records" role="search" {
                    input type="search" name="search" aria-label="Search" value=(self.search)
                        placeholder="Coordinates, key, digest…";
                }
                span.mode.(self.mode.name()) {
                    @match self.mode {
                        Mode::Enforce => "Enforcing",
                        Mode::Trial => "Trial mode: unapproved code is served",
                        Mode::Audit => "Audit mode: only deny lines and malware block",
                    }
                }
            }
            main {
                @for problem in &self.problems { p.alert role="alert" { (text(problem)) } }
                @if let Some(last) = &self.verification { p.alert role="alert" {
                    "The audit trail has failed its check: " (text(&last.detail)) "."
                } }
                @for note in &self.filter_notes { p.note role="status" { (text(note)) } }
                (page.content)
            }
            footer {
                @if let Some(user) = &self.user { "Signed in as " (text(user)) " · " }
                "Keys map: " (text(&self.map)) " · Times are UTC · sealgate " (env!("CARGO_PKG_VERSION"))
            }
        };
        document(&page.title, "/", body)
    }
}
