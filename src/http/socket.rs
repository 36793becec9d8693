//! A client's socket. It drops a client that stops reading, and sends files without copying them.
//!
//! hyper has no `sendfile`. So a file's body hands hyper slices of a placeholder, and queues the file here. When hyper
//! writes those slices, which are known by their address, the socket sends as many bytes of the file instead.
//!
//! This relies on hyper passing body slices through without copying them, which it does not promise. The test
//! `pipelined_large_files_arrive_whole_and_in_order` fails if that changes. `docs/performance.md` has the gain.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;

use crate::io::store::OpenFile;

/// Never read or written, so it takes address space and no memory.
static PLACEHOLDER: LazyLock<Vec<u8>> = LazyLock::new(|| vec![0; 4 << 20]);

pub struct Socket {
    stream: TcpStream,
    files: Option<FileQueue>,
    send_time: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

/// The parts of files that hyper holds placeholders for, in order.
#[derive(Clone, Default)]
pub struct FileQueue(Arc<Mutex<VecDeque<FileRange>>>);

struct FileRange {
    file: Arc<OpenFile>,
    range: std::ops::Range<u64>,
}

impl FileQueue {
    /// Queues the start of `range`, takes it off the range, and returns its placeholder.
    pub fn enqueue(&self, file: &Arc<OpenFile>, range: &mut std::ops::Range<u64>) -> Bytes {
        let length = (range.end - range.start).min(PLACEHOLDER.len() as u64);
        self.0.lock().push_back(FileRange { file: file.clone(), range: range.start..range.start + length });
        range.start += length;
        Bytes::from_static(&PLACEHOLDER[..length as usize])
    }
}

impl Socket {
    pub fn new(stream: TcpStream, files: Option<FileQueue>, send_time: Duration) -> Self {
        Self { stream, files, send_time, stalled: None }
    }

    fn poll_send(&mut self, cx: &mut Context, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
        let is_placeholder =
            |slice: &IoSlice| !slice.is_empty() && PLACEHOLDER.as_ptr_range().contains(&slice.as_ptr());
        let (Some(files), Some(first)) = (&self.files, slices.iter().position(is_placeholder)) else {
            return Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        };
        let head = &slices[..first];
        let send = || {
            if head.iter().all(|slice| slice.is_empty()) {
                send_range(&self.stream, &mut files.0.lock(), slices[first].len())
            } else {
                kernel::send_head(&self.stream, head)
            }
        };
        loop {
            ready!(self.stream.poll_write_ready(cx))?;
            match self.stream.try_io(Interest::WRITABLE, send) {
                Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
                sent => return Poll::Ready(sent),
            }
        }
    }
}

fn send_range(stream: &TcpStream, queue: &mut VecDeque<FileRange>, length: usize) -> io::Result<usize> {
    let part = queue.front_mut().filter(|part| part.range.end - part.range.start == length as u64);
    let part = part.ok_or_else(|| io::Error::other("a placeholder does not match its file"))?;
    part.file.check_unchanged()?;
    let sent = kernel::send_file(stream, &part.file.file, &mut part.range.start, length)?;
    if part.range.is_empty() {
        queue.pop_front();
    }
    Ok(sent)
}

#[cfg(target_os = "linux")]
mod kernel {
    use rustix::net::{SendAncillaryBuffer, SendFlags, sendmsg};

    use super::{IoSlice, TcpStream, io};

    /// Holds the head back until the file follows, so that they share a packet.
    pub fn send_head(stream: &TcpStream, head: &[IoSlice]) -> io::Result<usize> {
        Ok(sendmsg(stream, head, &mut SendAncillaryBuffer::default(), SendFlags::MORE | SendFlags::NOSIGNAL)?)
    }

    pub fn send_file(stream: &TcpStream, file: &std::fs::File, offset: &mut u64, length: usize) -> io::Result<usize> {
        Ok(rustix::fs::sendfile(stream, file, Some(offset), length)?)
    }
}

/// Other systems get no [`FileQueue`], and so never come here.
#[cfg(not(target_os = "linux"))]
mod kernel {
    use super::{IoSlice, TcpStream, io};

    pub fn send_head(_: &TcpStream, _: &[IoSlice]) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn send_file(_: &TcpStream, _: &std::fs::File, _: &mut u64, _: usize) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(mut self: Pin<&mut Self>, cx: &mut Context, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
        let sent = self.poll_send(cx, slices);
        if sent.is_ready() {
            self.stalled = None;
            return sent;
        }
        let send_time = self.send_time;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(tokio::time::sleep(send_time))).as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
