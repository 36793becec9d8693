//! Commands that are given only a server's data directory.

use crate::support::{Ran, World, assert_has, eventually};

/// Runs in a folder that has no settings file.
fn elsewhere(world: &World, arguments: &[&str]) -> Ran {
    let mut command = world.command(&[arguments, &["--data-dir", "../data"]].concat());
    Ran::of(command.current_dir(world.write("elsewhere/.keep", "").parent().unwrap()))
}

#[test]
fn they_give_that_servers_verdicts_from_its_file_its_flags_and_its_variables() {
    let world = World::new();
    let (foreign, cold) = (world.publish_by("lib", &world.stranger("stranger")).0, world.publish("cold").0);
    world.origin.publish("net/other/lib/1/lib-1.jar", b"PK", &world.signer);
    world
        .set_toml("keys_map", "")
        .set_toml("upstream", &format!("{{ url = '{}', token = 'hunter2' }}", world.origin.url));
    let mut serve = world.command(&["serve", "--keys-map", "keys.list"]);
    serve.env("SEALGATE_POLICY__UNLISTED", "signed");
    let gate = crate::support::Server::start(serve, world.folder());
    assert_eq!(gate.outcome(&foreign), "403 key-not-allowed");
    for command in [&["check"][..], &["policy", "explain"]] {
        assert_has(&elsewhere(&world, &[command, &[&foreign]].concat()).exits(1).out, "key-not-allowed");
        world.run(&[command, &[&foreign]].concat()).exits(1);
        elsewhere(&world, &[command, &[&cold]].concat()).exits(0);
        elsewhere(&world, &[command, &["net.other:lib:1"]].concat()).exits(0);
    }
    assert!(world.origin.seen().iter().all(|seen| seen.headers["authorization"] == "Bearer hunter2"));
    assert!(!std::fs::read_to_string(world.folder().join("data/server.toml")).unwrap().contains("hunter2"));
    elsewhere(&world, &["check", &foreign, "--keys-map", "builtin:signed-only"]).exits(0);

    world.map("broken = 0xZZ");
    eventually("the server keeps its last lines", || gate.metric("sealgate_keys_map_broken") == 1.0);
    assert_has(&elsewhere(&world, &["check", &foreign]).exits(1).err, "the lines that the server last had in force");
    elsewhere(&world, &["check", &cold]).exits(0);
}

#[test]
fn one_whose_server_left_no_settings_says_that_it_lacks_the_map() {
    let world = World::new();
    let (path, _) = world.publish_by("lib", &world.stranger("Stranger"));
    world.set_toml("keys_map", "").serve_with(&["--keys-map", "keys.list"]).stop();
    std::fs::remove_file(world.folder().join("data/server.toml")).unwrap();
    assert_has(&world.run(&["check", &path]).exits(0).err, "is not the server's map");
}

#[test]
fn the_banners_commands_work_as_typed() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.write("my keys.asc", world.signer.public());
    world.set_toml("keys_map", "").set_toml("upstream", "").set("listen", "192.0.2.1:1");
    let upstream = world.origin.url.replace("//", "//ci:hunter2@");
    let flags = ["--upstream", &upstream, "--keyring", "my keys.asc", "--no-keyservers", "--listen", "127.0.0.1:0"];
    let gate = world.serve_with(&flags);
    assert_eq!(gate.outcome(&path), "200");
    let mut lines: Vec<String> =
        gate.banner.lines().filter(|line| line.starts_with("  sealgate ")).map(String::from).collect();
    gate.stop();
    let recommended = lines.remove(0);
    assert!(lines[1].contains("//SECRET@127.0.0.1") && lines[1].contains("--keyring 'my keys.asc'"), "{}", lines[1]);
    Ran::of(&mut world.typed(&lines[0])).exits(0);
    let gate = crate::support::Server::start(world.typed(&lines[1]), world.folder());
    assert_eq!(gate.outcome(&world.publish("new").0), "200");
    assert_eq!(gate.outcome(&world.publish_by("other", &world.stranger("stranger")).0), "403 key-not-found");
    gate.stop();
    let gate = crate::support::Server::start(world.typed(&recommended), world.folder());
    assert_eq!(gate.outcome(&path), "403 key-not-established");
}

#[test]
fn the_password_of_a_key_server_with_no_scheme_is_neither_shown_nor_saved() {
    let world = World::new();
    let server = world.origin.url.replace("http://", "ci:hunter2@");
    world.set_toml("keys_map", "").set("keyserver", &format!("{}, {server}", world.origin.url));
    for flags in [&[][..], &["--keyserver", &server]] {
        let gate = world.serve_with(flags);
        let saved = std::fs::read_to_string(world.folder().join("data/server.toml")).unwrap();
        assert!(!saved.contains("hunter2") && !gate.banner.contains("hunter2"), "{saved}{}", gate.banner);
        assert_has(&saved, "hkps://127.0.0.1:");
        gate.stop();
    }
}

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

#[test]
fn their_own_settings_file_lies_over_the_servers_key_by_key() {
    let (world, other) = (World::new(), crate::support::Origin::new());
    let (foreign, young) = (world.publish_by("lib", &world.stranger("stranger")).0, world.publish("young").0);
    world.origin.date(&foreign, "Wed, 03 Jun 2020 10:00:00 GMT");
    world.set_toml("upstream", &format!("{{ url = '{}', token = 'hunter2' }}", world.origin.url));
    world.set("policy.min_age", "7d").serve().stop();
    let check = |settings: &str, path: &str| {
        world.write("elsewhere/own.toml", settings);
        elsewhere(&world, &["check", "--config", "own.toml", path])
    };
    for settings in ["[log]\nlevel = 'warn'", "[policy]\nallow_md5 = true"] {
        assert_has(&check(settings, &foreign).exits(1).out, "key-not-allowed");
        assert_has(&check(settings, &young).exits(1).out, "too-new");
    }
    check("policy.min_age = '0s'", &young).exits(0);
    check(&format!("upstream.url = '{}'", other.url), "g:a:1").exits(2);
    assert!(!other.seen()[0].headers.contains_key("authorization"), "the server's token stays with its upstream");
}
