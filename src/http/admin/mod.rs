//! The admin listener: health, metrics, the read-only API and the review pages.

mod api;
mod export;
mod health;
mod pages;
mod route;
mod scrape;

use std::sync::Arc;

use anyhow::Result;
use futures_util::future::BoxFuture;
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};
use route::{Route, View};
use tokio::sync::Semaphore;

use crate::gate::Gate;
use crate::gate::review::Patience;
use crate::http::html::{HTML, ICON, STYLE, guarded, names_loopback, typed};
use crate::http::{Access, Connection, Handler, Request, Response, problem};
use crate::io::audit::AuditWriter;
use crate::io::audit::by_file::Selection;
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
}

impl Admin {
    pub fn new(gate: Arc<Gate>, audit: Arc<AuditWriter>, access: Arc<Access>) -> Self {
        Self {
            gate,
            audit,
            access,
            searches: Semaphore::new(2),
            exports: Arc::new(Semaphore::new(2)),
            scraper: scrape::Scraper::default(),
        }
    }

    async fn answer(&self, request: &Request, connection: &Connection) -> Response {
        let path = request.uri().path();
        let contact = self.gate.services.settings.policy.contact.as_deref();
        let admitted = self.access.admit(connection.peer, request.headers()).await;
        let is_named_well = self.access.wants_credentials() || names_loopback(request);
        match (path, admitted) {
            _ if request.method() != Method::GET && request.method() != Method::HEAD => problem::read_only(),
            // Probes rarely have credentials, so they get the status without the details.
            ("/healthz", _) => typed("text/plain", "ok\n"),
            ("/readyz", admitted) => health::readiness(&self.gate, &self.audit, admitted.is_ok() && is_named_well),
            (_, Err(refusal)) => refusal.response(contact),
            _ if !is_named_well => {
                problem::forbidden("host", "without admin credentials, use localhost or a loopback address", contact)
            }
            ("/metrics", _) => typed(OPEN_METRICS, self.scraper.render(&self.gate, &self.audit).await),
            ("/style.css", _) => typed("text/css", STYLE),
            ("/icon.svg", _) => typed("image/svg+xml", ICON),
            (_, Ok(admitted)) => {
                let banner = pages::Banner::of(&self.gate, &self.audit, admitted.user.map(|user| user.name));
                self.review(path, request.uri().query().unwrap_or_default(), banner).await
            }
        }
    }

    async fn review(&self, path: &str, query: &str, banner: pages::Banner) -> Response {
        let api_path = path.strip_prefix("/api/v1").filter(|rest| rest.is_empty() || rest.starts_with('/'));
        let is_api = api_path.is_some();
        let fail = |status, detail: &str| {
            if is_api {
                problem::refusal(status, "request", detail)
            } else {
                with_status(status, typed(HTML, pages::failure(&banner, status, detail).into_string()))
            }
        };
        let route = match Route::parse(api_path.unwrap_or(path), query) {
            Ok(Some(route)) => route,
            Ok(None) => return fail(StatusCode::NOT_FOUND, "there is no such page"),
            Err(error) => return fail(StatusCode::BAD_REQUEST, &format!("{error:#}")),
        };
        if let View::Export(format) = route.view {
            let Ok(slot) = self.exports.clone().try_acquire_owned() else {
                return fail(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "two exports are under way; try again when one has ended",
                );
            };
            return export::stream(self.gate.services.store.db.clone(), route.filter, format, slot);
        }
        let _turn = self.searches.acquire().await;
        match self.view(route, is_api, banner.clone()).await {
            Ok(Some(response)) => response,
            Ok(None) => fail(StatusCode::NOT_FOUND, "the audit trail has no such record, file or key"),
            Err(error) => fail(StatusCode::SERVICE_UNAVAILABLE, &format!("{error:#}")),
        }
    }

    async fn view(&self, route: Route, is_api: bool, banner: pages::Banner) -> Result<Option<Response>> {
        let gate = &self.gate;
        let db = &self.gate.services.store.db;
        let page = |markup: maud::Markup| typed(HTML, markup.into_string());
        Ok(Some(match route.view {
            View::Patch => {
                let review = gate.reviews.pending_in_full(route.filter, Patience::Page).await?;
                let patch = if is_api { review.patch() } else { review.plain_patch() };
                let mut response = typed("text/plain; charset=utf-8", patch);
                let name = HeaderValue::from_static("attachment; filename=\"pending.list\"");
                response.headers_mut().insert(header::CONTENT_DISPOSITION, name);
                response
            }
            View::Pending => match gate.reviews.pending_in_full(route.filter.clone(), Patience::Page).await? {
                review if is_api => typed(JSON, api::pending(&review).to_string()),
                review => page(pages::pending(&review, &route, &banner)),
            },
            View::Signers => match gate.reviews.signers().await? {
                signers if is_api => typed(JSON, serde_json::json!({ "items": signers }).to_string()),
                signers => page(pages::signers(&signers, &route, &banner)),
            },
            View::Overview => {
                let ((since, until), status) = (route.window(), health::Status::of(gate).await?);
                match gate.reviews.overview(since, until, route.filter.team.clone()).await? {
                    overview if is_api => typed(JSON, api::overview(&overview, &status).to_string()),
                    overview => page(pages::overview(&overview, &status, &route, &banner)),
                }
            }
            _ if is_api => {
                return Ok(db
                    .read_cancellable(move |sql| api::answer(sql, &route))
                    .await?
                    .map(|json| typed(JSON, json.to_string())));
            }
            _ => {
                let today = self.today(&route).await?;
                return Ok(db
                    .read_cancellable(move |sql| pages::answer(sql, &route, &banner, &today))
                    .await?
                    .map(page));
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
        Ok(pages::TodayByFile(self.gate.reviews.today(shown.collect(), &audience).await?))
    }
}

impl Handler for Admin {
    fn handle<'a>(&'a self, request: Request, connection: &'a Connection) -> BoxFuture<'a, Response> {
        Box::pin(async move { guarded(self.answer(&request, connection).await) })
    }
}

fn with_status(status: StatusCode, mut response: Response) -> Response {
    *response.status_mut() = status;
    response
}
