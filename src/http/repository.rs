//! The Maven repository at `/maven2/`. A download starts here: this parses the path, asks the gate for the verdict,
//! records it in the audit trail, and sends the file or the error.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::Method;

use super::access::Admitted;
use super::file::{self, Opened};
use super::{Access, Connection, Handler, Misses, Request, Response, denials, problem};
use crate::gate::Gate;
use crate::gate::artifacts::{CachedVerdict, PermittedBody};
use crate::io::audit::{AuditWriter, Record, RequestKind, Requester, SerializedRequester};
use crate::pure::base::digest::{Checksum, Checksums};
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::{self, Artifact, Layout, MetadataKind, MetadataPath, Target};
use crate::pure::policy::{Audience, Decision};

/// How often a request starts again. A blob can be evicted or damaged between its verdict and its opening, and a
/// verdict can go stale while it is being recorded.
const ATTEMPTS: usize = 8;

pub struct Repository {
    pub gate: Arc<Gate>,
    pub audit: Arc<AuditWriter>,
    pub access: Arc<Access>,
    pub misses: Option<Arc<Misses>>,
}

/// One admitted request.
struct Exchange<'a> {
    gate: &'a Arc<Gate>,
    audit: &'a AuditWriter,
    misses: Option<&'a Misses>,
    request: &'a Request,
    connection: &'a Connection,
    who: Admitted,
    audience: Audience,
}

/// What a client can ask for about an artifact. All of these depend on the artifact's verdict.
#[derive(Clone, Copy, PartialEq)]
enum Resource {
    File,
    Signature,
    Bundle,
}

impl Handler for Repository {
    fn handle<'a>(&'a self, request: Request, connection: &'a Connection) -> BoxFuture<'a, Response> {
        Box::pin(self.respond(request, connection))
    }
}

impl Repository {
    async fn respond(&self, request: Request, connection: &Connection) -> Response {
        let who = match self.access.admit(connection.peer, request.headers()).await {
            Ok(who) => who,
            Err(refusal) => return refusal.response(self.gate.services.settings.policy.contact.as_deref()),
        };
        if request.method() != Method::GET && request.method() != Method::HEAD {
            return problem::read_only();
        }
        let audience = Audience {
            mode: who.user.as_ref().and_then(|user| user.mode).unwrap_or(self.gate.services.settings.mode),
            team: who.user.as_ref().and_then(|user| user.team.clone()),
        };
        let exchange = Exchange {
            gate: &self.gate,
            audit: &self.audit,
            misses: self.misses.as_deref(),
            request: &request,
            connection,
            who,
            audience,
        };
        let Some(path) = request.uri().path().strip_prefix("/maven2/") else {
            let page = Box::pin(denials::respond(&self.gate, &request, &exchange.who, &exchange.audience)).await;
            return page.unwrap_or_else(|| exchange.refuse(request.uri().path(), "the repository is at /maven2/"));
        };
        match exchange.cache_hit(path) {
            Some(response) => response,
            // Boxed, so that a cache hit does not pay for the size of this future.
            None => Box::pin(connection.interim.while_waiting(&request, exchange.route(path))).await,
        }
    }
}

impl Exchange<'_> {
    /// Answers from memory if it can. Verdicts are cached only under canonical paths, so a path that has one needs no
    /// parsing.
    fn cache_hit(&self, path: &str) -> Option<Response> {
        let now = self.gate.services.clock.now();
        let cached = self.gate.artifacts.cached(path, &self.audience, now)?;
        let body = cached.body.as_ref()?;
        let content = Opened::new(body.content())?;
        cached.try_record(self.audit, now, &self.requester(&cached, self.whole_file())).then(|| {
            self.gate.artifacts.count_use(body, now);
            self.send_artifact(&cached, body, content)
        })
    }

    async fn route(&self, path: &str) -> Response {
        let maven::Request { target, checksum } = match maven::Request::parse(path) {
            Ok(request) => request,
            Err(refusal) => return self.refuse(path, refusal),
        };
        let answer = match target {
            Target::Artifact(artifact) => self.artifact(&artifact, Resource::File, checksum).await,
            Target::Signature(artifact) => self.artifact(&artifact, Resource::Signature, checksum).await,
            Target::Bundle(artifact) => self.artifact(&artifact, Resource::Bundle, checksum).await,
            Target::Metadata(document) => self.document(&document, checksum).await,
            Target::Keys(folder) => self
                .gate
                .verifier
                .keys_file(folder)
                .await
                .map(|keys| keys.map(|keys| self.send_made("txt", keys.into(), checksum))),
        };
        match answer {
            Ok(response) => response.unwrap_or_else(problem::not_found),
            Err(outage) => {
                tracing::warn!(path, client = %self.who.client, "unavailable: {outage}");
                problem::outage(&outage, None)
            }
        }
    }

    async fn artifact(
        &self,
        artifact: &Artifact,
        resource: Resource,
        checksum: Option<Checksum>,
    ) -> Result<Option<Response>, Outage> {
        if artifact.layout() == Layout::Asf
            && !self.gate.services.upstreams.get()?.all.iter().any(|one| one.layout == Layout::Asf)
        {
            return Ok(Some(self.refuse(artifact.path(), "the path is in the ASF layout, which no upstream has")));
        }
        let kind = match (resource, checksum) {
            (Resource::File, None) => self.whole_file(),
            (Resource::File, Some(_)) => RequestKind::Checksum,
            (Resource::Signature | Resource::Bundle, _) => RequestKind::Signature,
        };
        let mut recorded = None::<Arc<CachedVerdict>>;
        let mut bundle = None;
        for _ in 0..ATTEMPTS {
            let Some(cached) = self.gate.artifacts.get(artifact, &self.audience).await else {
                // Gradle asks for a `.module` that most versions do not have.
                let is_expected = artifact.coordinates.extension == "module";
                self.misses.iter().filter(|_| !is_expected).for_each(|misses| misses.note_not_found(artifact.path()));
                return Ok(None);
            };
            let requester = self.requester(&cached, kind);
            let Some(body) = &cached.body else { return self.withhold(&cached, &requester).await.map(Some) };
            if kind == RequestKind::Download {
                self.gate.prefetcher.start(artifact, body, &self.audience);
            }
            let sha256 = body.checksums().sha256;
            if resource == Resource::Bundle && bundle.as_ref().is_none_or(|(of, _)| *of != sha256) {
                // The verdict may change during this wait, so the loop gets it again.
                bundle = Some((sha256, self.gate.artifacts.bundle(artifact, sha256).await?));
                continue;
            }
            let Some(content) = Opened::new(body.content()) else {
                self.gate.artifacts.invalidate(artifact.path());
                continue;
            };
            let is_recorded = recorded.as_ref().is_some_and(|earlier| earlier.agrees_with(&cached));
            if !is_recorded && self.gate.artifacts.is_verdict_current(&cached) {
                if !cached.try_record(self.audit, self.gate.services.clock.now(), &requester) {
                    self.commit(&cached, &requester).await?;
                }
                recorded = Some(cached.clone());
            }
            if !self.gate.artifacts.is_verdict_current(&cached) {
                continue;
            }
            return Ok(match (resource, checksum) {
                (Resource::Bundle, _) => {
                    bundle.and_then(|(_, json)| Some(self.send_made("json", json?.into(), checksum)))
                }
                (Resource::Signature, _) => {
                    body.signature().map(|signature| self.send_made("asc", signature.clone(), checksum))
                }
                (_, Some(checksum)) => Some(self.send_checksum(body.checksums(), checksum)),
                (_, None) => {
                    self.gate.artifacts.count_use(body, self.gate.services.clock.now());
                    Some(self.send_artifact(&cached, body, content))
                }
            });
        }
        Err(keeps_changing())
    }

    /// Answers a path that is not valid in a Maven repository. Clients probe for many such paths, so it is a plain 404.
    fn refuse(&self, path: &str, cause: impl std::fmt::Display) -> Response {
        tracing::info!(path = format!("{path:.1100}"), client = %self.who.client, "refused: {cause}");
        problem::not_found()
    }

    async fn withhold(&self, cached: &CachedVerdict, requester: &Arc<SerializedRequester>) -> Result<Response, Outage> {
        let (record, time) = self.commit(cached, requester).await?;
        let record = Record::new(Some(record), time, cached.verdict.clone(), requester.requester.clone());
        let contact = self.gate.services.settings.policy.contact.as_deref();
        Ok(cached.verdict.outage().map_or_else(
            || problem::denial(&record, &self.gate.verifier.remedy(&cached.verdict).unwrap_or_default(), contact),
            |outage| problem::outage(outage, Some(&record)),
        ))
    }

    async fn commit(
        &self,
        cached: &CachedVerdict,
        requester: &Arc<SerializedRequester>,
    ) -> Result<(i64, Time), Outage> {
        let time = self.gate.services.clock.now();
        let verdict = &cached.verdict;
        let record = cached.commit(self.audit, time, requester).await?;
        match verdict.decision {
            Decision::Allowed => tracing::debug!(record, path = verdict.path, client = %self.who.client, "allowed"),
            decision => {
                let path = &verdict.path;
                let reason = verdict.label();
                tracing::warn!(record, path, reason, client = %self.who.client, "{decision}: {}", verdict.cause());
            }
        }
        Ok((record, time))
    }

    async fn document(&self, document: &MetadataPath, checksum: Option<Checksum>) -> Result<Option<Response>, Outage> {
        for _ in 0..ATTEMPTS {
            let Some(found) = self.gate.metadata.get(document, self.audience.team.as_ref()).await? else {
                let is_metadata = document.kind == MetadataKind::Metadata;
                self.misses.iter().filter(|_| is_metadata).for_each(|misses| misses.note_not_found(document.path()));
                return Ok(None);
            };
            if let (Some(misses), Some(versions)) = (self.misses, &found.hidden) {
                misses.note_hidden(document.path(), versions);
            }
            if let Some(checksum) = checksum {
                return Ok(Some(self.send_checksum(&found.checksums, checksum)));
            }
            if let Some(content) = Opened::new(&found.content) {
                let headers = file::headers(document.path(), &found.checksums, None);
                return Ok(Some(file::send(self.request, self.connection, headers, content)));
            }
            self.gate.metadata.invalidate(document.path());
        }
        Err(keeps_changing())
    }

    fn send_artifact(&self, cached: &CachedVerdict, body: &PermittedBody, content: Opened) -> Response {
        let headers = body.headers.get_or_init(|| file::headers(&cached.verdict.path, body.checksums(), body.modified));
        file::send(self.request, self.connection, headers.clone(), content)
    }

    fn send_made(&self, extension: &str, bytes: Bytes, checksum: Option<Checksum>) -> Response {
        match checksum {
            Some(checksum) => self.send_checksum(&Checksums::of(&bytes), checksum),
            None => file::send_made(self.request, self.connection, extension, bytes),
        }
    }

    fn send_checksum(&self, checksums: &Checksums, kind: Checksum) -> Response {
        file::send_made(self.request, self.connection, "txt", checksums.get(kind).into())
    }

    fn whole_file(&self) -> RequestKind {
        if self.request.method() == Method::HEAD { RequestKind::Head } else { RequestKind::Download }
    }

    fn requester(&self, cached: &CachedVerdict, kind: RequestKind) -> Arc<SerializedRequester> {
        let requester = Requester {
            client: Some(self.who.client),
            user: self.who.user.as_ref().map(|user| user.name.clone()),
            team: self.audience.team.clone(),
            request: Some(kind),
            map: Some(cached.map),
        };
        let mut last = self.connection.last_requester.lock();
        match &*last {
            Some(serialized) if serialized.requester == requester => serialized.clone(),
            _ => last.insert(SerializedRequester::new(requester)).clone(),
        }
    }
}

fn keeps_changing() -> Outage {
    Outage::new("the cached file, its keys or the keys map keep changing while it is checked")
}
