//! `sealgate policy approve`, for pending lines and for named files.

use std::fs;

use crate::support::{Ran, World, assert_has, eventually};

fn map_of(world: &World) -> String {
    fs::read_to_string(world.folder().join("keys.list")).unwrap()
}

#[test]
fn the_remedy_in_a_first_403_works_as_typed_and_keeps_the_built_in_lines() {
    let world = World::new();
    world.origin.put("g/a/~1/a-~1.bundle", "PK");
    let files = [world.publish_unsigned("old"), "g/a/~1/a-~1.bundle".into(), world.publish_tampered("bad")];
    let gate = world.set_toml("keys_map", "").serve();
    for path in &files {
        let phrase = gate.get(path).phrase;
        Ran::of(world.typed(phrase.split('`').nth(1).unwrap()).env("USER", "dev")).exits(0);
        eventually("it is served", || gate.outcome(path) == "200");
    }
    assert_eq!(gate.outcome(&world.publish_by("signed", &world.stranger("anyone")).0), "200");
    let reload = world.report(&["--events", "--search", "map-reload"]).remove(0);
    assert_has(reload["added"][0].as_str().unwrap(), " # approved by dev on 20");
    drop(gate);
    assert_eq!(world.serve().outcome(&files[0]), "200");
}

#[test]
fn it_walks_through_what_is_pending_and_adds_only_what_is_approved() {
    let world = World::new();
    let newcomer = world.stranger("New\ncomer");
    let files = [
        world.publish_by("new", &newcomer).0,
        "net/unsigned/a/1/a-1.jar".into(),
        "net/unsigned/b/1/b-1.jar".into(),
        world.publish_tampered("bad"),
    ];
    files[1..3].iter().for_each(|path| world.origin.put(path, "PK"));
    let gate = world.serve();
    let statuses = || files.each_ref().map(|path| gate.get(path).status);
    assert_eq!(statuses(), [403; 4]);
    let answering = |answers: &str| {
        let mut command = world.command(&["policy", "approve", "--by", "Ada"]);
        Ran::of(command.stdin(fs::File::open(world.write("answers", answers)).unwrap())).exits(0)
    };
    // The newcomer and the tampered file come first, and a plain yes does not approve them.
    let ran = answering("y\nconfirmed\nyes\nn\nn\nwhat?\nY\n");
    assert!(
        ran.err.contains("Signed before by:") && ran.err.contains("2 still pending") && ran.out.lines().count() == 2,
        "{}",
        ran.err
    );
    assert_has(&map_of(&world), &format!("\norg.example = {} # approved by Ada on 20", newcomer.fingerprint()));
    eventually("the server has the lines", || statuses() == [200, 403, 200, 403]);

    assert_eq!(world.run(&["policy", "approve", "--yes"]).exits(1).out.lines().count(), 1);
    answering("confirmed\n");
    eventually("all are served", || statuses() == [200; 4]);
    assert_has(&answering("").err, "Nothing is pending");
}

#[test]
fn a_record_names_the_bytes_that_were_denied_and_a_suspect_file_needs_confirming() {
    let world = World::new();
    let (path, tampered) = (world.publish_unsigned("old"), world.publish_tampered("bad"));
    let gate = world.set("cache.denied_ttl", "0s").serve();
    let denial = gate.get(&path).json();
    world.origin.put(&path, "PK swapped");
    assert_eq!([gate.get(&path).status, gate.get(&tampered).status], [403; 2]);
    let before = map_of(&world);
    assert_has(&world.run(&["policy", "approve", &path]).exits(2).err, "name the record of the one to approve");
    let record = denial["instance"].as_str().unwrap();
    assert_has(&world.run(&["policy", "approve", record, &tampered]).exits(1).err, "add --confirmed");
    assert_has(&world.run(&["policy", "approve", "--record", "999"]).exits(2).err, "is not a decision");
    assert_has(&world.run(&["policy", "approve", "org.example:none:1"]).exits(2).err, "no upstream has");
    assert_eq!(map_of(&world), before);
    assert_has(&world.run(&["policy", "approve", record]).exits(0).out, denial["report"]["sha256"].as_str().unwrap());
    eventually("the other bytes are told from them", || gate.outcome(&path) == "403 digest-mismatch");
    assert_has(&world.run(&["policy", "approve", record]).exits(0).err, "allowed already");
}

#[test]
fn a_map_keeps_its_encoding_and_one_that_a_line_would_spoil_is_left_alone() {
    let world = World::new();
    let path = world.publish_unsigned("old");
    assert_eq!(world.serve().outcome(&path), "403 no-signature");
    let approve = |more: &[&str]| world.run(&[&["policy", "approve", &path], more].concat());
    assert_has(
        &world.map("a = any, \\\n# end").run(&["policy", "approve", &path]).exits(2).err,
        "keys.list:1: the last line ends with \\",
    );
    world.write("second.list", "b = any");
    assert_has(&approve(&["--keys-map", "keys.list", "--keys-map", "second.list"]).exits(2).err, "to add to with --to");

    let saved: Vec<u8> = "\u{feff}# Zoë\r\na = any".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let file = world.write("keys.list", &saved);
    approve(&[]).exits(0);
    let after = fs::read(file).unwrap();
    assert!(after.starts_with(&saved) && after.ends_with(b"\r\0\n\0"));
    world.run(&["check", &path]).exits(0);
}
