//! A server that refuses the gate is left alone for a while.

use crate::support::{Fault, World, assert_has, path};

#[test]
fn an_upstream_that_forbids_everything_gets_a_pause_and_clients_are_told_of_it() {
    let world = World::new();
    world.origin.fail("", Fault::Status(403));
    let gate = world.serve();
    let answers = Vec::from_iter((0..50).map(|index| gate.get(&path(&format!("lib{index}")))));
    assert!(answers.iter().all(|answer| answer.status == 503));
    assert!(world.origin.hits("") <= 20, "{}", world.origin.hits(""));
    assert_has(&answers[10].phrase, "has refused every request");
}

#[test]
fn forbidden_files_pause_nothing_while_upstream_serves_others() {
    let world = World::new();
    let gate = world.set("cache.not_found_ttl", "0s").serve();
    let forbid = |path: &str| {
        world.origin.fail(path, Fault::Status(403));
        world.origin.fail(&format!("{path}.asc"), Fault::Status(403));
        assert_has(&gate.get(path).phrase, "answered 403");
    };
    for index in 0..5 {
        for extension in ["jar", "pom", "module", "jar", "zip"] {
            forbid(&path(&format!("forbidden{index}")).replace("jar", extension));
        }
        assert_eq!(gate.outcome(&world.publish(&format!("lib{index}")).0), "200");
    }
    assert_eq!(world.count_rows("saved WHERE name LIKE 'pause:%'"), 0);
}

#[test]
fn a_pause_outlasts_a_restart_and_binds_commands_too() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.origin.fail(".jar", Fault::RetryAfter(429, 3600));
    assert_eq!(world.serve().outcome(&path), "503");
    world.origin.heal();
    let answer = world.serve().get(&path);
    assert_eq!(answer.status, 503);
    assert!(answer.header("retry-after").parse::<u64>().unwrap() > 100);
    assert_has(&world.run(&["check", &path]).exits(2).out, "has asked for a pause");
    assert_eq!(world.origin.hits(".jar"), 1);
}

#[test]
fn the_user_agent_can_carry_a_contact() {
    let world = World::new();
    let gate = world.set("network.contact", "builds@example.com").serve();
    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    for seen in world.origin.seen().iter().chain(&world.keyserver.seen()) {
        assert_eq!(
            seen.headers["user-agent"],
            concat!("sealgate/", env!("CARGO_PKG_VERSION"), " (builds@example.com)")
        );
    }
    assert_has(&world.set("network.contact", "a\nb").run(&["config", "check"]).exits(2).err, "network.contact");
}
