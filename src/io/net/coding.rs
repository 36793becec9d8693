//! Undoes a `Content-Encoding`, which buckets and proxies send although none was asked for.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::Context;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use hyper::header::{CONTENT_ENCODING, HeaderMap};

use crate::io::disk::{Spool, Staging};
use crate::io::runtime::work;
use crate::io::settings::Size;
use crate::pure::base::outage::Outage;

const GZIP_START: [u8; 2] = [0x1f, 0x8b];
const MAX_CODINGS: usize = 3;

#[derive(Clone, Copy, PartialEq)]
enum Coding {
    Gzip,
    Deflate,
}

/// Decodes a response body according to its headers.
pub async fn decode(
    staging: &Staging,
    body: Spool,
    headers: &HeaderMap,
    place: &str,
    limit: Size,
) -> Result<Spool, Outage> {
    let codings = of(headers).map_err(|odd| Outage::new(format!("{place} came in {odd}")))?;
    if codings.is_empty() {
        return Ok(body);
    }
    let coded = body.finish().await?;
    let staging = staging.clone();
    let name = place.to_owned();
    // Deflate expands a thousand times at most.
    let most = coded.checksums.size.saturating_mul(1000_u64.pow(codings.len() as u32));
    let decode = move || {
        let open = || Ok(Box::new(BufReader::new(coded.file.reopen()?)) as _);
        staging.spool_all(decoded(&name, &codings, limit.0, open)?)
    };
    Ok(work::hashing(most, decode).await.with_context(|| format!("cannot decode {place}"))?)
}

/// The codings in the order to undo them. A name that is no coding, such as `utf-8`, is ignored, as Maven ignores it.
fn of(headers: &HeaderMap) -> Result<Vec<Coding>, String> {
    let values = headers.get_all(CONTENT_ENCODING).iter().filter_map(|value| value.to_str().ok());
    let mut codings = Vec::new();
    for name in values.flat_map(|value| value.split(',')).map(|name| name.trim().to_ascii_lowercase()) {
        match name.as_str() {
            "gzip" | "x-gzip" => codings.insert(0, Coding::Gzip),
            "deflate" => codings.insert(0, Coding::Deflate),
            "br" | "zstd" | "compress" | "x-compress" => return Err(format!("the content coding {name}")),
            _ => {}
        }
    }
    if codings.len() > MAX_CODINGS { Err("more than three content codings".into()) } else { Ok(codings) }
}

/// Decodes a body, which `open` reads from its start. Each layer of coding is cut off just past `limit`.
fn decoded(
    name: &str,
    codings: &[Coding],
    limit: u64,
    open: impl Fn() -> io::Result<Box<dyn BufRead>>,
) -> io::Result<Box<dyn BufRead>> {
    let undo = |codings: &[Coding]| codings.iter().try_fold(open()?, |body, coding| coding.undo(body, limit));
    let mut file = undo(codings)?;
    // Servers label a `.tar.gz` as gzip, and mean the file itself.
    let is_archive = [".gz", ".tgz", ".svgz"].iter().any(|end| name.ends_with(end));
    match codings.split_last() {
        Some((Coding::Gzip, outer)) if is_archive && !file.fill_buf()?.starts_with(&GZIP_START) => undo(outer),
        _ => Ok(file),
    }
}

impl Coding {
    fn undo(self, mut body: Box<dyn BufRead>, limit: u64) -> io::Result<Box<dyn BufRead>> {
        let start = body.fill_buf()?;
        let is_zlib = matches!(start, [a, b, ..] if a & 0x0f == 8 && u16::from_be_bytes([*a, *b]) % 31 == 0);
        let decoder: Box<dyn Read> = match self {
            // A proxy on the way has decoded the body and left the header in place.
            Self::Gzip if !start.starts_with(&GZIP_START) => return Ok(body),
            Self::Gzip => Box::new(MultiGzDecoder::new(body)),
            Self::Deflate if is_zlib => Box::new(ZlibDecoder::new(body)),
            Self::Deflate => Box::new(DeflateDecoder::new(body)),
        };
        Ok(Box::new(BufReader::with_capacity(64 << 10, decoder.take(limit.saturating_add(1)))))
    }
}
