//! Listing any archive ends, with an error or with a tree within the limits.

#![no_main]

use std::io::Cursor;

use sealgate_fuzz::pure::maven::archive::{Archive, is_archive};

fn depth(archive: &Archive) -> usize {
    assert!(is_archive(&archive.name));
    archive.inner.iter().map(|inner| 1 + depth(inner)).max().unwrap_or(0)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(archive) = Archive::read("a.ear".into(), Cursor::new(bytes)) {
        assert!(depth(&archive) <= 6);
    }
});
