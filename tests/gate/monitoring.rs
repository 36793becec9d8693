//! The metrics, and the health that `/readyz` and the overview show.

use std::collections::BTreeSet;

use crate::support::{Answer, Authority, Fault, Server, World, assert_has, client, eventually};

fn series(gate: &Server) -> BTreeSet<String> {
    let text = gate.admin("metrics").text();
    text.lines().filter(|line| !line.starts_with('#')).map(|line| line.rsplit_once(' ').unwrap().0.into()).collect()
}

#[test]
fn every_series_exists_from_the_start() {
    let world = World::new();
    let gate = world.set("clients.trusted_proxies", "127.0.0.1").serve();
    let before = series(&gate);
    let bad = "sealgate_decisions_total{decision=\"denied\",reason=\"bad-signature\"}";
    assert_has(&gate.admin("metrics").text(), &format!("{bad} 0\n"));

    world.origin.fail("down-1.0.jar", Fault::Status(403));
    world.keyserver.fail("", Fault::Status(403));
    assert_eq!(gate.outcome(&world.publish("good").0), "503");
    world.keyserver.heal();
    let stranger = world.stranger("stranger");
    let (tampered, _) = world.publish_by("tampered", &stranger);
    world.origin.put(&tampered, "PK other");
    for path in [tampered, world.publish_unsigned("old"), world.publish("down").0, world.publish_by("new", &stranger).0]
    {
        assert_ne!(gate.get(&path).status, 200);
    }
    assert_eq!(Answer::to(gate.request("").header("x-forwarded-for", "nobody")).status, 400);
    world.map("* = junk");
    eventually("the map is refused", || gate.metric("sealgate_keys_map_broken") == 1.0);
    assert_eq!((gate.metric(bad), series(&gate)), (1.0, before));
}

#[test]
fn the_probe_and_the_overview_show_each_servers_health() {
    let world = World::new();
    let gate = world.set("upstream", &world.origin.url.replace("//", "//ci:hunter2@")).serve();
    let states = || {
        let (ready, overview) = (gate.admin("readyz").json(), gate.admin("api/v1/overview").json());
        assert_eq!((&ready["ready"], &ready["upstreams"]), (&true.into(), &overview["upstreams"]));
        assert_eq!(ready["upstreams"][0]["url"], world.origin.url);
        ["upstreams", "keyServers"].map(|kind| ready[kind][0]["state"].as_str().unwrap().to_owned())
    };
    let failing = || gate.metric(&format!("sealgate_upstream_failing{{server=\"{}\"}}", world.origin.url));
    assert_eq!(states(), ["unknown"; 2]);
    gate.get(&world.publish("good").0);
    assert_eq!(states(), ["up"; 2]);
    world.origin.fail("", Fault::Status(403));
    gate.get(&world.publish("down").0);
    assert_eq!((states(), failing()), (["failing".into(), "up".into()], 1.0));
    assert_has(&gate.admin("").text(), "answered 403 Forbidden");
    world.origin.heal();
    assert_eq!(gate.get(&crate::support::path("missing")).status, 404);
    assert_eq!((states(), failing()), (["up".into(), "up".into()], 0.0));
}

#[test]
fn the_overview_shows_the_last_verification() {
    let world = World::new();
    let gate = world.serve();
    gate.get(&world.publish_unsigned("lib"));
    assert_has(&gate.admin("").text(), "Nobody has run");
    let head = world.run(&["audit", "verify"]).exits(0).out;
    assert_eq!(world.run(&["audit", "verify"]).exits(0).out, head, "the result is not part of the chain");
    let last = gate.admin("api/v1/overview").json()["lastVerification"].clone();
    assert_eq!((&last["intact"], &last["detail"]), (&true.into(), &"2 records".into()));
    assert_has(&gate.admin("").text(), last["time"].as_str().unwrap());

    world.sql("UPDATE records SET time = time + 1 WHERE seq = 2");
    world.run(&["audit", "verify"]).exits(1);
    assert_has(&gate.admin("").text(), "record 2 was changed");
    eventually("the metric says so", || gate.metric("sealgate_audit_trail_broken") == 1.0);
}

#[test]
fn pending_items_are_counted_by_risk_with_the_age_of_the_oldest() {
    let world = World::new();
    let (impostor, unsigned) =
        (world.publish_by("new", &world.stranger("impostor")).0, "net/old/a/1/a-1.jar".to_owned());
    world.origin.put(&unsigned, "PK");
    let gate = world.serve();
    let counts =
        || ["suspicious", "unconfirmed"].map(|risk| gate.metric(&format!("sealgate_pending_items{{risk=\"{risk}\"}}")));
    gate.get(&impostor);
    world.sql("UPDATE requested_files SET first_denied = first_denied - 3600000");
    [&impostor, &unsigned].into_iter().for_each(|path| drop(gate.get(path)));
    eventually("both are counted", || counts() == [1.0, 1.0]);
    assert!(gate.metric("sealgate_pending_oldest_age_seconds") >= 3600.0);
    assert_eq!(world.origin.hits("maven-metadata.xml"), 0, "a scrape searches for no history");

    world.map("org.example:new = deny\nnet.old = noSig");
    eventually("both are decided", || counts() == [0.0, 0.0]);
    assert_eq!(gate.metric("sealgate_pending_oldest_age_seconds"), 0.0);
}

#[test]
fn the_certificates_expiry_is_a_metric() {
    let (world, authority) = (World::new(), Authority::new());
    let series =
        |listener: &str| format!("sealgate_tls_certificate_expiry_timestamp_seconds{{listener=\"{listener}\"}}");
    world.use_tls(&authority).set_toml("clients.tls_certificate", "").set_toml("clients.tls_key", "");
    let mut gate = world.serve();
    gate.client = client(Some(&authority.root()));
    let expected = rcgen::CertificateParams::default().not_after.unix_timestamp();
    assert_has(&gate.admin("metrics").text(), &format!("{} 0\n", series("clients")));
    assert_eq!(gate.metric(&series("admin")), expected as f64);
}

#[test]
fn a_scrape_fetches_the_reference_map_only_for_a_pending_item_and_only_once() {
    let (world, map) = (World::new(), "org.other = any");
    world.origin.put("reference.list", map);
    let url = format!("{}/reference.list#sha256={}", world.origin.url, crate::support::sha256(map.as_bytes()));
    let gate = world.set("policy.reference_map", &url).set("maps.refresh_interval", "1ms").serve();
    gate.get(&world.publish("good").0);
    let pending = || gate.metric("sealgate_pending_items{risk=\"suspicious\"}");
    assert_eq!((pending(), world.origin.hits("reference.list")), (0.0, 0));
    for (count, name) in [(1.0, "a"), (2.0, "b")] {
        gate.get(&world.publish_unsigned(name));
        eventually("the item is counted", || pending() == count);
    }
    assert_eq!(world.origin.hits("reference.list"), 1);
}
