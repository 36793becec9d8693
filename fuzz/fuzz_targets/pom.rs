//! A POM names few others, and only by paths that a client could ask for.

#![no_main]

use sealgate_fuzz::pure::maven::Artifact;
use sealgate_fuzz::pure::maven::pom::{MOST_NAMED, named};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let start = b"<project><dependencies><dependency><groupId>g</groupId><artifactId>a</artifactId><version>";
    for pom in [bytes.to_vec(), [start, bytes, b"</version></dependency></dependencies></project>"].concat()] {
        let found = named(&pom[..]);
        assert!(found.model.len().max(found.dependencies.len()) <= MOST_NAMED);
        for artifact in found.model.iter().chain(&found.dependencies) {
            assert_eq!(Artifact::from_path(artifact.path()).as_ref(), Some(artifact));
            assert!(artifact.path().ends_with(".pom") && !artifact.coordinates.is_mutable());
        }
    }
});
