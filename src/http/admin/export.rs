//! Streams the result of a search as a CSV or JSON download, in constant memory.

use std::io::{self, BufWriter, Write};

use bytes::Bytes;
use hyper::header::{self, HeaderValue};
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::http::{Body, Response};
use crate::io::audit::Filter;
use crate::io::audit::export::{Exporter, Format};
use crate::io::store::db::Database;

pub fn stream(db: Database, filter: Filter, format: Format, by_file: bool, slot: OwnedSemaphorePermit) -> Response {
    let (sender, chunks) = mpsc::channel(4);
    tokio::task::spawn_blocking(move || {
        let _slot = slot;
        let mut exporter = Exporter::new(BufWriter::with_capacity(64 << 10, Pipe(&sender)), format);
        let write =
            |sql: &mut _| if by_file { exporter.files(sql, &filter) } else { exporter.search(sql, &filter).map(drop) };
        if let Err(error) = db.read(write).and_then(|()| Ok(exporter.finish()?)) {
            let _ = sender.blocking_send(Err(io::Error::other(error)));
        }
    });
    let (content_type, disposition) = match format {
        Format::Csv => ("text/csv; charset=utf-8", "attachment; filename=\"sealgate-trail.csv\""),
        Format::Json => ("application/json", "attachment; filename=\"sealgate-trail.json\""),
        Format::Jsonl => ("application/jsonl", "attachment; filename=\"sealgate-trail.jsonl\""),
        Format::Cyclonedx => ("application/vnd.cyclonedx+json", "attachment; filename=\"sealgate.cdx.json\""),
        Format::Table => ("text/plain; charset=utf-8", "attachment; filename=\"sealgate-trail.txt\""),
    };
    let mut response = Response::new(Body::stream(chunks));
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(header::CONTENT_DISPOSITION, HeaderValue::from_static(disposition));
    response
}

struct Pipe<'a>(&'a mpsc::Sender<io::Result<Bytes>>);

impl Write for Pipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes))).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
