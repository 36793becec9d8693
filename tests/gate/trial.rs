//! Trial mode, for a server and for one credential.

use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
use sequoia_openpgp::types::{HashAlgorithm, SignatureType};

use crate::support::{Answer, Signer, World, assert_has, eventually, sha256};

#[test]
fn a_trial_serves_what_only_lacks_approval_and_nothing_that_is_suspect() {
    let world = World::new();
    let (stranger, burnt) = (world.stranger("stranger"), world.introduce(Signer::new("burnt").revoked(KeyCompromised)));
    world.origin.publish("net/other/lib/1/lib-1.jar", b"PK", &stranger);
    let (weak, bytes) = world.publish("weak");
    let by_md5 = SignatureBuilder::new(SignatureType::Binary).set_hash_algo(HashAlgorithm::MD5);
    world.origin.put(&format!("{weak}.asc"), stranger.sign_as(by_md5, &bytes));
    world.map(&format!(
        "org.example = {}\norg.example:named:jar:1.0 = sha256:{}",
        world.signer.fingerprint(),
        sha256(b"")
    ));
    let gate = world.serve_with(&["--mode", "trial"]);
    assert_has(&gate.banner, "code that nobody has approved");
    for (path, reason, decision) in [
        ("net/other/lib/1/lib-1.jar".into(), "not-in-map", "would-deny"),
        (world.publish_by("foreign", &stranger).0, "key-not-allowed", "would-deny"),
        (world.publish_unsigned("unsigned"), "no-signature", "would-deny"),
        (world.publish_by("keyless", &Signer::new("hermit")).0, "key-not-found", "would-deny"),
        (world.publish_tampered("tampered"), "bad-signature", "denied"),
        (world.publish_by("stolen", &burnt).0, "key-revoked", "denied"),
        (world.publish_unsigned("named"), "digest-mismatch", "denied"),
        (weak, "weak-signature", "denied"),
    ] {
        assert_eq!(gate.get(&path).status, if decision == "denied" { 403 } else { 200 }, "{path}");
        let record = world.report(&["--path", &path]).remove(0);
        assert_eq!([&record["reason"], &record["decision"]], [reason, decision]);
    }
}

#[test]
fn what_a_trial_token_is_served_changes_no_other_clients_answer() {
    let world = World::new();
    let token = world.add_token_with("clients", &["upgrade", "--trial"]);
    world.add_user("clients", "dev", "secret");
    let (path, other) = (world.publish_unsigned("lib"), world.publish_unsigned("other"));
    let gate = world.set("cache.denied_ttl", "0s").serve();
    let trial = |path: &str| Answer::to(gate.request(path).bearer_auth(&token));
    let plain = |path: &str| Answer::to(gate.request(path).basic_auth("dev", Some("secret")));
    for _ in 0..2 {
        assert_eq!(
            [trial(&path), plain(&path), plain(&other), trial(&other)].map(|it| it.status),
            [200, 403, 403, 200]
        );
        assert_eq!([".sha1", ".asc"].map(|suffix| plain(&format!("{path}{suffix}")).status), [403; 2]);
    }
    assert_eq!(world.report(&["--decision", "would-deny"])[0]["user"], "upgrade");

    // The bytes that were tried are not pinned, so the genuine ones still pass.
    world.origin.publish(&path, b"PK genuine", &world.signer);
    eventually("everyone gets them", || plain(&path).body == b"PK genuine" && trial(&path).body == b"PK genuine");
}

#[test]
fn a_credentials_mode_is_trial_or_enforce_and_only_for_clients() {
    let world = World::new();
    let path = world.publish_unsigned("lib");
    world.set("clients.tokens", &format!("ci:{}:enforce", sha256(b"token")));
    let gate = world.serve_with(&["--mode", "trial"]);
    assert_eq!(Answer::to(gate.request(&path).bearer_auth("token")).outcome(), "403 no-signature");
    drop(gate);
    world.set("clients.tokens", &format!("ci:{}:audit", sha256(b"token")));
    assert_has(&world.run(&["serve"]).exits(2).err, "can be trial or enforce");
    world.set_toml("clients.tokens", "").set("admin.tokens", &format!("ci:{}:trial", sha256(b"token")));
    assert_has(&world.run(&["serve"]).exits(2).err, "which only clients can have");
}
