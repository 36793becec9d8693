//! The review tells an impostor from routine, and `approve` writes only what it has shown.

use serde_json::Value;

use crate::established::release;
use crate::support::{Server, Signer, World, assert_has, eventually};

fn pending(gate: &Server) -> Vec<Value> {
    gate.admin("api/v1/pending").json()["items"].as_array().unwrap().clone()
}

/// The group and the risk of each pending item, in the review's order.
fn risks(gate: &Server) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    pending(gate).iter().map(|item| format!("{} {}", text(&item["group"]), text(&item["risk"]))).collect()
}

fn map_of(world: &World) -> String {
    std::fs::read_to_string(world.folder().join("keys.list")).unwrap()
}

fn deny(gate: &Server, path: &str) {
    assert_eq!(gate.get(path).status, 403, "{path}");
}

#[test]
fn approve_yes_takes_no_impostor() {
    let world = World::new();
    let (own, copied) = (&world.signer, world.stranger("Example Releases <release@example.org>"));
    let before = format!("g = {0}\norg.example = {0}\nunfound = {0}\n", own.fingerprint());
    let gate = world.map(&before).set("cache.denied_ttl", "0s").serve();
    assert_eq!(gate.outcome(&release(&world, "g:a:1", 1, own)), "200");
    assert_has(&gate.get(&release(&world, "g:a:2", 1, &copied)).phrase, "sealgate run --mode trial --suggest");
    let unsigned = release(&world, "g:a:3", 1, own);
    world.origin.remove(&format!("{unsigned}.asc"));
    deny(&gate, &unsigned);
    deny(&gate, &release(&world, "org.Example:lib:1", 400, &copied));
    deny(&gate, &release(&world, "unfound:b:1", 1, &Signer::new("on no key server")));
    deny(&gate, &release(&world, "replaced:c:1", 1, &copied));
    deny(&gate, &release(&world, "replaced:c:1", 2, &world.stranger("another")));
    assert_eq!(risks(&gate).iter().filter(|risk| risk.ends_with(" suspicious")).count(), 6, "{:?}", risks(&gate));
    assert_has(&world.run(&["policy", "approve", "--yes"]).exits(1).err, "6 still pending");
    assert_eq!(map_of(&world), before);
}

#[test]
fn history_the_reference_map_and_a_related_group_corroborate_and_a_shared_host_does_not() {
    let world = World::new();
    let (own, new) = (world.signer.fingerprint(), world.stranger("new"));
    world.write("reference.list", format!("net.listed = {}", new.fingerprint()));
    world.map(&format!("org.example = {own}\ncom.child.deep = {own}\nio.github = {own}\nnet.taken = {own}\n"));
    let gate = world.set("policy.reference_map", "reference.list").serve();
    release(&world, "net.taken:old:1", 400, &new);
    world
        .origin
        .put("net/taken/old/maven-metadata.xml", "<metadata><versioning><release>1</release></versioning></metadata>");
    for (file, days) in [("org.example.sub:a:1", 5), ("com.child:b:1", 2), ("io.github.someone:c:1", 1)] {
        deny(&gate, &release(&world, file, days, &world.signer));
    }
    [("net.listed:d:1", 3), ("net.taken:old:2", 4), ("org.example:e:1", 1)]
        .iter()
        .for_each(|(name, days)| deny(&gate, &release(&world, name, *days, &new)));
    let corroborated =
        ["com.child", "net.listed", "net.taken", "org.example.sub"].map(|it| format!("{it} corroborated"));
    let expected =
        [&["org.example suspicious".into(), "io.github.someone unconfirmed".into()], &corroborated[..]].concat();
    eventually("the history is in", || risks(&gate) == expected);
    assert_has(&pending(&gate)[4]["corroborations"].to_string(), "it signed net.taken:old:pom:1");
    assert_eq!(pending(&gate)[0]["denyLine"], format!("org.example = deny:{}", new.fingerprint()));

    let page = gate.admin("pending").text();
    assert_eq!((page.matches("<section class=\"card").count(), page.matches("in 3 groups").count()), (2, 2));
    let patch = world.run(&["policy", "suggest", "--missing"]).exits(0).out;
    let at = |text: &str| patch.find(text).unwrap();
    assert!(at("[suspicious]") < at("[unconfirmed]") && at("[unconfirmed]") < at("[corroborated]"), "{patch}");
    assert_eq!(world.run(&["policy", "approve", "--corroborated"]).exits(1).out.lines().count(), 4);
    assert_has(&world.run(&["policy", "approve", "--yes"]).exits(1).out, "io.github.someone = ");
    eventually("only the suspicious line is left", || risks(&gate) == ["org.example suspicious"]);
}

#[test]
fn the_default_reference_map_comes_from_upstream_and_a_review_goes_on_without_it() {
    let world = World::new();
    let gate = world.set_toml("policy.reference_map", "").serve();
    deny(&gate, &release(&world, "net.other:a:1", 1, &world.signer));
    assert_eq!(world.origin.hits("pgp-keys-map-2026.01.20.jar"), 0);
    world.origin.put("org/simplify4u/pgp-keys-map/2026.01.20/pgp-keys-map-2026.01.20.jar", "PK not the pinned map");
    assert_has(&gate.admin("api/v1/pending").json()["problem"].to_string(), "cannot read policy.reference_map");
    assert_eq!(
        (risks(&gate), world.origin.hits("pgp-keys-map-2026.01.20.jar")),
        (vec!["net.other unconfirmed".into()], 1)
    );
}

#[test]
fn approve_refuses_a_line_other_than_the_one_that_the_denial_offered() {
    let (world, late) = (World::new(), Signer::new("late"));
    let (path, gate, before) = (release(&world, "g:a:1", 1, &late), world.serve(), map_of(&world));
    let record = gate.get(&path).json()["instance"].as_str().unwrap().to_owned();
    world.write("late.asc", late.public());
    world.run(&["keys", "import", "late.asc"]).exits(0);
    for target in [&record, &path] {
        let refusal = world.run(&["policy", "approve", target]).exits(1).err;
        assert_has(&refusal, "which offered: g:a:jar:1 = sha256:");
        assert_has(&refusal, &format!("That needs: g:a = {}", late.fingerprint()));
    }
    assert_eq!(map_of(&world), before);
}

#[test]
fn an_odd_name_gets_no_wildcard_and_does_not_break_the_map() {
    let world = World::new();
    let [_, other] = ["g:%24:1", "g:other:1"].map(|file| release(&world, file, 1, &world.signer));
    let odd = "g:$:1";
    world.run(&["check", odd]).exits(1);
    world.run(&["policy", "approve", odd]).exits(0);
    world.run(&["check", odd]).exits(0);
    world.run(&["check", &other]).exits(1);

    let gate = world.serve();
    let paths = ["deny:a:1", "noWait:b:1"].map(|file| release(&world, file, 1, &world.signer));
    paths.iter().for_each(|path| deny(&gate, path));
    world.run(&["policy", "approve", "--yes"]).exits(0);
    world.run(&["check", &paths[0], &paths[1]]).exits(0);
}

#[test]
fn approving_a_young_file_adds_its_signer_and_lifting_its_wait_takes_a_flag() {
    let world = World::new();
    let path = release(&world, "g:a:1", 1, &world.signer);
    assert_eq!(world.set("policy.min_age", "7d").serve().outcome(&path), "403 too-new");
    let approve = |flags: &[&str]| world.run(&[&["policy", "approve", "g:a:1"], flags].concat());
    assert!(approve(&[]).exits(0).out.starts_with(&format!("g:a = {} #", world.signer.fingerprint())));
    assert_has(&approve(&[]).exits(1).err, "add --no-wait");
    assert!(approve(&["--no-wait"]).exits(0).out.starts_with("g:a:1 = noWait #"));
    world.run(&["check", &path]).exits(0);
}

#[test]
fn diff_names_each_key_that_gains_or_loses_a_group_although_no_file_changes() {
    let world = World::new();
    let (own, stranger) = (world.signer.fingerprint(), world.stranger("stranger").fingerprint());
    world.map(&format!("g = {own}\nunused = {own}")).serve().stop();
    world.write("new.list", format!("g = {own}, {stranger}"));
    let diff = world.run(&["policy", "diff", "new.list"]).exits(0).out;
    assert_eq!(diff, format!("Gains trust: 1 value\n  {stranger} for g\nLoses trust: 1 value\n  {own} for unused\n"));
    world.run(&["policy", "diff", "--strict", "new.list"]).exits(1);
}

#[test]
fn the_pages_show_unused_trust_and_todays_verdict() {
    let world = World::new();
    let own = world.signer.fingerprint();
    let gate = world.map(&format!("org.example = {own}\nunused = {own}\n* = established")).serve();
    let (path, _) = world.publish("a");
    assert_eq!([gate.outcome(&path), gate.outcome(&release(&world, "old:b:1", 400, &world.signer))], ["200", "200"]);
    let signers = || gate.admin("api/v1/signers").json()["items"].as_array().unwrap().clone();
    let rows = Vec::from_iter(
        signers().iter().map(|it| format!("{} {} {}", it["trustedFor"], it["rule"], it["lastUsed"].is_null())),
    );
    assert_eq!(
        rows,
        [r#""unused" "keys.list:2" true"#, r#""org.example" "keys.list:1" false"#, r#""old" "keys.list:3" false"#]
    );
    assert_has(&gate.admin("signers").text(), "Only under another line");

    world.map("org.example = deny");
    eventually("the map is loaded", || signers().is_empty());
    for page in [format!("artifacts/{path}"), format!("keys/{own}")] {
        let page = gate.admin(&page).text();
        assert!(page.contains(">Allowed<") && page.split("class=\"today\"").skip(1).all(|it| it.contains(">Denied<")));
        assert_has(&page, "class=\"today\"");
    }
}
