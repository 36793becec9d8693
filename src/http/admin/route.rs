//! Parses a request to the admin listener. The pages and the API share their paths and parameters.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::ValueEnum;

use crate::io::audit::export::Format;
use crate::io::audit::{ALL_BUT_KEY_CHANGES, Filter};
use crate::io::runtime::clock;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::search::{PathFilter, Query};

const MAX_PER_PAGE: usize = 1000;
/// So many fit in the request line that proxies take by default.
pub const MAX_DIGESTS: usize = 100;

pub struct Route {
    pub view: View,
    pub filter: Filter,
    /// How the parameter `search` was read.
    pub query: Option<Query>,
    /// See [`Filter::readings`].
    pub readings: Vec<(&'static str, String)>,
    pub limit: usize,
    pub offset: usize,
    /// The filters as they were typed, for links and forms.
    pub typed: Vec<(String, String)>,
    /// What is wrong with the first parameter that cannot be used.
    pub problem: Option<String>,
}

pub enum View {
    Overview,
    /// All that is pending, or one card.
    Pending(Option<String>),
    /// The stored and the expiring lines. `added` is how many a form has just stored.
    Lines {
        as_map: bool,
        added: usize,
    },
    /// The pending lines, as a file.
    Patch,
    Advisories,
    Signers,
    Records,
    Record(i64),
    Files,
    Artifact(Box<Artifact>),
    Key(Fingerprint),
    /// Records, or else one row for each file.
    Export {
        format: Format,
        by_file: bool,
    },
    /// What the gate knows of the files with these digests.
    Digests(Vec<Sha256>),
}

impl Route {
    /// `None` if there is no such page.
    pub fn parse(path: &str, query: &str, is_api: bool) -> Result<Option<Self>> {
        let path = percent_encoding::percent_decode_str(path.trim_matches('/')).decode_utf8_lossy();
        let view = match path.split_once('/').unwrap_or((&path, "")) {
            ("" | "overview", "") => View::Overview,
            ("pending", "") => View::Pending(None),
            ("pending", "patch") => View::Patch,
            ("pending", card) => View::Pending(Some(card.to_owned())),
            ("lines", "") => View::Lines { as_map: false, added: 0 },
            ("advisories", "") => View::Advisories,
            ("signers", "") => View::Signers,
            ("records", "") => View::Records,
            ("records", number) => {
                View::Record(crate::http::problem::record_number(number).map_err(anyhow::Error::msg)?)
            }
            ("files", "") => View::Files,
            ("artifacts", name) => View::Artifact(Box::new(name.parse().map_err(anyhow::Error::msg)?)),
            ("keys", key) => View::Key(key.parse().map_err(anyhow::Error::msg)?),
            ("export", "") => View::Export { format: Format::Csv, by_file: false },
            ("files", "export") => View::Export { format: Format::Csv, by_file: true },
            ("digests", list) if is_api => {
                ensure!(list.split(',').count() <= MAX_DIGESTS, "ask for at most {MAX_DIGESTS} digests at once");
                View::Digests(list.split(',').map(str::parse).collect::<Result<_, _>>().map_err(anyhow::Error::msg)?)
            }
            _ => return Ok(None),
        };
        let mut route = Self {
            view,
            filter: Filter::default(),
            query: None,
            readings: Vec::new(),
            limit: 100,
            offset: 0,
            typed: Vec::new(),
            problem: None,
        };
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.trim().is_empty())
        {
            if let Err(error) = route.set(&name, value.trim()) {
                route.problem.get_or_insert(format!("the parameter {}: {error:#}", quoted(&name)));
            }
        }
        let is_plain_list_of_events =
            route.filter.only_events && ["event", "key", "search"].iter().all(|it| route.typed(it).is_empty());
        if is_plain_list_of_events && !is_api && matches!(route.view, View::Records) {
            route.set("event", ALL_BUT_KEY_CHANGES)?;
        }
        route.query = route.filter.search.clone();
        route.readings = route.filter.readings();
        match route.filter.resolved() {
            Ok(filter) => route.filter = filter,
            Err(error) => route.problem = route.problem.or(Some(error.0)),
        }
        match &route.view {
            View::Record(number) => route.filter = Filter::record(*number),
            View::Artifact(artifact) => {
                route.filter.path = Some(PathFilter::Exact(artifact.path().to_owned()));
                route.readings.retain(|(name, _)| *name != "path");
            }
            View::Key(key) => route.filter.key = Some(key.clone()),
            _ => {}
        }
        Ok(Some(route))
    }

    /// The time range to show: the last seven days, unless the request says otherwise.
    pub fn window(&self) -> (Time, Time) {
        let until = self.filter.until.unwrap_or(clock::now() + Duration::from_millis(1));
        (self.filter.since.unwrap_or(until - Duration::from_secs(7 * 24 * 3600)).min(until), until)
    }

    /// The typed filters with some replaced, as a query string.
    pub fn query_with(&self, changes: &[(&str, &str)]) -> String {
        let kept = self.typed.iter().filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        let set = changes.iter().filter(|(_, value)| !value.is_empty());
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).extend_pairs(set).finish()
    }

    /// Some of the typed filters, as a query string.
    pub fn only(&self, names: &[&str]) -> String {
        let kept = self.typed.iter().filter(|(name, _)| names.contains(&name.as_str()));
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).finish()
    }

    /// A sentence that names the filters which this view does not apply.
    pub fn ignored_filters(&self) -> Option<String> {
        let is_ignored = |name: &str| match self.view {
            View::Overview => !["since", "until", "team"].contains(&name),
            View::Signers => name != "search",
            View::Lines { .. } => name != "team",
            View::Record(_) => true,
            _ => false,
        };
        self.filters_named(is_ignored).map(|ignored| format!("The filter {ignored} does not apply here."))
    }

    /// A sentence that names the filters which this page applies, but has no field for.
    pub fn unseen_filters(&self) -> Option<String> {
        let is_unseen = |name: &str| match self.view {
            View::Overview => name == "until",
            View::Pending(_) => !["since", "team"].contains(&name),
            View::Advisories => name != "team",
            View::Files => name == "before",
            View::Artifact(_) | View::Key(_) => true,
            _ => false,
        };
        self.filters_named(is_unseen).map(|unseen| format!("This page shows only what passes the filter {unseen}."))
    }

    fn filters_named(&self, is_wanted: impl Fn(&str) -> bool) -> Option<String> {
        let wanted = self.typed.iter().filter(|(name, _)| name != "limit" && is_wanted(name));
        let wanted = Vec::from_iter(wanted.map(|(name, value)| format!("{name}={value}")));
        (!wanted.is_empty()).then(|| wanted.join(", "))
    }

    pub fn typed(&self, name: &str) -> &str {
        self.typed.iter().find(|(typed, _)| typed == name).map_or("", |(_, value)| value)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        match (name, &mut self.view) {
            ("format", View::Export { format, by_file }) => {
                *format =
                    Format::from_str(value, true).map_err(|_| anyhow!("use csv, json, jsonl, cyclonedx or table"))?;
                ensure!(!*by_file || ![Format::Table, Format::Cyclonedx].contains(format), "use csv, json or jsonl");
            }
            ("format", View::Lines { as_map, .. }) => {
                ensure!(["list", "json"].contains(&value), "use list or json");
                *as_map = value == "list";
            }
            ("added", View::Lines { added, .. }) => *added = value.parse()?,
            ("limit", _) => {
                let limit = value.parse().ok().filter(|limit| (1..=MAX_PER_PAGE).contains(limit));
                self.limit = limit.ok_or_else(|| anyhow!("a page has 1 to {MAX_PER_PAGE} entries"))?;
                self.typed.push((name.to_owned(), value.to_owned()));
            }
            ("offset", _) => self.offset = value.parse()?,
            _ => {
                self.typed.retain(|(earlier, _)| earlier != name);
                self.typed.push((name.to_owned(), value.to_owned()));
                self.filter.set(name, value)?;
            }
        }
        Ok(())
    }
}
