//! The requests that change something: adding a stored line and taking one back, through the API or a page's form.

use anyhow::Result;
use hyper::header::{self, HeaderMap, HeaderValue};
use hyper::{Method, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::{Admin, JSON, with_status};
use crate::http::access::Admitted;
use crate::http::html::typed;
use crate::http::{Request, Response, problem, request_body};
use crate::io::audit::{BadFilter, Requester};
use crate::pure::base::text::quoted;
use crate::pure::keysmap::stored::StoredLine;
use crate::pure::review::ruling::{Refusal, Ruling, Subject, reason_from};

const MAX_BODY: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) enum Write {
    Add,
    TakeBack(i64),
}

/// Why a request has changed nothing.
pub(super) struct Failure(pub StatusCode, pub String);

/// A request's body, from JSON or from a form.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    line: String,
    reason: String,
    until: Option<String>,
    team: Option<String>,
    confirmed: bool,
    #[serde(skip)]
    items: Vec<String>,
    #[serde(skip)]
    action: String,
}

impl Write {
    /// `path` is below `/api/v1` for the API. A form cannot send DELETE.
    pub fn parse(method: &Method, path: &str, is_api: bool) -> Option<Self> {
        let removal = if is_api { Method::DELETE } else { Method::POST };
        match path.trim_end_matches('/').strip_prefix("/lines")? {
            "" => (method == Method::POST).then_some(Self::Add),
            // No line has the ID 0.
            id => (method == removal).then_some(Self::TakeBack(id.strip_prefix('/')?.parse().unwrap_or(0))),
        }
    }
}

impl Admin {
    pub(super) async fn write(
        &self,
        write: Write,
        is_api: bool,
        request: Request,
        who: &Admitted,
    ) -> Result<Response, Failure> {
        if !self.access.is_reviewer(who) {
            return Err(Failure(StatusCode::FORBIDDEN, "only those in admin.reviewers may decide".into()));
        }
        if self.is_cross_site(request.headers()) {
            let detail = "the request comes from another site; behind a proxy, set admin.public_url";
            return Err(Failure(StatusCode::FORBIDDEN, detail.into()));
        }
        let fields = self.read_fields(write, is_api, request).await?;
        let reason = reason_from(&fields.reason)?;
        let user = who.user.as_ref().map(|user| user.name.clone());
        let reviewer = Requester { client: Some(who.client), user, ..Requester::default() };
        match write {
            Write::Add => {
                let added = self.gate.reviews.store_lines(&self.ruling(fields, reason, is_api)?, &reviewer).await??;
                Ok(if is_api { created(&added) } else { self.see_other(&format!("/lines?added={}", added.len())) })
            }
            Write::TakeBack(id) if self.gate.reviews.take_back(id, reason, reviewer).await? => {
                Ok(if is_api { problem::bare(StatusCode::NO_CONTENT) } else { self.see_other("/lines") })
            }
            Write::TakeBack(_) => Err(Failure(StatusCode::NOT_FOUND, "there is no such stored line".into())),
        }
    }

    /// Every current browser says where a request comes from. A request that does not is no browser's.
    fn is_cross_site(&self, headers: &HeaderMap) -> bool {
        let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        if let Some(site) = text("sec-fetch-site") {
            return site != "same-origin";
        }
        let Some(origin) = text("origin") else { return false };
        let is_public = self.public_url.as_ref().is_some_and(|url| url.origin().ascii_serialization() == origin);
        let is_own = origin.split_once("://").is_some_and(|(_, host)| Some(host) == text("host"));
        !is_public && !is_own
    }

    async fn read_fields(&self, write: Write, is_api: bool, request: Request) -> Result<Fields, Failure> {
        let (head, body) = request.into_parts();
        let time_limit = self.gate.services.settings.limits.header_time.0;
        let body =
            request_body::read(body, MAX_BODY, time_limit).await.map_err(|(status, detail)| Failure(status, detail))?;
        if !is_api {
            return Ok(Fields::of_form(&body));
        }
        if body.is_empty() && matches!(write, Write::TakeBack(_)) {
            return Ok(Fields::default());
        }
        let kind = head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
        if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(JSON)) {
            return Err(Failure(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("the Content-Type must be {JSON}")));
        }
        serde_json::from_slice(&body).map_err(|error| Failure(StatusCode::BAD_REQUEST, format!("the body: {error}")))
    }

    fn ruling(&self, fields: Fields, reason: String, is_api: bool) -> Result<Ruling, Refusal> {
        let team = fields.team.map(|name| name.parse()).transpose().map_err(Refusal::Invalid)?;
        if let Some(team) = team.as_ref().filter(|team| !self.gate.services.teams.lock().contains(team)) {
            return Err(Refusal::Invalid(format!("no client has the team {}", quoted(&team.to_string()))));
        }
        let until = fields.until.map(|date| date.parse()).transpose().map_err(Refusal::Invalid)?;
        let subject = match (is_api, fields.action.as_str()) {
            (true, _) if fields.line.trim().is_empty() => return Err(Refusal::Invalid("a line is needed".into())),
            (true, _) => Subject::Line(fields.line),
            (false, "allow") => Subject::Allow(fields.items),
            (false, "deny") => Subject::Deny(fields.items),
            (false, _) => return Err(Refusal::Invalid("press Allow or Deny".into())),
        };
        Ok(Ruling { subject, reason, team, until, is_confirmed: fields.confirmed })
    }

    fn see_other(&self, path: &str) -> Response {
        let mut response = problem::bare(StatusCode::SEE_OTHER);
        let location = HeaderValue::try_from(format!("{}{path}", self.prefix()));
        response.headers_mut().extend(location.ok().map(|location| (header::LOCATION, location)));
        response
    }
}

fn created(added: &[StoredLine]) -> Response {
    with_status(StatusCode::CREATED, typed(JSON, json!(added.first()).to_string()))
}

impl Fields {
    fn of_form(body: &[u8]) -> Self {
        let mut fields = Self::default();
        // A form sends an empty field for "everyone" and "for good". In JSON, an empty one is a mistake.
        for (name, value) in url::form_urlencoded::parse(body).into_owned().filter(|(_, value)| !value.is_empty()) {
            match name.as_str() {
                "item" => fields.items.push(value),
                "action" => fields.action = value,
                "reason" => fields.reason = value,
                "team" => fields.team = Some(value),
                "until" => fields.until = Some(value),
                "confirmed" => fields.confirmed = value == "true",
                _ => {}
            }
        }
        fields
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(detail) => Self(StatusCode::BAD_REQUEST, detail),
            Refusal::Conflict(detail) => Self(StatusCode::CONFLICT, detail),
        }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        let status = if error.is::<BadFilter>() { StatusCode::BAD_REQUEST } else { StatusCode::SERVICE_UNAVAILABLE };
        Self(status, format!("{error:#}"))
    }
}
