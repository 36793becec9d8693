//! The review's answers: they follow from the facts, whatever was asked for, when, and in which period.

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
use serde_json::{Value, json};

use crate::established::{history, release};
use crate::support::{Fault, Server, Signer, World, assert_has, eventually};

pub fn pending(gate: &Server, query: &str) -> Vec<Value> {
    gate.admin(&format!("api/v1/pending{query}")).json()["items"].as_array().unwrap().clone()
}

/// The text after "Today" on a file's page.
pub fn today(gate: &Server, path: &str) -> String {
    let page = gate.admin(&format!("artifacts/{path}")).text();
    let html = page.split("class=\"today\">").nth(1).unwrap().split("</dd>").next().unwrap();
    regex::Regex::new("<[^>]*>").unwrap().replace_all(html, "").into_owned()
}

pub fn wait_for_prune(world: &World) {
    eventually("the records are pruned", || world.report(&[]).is_empty());
}

fn assert_yes_adds_nothing(world: &World, flags: &[&str]) {
    assert_eq!(world.run(&[&["policy", "approve", "--yes"], flags].concat()).exits(1).out, "");
}

#[test]
fn a_takeover_is_suspicious_although_nobody_has_asked_for_an_older_release() {
    for map in ["other = any", "* = established"] {
        let world = World::new();
        let (usual, newcomer) = (&world.signer, &world.stranger("newcomer"));
        let releases = [900, 800, 700, 600, 500, 400, 300].map(|days| (days, usual));
        let new = history(&world, "lib", &[&releases[..], &[(1, newcomer)]].concat());
        let gate = world.map(map).serve();
        assert_eq!(gate.get(&new).status, 403);
        assert_yes_adds_nothing(&world, &[]);
        let item = &pending(&gate, "")[0];
        assert_eq!(item["risk"], "suspicious");
        assert_has(item["earlierSigners"][0]["key"].as_str().unwrap(), &usual.key_ids()[0]);
    }
}

#[test]
fn so_is_an_unsigned_release_after_signed_ones_that_nobody_has_asked_for() {
    let world = World::new();
    let new = history(&world, "lib", &[900, 800, 1].map(|days| (days, &world.signer)));
    world.origin.remove(&format!("{new}.asc"));
    assert_eq!(world.map("* = established").serve().outcome(&new), "403 no-signature");
    assert_yes_adds_nothing(&world, &[]);
}

#[test]
fn approving_without_asking_takes_no_signer_whose_history_could_not_be_read() {
    let world = World::new();
    let new = history(&world, "lib", &[(900, &world.signer), (1, &world.stranger("newcomer"))]);
    let gate = world.map("other = any").set_toml("network.retries", "0").serve();
    assert_eq!(gate.get(&new).status, 403);
    world.origin.fail("maven-metadata.xml", Fault::Status(500));
    assert_yes_adds_nothing(&world, &[]);
    assert_eq!(gate.admin("pending/patch").text().lines().filter(|line| line.contains(" = ")).count(), 0);
    assert_has(&gate.admin("pending").text(), "not known, as upstream has not been read yet");
}

#[test]
fn a_period_and_retention_change_no_risk_and_hide_no_taker() {
    let world = World::new();
    let usual = release(&world, "org.example:a:1", 900, &world.signer);
    let new = release(&world, "org.example:b:1", 1, &world.stranger("newcomer"));
    let map = format!("org.example:a = {}", world.signer.fingerprint());
    let token = world.add_token("clients", "early");
    let late = world.add_token("clients", "late");
    let gate = world.map(&map).serve();
    let status = |path: &str, token: &str| crate::support::Answer::to(gate.request(path).bearer_auth(token)).status;
    assert_eq!(status(&usual, &token), 200);
    let before = world.report(&[])[0]["record"].clone();
    std::thread::sleep(std::time::Duration::from_millis(5));
    let since = jiff::Timestamp::now().to_string();
    assert_eq!(status(&new, &late), 403);
    assert_eq!(pending(&gate, &format!("?since={since}"))[0]["risk"], "suspicious");
    assert_yes_adds_nothing(&world, &["--since", &since]);

    world.map(&format!("{map}\norg.example:a = deny"));
    eventually("the file is blocked", || pending(&gate, "").len() == 2);
    assert_eq!(pending(&gate, &format!("?after={before}")).len(), 1);
    assert_eq!(status(&usual, &late), 403);
    assert_eq!(pending(&gate, &format!("?since={since}"))[0]["takenBy"], json!(["early@127.0.0.1"]));
    gate.stop();

    let gate = world.set("audit.retention", "1s").serve();
    wait_for_prune(&world);
    assert_eq!(Vec::from_iter(pending(&gate, "").iter().map(|it| &it["risk"]))[1], "suspicious");
    assert_has(&gate.admin("pending").text(), "clients that the audit trail does not name");
}

#[test]
fn a_new_unsigned_artifact_in_a_signed_group_is_suspicious() {
    let world = World::new();
    assert_eq!(world.serve().outcome(&world.publish_unsigned("new")), "403 no-signature");
    assert_yes_adds_nothing(&world, &[]);
}

#[test]
fn a_key_that_is_denied_in_one_group_is_suspicious_in_every_other() {
    let world = World::new();
    let burnt = world.stranger("burnt");
    let gate = world.map(&format!("org.example = deny:{}", burnt.fingerprint())).serve();
    assert_eq!(gate.get(&release(&world, "net.elsewhere:lib:1", 900, &burnt)).status, 403);
    assert_yes_adds_nothing(&world, &[]);
    assert_has(&gate.admin("pending").text(), &format!("* = deny:{}", burnt.fingerprint()));
}

#[test]
fn a_revoked_or_denied_key_shows_at_once_and_also_once_its_file_is_purged() {
    let world = World::new();
    let denied = world.stranger("denied");
    let (served, _) = world.publish("lib");
    let map = format!("org.example = {}, {}", world.signer.fingerprint(), denied.fingerprint());
    let gate = world.map(&format!("{map}\nelsewhere = deny:{}", denied.fingerprint())).serve();
    assert_eq!(gate.outcome(&served), "200");
    assert_eq!(pending(&gate, "").len(), 0);
    world.write("revoked.asc", world.signer.revoked(KeyCompromised).public());
    world.run(&["keys", "import", "revoked.asc"]).exits(0);
    for _ in 0..2 {
        let items = pending(&gate, "");
        assert_eq!((&items[0]["reason"], &items[0]["takenBy"]), (&json!("key-revoked"), &json!(["127.0.0.1"])));
        let signers = gate.admin("signers").text();
        assert_eq!([">Revoked<", ">Denied<"].map(|badge| signers.matches(badge).count()), [1, 1]);
        assert_has(&today(&gate, &served), "Denied");
        world.run(&["cache", "purge", "--all"]).exits(0);
    }
    assert_eq!(gate.outcome(&served), "403 key-revoked");
}

#[test]
fn the_overview_has_todays_cause_and_offers_a_line_only_with_its_risk() {
    let world = World::new();
    let unsigned = world.publish_unsigned("old");
    let lookalike = release(&world, "org.exampel:lib:1", 1, &world.stranger("impostor"));
    let gate = world.serve();
    assert_eq!([&unsigned, &lookalike].map(|path| gate.get(path).status), [403; 2]);
    world.map(&format!("org.example = {}\norg.example:old = deny", world.signer.fingerprint()));
    let denials = || gate.admin("api/v1/overview").json()["denials"].take();
    eventually("the cause is today's", || denials()[0]["reason"] == "denied-by-map");
    assert_eq!(denials()[0]["line"], Value::Null);
    assert_eq!(denials()[1]["risk"], "suspicious");
    assert_has(&gate.admin("").text(), "nearly spells org.example");
}

#[test]
fn a_common_artifact_name_by_an_established_signer_and_a_move_with_the_pinned_key_draw_no_warning() {
    let world = World::new();
    let other = world.stranger("other");
    let map = format!("org.example:core = {0}\ncom.moving:their-lib = {0}", world.signer.fingerprint());
    let gate = world.map(&map).serve();
    for (coordinates, days, signer, warnings) in [
        ("net.longstanding:core:1", 900, &other, 0),
        ("net.recent:core:1", 1, &other, 1),
        ("net.copy:their-lib:1", 900, &other, 1),
        ("org.moving:their-lib:2", 1, &world.signer, 0),
    ] {
        assert_eq!(gate.get(&release(&world, coordinates, days, signer)).status, 403);
        let items = pending(&gate, &format!("?artifact={}", coordinates.split(':').next().unwrap()));
        assert_eq!(items[0]["warnings"].as_array().unwrap().len(), warnings, "{}", items[0]);
    }
}

#[test]
fn a_release_that_upstream_has_withdrawn_is_suspicious_and_its_page_says_so() {
    let world = World::new();
    let new = release(&world, "net.other:lib:1", 1, &world.signer);
    let gate = world.set("cache.denied_ttl", "0s").serve();
    assert_eq!(gate.get(&new).status, 403);
    world.origin.remove(&new);
    assert_eq!(gate.get(&new).status, 404);
    assert_has(&today(&gate, &new), "withdrawn");
    assert_yes_adds_nothing(&world, &[]);
}

#[test]
fn two_maps_can_be_compared_with_no_data_directory() {
    let world = World::local();
    world.write("old.list", "a = any");
    world.write("new.list", "b = any");
    let compared = world.run(&["policy", "diff", "--keys-map", "old.list", "new.list", "--strict"]).exits(1).out;
    assert_eq!(compared, "Gains trust: 1 value\n  any for b\nLoses trust: 1 value\n  any for a\n");
    assert!(!world.folder().join("data").exists());
}

#[test]
fn a_signers_history_is_looked_up_once_for_all_its_files_in_a_group() {
    let world = World::new();
    let gate = world.map("* = established").set("log.level", "debug").serve();
    for number in 0..20 {
        assert_eq!(gate.get(&release(&world, &format!("g:a:{number}"), 1, &world.signer)).status, 403);
    }
    assert_eq!(pending(&gate, "")[0]["fileCount"], 20);
    let lookups = || gate.log().matches("reading the stored files of a group").count();
    let before = lookups();
    assert_eq!(gate.metric("sealgate_pending_items{risk=\"unconfirmed\"}"), 1.0);
    assert_eq!(lookups() - before, 1);
}

#[test]
fn the_signer_who_came_first_is_not_new_whichever_release_is_asked_for() {
    let world = World::new();
    let back = history(&world, "lib", &[(30, &world.signer), (20, &world.stranger("other")), (1, &world.signer)]);
    let gate = world.map("other = any").serve();
    assert_eq!(gate.get(&back).status, 403);
    assert_eq!(pending(&gate, "")[0]["risk"], "unconfirmed");
    world.run(&["cache", "purge", "--all"]).exits(0);
    assert_eq!(world.stat("evidence"), 0);
}

#[test]
fn a_served_file_is_pending_once_its_key_is_removed() {
    let world = World::new();
    world.write("key.asc", world.signer.public());
    world.set_toml("no_keyservers", "true").run(&["keys", "import", "key.asc"]).exits(0);
    let gate = world.serve();
    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    assert_eq!(pending(&gate, "").len(), 0);
    world.run(&["keys", "remove", &world.signer.fingerprint()]).exits(0);
    assert_eq!(pending(&gate, "")[0]["reason"], "key-not-found");
}

#[test]
fn the_signers_page_shows_each_form_of_a_revocation_and_no_forged_one() {
    let world = World::new();
    let signers = ["whole", "bare", "forged", "claimed", "clear"].map(Signer::with_subkey);
    let [whole, bare, forged, claimed, _] = &signers;
    world.write("keys.asc", signers.iter().flat_map(Signer::public).collect::<Vec<_>>());
    world.run(&["keys", "import", "keys.asc"]).exits(0);
    let claim = Signer::new("thief").claiming(claimed, true);
    for packets in [whole.revoked(KeyCompromised).public(), bare.bare_revocation(), forged.forged_revocation(), claim] {
        world.write("more.asc", packets);
        world.run(&["keys", "import", "more.asc"]);
    }
    for name_of in [Signer::fingerprint, Signer::signing_fingerprint] {
        let gate = world.map(&format!("* = {}", signers.each_ref().map(name_of).join(", "))).serve();
        let revoked = signers.each_ref().map(|signer| {
            gate.admin(&format!("api/v1/signers?search={}", name_of(signer))).json()["items"][0]["revoked"].clone()
        });
        assert_eq!(revoked, [true, true, false, false, false]);
        gate.stop();
    }
}
