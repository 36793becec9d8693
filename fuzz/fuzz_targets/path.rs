//! A path that parses has one canonical spelling, which is safe to send upstream and names the same file.

#![no_main]

use sealgate_fuzz::pure::maven::{Artifact, Layout, Request, Target};

libfuzzer_sys::fuzz_target!(|raw: &str| {
    let _ = raw.parse::<Artifact>();
    let canonical = match Request::parse(raw).map(|request| request.target) {
        Some(Target::Artifact(artifact) | Target::Signature(artifact)) => {
            let again = Request::parse(artifact.path());
            assert_eq!(again, Some(Request { target: Target::Artifact(artifact.clone()), checksum: None }));
            assert!(artifact.path().ends_with(&artifact.coordinates.file_name()));
            if artifact.layout() == Layout::Maven {
                assert_eq!(artifact.folder(), artifact.coordinates.folder());
            }
            artifact.path_in(Layout::Asf).unwrap()
        }
        Some(Target::Document(document)) => document.path().to_owned(),
        Some(Target::Keys(folder)) => folder,
        None => return,
    };
    assert!(canonical.split('/').all(|segment| !matches!(segment, "" | "." | "..")));
    assert!(canonical.bytes().all(|byte| byte.is_ascii_graphic() && !b"%?#;\\:".contains(&byte)));
});
