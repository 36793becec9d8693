//! Prefetching makes a build faster, and never changes an answer, a record or a pin.

use std::time::{Duration, Instant};

use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Fault, Origin, Server, Signer, World, eventually};

const ONE: &str = "<version>1</version>";

fn path(name: &str) -> String {
    format!("org/example/{name}/1/{name}-1.pom")
}

fn pom(parent: &str) -> Vec<u8> {
    let (group, name) = parent.split_once(':').unwrap_or(("org.example", parent));
    let parent = format!("<groupId>{group}</groupId><artifactId>{name}</artifactId><version>1</version>");
    format!("<project><parent>{parent}</parent></project>").into()
}

/// Publishes each with the next as its parent.
fn chain(world: &World, names: &[&str]) {
    names.windows(2).for_each(|pair| world.origin.publish(&path(pair[0]), &pom(pair[1]), &world.signer));
}

/// Publishes a POM with these elements in it.
fn publish(world: &World, name: &str, elements: &str) {
    world.origin.publish(&path(name), format!("<project>{elements}</project>").as_bytes(), &world.signer);
}

fn element(tag: &str, name: &str, more: &str) -> String {
    format!("<{tag}><groupId>org.example</groupId><artifactId>{name}</artifactId>{more}</{tag}>")
}

fn needs(dependencies: &[(&str, &str)]) -> String {
    let entries: String = dependencies.iter().map(|(name, more)| element("dependency", name, more)).collect();
    format!("<dependencies>{entries}</dependencies>")
}

fn manages(dependencies: &[(&str, &str)]) -> String {
    format!("<dependencyManagement>{}</dependencyManagement>", needs(dependencies))
}

/// Serves a POM and waits for its prefetch, by which time earlier prefetches have had their turn.
fn settle(world: &World, gate: &Server) {
    chain(world, &["marker", "marked", "end"]);
    gate.get(&path("marker"));
    eventually("the named POMs are prefetched", || world.origin.hits("end-1.pom") == 1);
}

#[test]
fn what_is_prefetched_is_fetched_once_and_leaves_no_record_pin_or_absence() {
    let world = World::new();
    chain(&world, &["app", "taken", "rebuilt", "late"]);
    let gate = world.serve();
    assert_eq!(gate.outcome(&path("app")), "200");
    eventually("the chain is fetched", || world.origin.hits("late-1.pom") == 1);
    assert_eq!((world.report(&[]).len(), world.stat("pinned")), (1, 1));
    assert_eq!((gate.outcome(&path("taken")).as_str(), world.origin.hits("taken-1.pom")), ("200", 1));

    chain(&world, &["late", "none"]);
    assert_eq!(gate.outcome(&path("late")), "200");
    assert_eq!(gate.metric("sealgate_prefetches_used_total"), 1.0);
    world.map("org.example = any\norg.example:rebuilt = deny");
    eventually("the map is read", || gate.metric(r#"sealgate_keys_map_reloads_total{result="ok"}"#) == 1.0);
    assert_eq!(gate.outcome(&path("rebuilt")), "403 denied-by-map");
}

/// Has the gate prefetch `lib0` and the rest, each of which has a key of its own.
fn prefetch_with_many_keys(world: &World, gate: &Server, count: usize) {
    let names = Vec::from_iter((0..count).map(|index| format!("lib{index}")));
    for name in &names {
        world.origin.publish(&path(name), b"<project/>", &world.stranger(name));
    }
    publish(world, "app", &needs(&Vec::from_iter(names.iter().map(|name| (name.as_str(), ONE)))));
    assert_eq!(gate.outcome(&path("app")), "200");
    eventually("the POMs are prefetched", || world.origin.hits(".pom.asc") == count + 1);
}

#[test]
fn a_key_that_a_client_waits_for_is_asked_for_before_those_of_prefetches() {
    let world = World::new();
    let (jar, _) = world.publish_by("other", &world.stranger("other"));
    let gate = world.map("* = any").serve();
    prefetch_with_many_keys(&world, &gate, 128);
    eventually("prefetches have had their share of the rate", || world.keyserver.seen().len() >= 90);

    // One key is waiting for its turn already, and one is new.
    let before = world.keyserver.seen().len();
    assert_eq!([gate.outcome(&path("lib127")), gate.outcome(&jar)], ["200", "200"]);
    let after = world.keyserver.seen().len();
    assert!(after - before < 30, "the client has waited from lookup {before} to {after}");
    eventually("the other keys are still fetched", || world.keyserver.seen().len() > after + 2);
}

#[test]
fn prefetches_leave_five_lookups_to_clients_at_a_key_server_that_closes_each_connection() {
    let world = World::new();
    let gate = world.map("* = any").serve();
    world.keyserver.fail("", Fault::Closes);
    let started = Instant::now();
    prefetch_with_many_keys(&world, &gate, 30);

    // Of the 95 in ten seconds, the first lookup counts as one, and each later one as three.
    let allowed = 1 + (95 - 1 - 5 * 3) / 3;
    eventually("prefetches go on", || world.keyserver.seen().len() > allowed);
    assert!(world.keyserver.seen()[allowed].time - started > Duration::from_secs(10));
}

#[test]
fn prefetches_leave_connections_to_clients_at_the_slower_of_two_key_servers() {
    let world = World::new();
    let slow = Origin::new();
    let signer = world.stranger("other");
    let (jar, _) = world.publish_by("other", &signer);
    world.set_toml("keyserver", &format!("[{:?}, {:?}]", world.keyserver.url, slow.url));
    let gate = world.set_toml("keys.lookups_per_second", "1000").set("network.timeout", "5m").map("* = any").serve();
    let release = slow.hold("");
    prefetch_with_many_keys(&world, &gate, 80);
    eventually("prefetches have had their share of the connections", || slow.seen().len() >= 8);

    assert_eq!(gate.outcome(&jar), "200");
    let is_wanted = |path: &str| signer.key_ids().iter().any(|id| path.ends_with(id.as_str()));
    let place = || slow.seen().iter().position(|seen| is_wanted(&seen.path));
    eventually("the slow server is asked for the client's key", || place().is_some());
    assert_eq!(place(), Some(8));
    release.cancel();
    eventually("the other keys are still fetched", || slow.seen().len() > 80);
}

#[test]
fn prefetches_neither_wait_for_a_key_server_that_is_down_nor_pile_up_at_it() {
    let world = World::new();
    let down = Origin::new();
    world.set_toml("keyserver", &format!("[{:?}, {:?}]", world.keyserver.url, down.url));
    let gate =
        world.set_toml("keys.lookups_per_second", "1000").set_toml("network.retries", "0").map("* = any").serve();
    down.fail("", Fault::Reset);
    assert_eq!(gate.outcome(&world.publish("first").0), "200");
    eventually("the server counts as down", || gate.admin("readyz").text().contains("failing"));
    down.heal();
    let release = down.hold("");
    prefetch_with_many_keys(&world, &gate, 80);
    eventually("the other server is asked for every key", || world.keyserver.seen().len() > 80);

    release.cancel();
    let signer = world.stranger("other");
    assert_eq!(gate.outcome(&world.publish_by("other", &signer).0), "200");
    let is_wanted = |path: &str| signer.key_ids().iter().any(|id| path.ends_with(id.as_str()));
    let place = || down.seen().iter().position(|seen| is_wanted(&seen.path));
    eventually("the server that is back is asked for the client's key", || place().is_some());
    assert!(place() < Some(50), "the client's key came at place {:?}", place());
}

#[test]
fn a_revocation_or_a_purge_since_then_is_in_the_answer() {
    let world = World::new();
    let burnt = world.stranger("burnt");
    chain(&world, &["app", "stolen"]);
    world.origin.publish(&path("stolen"), &pom("rebuilt"), &burnt);
    chain(&world, &["rebuilt", "end"]);
    let gate = world.map("* = any").serve();
    gate.get(&path("app"));
    eventually("the chain is fetched", || world.origin.hits("end-1.pom") == 1);

    world.write("revoked.asc", burnt.revoked(KeyCompromised).public());
    world.run(&["keys", "import", "revoked.asc"]).exits(0);
    assert_eq!((gate.outcome(&path("stolen")).as_str(), world.origin.hits("stolen-1.pom")), ("403 key-revoked", 1));

    chain(&world, &["rebuilt", "other"]);
    world.run(&["cache", "purge", &path("rebuilt")]).exits(1);
    assert!(gate.get(&path("rebuilt")).body == pom("other"));
}

#[test]
fn it_follows_only_poms_that_pass_and_only_so_far_and_obeys_groups() {
    let (world, internal) = (World::new(), Origin::new());
    chain(&world, &["a", "b", "c", "d", "e", "f", "g", "h", "i", "beyond", "j"]);
    chain(&world, &["uses", "com.corp:secret"]);
    chain(&world, &["good", "unsigned"]);
    ["unsigned", "denied"].iter().for_each(|name| world.origin.put(&path(name), pom("hidden")));
    let reserved = format!("{{ url = '{}', groups = ['com.corp'] }}", internal.url);
    let gate = world.set_toml("upstream", &format!("['{}', {reserved}]", world.origin.url)).serve();
    ["a", "uses", "good", "denied"].iter().for_each(|name| drop(gate.get(&path(name))));
    eventually("the named POMs are prefetched", || {
        [world.origin.hits("/i-1.pom"), world.origin.hits("unsigned-1.pom"), internal.hits("secret-1.pom")] == [1; 3]
    });
    settle(&world, &gate);
    assert_eq!(["beyond-1.pom", "hidden-1.pom", "secret-1.pom"].map(|file| world.origin.hits(file)), [0; 3]);
}

#[test]
fn versions_come_from_parents_and_boms_that_pass_whether_they_are_stored_or_not() {
    let world = World::new();
    let import = "<version>1</version><scope>import</scope>";
    let imports = manages(&[("bom", import), ("banned", import)]);
    publish(&world, "parent", &format!("<properties><v>1</v></properties>{imports}"));
    publish(&world, "bom", &manages(&[("first-managed", ONE), ("second-managed", ONE)]));
    publish(&world, "banned", &manages(&[("hidden", ONE)]));
    let gate = world.serve();
    assert_eq!(gate.outcome(&path("banned")), "200");
    drop(gate);
    world.map("org.example = any\norg.example:banned = deny");
    for app in ["first", "second"] {
        let (stated, managed) = (format!("{app}-stated"), format!("{app}-managed"));
        let direct = needs(&[(&stated, "<version>${v}</version>"), (&managed, ""), ("hidden", "")]);
        publish(&world, app, &(element("parent", "parent", ONE) + &direct));
        let gate = world.serve();
        gate.get(&path(app));
        eventually("both are fetched", || [&stated, &managed].map(|name| world.origin.hits(&path(name))) == [1; 2]);
        assert_eq!(["parent", "bom"].map(|name| gate.outcome(&path(name))), ["200"; 2]);
        gate.stop();
    }
    assert_eq!(["parent", "bom", "banned", "hidden"].map(|name| world.origin.hits(&path(name))), [1, 1, 1, 0]);
}

#[test]
fn dependencies_are_followed_two_deep_and_further_as_the_client_comes() {
    let world = World::new();
    ["app", "a", "b", "c", "d"].windows(2).for_each(|pair| publish(&world, pair[0], &needs(&[(pair[1], ONE)])));
    let gate = world.serve();
    gate.get(&path("app"));
    eventually("two are fetched", || world.origin.hits(&path("b")) == 1);
    settle(&world, &gate);
    assert_eq!(world.origin.hits(&path("c")), 0);
    gate.get(&path("a"));
    eventually("the third is fetched", || world.origin.hits(&path("c")) == 1);
    assert_eq!(["a", "b", "d"].map(|name| world.origin.hits(&path(name))), [1, 1, 0]);
}

#[test]
fn what_is_excluded_on_the_way_is_not_fetched_even_when_the_client_has_come_closer() {
    let world = World::new();
    let excluding = |name| format!("{ONE}<exclusions>{}</exclusions>", element("exclusion", name, ""));
    publish(&world, "app", &(manages(&[("a", &excluding("unwanted"))]) + &needs(&[("a", "")])));
    publish(&world, "a", &needs(&[("unwanted", ONE), ("b", ONE)]));
    publish(&world, "b", &needs(&[("unwanted", ONE), ("alone", &excluding("*")), ("c", ONE)]));
    publish(&world, "alone", &needs(&[("behind", ONE)]));
    let gate = world.serve();
    for (asked, fetched) in [("app", "b"), ("a", "c"), ("b", "alone"), ("alone", "alone")] {
        assert_eq!(gate.outcome(&path(asked)), "200");
        eventually("the named POMs are prefetched", || world.origin.hits(&path(fetched)) == 1);
    }
    settle(&world, &gate);
    assert_eq!(["unwanted", "behind"].map(|name| world.origin.hits(&path(name))), [0; 2]);
}

#[test]
fn it_can_be_turned_off_and_stops_when_upstream_asks_for_patience() {
    for is_on in [false, true] {
        let world = World::new();
        chain(&world, &["first", "limited", "end"]);
        chain(&world, &["second", "unasked", "end"]);
        world.origin.fail("limited-1.pom", Fault::Status(429));
        let gate = world.set_toml("cache.prefetch", &is_on.to_string()).serve();
        gate.get(&path("first"));
        // The client's own request waits for the prefetch.
        eventually("the named POM is prefetched", || !is_on || world.origin.hits("limited-1.pom") == 1);
        assert_eq!([gate.outcome(&path("limited")), gate.outcome(&path("second"))], ["503", "200"]);
        gate.get(&world.publish("other").0);
        assert_eq!(
            (world.origin.hits("unasked-1.pom"), gate.metric("sealgate_prefetches_total")),
            (0, f64::from(u8::from(is_on)))
        );
    }
}

#[test]
fn a_gate_behind_another_leaves_no_prefetch_in_that_ones_trail() {
    let (company, job) = (World::new(), World::local());
    chain(&company, &["app", "parent", "end"]);
    job.keyserver.put_key(&company.signer, company.signer.public());
    let outer = company.serve();
    let inner = job.map("* = any").set("upstream", &outer.url).set("log.level", "debug").serve();
    assert_eq!(inner.outcome(&path("app")), "200");
    eventually("the prefetch is dropped", || inner.log().contains("would record it as a download"));
    assert_eq!(inner.metric("sealgate_prefetches_total"), 0.0);
    eventually("the outer gate follows its own", || company.origin.hits("end-1.pom") == 1);
    inner.stop();
    outer.stop();
    assert!(company.report(&[]).iter().all(|item| item["path"] == path("app")));
}

#[test]
fn a_key_that_only_a_prefetch_found_missing_is_asked_for_again() {
    let (world, latecomer) = (World::new(), Signer::new("latecomer"));
    chain(&world, &["app", "parent"]);
    world.origin.publish(&path("parent"), &pom("grandparent"), &latecomer);
    let gate = world.map("* = any, noKey").serve();
    assert_eq!(gate.outcome(&path("app")), "200");
    eventually("the parent has passed with no key", || world.origin.hits("grandparent-1.pom") == 1);
    let (jar, bytes) = world.publish_by("lib", &world.introduce(latecomer));
    world.origin.put(&jar, [&bytes[..], b"backdoor"].concat());
    assert_eq!(gate.outcome(&jar), "403 bad-signature");
}

#[test]
fn a_key_that_a_prefetch_has_found_with_no_self_signature_is_not_asked_for_again() {
    let world = World::new();
    let stripped = Signer::new("stripped");
    world.keyserver.put_key(&stripped, Signer::armor(Kind::PublicKey, stripped.packets().into_iter().take(1)));
    chain(&world, &["app", "parent"]);
    world.origin.publish(&path("parent"), &pom("grandparent"), &stripped);
    let gate = world.map("* = any").serve();
    assert_eq!(gate.outcome(&path("app")), "200");
    eventually("the parent has passed", || world.origin.hits("grandparent-1.pom") == 1);
    assert_eq!(gate.outcome(&path("parent")), "200");

    // A later key's lookup shows that one for this key would have been sent by now.
    assert_eq!(gate.outcome(&world.publish_by("other", &world.stranger("other")).0), "200");
    assert_eq!(world.keyserver.hits(&stripped.key_ids()[0]), 1);
}

#[test]
fn only_a_get_of_the_pom_itself_starts_a_prefetch() {
    let world = World::new();
    let gate = world.serve();
    for (name, method, suffix) in [("head", "HEAD", ""), ("sum", "GET", ".sha1"), ("signature", "GET", ".asc")] {
        chain(&world, &[name, "unwanted"]);
        assert_eq!(gate.raw(method, &format!("/maven2/{}{suffix}", path(name)), "").status, 200);
    }
    settle(&world, &gate);
    assert_eq!(world.origin.hits("unwanted-1.pom"), 0);
}
