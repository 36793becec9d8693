//! The review pages, rendered on the server. maud escapes every value, and [`text`] makes control characters visible.

mod advisories;
mod cards;
mod chart;
mod detail;
mod forms;
mod frame;
mod lines;
mod overview;
mod parts;
mod pending;
mod records;
mod signers;
mod status;

use std::collections::HashMap;
use std::sync::Arc;

pub use advisories::page as advisories;
use anyhow::Result;
pub use frame::Frame;
use hyper::StatusCode;
pub use lines::page as lines;
use maud::{Markup, html};
pub use overview::page as overview;
pub use pending::page as pending;
pub use records::form_again;
pub use signers::page as signers;

use super::route::{Route, View};
use crate::gate::review::Today;
use crate::http::html::text;
use crate::io::audit::FileName;
use crate::io::store::db::Sql;
use crate::pure::advisories::Advisories;
use crate::pure::policy::Verdict;

/// Today's verdicts and advisories, to show beside the recorded ones.
#[derive(Default)]
pub struct TodayByFile {
    pub verdicts: HashMap<FileName, Today>,
    pub advisories: Arc<Advisories>,
}

impl TodayByFile {
    fn on(&self, recorded: &Verdict) -> Option<&Today> {
        self.verdicts.get(&(recorded.path.clone(), recorded.sha256))
    }
}

/// A page without its [`Frame`]. Its links start at `/`.
pub struct Page {
    title: String,
    /// The link in the top bar that the page belongs to.
    section: Option<Section>,
    content: Markup,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Overview,
    Pending,
    Advisories,
    Lines,
    Signers,
    Records,
    Files,
    Events,
}

/// The pages that are made from the trail alone. Returns `None` if it has no such record, file or key.
pub fn answer(sql: &mut Sql, route: &Route, today: &TodayByFile) -> Result<Option<Page>> {
    Ok(match &route.view {
        View::Records => Some(records::records(sql, route)?),
        View::Files => Some(records::files(sql, route)?),
        View::Record(_) => detail::record(sql, route)?,
        View::Artifact(artifact) => detail::artifact(sql, route, artifact, today)?,
        View::Key(key) => detail::key(sql, route, key, today)?,
        View::Export { .. }
        | View::Digests(_)
        | View::Overview
        | View::Pending(_)
        | View::Lines { .. }
        | View::Patch
        | View::Advisories
        | View::Signers => None,
    })
}

pub fn failure(status: StatusCode, detail: &str) -> Page {
    let title = status.canonical_reason().unwrap_or_default().to_owned();
    let content = html! {
        div.heading { h1 { (title) } }
        section {
            p.name { (text(detail)) }
            p { a href="/" { "Back to the overview" } " · " a href="/pending" { "What is pending" } }
        }
    };
    Page { title, section: None, content }
}
