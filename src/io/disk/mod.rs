//! Local files that are not yet, or never, part of the store.

mod spool;

use std::fs::File;
use std::io::Read;
use std::path::Path;

pub use spool::{Spool, Staged, Staging};

/// A whole file, or `None` if it is longer than `limit`. It works on pipes too.
pub fn read_limited(path: &Path, limit: u64) -> std::io::Result<Option<Vec<u8>>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > limit {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    file.take(limit.saturating_add(1)).read_to_end(&mut bytes)?;
    Ok(Some(bytes).filter(|bytes| bytes.len() as u64 <= limit))
}
