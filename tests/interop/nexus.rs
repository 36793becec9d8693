//! Nexus as the gate's upstream and in front of it, with proxy repositories from `examples/nexus/`.

use serde_json::{Value, json};

use crate::support::nexus::Nexus;
use crate::support::{Answer, Corpus, Fault, Maven, Server, World, assert_has, client, eventually, zip};

/// The settings that Nexus's own form starts with.
fn with_defaults(repository: &mut Value) {
    repository["httpClient"]["autoBlock"] = json!(true);
    repository["negativeCache"] = json!({ "enabled": true, "timeToLive": 1440 });
}

/// Nexus refuses a jar that is no zip file.
fn publish(world: &World, name: &str) -> String {
    world.origin.publish(&crate::support::path(name), &zip("name", name), &world.signer);
    crate::support::path(name)
}

#[test]
fn nexus_works_on_either_side_of_the_gate() {
    let nexus = Nexus::start();
    as_upstream(&nexus);
    in_front(&nexus);
}

fn as_upstream(nexus: &Nexus) {
    let world = Corpus::world();
    let serve = |url: &str| {
        world.set_toml("upstream", &format!("{{ url = '{url}', snapshots = false }}"));
        world.set_toml("keys_map", "").set_toml("network.retries", "0").serve()
    };
    let gate = serve(&nexus.proxy("upstream", &world.origin.url, |_| {}));
    assert_has(&Maven::new(Maven::USUAL, &gate.url).build().exits(0).out, "BUILD SUCCESS");
    assert_eq!(gate.get("org/example/lib/1-SNAPSHOT/lib-1-SNAPSHOT.jar").status, 404);
    let without_signature = |gate: &Server, name: &str, fault| {
        let path = publish(&world, name);
        world.origin.fail(&format!("{path}.asc"), fault);
        gate.get(&path)
    };
    for (name, fault) in [("status", Fault::Status(500)), ("reset", Fault::Reset)] {
        assert_eq!(without_signature(&gate, name, fault).status, 503, "{name}");
    }
    gate.stop();

    // One failure makes Nexus block its remote, and answer 404 for a while.
    let gate = serve(&nexus.proxy("blocking", &world.origin.url, with_defaults));
    assert_eq!(without_signature(&gate, "first", Fault::Status(500)).status, 503);
    let blocked = gate.get(&publish(&world, "second"));
    assert!(blocked.status == 503 && blocked.phrase.contains("Remote Auto Blocked"), "{}", blocked.phrase);
}

fn in_front(nexus: &Nexus) {
    let world = Corpus::world();
    let gate = world.set("keys_map", "keys.list").map("* = any, noSig, noKey\norg.example:denied = deny").serve();
    let (example, default) =
        (nexus.proxy("front", &gate.url, |_| {}), nexus.proxy("caching", &gate.url, with_defaults));
    let get = |url: &str, path: &str| Answer::to(client(None).get(format!("{url}{path}")));
    assert_has(&Maven::new(Maven::USUAL, &example).build().exits(0).out, "BUILD SUCCESS");

    let (denied, cached) = (publish(&world, "denied"), publish(&world, "cached"));
    let statuses = |path: &str| [&example, &default].map(|url| get(url, path).status);
    assert_eq!((statuses(&denied), statuses(&cached)), ([404; 2], [200; 2]));
    assert!(!get(&example, &denied).text().contains("is blocked"));

    world.map("* = any\norg.example:cached = deny");
    eventually("the map is reloaded", || gate.get(&denied).status == 200);
    assert_eq!(statuses(&denied), [200, 404], "by default Nexus remembers a denial");
    assert_eq!(statuses(&cached), [200; 2], "a deny line does not reach Nexus's copy");

    let (down, other) = (publish(&world, "down"), publish(&world, "other"));
    world.origin.fail(&down, Fault::Status(403));
    assert_eq!(statuses(&down), [503; 2]);
    assert_eq!(statuses(&other), [200, 404], "by default one outage makes Nexus block the gate");
}
