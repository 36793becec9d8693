//! What waits for a review: the Pending page, its API and its patch.

use serde_json::json;

use crate::support::{World, assert_has, eventually};

#[test]
fn it_has_only_what_the_map_in_force_still_denies_and_its_patch_settles_that() {
    let world = World::new();
    let (successor, impostor) = (world.stranger("Successor"), world.stranger("<b>Impostor</b>"));
    let (known, newer, unsigned) =
        (world.publish("lib").0, world.publish_by("next", &successor).0, world.publish_unsigned("old"));
    let (lookalike, tampered) = ("org/exampel/lib/1.0/lib-1.0.jar".to_owned(), world.publish_tampered("bad"));
    world.origin.publish(&lookalike, b"PK", &impostor);
    world.write("community.list", format!("org.example = {}\nnet.* = any", successor.fingerprint()));
    let map = format!("org.example = {}\nnet.sibling = {}\n", world.signer.fingerprint(), successor.fingerprint());
    let gate = world.map(&map).set("policy.reference_map", "community.list").serve();
    let statuses = || [&known, &newer, &unsigned, &lookalike, &tampered].map(|path| gate.get(path).status);
    assert_eq!(statuses(), [200, 403, 403, 403, 403], "the reference map allows nothing");

    let pending = gate.admin("api/v1/pending").json();
    let items = pending["items"].as_array().unwrap();
    assert_eq!(
        items.iter().map(|it| it["kind"].as_str().unwrap()).collect::<Vec<_>>(),
        ["signer", "exception", "suspect", "signer"]
    );
    assert_eq!(items[0]["warnings"].as_array().unwrap().len(), 2);
    for (member, expected) in [
        ("/line", json!(format!("org.example = {}", successor.fingerprint()))),
        ("/files/0/path", json!(newer)),
        ("/clients/0/client", json!("127.0.0.1")),
        ("/signer/userIds", json!(["Successor"])),
        ("/signer/ageDays", json!(100)),
        ("/signer/trustedFor", json!(["net.sibling"])),
        ("/earlierSigners/0/key", json!(world.signer.fingerprint())),
        ("/reference", json!({ "names": 1, "rule": "community.list:1" })),
        ("/warnings", json!([])),
    ] {
        assert_eq!(items[3].pointer(member), Some(&expected), "{member}");
    }
    let (page, patch) = (gate.admin("pending").text(), gate.admin("pending/patch"));
    assert!(page.contains("nearly spells org.example") && page.contains("&lt;b&gt;Impostor") && !page.contains("<b>"));
    assert_has(patch.header("content-disposition"), "attachment");
    let whole = pending["patch"].as_str().unwrap();
    assert_eq!(world.run(&["policy", "suggest", "--missing"]).exits(0).out, whole);
    assert_has(&page, "The patch leaves out 2 suspicious lines");
    assert_has(&patch.text(), "leaves out 2 suspicious lines");
    assert_eq!(["org.exampel = ", "org.example = "].map(|line| patch.text().contains(line)), [false, true]);

    world.map(&(map + whole));
    eventually("only the tampered file is left", || {
        gate.admin("api/v1/pending").json()["items"].as_array().unwrap().len() == 1
    });
    assert_eq!(statuses(), [200, 200, 200, 200, 403]);
}

#[test]
fn a_broken_reference_map_stops_neither_the_gate_nor_the_review() {
    let world = World::new();
    let gate = world.set("policy.reference_map", "nowhere.list").serve();
    assert_eq!(gate.outcome(&world.publish_unsigned("old")), "403 no-signature");
    let page = gate.admin("pending").text();
    assert!(page.contains("cannot read policy.reference_map") && page.contains("org.example:old:jar:1.0 = sha256:"));
}
