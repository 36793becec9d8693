//! The HTTP client for one upstream or key server: credentials, bounded retries, redirects, and pauses.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use base64::Engine;
use futures_util::future::{OptionFuture, join};
use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio::time::{Instant, sleep, timeout};
use url::Url;

use super::cookies::Cookies;
use super::health::{HealthTracker, ServerHealth};
use super::refusal::{MAX_NOT_FOUND_BODY, hidden_outage, other_gates_cause, retry_after};
use super::restraint::{Refusal, Restraint, SHORT_PAUSE};
use super::{Fetched, Method, Net, OutgoingRequest, Reply, coding, header_text, page, root_cause};
use crate::io::disk::Staging;
use crate::io::runtime::metrics::Peers;
use crate::pure::base::outage::{Outage, OutageKind};

/// Every response of sealgate has this header, so a gate can tell when its upstream is another gate.
pub const GATE_HEADER: &str = "x-sealgate";
const MAX_REDIRECTS: usize = 5;

pub struct Endpoint {
    net: Arc<Net>,
    staging: Staging,
    /// The server's address without credentials or query, so it is safe to show.
    base: Url,
    secrets: Mutex<Secrets>,
    restraint: Restraint,
    is_a_gate: AtomicBool,
    closes_connections: AtomicBool,
    health: HealthTracker,
}

/// The credentials for a server, which can be replaced while it is in use.
#[derive(Clone)]
struct Secrets {
    /// These go only to the scheme, host and port of the server's own address.
    headers: HeaderMap,
    /// The query of the server's address, which may hold a token.
    query: Option<String>,
}

enum Failure {
    Transient(Outage),
    Final(Outage),
}

impl Endpoint {
    /// A user name and password in `address` become Basic credentials.
    pub fn new(net: &Arc<Net>, staging: &Staging, address: &str, metrics: &Peers) -> Result<Self> {
        // The address may hold a password, so no message quotes it.
        let mut base = Url::parse(address.trim()).map_err(|error| anyhow!("not a URL ({error})"))?;
        ensure!(matches!(base.scheme(), "http" | "https"), "the URL must start with https:// or http://");
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let user = decode(base.username());
        let password = decode(base.password().unwrap_or_default());
        let _ = (base.set_username(""), base.set_password(None));
        let secrets = Mutex::new(Secrets { headers: HeaderMap::new(), query: base.query().map(str::to_owned) });
        base.set_query(None);
        let endpoint = Self {
            net: net.clone(),
            staging: staging.clone(),
            restraint: Restraint::new(name_of(&base)),
            health: HealthTracker::new(name_of(&base), metrics),
            base,
            secrets,
            is_a_gate: false.into(),
            closes_connections: false.into(),
        };
        if user.is_empty() && password.is_empty() { Ok(endpoint) } else { endpoint.with_password(&user, &password) }
    }

    pub fn with_password(self, user: &str, password: &str) -> Result<Self> {
        let encoded = base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}"));
        self.with_header("authorization", &format!("Basic {encoded}"))
    }

    pub fn with_header(mut self, name: &str, secret: &str) -> Result<Self> {
        // A name that is not valid may be a whole header with its secret, so no message quotes it.
        let name = HeaderName::try_from(name.trim()).map_err(|_| anyhow!("a header's name is not valid"))?;
        let mut value = HeaderValue::from_str(secret.trim())
            .map_err(|_| anyhow!("the value for {name} has a control character"))?;
        value.set_sensitive(true);
        self.secrets.get_mut().headers.insert(name, value);
        Ok(self)
    }

    /// Makes stored pauses apply only under this reading of the server's statuses, since another may not have paused.
    pub fn with_missing_statuses(mut self, missing: &[u16]) -> Self {
        self.restraint.stored_as = format!("{} {missing:?}", self.name());
        self
    }

    /// Takes over the credentials of another endpoint for the same address.
    pub fn adopt_credentials(&self, other: &Self) {
        let secrets = other.secrets.lock().clone();
        *self.secrets.lock() = secrets;
    }

    /// The address, with no credentials, query or final slash.
    pub fn name(&self) -> &str {
        name_of(&self.base)
    }

    pub fn health(&self) -> ServerHealth {
        self.health.health()
    }

    pub fn is_a_gate(&self) -> bool {
        self.is_a_gate.load(Ordering::Relaxed)
    }

    pub fn is_paused(&self) -> bool {
        !self.restraint.remaining().is_zero()
    }

    /// How long a request that is made now would wait before it is sent.
    pub fn pause_to_wait_out(&self) -> Duration {
        Some(self.restraint.remaining()).filter(|left| *left <= SHORT_PAUSE).unwrap_or_default()
    }

    pub fn is_encrypted(&self) -> bool {
        self.base.scheme() == "https"
    }

    /// Whether the server's last answer ended its connection, so that the next request needs a new one.
    pub fn closes_connections(&self) -> bool {
        self.closes_connections.load(Ordering::Relaxed)
    }

    pub async fn get(&self, outgoing: OutgoingRequest<'_>) -> Result<Reply, Outage> {
        self.get_with(outgoing, || std::future::ready(())).await
    }

    /// Like [`Self::get`], and awaits `before_retry` each time that the request is sent again.
    pub async fn get_with<F: Future<Output = ()>>(
        &self,
        outgoing: OutgoingRequest<'_>,
        before_retry: impl Fn() -> F,
    ) -> Result<Reply, Outage> {
        let mut url = match outgoing.path {
            "" => self.base.clone(),
            path => Url::parse(&format!("{}/{path}", self.name())).map_err(|error| Outage::new(error.to_string()))?,
        };
        if let Some(secret) = &self.secrets.lock().query {
            url.set_query(Some(&url.query().map_or_else(|| secret.clone(), |own| format!("{own}&{secret}"))));
        }
        let place = &url[..url::Position::AfterPath];
        let settings = &self.net.settings;
        let deadline = if outgoing.is_artifact { settings.download_time.0 } else { settings.timeout.0 * 3 };
        let mut attempts = 0;
        loop {
            self.restraint.wait(self.net.pauses()).await?;
            let late = |_| Err(Failure::Final(Outage::new(format!("{place} took too long to arrive"))));
            let failure = match timeout(deadline, self.attempt(&url, place, &outgoing)).await.unwrap_or_else(late) {
                Ok(reply) => {
                    self.health.note_success();
                    if !matches!(reply, Reply::HeadRefused) {
                        self.restraint.note_answer();
                    }
                    return Ok(reply);
                }
                Err(failure) => failure,
            };
            let (Failure::Transient(outage) | Failure::Final(outage)) = &failure;
            self.health.note_failure(outage);
            match failure {
                Failure::Transient(_) if attempts < settings.retries => attempts += 1,
                Failure::Transient(outage) | Failure::Final(outage) => return Err(outage),
            }
            sleep(Duration::from_millis(fastrand::u64(50..100) << attempts.min(4))).await;
            before_retry().await;
        }
    }

    /// Counts a response that arrived whole but could not be used, and returns it as an outage.
    pub fn unusable(&self, message: String) -> Outage {
        let outage = Outage::new(message);
        self.health.note_failure(&outage);
        outage
    }

    /// Fails if a web page came in place of the file.
    pub fn refuse_page(&self, fetched: &Fetched) -> Result<(), Outage> {
        let label = fetched.headers.get(header::CONTENT_TYPE).map(|label| label.as_bytes().to_ascii_lowercase());
        if page::is_web_page(fetched.body.start(), label.is_some_and(|label| label.starts_with(b"text/html"))) {
            Err(self.unusable(format!("{} is a web page, not the file; is a firewall in the way?", fetched.place)))
        } else {
            Ok(())
        }
    }

    async fn attempt(&self, url: &Url, file: &str, outgoing: &OutgoingRequest<'_>) -> Result<Reply, Failure> {
        let started = Instant::now();
        let mut body = self.staging.spool();
        let prepare = OptionFuture::from(outgoing.is_artifact.then(|| body.prepare()));
        let mut response = join(self.follow(url.clone(), file, outgoing), prepare).await.0?;
        let place = &self.place_of(file, response.url());
        let is_elsewhere = response.url().origin() != self.base.origin();
        self.health.note_latency(started.elapsed());
        self.is_a_gate.fetch_or(response.headers().contains_key(GATE_HEADER), Ordering::Relaxed);
        self.closes_connections.store(ends_its_connection(&response), Ordering::Relaxed);
        match response.status() {
            StatusCode::OK => {}
            StatusCode::NOT_FOUND | StatusCode::GONE => return self.not_found(place, response).await,
            StatusCode::NOT_MODIFIED if !outgoing.headers.is_empty() => return Ok(Reply::NotModified),
            // A status that asks for a retry, or another gate's denial, does not mean that the file is missing.
            status
                if outgoing.missing.contains(&status.as_u16())
                    && retry_after(response.headers()).is_none()
                    && other_gates_cause(&response).is_none() =>
            {
                return Ok(Reply::Missing);
            }
            status if outgoing.method == Method::Head && [400, 403, 405, 501].contains(&status.as_u16()) => {
                return Ok(Reply::HeadRefused);
            }
            _ => return Err(self.refusal(place, outgoing.path, &response, started).await),
        }
        let check_size = |size: u64| {
            if size > outgoing.limit.0 {
                Err(Failure::Final(Outage::too_large(place, outgoing.limit_setting, outgoing.limit)))
            } else {
                Ok(())
            }
        };
        if outgoing.method != Method::Get {
            return Ok(Reply::Found(Box::new(Fetched {
                body,
                headers: response.headers().clone(),
                place: place.into(),
                is_elsewhere,
            })));
        }
        check_size(response.content_length().unwrap_or(0))?;
        while let Some(chunk) = self.with_timeout(place, response.chunk()).await? {
            check_size(body.len() + chunk.len() as u64)?;
            body.write(&chunk).await.map_err(|error| Failure::Final(error.into()))?;
        }
        let headers = std::mem::take(response.headers_mut());
        let body = coding::decode(&self.staging, body, &headers, file, outgoing.limit).await.map_err(Failure::Final)?;
        check_size(body.len())?;
        Ok(Reply::Found(Box::new(Fetched { body, headers, place: place.to_owned(), is_elsewhere })))
    }

    /// A 404 means that the file is missing, unless its text says that the server could not reach its own remote.
    async fn not_found(&self, place: &str, mut response: reqwest::Response) -> Result<Reply, Failure> {
        let mut body = Vec::new();
        while body.len() < MAX_NOT_FOUND_BODY
            && let Some(chunk) = self.with_timeout(place, response.chunk()).await?
        {
            body.extend_from_slice(&chunk);
        }
        match hidden_outage(&response, &body) {
            Some(words) => Err(Failure::Final(Outage::new(format!("{place} answered 404 with \"{words}\"")))),
            None => Ok(Reply::Missing),
        }
    }

    async fn follow(
        &self,
        mut url: Url,
        place: &str,
        outgoing: &OutgoingRequest<'_>,
    ) -> Result<reqwest::Response, Failure> {
        let client = self.net.client().map_err(|error| Failure::Final(error.into()))?;
        let dead_end = |cause: &str| Failure::Final(Outage::new(format!("{place} redirects {cause}")));
        let mut cookies = Cookies::default();
        for _ in 0..=MAX_REDIRECTS {
            let method = if outgoing.method == Method::Head { hyper::Method::HEAD } else { hyper::Method::GET };
            let request = client.request(method, url.clone()).headers(self.headers_for(&url, outgoing, &cookies));
            let response = self.with_timeout(&self.place_of(place, &url), request.send()).await?;
            cookies.store(&url, response.headers());
            if !matches!(response.status().as_u16(), 301..=303 | 307 | 308) {
                return Ok(response);
            }
            let location = header_text(response.headers(), header::LOCATION);
            let next = location.and_then(|location| url.join(location).ok()).ok_or_else(|| dead_end("to nowhere"))?;
            if next.scheme() != "https" && next.scheme() != url.scheme() {
                return Err(dead_end("to an unencrypted address"));
            }
            url = next;
        }
        Err(dead_end("in a loop"))
    }

    /// Names a file for messages, with the host that a redirect has led to. That address's path may hold a token.
    fn place_of(&self, file: &str, reached: &Url) -> String {
        if reached.origin() == self.base.origin() {
            return file.to_owned();
        }
        format!("{} (where {file} redirects)", reached.origin().ascii_serialization())
    }

    fn headers_for(&self, url: &Url, outgoing: &OutgoingRequest, cookies: &Cookies) -> HeaderMap {
        let mut headers =
            if url.origin() == self.base.origin() { self.secrets.lock().headers.clone() } else { HeaderMap::new() };
        headers.extend(outgoing.headers.clone());
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        let configured = header_text(&headers, header::COOKIE).map(str::to_owned);
        let pairs: Vec<String> = configured.into_iter().chain(cookies.pairs_for(url)).collect();
        if let Some(value) = HeaderValue::try_from(pairs.join("; ")).ok().filter(|value| !value.is_empty()) {
            headers.insert(header::COOKIE, value);
        }
        headers
    }

    /// Applies `network.timeout` to one step. A timeout is not retried, as the client would have given up by then.
    async fn with_timeout<T>(&self, place: &str, step: impl Future<Output = reqwest::Result<T>>) -> Result<T, Failure> {
        let time_limit = self.net.settings.timeout.0;
        let silent = || {
            Failure::Final(Outage::new(format!("{place} was silent for {}", humantime::format_duration(time_limit))))
        };
        timeout(time_limit, step).await.map_err(|_| silent())?.map_err(|error| {
            if error.is_timeout() {
                silent()
            } else {
                Failure::Transient(Outage::new(format!("cannot fetch {place}: {}", root_cause(error))))
            }
        })
    }

    async fn refusal(&self, place: &str, path: &str, response: &reqwest::Response, sent: Instant) -> Failure {
        let status = response.status();
        let cause = other_gates_cause(response);
        let asked = retry_after(response.headers()).filter(|it| !it.is_zero());
        let is_own_403 =
            status == StatusCode::FORBIDDEN && cause.is_none() && response.url().origin() == self.base.origin();
        let refusal = Refusal { status, retry_after: asked, forbidden: is_own_403.then_some(path), sent };
        self.restraint.note_refusal(&refusal, self.net.pauses()).await;

        let cause = cause.map(|cause| format!(":{cause}")).unwrap_or_default();
        let mut outage = Outage::new(format!("{place} answered {status}{cause}"));
        let left = self.restraint.remaining();
        if !left.is_zero() {
            outage.kind = OutageKind::Temporary(left);
        }
        let is_worth_a_retry = if asked.is_some() { left <= SHORT_PAUSE } else { status.is_server_error() };
        if is_worth_a_retry { Failure::Transient(outage) } else { Failure::Final(outage) }
    }
}

fn ends_its_connection(response: &reqwest::Response) -> bool {
    match header_text(response.headers(), header::CONNECTION) {
        Some(option) => option.eq_ignore_ascii_case("close"),
        None => response.version() == hyper::Version::HTTP_10,
    }
}

fn name_of(base: &Url) -> &str {
    base[..url::Position::AfterPath].trim_end_matches('/')
}
