//! `sealgate trace` on archives that are made here.

use crate::support::osv::{advisory, export};
use crate::support::{World, assert_has, eventually, jar, zip, zip_of};

#[test]
fn a_war_in_an_ear_is_traced_alike_from_the_data_and_through_a_server() {
    let world = World::new();
    let token = world.add_token("admin", "auditor");
    world.write("token", format!("{token}\r\n"));
    world.write("osv.zip", export(&[advisory("A", "LOW", "org.example:lib")]));
    let (path, library) = world.publish("lib");
    let gate = world.set("advisories.source", "osv.zip").serve();
    assert_eq!(gate.get(&path).status, 200);
    let war = zip_of(&[("WEB-INF/lib/renamed.jar", &library), ("WEB-INF/lib/own-1.jar", &zip("A.class", ""))]);
    world.write("release/app.ear", zip_of(&[("web.war", &war)]));

    let on_server = ["--server", &gate.admin_url, "--token-file", "token"];
    for source in [&[][..], &on_server] {
        let trace = |flags: &[&str]| world.run(&[&["trace"], flags, source].concat());
        let out = trace(&["release/app.ear"]).exits(1).out;
        assert_has(&out, "unknown      app.ear!/web.war!/WEB-INF/lib/own-1.jar");
        assert_has(&out, &format!("org.example:lib:jar:1.0: signed by {}", world.signer.fingerprint()));
        assert_has(&out, "advisory A (CVE-A, low)");
        trace(&["release", "--own", "own-*.jar", "--team", "mistyped"]).exits(2);
        trace(&["release", "--own", "app.ear!/*"]).exits(1);
        assert_has(&trace(&["release", "--own", "own-*.jar"]).exits(0).err, "cannot see into a shaded jar");
    }
    world.run(&["trace", "release", "--server", &gate.admin_url]).exits(2);
    for own_policy in [["--keys-map", "keys.list"], ["--min-age", "7d"]] {
        let ran = world.run(&[&own_policy[..], &["trace", "release", "--own", "own-*"], &on_server].concat());
        assert_has(&ran.exits(2).err, "by its own settings");
    }
    world.origin.publish("org/example/web/1/web-1.war", &war, &world.signer);
    assert_eq!(gate.get("org/example/web/1/web-1.war").status, 200);
    world.run(&["trace", "release"]).exits(0);
    world.map("org.example = any\norg.example:lib = deny");
    eventually("the map is in force", || gate.get(&path).status == 403);
    assert_has(
        &world.run(&[&["trace", "release", "--own", "own-*"], &on_server[..]].concat()).exits(1).out,
        "denied  ",
    );
}

#[test]
fn exit_code_0_needs_a_jar_that_was_traced_and_a_bomb_is_refused() {
    let world = World::new();
    world.serve().stop();
    let trace = |content: Vec<u8>, flags: &[&str]| {
        world.write("app.jar", content);
        world.run(&[&["trace", "app.jar"], flags].concat())
    };
    let shaded = zip_of(&[("META-INF/maven/g/a/pom.properties", b""), ("META-INF/maven/g/b/pom.properties", b"")]);
    assert_has(&trace(shaded.clone(), &[]).exits(1).out, "looks shaded");
    assert_has(&trace(shaded, &["--own", "*"]).exits(2).err, "no jar to trace");
    for name in ["a.tar.gz", "a.tar.bz2", "a.TAR.ZST", "a.txz", "a.7z", "a.jar.gz", "a.jar.pack.gz", "a.jar.pack"] {
        assert_has(&trace(zip_of(&[(name, b"x")]), &["--own", "*"]).exits(1).out, "no whole zip");
    }
    assert_has(&trace(jar(1, 100), &[]).exits(2).err, "not a whole zip");
    assert_has(&trace(zip_of(&[("a.jar", &vec![0; 17 << 20])]), &[]).exits(2).err, "more than 50 times its size");
    let deep = (0..7).fold(zip("A.class", ""), |inner, _| zip_of(&[("a.jar", &inner)]));
    assert_has(&trace(deep, &[]).exits(2).err, "nested more than 6 deep");
}

#[test]
fn the_default_map_does_not_judge_data_that_was_made_under_another() {
    let world = World::new();
    let (path, library) = world.publish("lib");
    world.write("app.war", zip_of(&[("lib.jar", &library)]));
    let gate = world.map("org.example = deny").serve();
    assert_eq!(gate.get(&path).status, 403);
    gate.stop();
    // `run` saves no settings either.
    std::fs::remove_file(world.folder().join("data/server.toml")).unwrap();
    world.set_toml("keys_map", "");

    assert_has(&world.run(&["trace", "app.war"]).exits(2).err, "pass its --keys-map");
    world.run(&["trace", "app.war", "--keys-map", "keys.list"]).exits(1);
    let ran = world.run(&["trace", "app.war", "--keys-map", "builtin:signed-only"]).exits(0);
    assert_has(&ran.err, "keys map: builtin:signed-only");
}

#[test]
fn a_build_that_never_starts_replaces_an_earlier_receipt() {
    let world = World::new();
    for rest in [&["make"][..], &["--min-age", "7", "mvn"], &["--suggest", "keys.list/x", "mvn"]] {
        let receipt = world.write("bom.json", "earlier");
        world.run(&[&["run", "--receipt", "bom.json"], rest].concat()).exits(2);
        assert_has(&std::fs::read_to_string(receipt).unwrap(), r#"{"name":"sealgate:build","value":"failed"}"#);
    }
}
