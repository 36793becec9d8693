//! The paths that real clients ask for, and those that are refused.

use crate::support::{World, assert_has};

#[test]
fn a_refused_path_is_a_plain_404_whose_cause_is_in_the_log_and_in_explain() {
    let world = World::new();
    let gate = world.serve();
    for (path, cause) in [
        ("org/example/lib/1.0/other.jar", "is not like GROUP/ARTIFACT"),
        ("org.example/lib/1.0/lib-1.0.jar", "a folder of the group"),
        ("org/example/lib/1;x/lib-1;x.jar", "servers read in different ways"),
        ("org//lib/1.0/lib-1.0.jar", "is empty or only dots"),
    ] {
        let answer = gate.get(path);
        assert_eq!((answer.status, answer.body.len()), (404, 0));
        assert!(gate.log().lines().any(|line| line.contains(path) && line.contains(cause)), "{}", gate.log());
        assert_has(&world.run(&["policy", "explain", path]).exits(2).err, cause);
    }
    assert_eq!(world.origin.hits(""), 0);
}

#[test]
fn whatever_maven_takes_for_a_snapshot_may_change_and_its_timestamped_builds_may_not() {
    let world = World::new();
    world.map("org.example:a:jar:SNAPSHOT = any\norg.example:a:1.0.SNAPSHOT = any");
    let gate = world.set("cache.metadata_ttl", "0s").serve();
    for (file, may_change) in [
        ("SNAPSHOT/a-SNAPSHOT.jar", true),
        ("1.0.SNAPSHOT/a-1.0.SNAPSHOT.jar", true),
        ("SNAPSHOT/a-20101110.030222-361.jar", false),
    ] {
        let path = format!("org/example/a/{file}");
        let bodies = [b"PK old", b"PK new"].map(|bytes| {
            world.origin.publish(&path, bytes, &world.signer);
            gate.get(&path).body
        });
        assert_eq!(bodies, [b"PK old", if may_change { b"PK new" } else { b"PK old" }], "{file}");
    }
}

/// Each file is served if it is good, and not if it was altered. Unsigned, it is served by its remedy.
fn assert_gated(files: &[&str]) {
    let world = World::new();
    let gate = world.serve();
    let mut map = String::new();
    for file in files {
        let [good, altered, unsigned] = ["example", "example/altered", "unsigned"].map(|it| format!("org/{it}/{file}"));
        [&good, &altered].iter().for_each(|path| world.origin.publish(path, b"PK\x03\x04", &world.signer));
        [&altered, &unsigned].iter().for_each(|path| world.origin.put(path, &b"PK\x03\x04 other"[..]));
        assert_eq!([gate.outcome(&good), gate.outcome(&altered)], ["200", "403 bad-signature"], "{file}");
        assert_eq!(gate.get(&format!("{good}.asc")).status, 200);
        map += &format!("{}\n", gate.get(&unsigned).phrase.split_once("keys map: ").unwrap().1);
    }
    gate.stop();
    let gate = world.map(&map).serve();
    files.iter().for_each(|file| assert_eq!(gate.outcome(&format!("org/unsigned/{file}")), "200", "{map}"));
}

#[test]
fn the_file_names_of_sbt_jitpack_gradle_and_ivy_go_by_the_decision() {
    assert_gated(&[
        "a_2.12_1.0/1/a-1.jar",
        "a/master-SNAPSHOT/a-master-7d2306cde8-1.jar",
        "a/dev-SNAPSHOT/a-7d2306cde8.jar",
        "a/1/other-1.jar",
        "a/1-20240131.120000-1/a-1-20240131.120000-1.jar",
    ]);
}

#[test]
fn spaces_and_other_odd_characters_go_by_the_decision() {
    assert_gated(&["a/1%20b/a-1%20b.jar", "a/1%23%3D%C3%A9/a-1%23%3D%C3%A9.jar", "my%20lib/1/my%20lib-1-x%2C%24y.jar"]);
}

#[test]
fn a_plus_is_found_in_the_spelling_that_upstream_knows() {
    let world = World::new();
    let gate = world.serve();
    for (name, known) in [("bucket", "%2B"), ("literal", "+")] {
        let path = |plus| format!("org/example/{name}/1{plus}b/{name}-1{plus}b.jar");
        world.origin.publish(&path(known), b"PK", &world.signer);
        assert_eq!([gate.outcome(&path("%2B")), gate.outcome(&path("+"))], ["200"; 2]);
    }
}
