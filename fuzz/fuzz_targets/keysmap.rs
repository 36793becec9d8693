//! Any bytes parse or give errors, and the index finds exactly the lines that a plain scan finds.

#![no_main]

use sealgate_fuzz::pure::base::text::decode;
use sealgate_fuzz::pure::keysmap::{KeysMap, Subject, lint, parse};
use sealgate_fuzz::pure::maven::Artifact;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = decode(bytes);
    let parsed = parse("fuzz", &text, 1 << 14);
    let problems = lint::lint(&parsed.rules, &[]).into_iter().chain(parsed.errors);
    problems.for_each(|problem| assert!((1..=text.lines().count()).contains(&problem.place.line)));
    let map = KeysMap::new(parsed.rules.clone());
    for probe in ["a:a:1", "a.b:c:pom:1.0", "a.b.c:a-b:jar:x:2-SNAPSHOT", "B.a:c:1-20240131.120000-1"] {
        let coordinates = probe.parse::<Artifact>().unwrap().coordinates;
        let scanned = parsed.rules.iter().filter(|rule| rule.pattern.matches(&Subject::new(&coordinates)));
        assert!(scanned.map(|rule| &rule.place).eq(map.matching(&coordinates).into_iter().map(|rule| &rule.place)));
    }
});
