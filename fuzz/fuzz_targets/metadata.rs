//! Documents that pass the check merge into one that passes it, and that merging again does not grow.

#![no_main]

use sealgate_fuzz::pure::maven::MetadataKind::{Catalog, Listing, Metadata, Prefixes};
use sealgate_fuzz::pure::maven::metadata::{Accepted, accept, merge};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let inside = |open: &str, close: &str| {
        let parts = bytes.splitn(2, |byte| *byte == b'|');
        parts.map(|part| [open.as_bytes(), part, close.as_bytes()].concat()).collect::<Vec<_>>()
    };
    if let Ok(Accepted::Rewritten(page)) = accept(Listing, "g/a/", bytes) {
        assert_eq!(page.matches('<').count(), 4 + 2 * page.matches("<a href").count());
    }
    for (kind, documents) in [
        (Metadata, inside("", "")),
        (Metadata, inside("<metadata><versioning>", "</versioning></metadata>")),
        (Catalog, inside("<archetype-catalog>", "</archetype-catalog>")),
        (Prefixes, inside("## repository-prefixes/2.0\n", "")),
    ] {
        if documents.iter().all(|document| accept(kind, "", &document[..]) == Ok(Accepted::AsItIs)) {
            let merged = merge(kind, documents.iter().map(Vec::as_slice).collect()).unwrap();
            assert_eq!(accept(kind, "", merged.as_bytes()), Ok(Accepted::AsItIs));
            assert!(merge(kind, vec![merged.as_bytes(); 2]).unwrap().len() <= merged.len());
        }
    }
});
