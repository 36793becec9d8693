//! A path that parses has one canonical spelling, which is safe to send upstream and names the same file.

#![no_main]

use sealgate_fuzz::pure::keysmap::{Pattern, Subject, naming};
use sealgate_fuzz::pure::maven::spelling::spellings;
use sealgate_fuzz::pure::maven::{Artifact, Coordinates, Layout, Request, Target};

libfuzzer_sys::fuzz_target!(|raw: &str| {
    let _ = raw.parse::<Artifact>();
    let canonical = match Request::parse(raw).ok().map(|request| request.target) {
        Some(Target::Artifact(artifact) | Target::Signature(artifact) | Target::Bundle(artifact)) => {
            let again = Request::parse(artifact.path());
            assert_eq!(again, Ok(Request { target: Target::Artifact(artifact.clone()), checksum: None }));
            let Coordinates { group, artifact: name, extension, version, .. } = &artifact.coordinates;
            assert!(artifact.path().ends_with(&format!(".{extension}")));
            if artifact.layout() == Layout::Maven {
                let own = format!("{}/{name}/{version}", group.replace('.', "/"));
                assert!([own, artifact.coordinates.folder()].iter().any(|folder| folder == artifact.folder()));
            }
            let left_side = Pattern::parse(&naming::file(&artifact.coordinates), 1 << 24).unwrap();
            assert!(left_side.matches(&Subject::new(&artifact.coordinates)));
            artifact.path_in(Layout::Asf).unwrap()
        }
        Some(Target::Metadata(document)) => document.path().trim_end_matches('/').to_owned(),
        Some(Target::Keys(folder)) => folder,
        None => return,
    };
    assert!(canonical.split('/').all(|segment| !matches!(segment, "" | "." | "..")));
    for spelling in spellings(&canonical) {
        assert!(spelling.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.~@+%".contains(&byte)));
        assert!(["%25", "%2F", "%2E", "%5C", "%3B", "%0"].iter().all(|odd| !spelling.contains(odd)));
    }
});
