//! The body of a response.

use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::{Frame, SizeHint};
use tokio::sync::mpsc;

use super::socket::FileQueue;
use crate::io::runtime::work;
use crate::io::store::OpenFile;

const CHUNK: u64 = 128 << 10;

pub struct Body(Source);

enum Source {
    Whole(Bytes),
    /// The kernel sends the file.
    Queued(Arc<OpenFile>, Range<u64>, FileQueue),
    /// The file is read piece by piece, as TLS needs.
    Read(Arc<OpenFile>, Range<u64>, Option<BoxFuture<'static, anyhow::Result<Bytes>>>),
    Stream(mpsc::Receiver<io::Result<Bytes>>),
}

impl Body {
    pub fn empty() -> Self {
        Self::of(Bytes::new())
    }

    pub fn of(bytes: impl Into<Bytes>) -> Self {
        Self(Source::Whole(bytes.into()))
    }

    /// An error in the stream cuts the connection, so that the client cannot take a part for the whole.
    pub fn stream(chunks: mpsc::Receiver<io::Result<Bytes>>) -> Self {
        Self(Source::Stream(chunks))
    }

    pub(super) fn file(file: OpenFile, range: Range<u64>, queue: Option<&FileQueue>) -> Self {
        Self(match queue {
            Some(queue) => Source::Queued(Arc::new(file), range, queue.clone()),
            None => Source::Read(Arc::new(file), range, None),
        })
    }

    fn remaining(&self) -> Option<u64> {
        match &self.0 {
            Source::Whole(bytes) => Some(bytes.len() as u64),
            Source::Queued(_, range, _) | Source::Read(_, range, _) => Some(range.end - range.start),
            Source::Stream(_) => None,
        }
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let chunk = match &mut self.0 {
            Source::Whole(bytes) => Some(Ok(std::mem::take(bytes))),
            Source::Queued(file, range, queue) => Some(Ok(queue.enqueue(file, range))),
            Source::Read(file, range, reading) => {
                let chunk = ready!(reading.get_or_insert_with(|| read(file.clone(), range.clone())).as_mut().poll(cx));
                *reading = None;
                Some(chunk.inspect(|chunk| range.start += chunk.len() as u64).map_err(io::Error::other))
            }
            Source::Stream(chunks) => ready!(chunks.poll_recv(cx)),
        };
        Poll::Ready(chunk.map(|chunk| chunk.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining() == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining().map(SizeHint::with_exact).unwrap_or_default()
    }
}

fn read(file: Arc<OpenFile>, range: Range<u64>) -> BoxFuture<'static, anyhow::Result<Bytes>> {
    let mut chunk = vec![0; (range.end - range.start).min(CHUNK) as usize];
    Box::pin(work::blocking(move || {
        file.file.read_exact_at(&mut chunk, range.start)?;
        file.check_unchanged()?;
        Ok(chunk.into())
    }))
}
