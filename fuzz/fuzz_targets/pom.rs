//! A POM names few others, and only by paths that a client could ask for, even as its own parent and BOM.

#![no_main]

use std::sync::Arc;

use sealgate_fuzz::pure::maven::Artifact;
use sealgate_fuzz::pure::maven::pom::{Exclusions, MAX_NAMED, Pom, named};

const AROUND: [(&str, &str); 4] = [
    ("", ""),
    (
        "<project><dependencies><dependency><groupId>g</groupId><artifactId>a</artifactId><version>",
        "</version></dependency></dependencies></project>",
    ),
    ("<project><parent><groupId>g</groupId><artifactId>p</artifactId><version>1</version></parent>", "</project>"),
    (
        "<project><dependencyManagement><dependencies><dependency><scope>import</scope><groupId>g</groupId>\
         <artifactId>b</artifactId><version>1",
        "</version></dependency></dependencies></dependencyManagement></project>",
    ),
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let own: Artifact = "g:own:pom:1".parse().unwrap();
    for (start, end) in AROUND {
        let Some(pom) = Pom::read(&[start.as_bytes(), bytes, end.as_bytes()].concat()[..]).map(Arc::new) else {
            continue;
        };
        for knows_all in [false, true] {
            let found =
                named(&own, &Exclusions::default(), &|wanted| (knows_all || *wanted == own).then(|| pom.clone()));
            assert!(found.lacking.len().max(found.dependencies.len()) <= MAX_NAMED);
            for artifact in found.lacking.iter().chain(found.dependencies.iter().map(|(pom, _)| pom)) {
                assert_eq!(Artifact::from_path(artifact.path()).as_ref(), Some(artifact));
                assert!(artifact.path().ends_with(".pom") && !artifact.coordinates.is_mutable());
            }
        }
    }
});
