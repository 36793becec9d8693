//! Serving, merging and caching the files that are unsigned by nature, such as `maven-metadata.xml`.

use crate::support::{Fault, World, digest};

const PATH: &str = "org/example/lib/maven-metadata.xml";

#[test]
fn each_kind_of_document_is_served_with_computed_checksums() {
    let world = World::new();
    let gate = world.serve();
    for (path, content) in [
        ("org/maven-metadata.xml", "<metadata><plugins/></metadata>"),
        (
            "org/example/lib/1-SNAPSHOT/maven-metadata.xml",
            "<?xml version=\"1.0\"?>\n<metadata modelVersion=\"1.1.0\"/>",
        ),
        ("archetype-catalog.xml", "<archetype-catalog><archetypes/></archetype-catalog>"),
        (".meta/prefixes.txt", "## repository-prefixes/2.0\n/org\n"),
    ] {
        world.origin.put(path, content);
        assert_eq!(gate.get(&format!("{path}.sha1")).text(), digest::<sha1::Sha1>(content.as_bytes()));
        assert_eq!((gate.get(path).text().as_str(), world.origin.hits(path)), (content, 1));
    }
    assert_eq!((gate.outcome(PATH).as_str(), world.origin.hits(".sha1")), ("404", 0));
}

#[test]
fn metadata_is_revalidated_and_served_stale_in_an_outage() {
    let world = World::new();
    let gate = world.set("cache.metadata_ttl", "0s").serve();
    world.origin.put(PATH, "<metadata>1</metadata>");
    assert_eq!([gate.get(PATH).text(), gate.get(PATH).text()], ["<metadata>1</metadata>"; 2]);
    assert!(world.origin.seen()[1].headers.contains_key("if-none-match"));
    world.origin.put(PATH, "<metadata>2</metadata>");
    assert_eq!(gate.get(PATH).text(), "<metadata>2</metadata>");

    drop(gate);
    let gate = world.serve();
    for fault in [Fault::Status(502), Fault::WebPage, Fault::Truncate] {
        world.origin.fail("", fault);
        assert_eq!(gate.get(PATH).text(), "<metadata>2</metadata>");
    }
    world.origin.heal();
    world.origin.remove(PATH);
    assert_eq!(gate.outcome(PATH), "404");
}

#[test]
fn a_document_that_is_not_what_it_claims_is_an_outage() {
    let world = World::new();
    let gate = world.serve();
    for (path, content) in [
        (PATH, "PK\x03\x04 a jar"),
        (PATH, "<project/>"),
        (PATH, "<metadata/>PK\x05\x06"),
        (PATH, "<!DOCTYPE metadata [<!ENTITY x SYSTEM 'file:///etc/passwd'>]><metadata>&x;</metadata>"),
        (".meta/prefixes.txt", "<html>Blocked</html>"),
    ] {
        world.origin.put(path, content);
        assert_eq!(gate.outcome(path), "503", "{content}");
    }
}

#[test]
fn large_copies_that_are_alike_merge() {
    let (world, second) = (World::new(), crate::support::Origin::new());
    let versions: String = (0..9000).map(|version| format!("<version>{version}</version>")).collect();
    for upstream in [&world.origin, &second] {
        upstream.put(PATH, format!("<metadata><versioning><versions>{versions}</versions></versioning></metadata>"));
    }
    let answer = world.set("upstream", &format!("{},{}", world.origin.url, second.url)).serve().get(PATH);
    assert_eq!((answer.status, answer.text().matches("<version>").count()), (200, 9000));
}

#[test]
fn a_snapshots_metadata_is_revalidated_long_before_other_metadata_and_stands_in_during_an_outage() {
    let world = World::new();
    let gate = world.set("cache.metadata_ttl", "1h").set("cache.not_found_ttl", "1h").serve();
    let path = "g/a/1-SNAPSHOT/maven-metadata.xml";
    assert_eq!(gate.outcome(path), "404");
    for build in ["<metadata>1</metadata>", "<metadata>2</metadata>"] {
        world.origin.put(path, build);
        crate::support::eventually("the deployment shows", || gate.get(path).text() == build);
    }
    world.origin.fail(path, crate::support::Fault::Status(403));
    crate::support::eventually("upstream is asked again", || {
        assert_eq!(gate.get(path).text(), "<metadata>2</metadata>");
        gate.log().contains("serving a stale copy")
    });
}
