//! Reading the version from any jar or POM ends without an error, and gives a short text or nothing.

#![no_main]

use std::io::Cursor;

use sealgate_fuzz::pure::maven::{Artifact, StatedVersion};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for file in ["g:a:jar:2", "g:a:pom:2"] {
        let coordinates = file.parse::<Artifact>().unwrap().coordinates;
        let stated = StatedVersion::read(&coordinates, Cursor::new(bytes)).unwrap();
        assert!(stated != StatedVersion::Unread && stated.version().is_none_or(|version| version.len() <= 200));
        assert!(stated.lower_than(&coordinates).is_none_or(|version| version.starts_with(['0', '1'])));
    }
});
