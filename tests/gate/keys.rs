//! Keyrings, and keys that change over time.

use std::time::Duration;

use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Fault, Origin, Signer, World, assert_has, eventually};

#[test]
fn every_kind_of_keyring_is_read_and_a_bad_certificate_spoils_none() {
    let world = World::new();
    let signers: Vec<Signer> = (0..8).map(|index| Signer::with_subkey(&format!("Zoë {index}"))).collect();
    let text = |index: usize| String::from_utf8(signers[index].public()).unwrap();
    let binary = |index: usize| signers[index].0.to_vec().unwrap();
    let cut = Signer::new("cut short").0.to_vec().unwrap();
    world
        .write("rings/ring.gpg", [&binary(0)[..], &cut[..cut.len() - 2], &binary(1), b"\x00junk", &binary(2)].concat());
    let broken = "-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nmQ$$\n-----END PGP PUBLIC KEY BLOCK-----\n";
    world.write(
        "rings/KEYS",
        format!("pub rsa4096 2020-01-01\nuid Someone\n\n{}{broken}\nsub more prose\n{}", text(3), text(4)),
    );
    let utf16 = format!("\u{feff}{}", text(5).replace('\n', "\r\n"));
    world.write("rings/saved/utf16.txt", utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let pasted =
        format!("é prose\n{}", text(6).replace('\n', " \t\r\n\u{a0}\u{a0}").replace("BEGIN PGP", "BEGIN\u{a0}PGP"));
    world.write("rings/saved/pasted.txt", encoding_rs::WINDOWS_1252.encode(&pasted).0);
    world.write("rings/saved/bom.keys", format!("\u{feff}{}", text(7)));
    world.write("rings/README", "no keys here");

    let gate = world.map("* = any").serve_with(&["--keyring", "rings", "--no-keyservers"]);
    for (index, signer) in signers.iter().enumerate() {
        assert_eq!(gate.outcome(&world.publish_by(&format!("lib{index}"), signer).0), "200", "signer {index}");
    }
    assert_eq!((gate.outcome(&world.publish("other").0).as_str(), world.keyserver.hits("")), ("403 key-not-found", 0));
    assert_has(&gate.log(), "its armour is damaged; skipped");
    assert_has(
        &world.run(&["keys", "import", "rings/README"]).exits(2).err,
        "rings/README holds no OpenPGP public key",
    );
}

#[test]
fn an_imported_key_and_revocation_apply_at_once_with_no_download() {
    let world = World::new();
    let signer = Signer::with_subkey("offline");
    let (path, _) = world.publish_by("lib", &signer);
    let gate = world.map("* = any").serve_with(&["--no-keyservers"]);
    assert_eq!(gate.outcome(&path), "403 key-not-found");
    world.write("key.asc", signer.public());
    assert_has(&world.run(&["keys", "import", "key.asc"]).exits(0).out, "1 added");
    eventually("the key applies", || gate.outcome(&path) == "200");

    world.write("revocation.asc", Signer::armor(Kind::PublicKey, [signer.revocation(KeyCompromised).into()]));
    world.run(&["keys", "import", "revocation.asc"]).exits(0);
    eventually("the revocation applies", || gate.outcome(&path) == "403 key-revoked");
    assert_eq!(world.origin.hits(".jar"), 1);
    let listing = world.run(&["keys", "list"]).exits(0).out;
    assert!(
        listing.starts_with(&format!("{}  revoked", signer.fingerprint())) && listing.lines().count() == 1,
        "{listing}"
    );

    // What one gate exports is all that another, with no key server, needs.
    let island = World::new();
    island.write("all.asc", world.run(&["keys", "export"]).exits(0).out);
    let gate = island.map("* = any").serve_with(&["--keyring", "all.asc", "--no-keyservers"]);
    assert_eq!(gate.outcome(&island.publish_by("lib", &signer).0), "403 key-revoked");
}

#[test]
fn a_refresh_adds_a_revocation_and_never_takes_one_away() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let gate = world.set("keys.refresh_interval", "200ms").serve();
    assert_eq!(gate.outcome(&path), "200");
    world
        .keyserver
        .put_key(&world.signer, Signer::armor(Kind::PublicKey, [world.signer.revocation(KeyCompromised).into()]));
    eventually("the revocation applies", || gate.outcome(&path) == "403 key-revoked");

    world.keyserver.put_key(&world.signer, world.signer.public());
    world.run(&["keys", "refresh"]).exits(0);
    drop(gate);
    assert_eq!((world.serve().outcome(&path).as_str(), world.origin.hits(".jar")), ("403 key-revoked", 1));
    let events = world.report(&["--events", "--key", &world.signer.fingerprint(), "--search", "key-change"]);
    assert_has(events[1]["detail"].as_str().unwrap(), "with a revocation");
}

#[test]
fn a_refresh_adds_a_subkey_and_never_takes_one_away() {
    let world = World::new();
    let signer = Signer::with_subkey("growing");
    let without_subkey = Signer(signer.0.clone().retain_subkeys(|_| false)).public();
    world.keyserver.put_key(&signer, without_subkey.clone());
    let (path, _) = world.publish_by("lib", &signer);
    world.map(&format!("* = {}", signer.fingerprint()));
    for (answer, outcome) in
        [(without_subkey.clone(), "403 key-not-found"), (signer.public(), "200"), (without_subkey, "200")]
    {
        world.keyserver.put_key(&signer, answer);
        world.run(&["keys", "refresh", &signer.fingerprint()]).exits(0);
        assert_eq!(world.serve_with(&["--no-keyservers"]).outcome(&path), outcome);
    }
    world.keyserver.fail("", Fault::Status(403));
    assert_has(&world.run(&["keys", "refresh"]).exits(2).out, "could not be refreshed");
}

#[test]
fn a_revocation_on_either_server_counts_from_the_first_request() {
    let (world, second) = (World::new(), Origin::new());
    second.put_key(&world.signer, world.signer.revoked(KeyCompromised).public());
    second.move_away(Duration::from_millis(30));
    let gate = world.set("keyserver", &format!("{},{}", world.keyserver.url, second.url)).serve();
    assert_eq!(gate.outcome(&world.publish("lib").0), "403 key-revoked");
}

#[test]
fn background_refresh_keeps_to_the_rate() {
    let world = World::new();
    world.write("ring.asc", (0..6).flat_map(|_| world.stranger("signer").public()).collect::<Vec<_>>());
    let started = std::time::Instant::now();
    let _gate = world
        .set("keyring", "ring.asc")
        .set("keys.refresh_interval", "1ms")
        .set_toml("keys.lookups_per_second", "5")
        .serve();
    eventually("every key is refreshed", || world.keyserver.hits("") >= 6);
    assert!(world.keyserver.seen()[5].time - started >= Duration::from_secs(1));
}

#[test]
fn not_found_is_remembered_for_the_set_time_only() {
    let world = World::new();
    let latecomer = Signer::new("latecomer");
    let [first, second] = ["a", "b"].map(|name| world.publish_by(name, &latecomer).0);
    let gate = world.map("* = any").serve();
    assert_eq!([gate.outcome(&first), gate.outcome(&second)], ["403 key-not-found"; 2]);
    assert_eq!(world.keyserver.hits(""), 1);
    drop(gate);

    let gate = world.set("keys.not_found_ttl", "300ms").serve();
    assert_eq!(gate.outcome(&first), "403 key-not-found");
    world.introduce(latecomer);
    eventually("the key is found", || gate.outcome(&first) == "200");
    assert_eq!((gate.outcome(&second).as_str(), world.origin.hits(".jar")), ("200", 2));
}

#[test]
fn a_damaged_key_is_named_spoils_no_other_and_can_be_mended_or_removed() {
    let world = World::new();
    let other = world.stranger("other");
    let (key, files) = (world.signer.fingerprint(), [world.publish("lib").0, world.publish_by("other", &other).0]);
    world.write("key.asc", world.signer.public());
    world.write("other.asc", other.public());
    world.map("* = any, noKey").run(&["keys", "import", "key.asc", "other.asc"]).exits(0);
    let damage = || world.sql(&format!("UPDATE certificates SET packets = 'rot' WHERE name = '{key}'"));
    damage();
    for command in ["list", "export"] {
        let ran = world.run(&["keys", command]).exits(1);
        assert_has(&ran.err, &format!("the stored key {key} is damaged"));
        assert_has(&ran.out, if command == "list" { "other" } else { "BEGIN PGP PUBLIC KEY" });
    }
    let gate = world.serve();
    assert_eq!(files.each_ref().map(|file| gate.outcome(file)), ["503", "200"]);
    assert_has(&gate.get(&files[0]).phrase, "sealgate keys remove");
    assert_has(&world.run(&["keys", "import", "key.asc"]).exits(0).out, "1 updated");
    eventually("the mended key applies", || gate.outcome(&files[0]) == "200");

    damage();
    assert_eq!(world.run(&["keys", "remove", &key]).exits(0).out, format!("{key} removed\n"));
    assert_eq!(world.run(&["keys", "list"]).exits(0).out.lines().count(), 1);
    assert_has(&world.run(&["keys", "remove", &key]).exits(1).err, "is not a stored primary key");
    assert_has(&world.run(&["keys", "remove", "0xZZ"]).exits(2).err, "is not a fingerprint");
    eventually("the key is fetched again", || gate.outcome(&files[0]) == "200" && world.keyserver.hits("") == 1);
    assert_eq!(
        world.report(&["--events", "--key", &key, "--search", "key-change"])[2]["detail"],
        format!("removed key {key}")
    );
}

#[test]
fn removing_a_key_takes_its_bare_revocation_and_lets_a_keyring_bring_it_again() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.write("key.asc", world.signer.public());
    world.write("revocation.asc", world.signer.bare_revocation());
    world
        .set("keyring", "key.asc")
        .set_toml("no_keyservers", "true")
        .run(&["keys", "import", "revocation.asc"])
        .exits(0);
    assert_eq!(world.serve().outcome(&path), "403 key-revoked");
    world.run(&["keys", "remove", &world.signer.key_ids()[0]]).exits(0);
    assert_eq!(world.serve().outcome(&path), "200");
}

#[test]
fn the_keys_of_a_large_first_build_are_all_found_within_hockeypucks_limits() {
    let world = World::new();
    let paths =
        Vec::from_iter((0..130).map(|index| world.publish_by(&format!("lib{index}"), &world.stranger("new")).0));
    // At this rate, lookups past the burst would queue for so long that they are refused.
    let gate = world.map("* = any").set_toml("keys.lookups_per_second", "1").serve();
    let started = std::time::Instant::now();
    std::thread::scope(|scope| {
        paths.iter().for_each(|path| drop(scope.spawn(|| assert_eq!(gate.outcome(path), "200"))));
    });
    let seen = world.keyserver.seen();
    // A busy machine can delay lookups and so bunch them, but can make none early. Ten seconds after the first 95, 9.5
    // are due each second, which keeps Hockeypuck's count under 100.
    for (place, lookup) in (95..).zip(&seen[95..]) {
        assert!(lookup.time - started > Duration::from_secs(place) * 10 / 95, "lookup {place}");
    }
    assert!(std::collections::BTreeSet::from_iter(seen.iter().map(|seen| seen.connection)).len() <= 40);
}
