//! The repository at `/maven2/`.

use std::sync::Arc;

use bytes::Bytes;
use hyper::Method;

use super::access::Admitted;
use super::file::{self, Opened};
use super::{Access, Connection, Handler, Request, Response, problem};
use crate::gate::{Gate, Release, Ruling};
use crate::io::trail::{Record, RequestKind, Trail, Visit, Visitor};
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::{self, Artifact, Checksum, Document, Layout, Target};
use crate::pure::policy::Decision;

/// A blob can be evicted or damaged between its ruling and its opening. It is then fetched again.
const ATTEMPTS: usize = 3;

pub struct Repository {
    pub gate: Arc<Gate>,
    pub trail: Arc<Trail>,
    pub access: Access,
}

/// One admitted request.
struct Exchange<'a> {
    gate: &'a Arc<Gate>,
    trail: &'a Trail,
    request: &'a Request,
    connection: &'a Connection,
    who: Admitted,
}

impl Handler for Repository {
    async fn handle(&self, request: Request, connection: &Connection) -> Response {
        let who = match self.access.admit(connection.peer, request.headers()).await {
            Ok(who) => who,
            Err(refusal) => return refusal.response(),
        };
        if request.method() != Method::GET && request.method() != Method::HEAD {
            return problem::read_only();
        }
        let Some(path) = request.uri().path().strip_prefix("/maven2/") else { return problem::not_found() };
        let exchange = Exchange { gate: &self.gate, trail: &self.trail, request: &request, connection, who };
        match exchange.cache_hit(path) {
            Some(response) => response,
            // Boxed, so that a cache hit does not pay for the size of this future.
            None => Box::pin(exchange.route(path)).await,
        }
    }
}

impl Exchange<'_> {
    /// Rulings are kept under canonical paths only, so a path that finds one needs no parsing.
    fn cache_hit(&self, path: &str) -> Option<Response> {
        let now = Time::now();
        let ruling = self.gate.remembered(path, now)?;
        let release = ruling.release.as_ref()?;
        let content = Opened::new(release.content())?;
        ruling.try_note(self.trail, now, &self.visitor(&ruling, self.whole_file())).then(|| {
            self.gate.note_use(release, now);
            self.send_artifact(&ruling, release, content)
        })
    }

    async fn route(&self, path: &str) -> Response {
        let Some(maven::Request { target, checksum }) = maven::Request::parse(path) else {
            return problem::not_found();
        };
        let answer = match target {
            Target::Artifact(artifact) => {
                self.artifact(&artifact, checksum.map_or(self.whole_file(), |_| RequestKind::Checksum), checksum).await
            }
            Target::Signature(artifact) => self.artifact(&artifact, RequestKind::Signature, checksum).await,
            Target::Document(document) => self.document(&document, checksum).await,
            Target::Keys(folder) => self
                .gate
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
        kind: RequestKind,
        checksum: Option<Checksum>,
    ) -> Result<Option<Response>, Outage> {
        if artifact.layout() == Layout::Asf
            && !self.gate.services.upstreams()?.all.iter().any(|one| one.layout == Layout::Asf)
        {
            return Ok(None);
        }
        for _ in 0..ATTEMPTS {
            let Some(ruling) = self.gate.rule(artifact).await else { return Ok(None) };
            let visitor = self.visitor(&ruling, kind);
            let Some(release) = &ruling.release else { return self.withhold(&ruling, &visitor).await.map(Some) };
            let Some(content) = Opened::new(release.content()) else {
                self.gate.forget(artifact.path());
                continue;
            };
            if !ruling.try_note(self.trail, Time::now(), &visitor) {
                self.commit(&ruling, &visitor).await?;
            }
            return Ok(match (kind, checksum) {
                (RequestKind::Signature, _) => {
                    release.signature().map(|signature| self.send_made("asc", signature.clone(), checksum))
                }
                (_, Some(checksum)) => Some(self.send_checksum(release.checksums(), checksum)),
                (_, None) => {
                    self.gate.note_use(release, Time::now());
                    Some(self.send_artifact(&ruling, release, content))
                }
            });
        }
        Err(keeps_changing())
    }

    async fn withhold(&self, ruling: &Ruling, visitor: &Arc<Visitor>) -> Result<Response, Outage> {
        let (record, time) = self.commit(ruling, visitor).await?;
        let entry = Record::new(Some(record), time, ruling.item.clone(), visitor.visit.clone());
        Ok(ruling
            .outage
            .as_ref()
            .map_or_else(|| problem::denial(&entry), |outage| problem::outage(outage, Some(&entry))))
    }

    async fn commit(&self, ruling: &Ruling, visitor: &Arc<Visitor>) -> Result<(i64, Time), Outage> {
        let (time, item) = (Time::now(), &ruling.item);
        let record = ruling.commit(self.trail, time, visitor).await?;
        match item.decision {
            Decision::Allowed => tracing::debug!(record, path = item.path, client = %self.who.client, "allowed"),
            decision => {
                let (path, reason) = (&item.path, item.label());
                tracing::warn!(record, path, reason, client = %self.who.client, "{decision}: {}", item.cause());
            }
        }
        Ok((record, time))
    }

    async fn document(&self, document: &Document, checksum: Option<Checksum>) -> Result<Option<Response>, Outage> {
        for _ in 0..ATTEMPTS {
            let Some(found) = self.gate.document(document).await? else { return Ok(None) };
            if let Some(checksum) = checksum {
                return Ok(Some(self.send_checksum(&found.checksums, checksum)));
            }
            if let Some(content) = Opened::new(&found.content) {
                let headers = file::headers(document.path(), &found.checksums, None);
                return Ok(Some(file::send(self.request, self.connection, headers, content)));
            }
            self.gate.forget(document.path());
        }
        Err(keeps_changing())
    }

    fn send_artifact(&self, ruling: &Ruling, release: &Release, content: Opened) -> Response {
        let headers =
            release.headers.get_or_init(|| file::headers(&ruling.item.path, release.checksums(), release.modified));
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

    fn visitor(&self, ruling: &Ruling, kind: RequestKind) -> Arc<Visitor> {
        let visit = Visit {
            client: Some(self.who.client),
            user: self.who.user.clone(),
            request: Some(kind),
            map: Some(ruling.map),
        };
        let mut last = self.connection.last_visitor.lock();
        match &*last {
            Some(visitor) if visitor.visit == visit => visitor.clone(),
            _ => last.insert(Visitor::new(visit)).clone(),
        }
    }
}

fn keeps_changing() -> Outage {
    Outage::new("the cached file changes on disk as soon as it is fetched")
}
