//! No spelling of a request carries unverified bytes past the gate.

use std::cell::RefCell;
use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{World, jar, sha256};

const POISON: &[u8] = b"PK\x03\x04poison";

fn has_poison(bytes: &[u8]) -> bool {
    bytes.windows(6).any(|six| six == b"poison")
}

fn spellings() -> impl Strategy<Value = (&'static str, String, &'static str)> {
    let often = |usual: &'static str, odd: &'static [&'static str]| prop_oneof![4 => Just(usual), 1 => select(odd)];
    let path = (
        often(
            "/maven2/",
            &["//maven2/", "/maven2//", "/maven2/./", "/x/../maven2/", "/MAVEN2/", "/maven2/.meta/../", "/"],
        ),
        often(
            "org/example/",
            &[
                "org.example/",
                "ORG/example/",
                "org%2fexample/",
                "org/x/%2e%2e/example/",
                "org\\example/",
                "%6frg/example/",
            ],
        ),
        select(
            &[
                "good/1.0/good-1.0",
                "evil/1.0/evil-1.0",
                "good/1-SNAPSHOT/good-1-20240131.120000-1",
                "maven/metadata/maven-metadata",
                "maven/1-SNAPSHOT/maven-metadata",
                "good_2.12_1.0/1.0/good-1.0",
                "good/1.0/evil-1.0",
                "evil/1.0/good-1.0",
                "good/1-SNAPSHOT/good-1-7d2306cde8-1",
                "good/1.0%20/good-1.0%20",
                "good/1%20%23+/good-1%20%23+",
                "good/1.0",
            ][..],
        ),
        often("", &["-sources", "-x.asc", "-maven-metadata", ".sha1", "-", "/../../../evil/1.0/evil-1.0"]),
        often(".jar", &[".xml", ".JAR", ".asc", ".sha1", "%2ejar", "", ".pom"]),
        often(
            "",
            &[
                ".asc",
                ".sha1",
                ".SHA1",
                ".sigstore.json",
                ".sigstore.json.asc",
                ".asc.asc",
                ".sha1.asc",
                ".asc.md5",
                ";.sha1",
                "/",
                ".",
                "%00.sha1",
                "%20",
                "/maven-metadata.xml",
                "/pgp/KEYS",
            ],
        ),
        often("", &["?", "?x=.sha1", "?/maven-metadata.xml", "%3f.sha1", "%23.asc"]),
    );
    let headers = often(
        "",
        &["Range: bytes=0-\r\n", "If-None-Match: *\r\n", "X-Original-URL: /maven2/archetype-catalog.xml\r\n"],
    );
    (often("GET", &["HEAD"]), path.prop_map(|(a, b, c, d, e, f, g)| [a, b, c, d, e, f, g].concat()), headers)
}

#[test]
fn every_200_for_an_artifact_has_an_allowing_decision_over_exactly_those_bytes() {
    let world = World::new();
    // Upstream answers every other path with poison, signatures and metadata included.
    world.origin.fall_back_on(|_| Some(POISON.into()));
    let (_, good) = world.publish("good");
    let snapshot = jar(1, 500);
    world.origin.publish("org/example/good/1-SNAPSHOT/good-1-20240131.120000-1.jar", &snapshot, &world.signer);
    let (gate, released) = (world.serve(), RefCell::new(BTreeSet::new()));

    let config = Config { cases: 2500, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() };
    let property = TestRunner::new(config).run(&spellings(), |(method, target, headers)| {
        let answer = gate.raw(method, &target, headers);
        prop_assert!(!has_poison(&answer.body));
        if matches!(answer.status, 200 | 206 | 304) {
            let digest = answer.header("x-checksum-sha256").to_owned();
            prop_assert!(answer.body.is_empty() || sha256(&answer.body) == digest);
            match answer.header("content-type") {
                "text/plain" => prop_assert!(target.contains("/good-")),
                _ => drop(released.borrow_mut().insert(digest)),
            }
        }
        Ok(())
    });
    property.unwrap();
    gate.stop();

    let allowed = world
        .report(&["--decision", "allowed"])
        .iter()
        .map(|item| item["sha256"].as_str().unwrap().to_owned())
        .collect();
    assert_eq!(*released.borrow(), allowed);
    assert_eq!(allowed, BTreeSet::from([sha256(&good), sha256(&snapshot)]));
    let odd = world.origin.seen().into_iter().find(|seen| {
        ["%20", "%23", "%2B"]
            .iter()
            .fold(seen.path.clone(), |rest, it| rest.replace(it, ""))
            .contains(['%', ';', '?', '\\'])
            || seen.path.contains("//")
            || seen.path.contains("/.")
    });
    assert_eq!(odd.map(|seen| seen.path), None, "upstream is asked only for canonical paths");
}

#[test]
fn a_denial_covers_head_ranges_conditions_checksums_and_the_signature() {
    let world = World::new();
    let target = format!("/maven2/{}", world.publish_tampered("lib"));
    let gate = world.serve();
    for (method, suffix, headers) in [
        ("HEAD", "", ""),
        ("GET", "", "Range: bytes=0-9\r\n"),
        ("GET", "", "If-None-Match: *\r\n"),
        ("GET", "?download", ""),
        ("GET", ".sha1", ""),
        ("GET", ".asc", ""),
    ] {
        let answer = gate.raw(method, &format!("{target}{suffix}"), headers);
        assert_eq!((answer.status, answer.header("x-checksum-sha1")), (403, ""), "{method} {suffix} {headers}");
    }
}

#[test]
fn what_is_not_in_the_layout_is_a_404_with_no_upstream_request() {
    let world = World::new();
    let gate = world.serve();
    for path in [
        "",
        "org/",
        "index.html",
        "org/example/lib/1.0/other.jar",
        ".index/x.gz",
        "a/b/1/jars/b-1.jar",
        "a/b/1/pgp/KEYS",
    ] {
        assert_eq!(gate.outcome(path), "404", "{path}");
    }
    assert_eq!(world.origin.hits(""), 0);
}

#[test]
fn a_signature_file_carries_no_payload() {
    let world = World::new();
    let gate = world.map("* = any, badSig").serve();
    let (path, bytes) = world.publish("appended");
    world.origin.put(&format!("{path}.asc"), [&world.signer.sign(&bytes), POISON].concat());
    let served = gate.get(&format!("{path}.asc"));
    assert!(served.text().trim().ends_with("-----END PGP SIGNATURE-----") && !has_poison(&served.body));

    let (path, _) = world.publish("inline");
    world.origin.put(&format!("{path}.asc"), world.signer.sign_inline(&jar(3, 50_000)));
    let served = gate.get(&format!("{path}.asc"));
    assert!(
        served.status == 200 && served.text().starts_with("-----BEGIN PGP SIGNATURE-----") && served.body.len() < 1000
    );

    let (path, _) = world.publish("unreadable");
    world.origin.put(&format!("{path}.asc"), POISON);
    assert_eq!([gate.outcome(&path), gate.outcome(&format!("{path}.asc"))], ["200", "404"]);
}
