//! A repository and HKP key server on loopback that can misbehave.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::{HeaderMap, Request, Response, Version};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use super::{Authority, RUNTIME, Signer, digest};

pub struct Origin {
    pub url: String,
    state: Arc<Mutex<State>>,
    stop: CancellationToken,
}

#[derive(Clone, Debug)]
pub enum Fault {
    Stall,
    Reset,
    Truncate,
    RedirectLoop,
    RedirectTo(String),
    /// Sets the cookie `pass=1` and redirects back, until the request has it.
    NeedsCookie,
    Status(u16),
    /// A 404 with this reason phrase and this body.
    NotFound(&'static str, &'static str),
    RetryAfter(u16, u64),
    /// Answers a HEAD with this status, and a GET normally.
    RefusesHead(u16),
    WebPage,
    /// Answers a GET with 403, and takes a PUT.
    Unreadable,
    /// Takes a PUT with this `Authorization` header, and answers any other PUT with 401.
    TakesUploadsFrom(&'static str),
    /// Answers with this status, and names the path, if the function refuses the request's body.
    RefusesBody(u16, fn(&[u8]) -> bool),
    /// Sends the file with no length.
    Chunked,
    /// Sends the file, and ends the connection.
    Closes,
    /// Answers normally, once the token is cancelled.
    Hold(CancellationToken),
}

#[derive(Clone)]
pub struct Seen {
    /// The path without its first slash. For a key lookup it is `pks/` and the key ID.
    pub path: String,
    pub is_head: bool,
    pub headers: HeaderMap,
    pub version: Version,
    pub time: Instant,
    pub connection: u16,
    pub body: Bytes,
}

type Generator = Box<dyn Fn(&str) -> Option<Bytes> + Send>;

#[derive(Default)]
struct State {
    files: HashMap<String, Bytes>,
    fallback: Option<Generator>,
    /// Extra response headers, by path.
    labels: HashMap<String, HeaderMap>,
    /// Each fault with the path ending that it applies to.
    faults: Vec<(String, Fault)>,
    seen: Vec<Seen>,
    /// Woken by each request, once its answer is settled.
    news: Arc<tokio::sync::Notify>,
    delay: Duration,
    sends_checksums: bool,
}

type Body = BoxBody<Bytes, io::Error>;

impl Origin {
    pub fn new() -> Self {
        Self::start(None)
    }

    /// Offers HTTP/2 and HTTP/1.1.
    pub fn with_tls(authority: &Authority) -> Self {
        Self::start(Some(authority.acceptor()))
    }

    fn start(tls: Option<tokio_rustls::TlsAcceptor>) -> Self {
        let listener = RUNTIME.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http{}://{}", if tls.is_some() { "s" } else { "" }, listener.local_addr().unwrap());
        let (state, stop) = (Arc::<Mutex<State>>::default(), CancellationToken::new());
        let origin = Self { url, state: state.clone(), stop: stop.clone() };
        RUNTIME.spawn(stop.clone().run_until_cancelled_owned(async move {
            while let Ok((stream, peer)) = listener.accept().await {
                let (state, tls) = (state.clone(), tls.clone());
                stream.set_nodelay(true).unwrap();
                tokio::spawn(stop.clone().run_until_cancelled_owned(async move {
                    match tls {
                        Some(tls) => converse(tls.accept(stream).await.ok()?, state, peer.port()).await,
                        None => converse(stream, state, peer.port()).await,
                    }
                }));
            }
        }));
        origin
    }

    pub fn put(&self, path: &str, content: impl Into<Bytes>) {
        self.state.lock().files.insert(path.into(), content.into());
    }

    pub fn date(&self, path: &str, last_modified: &str) {
        self.label(path, "last-modified", last_modified);
    }

    pub fn label(&self, path: &str, name: &'static str, value: &str) {
        self.state.lock().labels.entry(path.into()).or_default().insert(name, value.parse().unwrap());
    }

    pub fn remove(&self, path: &str) {
        self.state.lock().files.remove(path);
    }

    pub fn publish(&self, path: &str, content: &[u8], signer: &Signer) {
        self.put(path, content.to_vec());
        self.put(&format!("{path}.asc"), signer.sign(content));
    }

    /// Answers lookups of the signer's keys with `answer`.
    pub fn put_key(&self, signer: &Signer, answer: impl Into<Bytes>) {
        let answer = answer.into();
        signer.key_ids().iter().for_each(|id| self.put(&format!("pks/{id}"), answer.clone()));
    }

    pub fn fall_back_on(&self, generate: impl Fn(&str) -> Option<Bytes> + Send + 'static) {
        self.state.lock().fallback = Some(Box::new(generate));
    }

    pub fn serve_folder(&self, folder: &Path) {
        let folder = PathBuf::from(folder);
        self.fall_back_on(move |path| std::fs::read(folder.join(path)).ok().map(Bytes::from));
    }

    /// Behaves like a distant repository that sends `X-Checksum-Sha1`.
    pub fn move_away(&self, delay: Duration) {
        let mut state = self.state.lock();
        (state.delay, state.sends_checksums) = (delay, true);
    }

    /// Applies to every path with this ending, until [`Self::heal`].
    pub fn fail(&self, ending: &str, fault: Fault) {
        self.state.lock().faults.insert(0, (ending.into(), fault));
    }

    pub fn hold(&self, ending: &str) -> CancellationToken {
        let release = CancellationToken::new();
        self.fail(ending, Fault::Hold(release.clone()));
        release
    }

    pub fn heal(&self) {
        self.state.lock().faults.clear();
    }

    pub fn shut_down(&self) {
        self.stop.cancel();
    }

    /// For a long run, whose requests would fill the memory.
    pub fn forget_requests(&self) {
        self.state.lock().seen.clear();
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.state.lock().seen.clone()
    }

    /// Waits until `count` requests have had a path with this ending. The deadline only ends a failing test.
    pub async fn asked(&self, ending: &str, count: usize) {
        let news = self.state.lock().news.clone();
        while let Some(next) = Some(news.notified()).filter(|_| self.hits(ending) < count) {
            tokio::time::timeout(Duration::from_secs(60), next)
                .await
                .unwrap_or_else(|_| panic!("{ending} was not asked for"));
        }
    }

    /// The count of requests whose path has this ending.
    pub fn hits(&self, ending: &str) -> usize {
        self.state.lock().seen.iter().filter(|seen| seen.path.ends_with(ending)).count()
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.shut_down();
    }
}

async fn converse(
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    state: Arc<Mutex<State>>,
    port: u16,
) -> Option<()> {
    let service = hyper::service::service_fn(move |request| answer(request, state.clone(), port));
    hyper_util::server::conn::auto::Builder::new(TokioExecutor::new())
        .serve_connection(TokioIo::new(io), service)
        .await
        .ok()
}

async fn answer(request: Request<Incoming>, state: Arc<Mutex<State>>, connection: u16) -> io::Result<Response<Body>> {
    let (request, sent) = request.into_parts();
    let sent = sent.collect().await.map_err(io::Error::other)?.to_bytes();
    let request = Request::from_parts(request, ());
    let target = request.uri().path_and_query().unwrap().as_str();
    let path = match target.strip_prefix("/pks/lookup?op=get&options=mr&search=0x") {
        Some(key) if key.len() == 64 => format!("pks/{}", &key[..16]),
        Some(key) => format!("pks/{}", &key[key.len() - 16..]),
        None => target[1..].to_owned(),
    };
    let (content, labels, fault, delay, sends_checksums) = {
        let (mut state, headers) = (state.lock(), request.headers().clone());
        state.seen.push(Seen {
            path: path.clone(),
            is_head: request.method() == "HEAD",
            headers,
            version: request.version(),
            time: Instant::now(),
            connection,
            body: sent.clone(),
        });
        state.news.notify_waiters();
        let content = state.files.get(&path).cloned().or_else(|| state.fallback.as_ref()?(&path));
        let fault = state.faults.iter().find(|(ending, _)| path.ends_with(ending)).map(|(_, fault)| fault.clone());
        (content, state.labels.get(&path).cloned().unwrap_or_default(), fault, state.delay, state.sends_checksums)
    };
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    let whole = |bytes: Bytes| BodyExt::boxed(Full::new(bytes).map_err(io::Error::other));
    let (mut head, mut body) = (Response::builder(), whole(Bytes::new()));
    if let Some(Fault::Hold(release)) = &fault {
        release.cancelled().await;
    }
    match (fault, content) {
        (Some(Fault::Stall), _) => std::future::pending().await,
        (Some(Fault::Reset), _) => return Err(io::ErrorKind::ConnectionReset.into()),
        (Some(Fault::RedirectLoop), _) => head = head.status(302).header("location", target),
        (Some(Fault::RedirectTo(base)), _) => head = head.status(307).header("location", format!("{base}{target}")),
        (Some(Fault::NeedsCookie), _) if request.headers().get("cookie").is_none_or(|it| it != "pass=1") => {
            head = head.status(302).header("location", target).header("set-cookie", "pass=1; Path=/; HttpOnly")
        }
        (Some(Fault::Status(status)), _) => head = head.status(status),
        (Some(Fault::NotFound(phrase, text)), _) => {
            head = head.status(404).extension(hyper::ext::ReasonPhrase::from_static(phrase.as_bytes()));
            body = whole(text.into());
        }
        (Some(Fault::RefusesHead(status)), _) if request.method() == "HEAD" => head = head.status(status),
        (Some(Fault::RetryAfter(status, seconds)), _) => head = head.status(status).header("retry-after", seconds),
        (Some(Fault::TakesUploadsFrom(known)), _) if request.method() == "PUT" => {
            let is_known = request.headers().get("authorization").is_some_and(|given| given == known);
            head = head.status(if is_known { 201 } else { 401 }).header("www-authenticate", "Basic realm=\"uploads\"");
        }
        (Some(Fault::RefusesBody(status, refuses)), _) if refuses(&sent) => {
            head = head.status(status);
            body = whole(format!("Invalid payload for {target}").into());
        }
        (Some(Fault::Unreadable), _) if request.method() == "PUT" => head = head.header("etag", "\"put\""),
        (Some(Fault::Unreadable), _) => head = head.status(403),
        (Some(Fault::WebPage), _) => body = whole("<!DOCTYPE html><html><body>Blocked by policy</body></html>".into()),
        (Some(Fault::Truncate), content) => {
            let content = content.unwrap_or("missing".into());
            head = head.header("content-length", content.len());
            let cut = stream::once(async {
                tokio::time::sleep(Duration::from_millis(10)).await;
                Err(io::Error::other("cut"))
            });
            body = BodyExt::boxed(StreamBody::new(
                stream::iter([Ok(Frame::data(content.slice(..content.len() / 2)))]).chain(cut),
            ));
        }
        (_, None) => head = head.status(404),
        (Some(Fault::Closes), Some(content)) => {
            head = head.header("connection", "close");
            body = whole(content);
        }
        (Some(Fault::Chunked), Some(content)) => {
            body = BodyExt::boxed(StreamBody::new(stream::iter([Ok(Frame::data(content))])))
        }
        (_, Some(content)) if path.ends_with(".xml") || path.ends_with("all.zip") => {
            let etag = format!("\"{}\"", digest::<sha1::Sha1>(&content));
            let is_current = request.headers().get("if-none-match").is_some_and(|seen| seen == etag.as_str());
            head = head.status(if is_current { 304 } else { 200 }).header("etag", etag);
            body = whole(content);
        }
        (_, Some(content)) => {
            if sends_checksums {
                head = head.header("x-checksum-sha1", digest::<sha1::Sha1>(&content));
            }
            body = whole(content);
        }
    }
    head.headers_mut().unwrap().extend(labels);
    Ok(head.body(body).unwrap())
}
