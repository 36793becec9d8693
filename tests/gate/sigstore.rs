//! When a bundle is asked for, and how it is kept and served. `tests/acceptance` has bundles that verify.

use crate::support::{Fault, World, assert_has, sha256};

const FORGED: &str = r#"{"mediaType":"application/vnd.dev.sigstore.bundle.v0.3+json"}"#;

#[test]
fn a_bundle_is_asked_for_only_under_an_identity_and_its_outage_is_no_verdict() {
    let world = World::new();
    let (plain, named) = (world.publish("plain").0, world.publish_unsigned("named"));
    let bundle = format!("{named}.sigstore.json");
    world.map("org.example:plain = any\norg.example:named = sigstore:github.com/example/named");
    let gate = world.set("cache.denied_ttl", "0s").serve_with(&["--mode", "trial"]);
    assert_eq!((gate.outcome(&plain).as_str(), world.origin.hits(".json")), ("200", 0));
    for fault in [Fault::Status(502), Fault::WebPage] {
        world.origin.fail(".json", fault);
        assert_eq!(gate.outcome(&named), "503");
    }
    world.origin.heal();
    world.origin.put(&bundle, "PK\x03\x04");
    assert_eq!(gate.outcome(&named), "503");
    world.origin.put(&bundle, FORGED);
    assert_eq!(gate.outcome(&named), "403 bad-bundle");
    world.origin.remove(&bundle);
    assert_eq!(gate.outcome(&named), "403 bad-bundle");
    let item = world.report(&["--reason", "bad-bundle"]).remove(0);
    assert!(item["status"] == "SIGNATURE_NOT_RESOLVED" && item["sigstore"]["error"].is_string(), "{item}");
}

#[test]
fn a_trusted_root_that_is_none_is_refused_at_the_start() {
    let world = World::new();
    world.write("root.json", "{ nothing");
    assert_has(
        &world.set("policy.sigstore_root", "root.json").run(&["serve"]).exits(2).err,
        "root.json: it is no trusted root",
    );
}

#[test]
fn a_client_gets_the_stored_bundle_under_the_artifacts_decision() {
    let world = World::new();
    let bundles = [world.publish("good").0, world.publish_tampered("bad"), world.publish("bare").0]
        .map(|it| it + ".sigstore.json");
    bundles[..2].iter().for_each(|bundle| world.origin.put(bundle, FORGED));
    let gate = world.serve();
    assert_eq!(bundles.each_ref().map(|bundle| gate.outcome(bundle)), ["200", "403 bad-signature", "404"]);
    assert_eq!(gate.get(&format!("{}.sha256", bundles[0])).text(), sha256(FORGED.as_bytes()));
    assert_eq!((gate.get(&bundles[0]).text().as_str(), world.origin.hits(".json")), (FORGED, 2));
}
