//! Keeps Gradle waiting for a slow download with interim answers.
//!
//! The gate sends no byte of a file before it has verified all of it, and Gradle gives up after 30 silent seconds.
//! hyper cannot send a 1xx answer, so [`InterimIo`] writes one beneath it when hyper flushes an empty buffer.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::{Version, header};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Request;

const INTERVAL: Duration = Duration::from_secs(2);
const PROCESSING: &[u8] = b"HTTP/1.1 102 Processing\r\n\r\n";

/// Set while an interim answer is due on a connection.
#[derive(Clone, Default)]
pub struct Interim(Arc<AtomicBool>);

pub struct InterimIo<T> {
    io: T,
    interim: Interim,
    /// The rest of an interim answer that has been begun.
    unsent: &'static [u8],
}

impl Interim {
    /// Waits for `answer`. Only Gradle gets interim answers, and only directly: some Java clients and some proxies take
    /// a 102 for the final answer.
    pub async fn while_waiting<T>(&self, request: &Request, answer: impl Future<Output = T>) -> T {
        let headers = request.headers();
        let is_wanted = request.version() == Version::HTTP_11
            && headers.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Gradle/"))
            && !["via", "forwarded", "x-forwarded-for"].iter().any(|name| headers.contains_key(*name));
        let mut answer = pin!(answer);
        loop {
            tokio::select! {
                biased;
                answer = &mut answer => return answer,
                () = tokio::time::sleep(INTERVAL), if is_wanted => self.0.store(true, Ordering::Relaxed),
            }
        }
    }

    pub fn wrap<T>(&self, io: T) -> InterimIo<T> {
        InterimIo { io, interim: self.clone(), unsent: &[] }
    }
}

impl<T: AsyncWrite + Unpin> InterimIo<T> {
    fn poll_finish(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.io).poll_write(cx, self.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                sent => self.unsent = &self.unsent[sent..],
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for InterimIo<T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(cx, buffer)
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for InterimIo<T> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(mut self: Pin<&mut Self>, cx: &mut Context, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
        // Once hyper writes an answer, an interim one that has not been begun must not land inside it.
        self.interim.0.store(false, Ordering::Relaxed);
        ready!(self.poll_finish(cx))?;
        Pin::new(&mut self.io).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.unsent.is_empty() && self.interim.0.load(Ordering::Relaxed) {
            self.interim.0.store(false, Ordering::Relaxed);
            self.unsent = PROCESSING;
        }
        ready!(self.poll_finish(cx))?;
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
