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
