//! What several key servers say, and fail to say, about one key.

use std::time::Duration;

use sequoia_openpgp::Profile;
use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Fault, Origin, Signer, World, assert_has, eventually};

fn with_second_server() -> (World, Origin) {
    let (world, second) = (World::new(), Origin::new());
    world.set("keyserver", &format!("{},{}", world.keyserver.url, second.url));
    (world, second)
}

#[test]
fn a_strangers_certificate_does_not_lift_a_bare_revocation() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.keyserver.put_key(&world.signer, world.signer.bare_revocation());
    assert_eq!(world.serve().outcome(&path), "403 key-revoked");
    world.write("claim.asc", Signer::new("stranger").claiming(&world.signer, false));
    world.run(&["keys", "import", "claim.asc"]).exits(0);
    assert_eq!(world.serve().outcome(&path), "403 key-revoked");
    assert_has(&world.run(&["keys", "list"]).exits(0).out, &format!("{}  revoked", world.signer.fingerprint()));
}

#[test]
fn the_bare_revocation_that_answers_for_a_subkey_counts_with_or_without_its_certificate() {
    for has_certificate in [false, true] {
        let ((world, second), signer) = (with_second_server(), Signer::with_subkey("owner"));
        world.keyserver.put_key(&signer, signer.bare_revocation());
        has_certificate.then(|| second.put_key(&signer, signer.public()));
        let (path, _) = world.publish_by("lib", &signer);
        let key = signer.fingerprint();
        assert_eq!(world.map(&format!("* = {key}, noKey")).serve().outcome(&path), "403 key-revoked");
        assert_eq!(world.map(&format!("* = !{key}")).serve().outcome(&path), "200");
    }
}

#[test]
fn a_misplaced_subkey_does_not_end_the_search_for_its_certificate() {
    let ((world, second), owner) = (with_second_server(), Signer::with_subkey("owner"));
    let (path, _) = world.publish_by("lib", &owner);
    world.map(&format!("* = {}", owner.fingerprint()));
    world.keyserver.put_key(&owner, owner.misplaced());
    let gate = world.set("keys.not_found_ttl", "100ms").serve();
    assert_eq!(gate.outcome(&path), "403 key-not-allowed");
    second.put_key(&owner, owner.public());
    eventually("the real certificate is found", || gate.outcome(&path) == "200");

    let other = world.introduce(Signer::with_subkey("other").revoked(KeyCompromised));
    world.write("ring.asc", other.misplaced());
    drop(gate);
    let gate = world.map("* = any").serve_with(&["--keyring", "ring.asc"]);
    let (path, _) = world.publish_by("other", &other);
    eventually("a keyring does not end it either", || gate.outcome(&path) == "403 key-revoked");
}

#[test]
fn a_keyring_without_self_signatures_serves_while_the_key_servers_are_silent() {
    let world = World::new();
    world.write("ring.asc", world.signer.misplaced());
    world.keyserver.fail("", Fault::Stall);
    let gate = world.set("network.timeout", "1h").serve_with(&["--keyring", "ring.asc"]);
    assert_eq!(["a", "b"].map(|name| gate.outcome(&world.publish(name).0)), ["200"; 2]);
}

#[test]
fn a_forged_bare_revocation_is_no_verdict_while_a_server_is_down() {
    let (world, second) = with_second_server();
    let (path, _) = world.publish("lib");
    second.put_key(&world.signer, world.signer.forged_revocation());
    world.keyserver.fail("", Fault::Status(403));
    (0..2).for_each(|_| assert_eq!(world.serve().outcome(&path), "503"));
    world.keyserver.heal();
    assert_eq!(world.serve().outcome(&path), "200");
}

#[test]
fn what_every_server_once_said_stands_through_their_outage() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.keyserver.put_key(&world.signer, world.signer.bare_revocation());
    assert_eq!(world.map(&format!("* = !{}", world.signer.fingerprint())).serve().outcome(&path), "200");
    world.keyserver.fail("", Fault::Status(403));
    assert_eq!(world.serve().outcome(&path), "200");
}

/// Each round spreads the owner's answers and a stranger's over two servers that are up and one that is down.
#[test]
fn a_server_that_is_down_gives_a_503_until_the_keys_own_certificate_is_at_hand() {
    let (world, servers) = (World::new(), [(); 3].map(|()| Origin::new()));
    world.set("keyserver", &servers.each_ref().map(|server| server.url.clone()).join(","));
    let gate = world.set_toml("keys.lookups_per_second", "1000").map("* = any, noKey").serve();
    let (stranger, mut outages) = (Signer::new("stranger"), 0);
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let owner = if random.bool() { Signer::new("owner") } else { Signer::with_subkey("owner") };
        let (is_revoked, holder) = (random.bool(), random.usize(..4).min(2));
        let real = if is_revoked { owner.revoked(KeyCompromised) } else { owner.clone() };
        for (index, server) in servers.iter().enumerate() {
            let mischief = [owner.misplaced(), owner.forged_revocation(), stranger.claiming(&owner, random.bool())];
            let mut answer: Vec<_> = mischief.into_iter().filter(|_| random.bool()).collect();
            answer.extend((index == holder).then(|| real.public()));
            random.shuffle(&mut answer);
            (!answer.is_empty()).then(|| server.put_key(&owner, answer.concat()));
        }
        let (path, _) = world.publish_by(&format!("lib{seed}"), &owner);
        servers[2].fail("", Fault::Status(403));
        if holder == 2 {
            assert_eq!(gate.outcome(&path), "503", "seed {seed}");
            servers[2].heal();
            outages += 1;
        }
        // On a busy machine a key server can miss its one-second deadline, which is a 503 too.
        let verdict = (0..100).map(|_| gate.outcome(&path)).find(|outcome| outcome != "503");
        assert_eq!(verdict.unwrap(), if is_revoked { "403 key-revoked" } else { "200" }, "seed {seed}");
    }
    assert!(outages > 10);
}

#[test]
fn a_version_6_key_is_found_and_refreshed_where_hockeypuck_keeps_it() {
    ["06/", "06"].into_iter().for_each(assert_version_6_key_is_found_under);
}

fn assert_version_6_key_is_found_under(version: &str) {
    let world = World::new();
    let signer = Signer::built("v6", |builder| builder.set_profile(Profile::RFC9580).unwrap());
    let place = format!("pks/v2/certs/by-vfingerprint/{version}{}", signer.fingerprint()[2..].to_lowercase());
    world.keyserver.put(&place, signer.0.to_vec().unwrap());
    let (gate, (path, _)) = (world.map("* = any").serve(), world.publish_by("lib", &signer));
    assert_eq!(gate.outcome(&path), "200");
    world.keyserver.put(&place, signer.revoked(KeyCompromised).0.to_vec().unwrap());
    world.run(&["keys", "refresh"]).exits(0);
    eventually("the revocation applies", || gate.outcome(&path) == "403 key-revoked");
}

#[test]
fn a_slow_server_with_the_real_certificate_is_waited_for_beside_a_quick_impostor() {
    let ((world, slow), owner) = (with_second_server(), Signer::with_subkey("owner"));
    world.keyserver.put_key(&owner, owner.misplaced());
    slow.put_key(&owner, Signer::armor(Kind::PublicKey, owner.revoked(KeyCompromised).packets()));
    slow.move_away(Duration::from_millis(1300));
    assert_eq!(world.map("* = any").serve().outcome(&world.publish_by("lib", &owner).0), "403 key-revoked");
}
