//! A TCP listener for HTTP/1.1, with or without TLS. It enforces the connection limits and shuts down gracefully.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::interim::Interim;
use super::socket::{FileQueue, Socket};
use super::tls::Tls;
use super::{Request, Response};
use crate::io::audit::SerializedRequester;
use crate::io::runtime::metrics::{METRICS, RefusalCause};
use crate::io::settings::Limits;

/// The most that hyper buffers for a connection, and so the limit on a request's head.
const BUFFER: usize = 64 << 10;
const DRAIN_TIME: Duration = Duration::from_secs(25);
const TOO_MANY: &[u8] = b"HTTP/1.1 503 sealgate: too many connections (limits.connections)\r\n\
    Retry-After: 2\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

pub trait Handler: Send + Sync + 'static {
    fn handle<'a>(&'a self, request: Request, connection: &'a Connection) -> BoxFuture<'a, Response>;
}

/// A connection's bytes, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    tls: Option<Arc<Tls>>,
    limits: Limits,
}

pub struct Connection {
    pub peer: IpAddr,
    /// Set where the kernel can send files by itself.
    pub(super) files: Option<FileQueue>,
    pub(super) interim: Interim,
    /// Consecutive requests nearly always have the same requester, which is costly to serialise.
    pub(super) last_requester: Mutex<Option<Arc<SerializedRequester>>>,
}

struct Shared {
    handler: Box<dyn Handler>,
    tls: Option<Arc<Tls>>,
    limits: Limits,
    stop: CancellationToken,
}

impl Listener {
    /// `flag` is the option that sets the address, for the error message.
    pub fn bind(address: SocketAddr, flag: &str, tls: Option<Arc<Tls>>, limits: &Limits) -> Result<Self> {
        let listen = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            socket.listen(4096)
        };
        let socket = listen().with_context(|| format!("cannot listen on {address}; {flag} chooses another address"))?;
        Ok(Self { address: socket.local_addr()?, socket, tls, limits: limits.clone() })
    }

    /// `http://127.0.0.1:8080`
    pub fn url(&self) -> String {
        format!("http{}://{}", if self.tls.is_some() { "s" } else { "" }, self.address)
    }

    /// Serves until `stop`, then lets the requests under way finish.
    pub async fn serve(self, handler: Box<dyn Handler>, stop: CancellationToken) {
        let Self { socket, tls, limits, .. } = self;
        let reloader = tls.clone().map(|tls| tokio::spawn(tls.keep_current()));
        let slots = Arc::new(Semaphore::new(limits.connections));
        let refusals = Arc::new(Semaphore::new(256));
        let shared = Arc::new(Shared { handler, tls, limits, stop });
        let open = TaskTracker::new();
        while let Some(accepted) = shared.stop.run_until_cancelled(socket.accept()).await {
            let Ok((stream, peer)) =
                accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
            else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            if let Ok(slot) = slots.clone().try_acquire_owned() {
                METRICS.connections.inc();
                tokio::spawn(open.track_future(shared.clone().accept(stream, peer.ip().to_canonical())).map(|()| {
                    METRICS.connections.dec();
                    drop(slot);
                }));
            } else {
                METRICS.refused(RefusalCause::Connections);
                if let Ok(slot) = refusals.clone().try_acquire_owned() {
                    tokio::spawn(timeout(Duration::from_secs(1), shared.clone().refuse(stream)).map(|_| drop(slot)));
                }
            }
        }
        drop(socket);
        reloader.inspect(|task| task.abort());
        open.close();
        if timeout(DRAIN_TIME, open.wait()).await.is_err() {
            tracing::warn!("closing {} connections that did not finish in time", open.len());
        }
    }
}

impl Shared {
    async fn accept(self: Arc<Self>, stream: TcpStream, peer: IpAddr) {
        let _ = stream.set_nodelay(true);
        let files = (self.tls.is_none() && cfg!(target_os = "linux")).then(FileQueue::default);
        let socket = Socket::new(stream, files.clone(), self.limits.send_time.0);
        let connection = Connection { peer, files, interim: Interim::default(), last_requester: Mutex::default() };
        let Some(tls) = &self.tls else { return self.serve_connection(Box::new(socket), connection).await };
        // Boxed, so that plain connections do not pay for the size of TLS state.
        let handshake = Box::pin(timeout(self.limits.header_time.0, tls.acceptor().accept(socket).map_ok(Box::new)));
        match self.stop.run_until_cancelled(handshake).await {
            Some(Ok(Ok(stream))) => self.serve_connection(stream, connection).await,
            Some(Ok(Err(error))) => tracing::debug!(%peer, "TLS handshake failed: {error}"),
            _ => {}
        }
    }

    /// Serves one connection, with HTTP/1.1 only: Maven 3.8 and Gradle show nothing but the reason phrase, which HTTP/2
    /// lacks.
    async fn serve_connection(&self, io: Box<dyn Stream>, connection: Connection) {
        let service =
            hyper::service::service_fn(|request| self.handler.handle(request, &connection).map(Ok::<_, Infallible>));
        let mut http = http1::Builder::new();
        // `writev` stops hyper from copying bodies, which `Socket` relies on to recognise its placeholders.
        http.timer(TokioTimer::new()).header_read_timeout(self.limits.header_time.0).max_buf_size(BUFFER).writev(true);
        let mut conversation = pin!(http.serve_connection(TokioIo::new(connection.interim.wrap(io)), service));
        let ended = tokio::select! {
            biased;
            ended = conversation.as_mut() => ended,
            () = self.stop.cancelled() => {
                conversation.as_mut().graceful_shutdown();
                conversation.await
            }
        };
        if let Err(error) = ended {
            tracing::debug!(peer = %connection.peer, "connection ended: {error}");
        }
    }

    async fn refuse(self: Arc<Self>, stream: TcpStream) -> std::io::Result<()> {
        let mut io: Box<dyn Stream> = match &self.tls {
            Some(tls) => Box::new(tls.acceptor().accept(Socket::new(stream, None, self.limits.send_time.0)).await?),
            None => Box::new(stream),
        };
        // Read the request first. Clients discard an answer that comes before their request, or is followed by a reset.
        let mut request = vec![0; 8192];
        let _ = timeout(Duration::from_millis(200), io.read(&mut request)).await;
        io.write_all(TOO_MANY).await?;
        io.shutdown().await?;
        while io.read(&mut request).await? > 0 {}
        Ok(())
    }
}
