//! Commands that are given only a server's data directory.

use crate::support::{Ran, World, assert_has, eventually};

#[test]
fn check_says_what_may_have_been_meant_by_a_file_that_is_not_found() {
    let world = World::new();
    world.origin.publish("org/example/bom/1.0/bom-1.0.pom", b"<project/>", &world.signer);
    let versions = "<metadata><versioning><versions><version>2.17.1</version></versions></versioning></metadata>";
    world.origin.put("org/example/lib/maven-metadata.xml", versions);
    for (typed, hint) in [
        ("org.example:bom:1.0", "write org.example:bom:pom:1.0"),
        ("org.example:lib:2.71.1", "did you mean version 2.17.1?"),
        ("org.example:lib:9", "the last version listed is 2.17.1"),
        ("org.example:nothing:1", "check the group"),
    ] {
        let out = world.run(&["check", typed]).exits(2).out;
        assert!(out.starts_with("not found") && out.contains(hint) && !out.contains("outage"), "{out}");
        assert_has(&world.run(&["policy", "explain", typed]).exits(2).err, hint);
    }
}

#[test]
fn check_of_a_folder_ends_with_its_denials() {
    let world = World::new();
    for (path, bytes) in [world.publish_by("a", &world.stranger("stranger")), world.publish("b"), world.publish("c")] {
        world.write(&format!("m2/{path}"), bytes);
    }
    let out = world.run(&["check", "m2"]).exits(1).out;
    assert!(
        out.starts_with("allowed      org.example:b") && out.contains("c:jar:1.0\n\ndenied       org.example:a"),
        "{out}"
    );
}
