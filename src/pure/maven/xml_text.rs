//! Decodes an XML document from whatever encoding Maven would read it in.

use std::io::{self, BufRead, BufReader};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::pure::base::text::marked_encoding;

pub fn as_utf_8(mut stream: impl BufRead) -> io::Result<impl BufRead> {
    let start = stream.fill_buf()?;
    let encoding = marked_encoding(start).or_else(|| declared(start)).unwrap_or(UTF_8);
    let decoded = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(stream);
    Ok(BufReader::new(decoded))
}

/// A declaration that can be read as ASCII is not in UTF-16, whatever it says.
fn declared(start: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&start[..start.len().min(200)]);
    let (declaration, _) = start.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}
