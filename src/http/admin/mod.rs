//! The admin listener: health, metrics, the API and the review pages.

mod api;
mod export;
mod health;
mod pages;
mod route;
mod scrape;
mod writing;

use std::sync::Arc;

use anyhow::{Result, anyhow};
use futures_util::future::BoxFuture;
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};
use pages::{Frame, Page};
pub use route::MAX_DIGESTS;
use route::{Route, View};
use tokio::sync::Semaphore;
use url::Url;
use writing::{Failure, Write};

use crate::gate::Gate;
use crate::gate::review::Patience;
use crate::http::html::{HTML, ICON, STYLE, guarded, names_loopback, typed};
use crate::http::{Access, Connection, Handler, Request, Response, problem};
use crate::io::audit::by_file::Selection;
use crate::io::audit::{AuditWriter, BadFilter, LastVerification, requesters};
use crate::io::runtime::work;
use crate::pure::base::team::Team;
use crate::pure::keysmap::stored::StoredLine;
use crate::pure::policy::Audience;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const JSON: &str = "application/json";

pub struct Admin {
    gate: Arc<Gate>,
    audit: Arc<AuditWriter>,
    access: Arc<Access>,
    /// Limits concurrent searches, so that reviewers cannot take the threads that downloads need.
    searches: Semaphore,
    exports: Arc<Semaphore>,
    scraper: scrape::Scraper,
    public_url: Option<Url>,
}

impl Admin {
    pub fn new(gate: Arc<Gate>, audit: Arc<AuditWriter>, access: Arc<Access>) -> Self {
        Self {
            public_url: gate.services.settings.admin.public_address(),
            gate,
            audit,
            access,
            searches: Semaphore::new(2),
            exports: Arc::new(Semaphore::new(2)),
            scraper: scrape::Scraper::default(),
        }
    }

    /// The path of `admin.public_url`, with no final slash.
    fn prefix(&self) -> &str {
        self.public_url.as_ref().map_or("", |url| url.path().trim_end_matches('/'))
    }

    async fn answer(&self, request: Request, connection: &Connection) -> Response {
        let uri = request.uri().clone();
        // A proxy may pass the prefix on, or strip it.
        let path = below(uri.path(), self.prefix()).unwrap_or(uri.path());
        let api_path = below(path, "/api/v1");
        let write = Write::parse(request.method(), api_path.unwrap_or(path), api_path.is_some());
        let contact = self.gate.services.settings.policy.contact.as_deref();
        let admitted = self.access.admit(connection.peer, request.headers()).await;
        let is_named_well = self.access.wants_credentials() || names_loopback(&request);
        let who = match (path, admitted) {
            _ if write.is_none() && ![Method::GET, Method::HEAD].contains(request.method()) => {
                return problem::read_only();
            }
            // Probes rarely have credentials, so they get the status without the details.
            ("/healthz", _) => return typed("text/plain", "ok\n"),
            ("/readyz", admitted) => {
                return health::readiness(&self.gate, &self.audit, admitted.is_ok() && is_named_well);
            }
            (_, Err(refusal)) => return refusal.response(contact),
            _ if !is_named_well => {
                return problem::forbidden(
                    "host",
                    "without admin credentials, use localhost or a loopback address",
                    contact,
                );
            }
            ("/metrics", _) => return typed(OPEN_METRICS, self.scraper.render(&self.gate, &self.audit).await),
            ("/style.css", _) => return typed("text/css", STYLE),
            ("/icon.svg", _) => return typed("image/svg+xml", ICON),
            (_, Ok(who)) => who,
        };

        let user = who.user.as_ref().map(|user| user.name.clone());
        let frame = Frame::of(&self.gate, &self.audit, user, self.access.is_reviewer(&who), self.prefix());
        let is_api = api_path.is_some();
        let answer = match write {
            Some(write) => self.write(write, is_api, request, &who).await,
            None => self.read(api_path.unwrap_or(path), uri.query().unwrap_or_default(), is_api, frame.clone()).await,
        };
        answer.unwrap_or_else(|Failure(status, detail)| {
            if is_api {
                problem::refusal(status, "request", &detail)
            } else {
                with_status(status, typed(HTML, frame.around(pages::failure(status, &detail))))
            }
        })
    }

    async fn read(&self, path: &str, query: &str, is_api: bool, mut frame: Frame) -> Result<Response, Failure> {
        let db = &self.gate.services.store.db;
        let route = Route::parse(path, query, is_api)
            .map_err(|error| Failure(StatusCode::BAD_REQUEST, format!("{error:#}")))?;
        let mut route = route.ok_or_else(|| Failure(StatusCode::NOT_FOUND, "there is no such page".into()))?;
        if route.problem.is_none() {
            route.problem = self.unknown_name(&route).await?;
        }
        frame.search = route.typed("search").into();
        if !is_api {
            frame.verification = db.read_async(LastVerification::read).await?.filter(|last| !last.intact);
        }
        match (&route.problem, &route.view) {
            (Some(problem), _) if is_api => return Err(Failure(StatusCode::BAD_REQUEST, problem.clone())),
            (Some(problem), _) => {
                let page = frame.around(pages::form_again(&route, problem));
                return Ok(with_status(StatusCode::BAD_REQUEST, typed(HTML, page)));
            }
            (None, &View::Export { format, by_file }) => {
                let slot = self.exports.clone().try_acquire_owned();
                let slot = slot.map_err(|_| anyhow!("two exports are under way; try again when one has ended"))?;
                return Ok(export::stream(db.clone(), route.filter, format, by_file, slot));
            }
            (None, _) => {}
        }
        let unseen = route.unseen_filters();
        let filtered = if unseen.is_some() { " that passes the filter" } else { "" };
        frame.filter_notes = route.ignored_filters().into_iter().chain(unseen).collect();
        let _turn = self.searches.acquire().await;
        let missing = || format!("the audit trail has no such record, file or key{filtered}");
        self.view(route, is_api, frame).await?.ok_or_else(|| Failure(StatusCode::NOT_FOUND, missing()))
    }

    /// Why the filter's advisory or team can match nothing, if the gate does not know it.
    async fn unknown_name(&self, Route { view, filter, .. }: &Route) -> Result<Option<String>> {
        if let Some(name) = &filter.advisory
            && !self.gate.maps.active().advisories.all().any(|advisory| advisory.is_named(name))
        {
            return Ok(Some(BadFilter::unknown_advisory(name).0));
        }
        let is_known = |team: &Team| match view {
            // These two are about the map, so a team that only a line names has an answer.
            View::Lines { .. } | View::Digests(_) => self.gate.knows_team(team),
            _ => self.gate.services.teams.lock().contains(team),
        };
        let Some(team) = filter.team.clone().filter(|team| !is_known(team)) else { return Ok(None) };
        let unknown = self.gate.services.store.db.read_async(move |sql| requesters::unknown_team(sql, &team)).await?;
        Ok(unknown.map(|problem| problem.0))
    }

    async fn view(&self, route: Route, is_api: bool, frame: Frame) -> Result<Option<Response>> {
        let gate = &self.gate;
        let db = &self.gate.services.store.db;
        let page = |page: Page| typed(HTML, frame.around(page));
        let ignored = route.ignored_filters();
        let with_note = |mut json: serde_json::Value| {
            if let Some(note) = ignored {
                json["note"] = note.into();
            }
            typed(JSON, json.to_string())
        };
        Ok(Some(match route.view {
            View::Patch => {
                let review = gate.reviews.pending_in_full(route.filter, Patience::Page).await?;
                attachment("pending.list", if is_api { review.patch() } else { review.plain_patch() })
            }
            View::Pending(ref card) => {
                let mut review = gate.reviews.pending_in_full(route.filter.clone(), Patience::Page).await?;
                review.proposals.retain(|item| card.as_ref().is_none_or(|card| item.card() == *card));
                // Thousands of cards take long enough to delay the downloads on this thread.
                let render = work::reporting(move || {
                    Ok(if is_api {
                        typed(JSON, api::pending(&review).to_string())
                    } else {
                        typed(HTML, frame.around(pages::pending(&review, &route, &frame)))
                    })
                });
                render.await?
            }
            View::Lines { as_map: true, .. } => {
                gate.maps.refresh().await?;
                attachment("stored.list", gate.maps.active().stored.lines.iter().map(StoredLine::written).collect())
            }
            View::Lines { .. } => {
                gate.maps.refresh().await?;
                let team = route.filter.team.clone();
                match gate.reviews.lines(|conditions| team.is_none() || conditions.is_for(team.as_ref())).await? {
                    lines if is_api => with_note(api::lines(&lines)),
                    lines => page(pages::lines(&lines, &route, &frame)),
                }
            }
            View::Advisories => {
                let all = gate.reviews.exposures(route.filter.clone()).await?;
                let total = all.len();
                let mut shown = Vec::from_iter(all.into_iter().skip(route.offset).take(route.limit));
                gate.reviews.add_takers(&mut shown, route.filter.clone()).await?;
                let feeds = gate.services.feeds.statuses();
                if is_api {
                    let mut json = api::page_of(serde_json::json!(shown), total, &route);
                    json["feeds"] = serde_json::json!(feeds);
                    typed(JSON, json.to_string())
                } else {
                    page(pages::advisories(&shown, total, &feeds, &route, &frame))
                }
            }
            View::Digests(digests) => {
                gate.require_team(route.filter.team.as_ref())?;
                let items = gate.reviews.trace(digests, route.filter.team.as_ref()).await?;
                typed(JSON, serde_json::json!({ "items": items }).to_string())
            }
            View::Signers => {
                let mut signers = gate.reviews.signers(route.typed("search")).await?;
                if is_api {
                    gate.reviews.add_user_ids(&mut signers).await?;
                    with_note(serde_json::json!({ "items": signers }))
                } else {
                    let shown =
                        route.offset.min(signers.len())..route.offset.saturating_add(route.limit).min(signers.len());
                    gate.reviews.add_user_ids(&mut signers[shown]).await?;
                    page(pages::signers(&signers, &route))
                }
            }
            View::Overview => {
                let (since, until) = route.window();
                let status = health::Status::of(gate).await?;
                match gate.reviews.overview(since, until, route.filter.team.clone()).await? {
                    overview if is_api => with_note(api::overview(&overview, &status)),
                    overview => page(pages::overview(&overview, &status, &route, &frame)),
                }
            }
            _ if is_api => {
                let json = db.read_cancellable(move |sql| api::answer(sql, &route)).await?;
                return Ok(json.map(|json| typed(JSON, json.to_string())));
            }
            _ => {
                let today = self.today(&route).await?;
                return Ok(db.read_cancellable(move |sql| pages::answer(sql, &route, &today)).await?.map(page));
            }
        }))
    }

    /// Today's verdicts on the files that the page of an artifact or of a key shows.
    async fn today(&self, route: &Route) -> Result<pages::TodayByFile> {
        if !matches!(route.view, View::Artifact(_) | View::Key(_)) {
            return Ok(pages::TodayByFile::default());
        }
        let Route { filter, offset, limit, .. } = route;
        let filter = filter.clone();
        let offset = *offset;
        let limit = *limit;
        let read = move |sql: &mut _| Selection::new(sql, &filter)?.page(sql, offset, limit);
        let shown =
            self.gate.services.store.db.read_cancellable(read).await?.files.into_iter().map(|file| file.verdict);
        let audience = Audience { mode: self.gate.services.settings.mode, team: route.filter.team.clone() };
        let verdicts = self.gate.reviews.today(shown.collect(), &audience).await?;
        Ok(pages::TodayByFile { verdicts, advisories: self.gate.maps.active().advisories.clone() })
    }
}

impl Handler for Admin {
    fn handle<'a>(&'a self, request: Request, connection: &'a Connection) -> BoxFuture<'a, Response> {
        Box::pin(async move { guarded(self.answer(request, connection).await) })
    }
}

/// The rest of a path that is in this folder.
fn below<'a>(path: &'a str, folder: &str) -> Option<&'a str> {
    path.strip_prefix(folder).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// A keys map to download.
fn attachment(name: &str, text: String) -> Response {
    let mut response = typed("text/plain; charset=utf-8", text);
    let disposition = HeaderValue::try_from(format!("attachment; filename=\"{name}\""));
    response.headers_mut().extend(disposition.ok().map(|value| (header::CONTENT_DISPOSITION, value)));
    response
}

fn with_status(status: StatusCode, mut response: Response) -> Response {
    *response.status_mut() = status;
    response
}
