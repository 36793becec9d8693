//! `builtin:recommended` with seven days of cooling-off: what it lets through, and what it must still stop.

use crate::established::{history, release};
use crate::old::unsigned_release;
use crate::support::{Ran, World, assert_has, eventually};

const FLAGS: [&str; 4] = ["--keys-map", "builtin:recommended", "--min-age", "7d"];

#[test]
fn honest_files_pass_and_the_commands_agree_with_the_server() {
    let world = World::new();
    let usual = history(&world, "a", &[(400, &world.signer), (8, &world.signer)]);
    let old = unsigned_release(&world, "org.example:old:1", 900);
    let young = unsigned_release(&world, "org.example:young:1", 30);
    let new = release(&world, "org.example:a:3", 6, &world.signer);
    let gate = world.set_toml("keys_map", "").serve_with(&FLAGS);
    let files = [&usual, &old, &young, &new];
    assert_eq!(files.map(|path| gate.outcome(path)), ["200", "200", "403 no-signature", "403 too-new"]);

    for flags in [&[][..], &[&FLAGS[..], &["--data-dir", "fresh"]].concat()] {
        assert_eq!(files.map(|path| world.run(&[&["check", path], flags].concat()).code), [0, 0, 1, 1]);
    }
    let denial = gate.get(&young).phrase;
    Ran::of(&mut world.typed(denial.split('`').nth(1).unwrap())).exits(0);
    eventually("the approved file passes", || gate.outcome(&young) == "200");
    assert_has(&world.run(&["check", "--min-age", "soon", &old]).exits(2).err, "policy.min_age");
}

#[test]
fn a_pin_with_only_holds_beside_it() {
    let world = World::new();
    let stranger = world.stranger("stranger");
    world.map(&format!("org.example.* = {}, only", world.signer.fingerprint()));
    let gate = world.serve_with(&[&FLAGS[..], &["--keys-map", "keys.list"]].concat());
    let files = [
        release(&world, "org.example.sub:own:1", 8, &world.signer),
        release(&world, "org.example:old:1", 900, &stranger),
        release(&world, "org.Example:old:1", 900, &stranger),
        unsigned_release(&world, "org.example:unsigned:1", 900),
        release(&world, "org.elsewhere:old:1", 900, &stranger),
    ];
    let outcomes = files.map(|path| gate.outcome(&path));
    assert_eq!(outcomes, ["200", "403 key-not-allowed", "403 key-not-allowed", "403 no-signature", "200"]);

    assert_eq!(
        world.run(&[&["policy", "approve", "--yes", "--keys-map", "keys.list"], &FLAGS[..]].concat()).exits(1).out,
        ""
    );

    world.write("new.list", format!("org.example.* = {}", world.signer.fingerprint()));
    let diff = world.run(&["policy", "diff", "--strict", "--keys-map", "keys.list", "new.list"]).exits(1).out;
    assert_has(&diff, "Gains trust: 1 value\n  whatever broader lines accept, for org.example.* (only)");
}

#[test]
fn an_upstream_with_no_dates_is_named_once_until_it_sends_one() {
    let world = World::new();
    let gate = world.serve_with(&FLAGS);
    for path in [world.publish("a").0, world.publish_unsigned("b"), world.publish("c").0] {
        assert_eq!(gate.get(&path).status, 403);
    }
    for text in [gate.log(), gate.admin("readyz").text(), gate.admin("pending").text()] {
        assert_eq!(text.matches("sends no dates").count(), 1, "{text}");
        assert_has(&text, "sealgate policy suggest");
    }
    assert_eq!(gate.outcome(&release(&world, "org.example:d:1", 900, &world.signer)), "200");
    assert_eq!(gate.admin("readyz").json()["warnings"], serde_json::json!([]));
}
