//! A clock that is wrong for a while, by libfaketime.

use std::process::Command;

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Ran, Server, World, eventually};

/// A server whose wall clock is off by what the file `clock` says at each moment.
fn serve_at(world: &World, offset: &str) -> Server {
    let library = Ran::of(Command::new("faketime").args(["now", "printenv", "LD_PRELOAD"])).exits(0).out;
    let mut command = world.command(&["serve"]);
    command.env("LD_PRELOAD", library.trim()).env("FAKETIME_TIMESTAMP_FILE", world.write("clock", offset));
    command.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1").env("NO_FAKE_STAT", "1");
    Server::start(command, world.folder())
}

#[test]
fn what_was_stored_or_remembered_a_year_ahead_is_due_when_the_clock_returns() {
    const METADATA: &str = "org/maven-metadata.xml";
    let world = World::local();
    let other = world.stranger("other");
    let (good, bad, late) =
        (world.publish_by("good", &other).0, world.publish_tampered("bad"), crate::support::path("late"));
    world.origin.put(METADATA, "<metadata>1</metadata>");
    let gate = serve_at(world.map("* = any"), "+365d");
    let answers = || [gate.outcome(&good), gate.outcome(&bad), gate.outcome(&late), gate.get(METADATA).text()];
    assert_eq!(answers(), ["200", "403 bad-signature", "404", "<metadata>1</metadata>"]);

    world.keyserver.put_key(&other, other.revoked(KeyCompromised).public());
    ["bad", "late"].into_iter().for_each(|name| drop(world.publish(name)));
    world.origin.put(METADATA, "<metadata>2</metadata>");
    world.write("clock", "+0");
    eventually("all is fetched again", || answers() == ["403 key-revoked", "200", "200", "<metadata>2</metadata>"]);
}

#[test]
fn a_clock_that_is_a_year_ahead_prunes_nothing_and_its_records_go_in_their_turn() {
    let world = World::local();
    let (path, _) = world.publish("lib");
    let download = |gate: Server| {
        assert_eq!(gate.outcome(&path), "200");
        gate.stop();
    };
    download(world.serve());
    world.set("audit.retention", "30d");
    (0..2).for_each(|_| download(serve_at(&world, "+365d")));
    download(world.serve());
    assert_eq!(world.report(&[]).len(), 4);

    let _gate = world.set("audit.retention", "1s").serve();
    eventually("they are all pruned", || world.report(&[]).is_empty());
    world.run(&["audit", "verify"]).exits(0);
}
