//! Input past a limit is refused, with the setting's name.

use std::io::{Read, Write};
use std::net::TcpStream;

use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::types::SignatureType;

use crate::support::{Fault, Origin, World, assert_has, eventually, path};

#[test]
fn each_size_limit_refuses_and_names_its_setting() {
    for (setting, fault) in [
        ("artifact", None),
        ("artifact", Some(Fault::Chunked)),
        ("signature", None),
        ("signature_expanded", None),
        ("key_answer", None),
        ("metadata", None),
    ] {
        let (world, setting) = (World::new(), format!("limits.{setting}"));
        let mut path = world.publish("lib").0;
        world.origin.put(&format!("{path}.asc"), world.signer.sign_inline(&[0; 100_000]));
        if setting == "limits.metadata" {
            path = "org/maven-metadata.xml".into();
            world.origin.put(&path, format!("<metadata>{}</metadata>", " ".repeat(200)));
        }
        fault.into_iter().for_each(|fault| world.origin.fail("", fault));
        let answer = world.map("* = any, badSig, noSig, noKey").set(&setting, "100B").serve().get(&path);
        assert_eq!((answer.status, answer.header("retry-after")), (502, ""), "{setting}");
        assert_has(&answer.phrase, &format!("larger than {setting} (100 B)"));
        assert_eq!(world.set(&setting, "1MiB").serve().outcome(&path), "200", "{setting}");
    }
}

#[test]
fn a_map_or_a_regex_past_its_limit_stops_the_start() {
    let world = World::new();
    assert_has(&world.map(r"a:b:~(\w{100}){100} = any").run(&["serve"]).exits(2).err, "keys.list:1: the regex");
    assert_has(&world.set("limits.map", "10B").run(&["serve"]).exits(2).err, "larger than limits.map");
}

#[test]
fn a_slow_or_huge_request_head_is_cut_off() {
    let world = World::new();
    let gate = world.set("limits.header_time", "1s").serve();
    let mut slow = TcpStream::connect(gate.address()).unwrap();
    slow.set_read_timeout(Some(std::time::Duration::from_secs(25))).unwrap();
    slow.write_all(b"GET /maven2/ HTTP/1.1\r\nHost").unwrap();
    slow.read_to_end(&mut Vec::new()).expect("the gate closes the connection");
    assert_eq!(gate.raw("GET", "/maven2/", &"X-Padding: many\r\n".repeat(200)).status, 431);
}

#[test]
fn a_client_that_stops_reading_loses_its_connection() {
    let world = World::new();
    let (path, _) = world.publish_sized("lib", 30_000_000);
    let gate = world.set("limits.send_time", "300ms").serve();
    let unread = gate.request(&path).send().unwrap();
    eventually("only the admin connection is left", || gate.metric("sealgate_connections") == 1.0);
    assert!(unread.bytes().is_err());
}

#[test]
fn connections_past_the_limit_get_a_503() {
    let world = World::new();
    let gate = world.set_toml("limits.connections", "2").serve();
    let held = [(); 2].map(|()| TcpStream::connect(gate.address()).unwrap());
    let answer = gate.raw("GET", "/maven2/", "");
    assert_eq!((answer.status, answer.header("retry-after")), (503, "2"));
    assert_has(&answer.phrase, "limits.connections");
    drop(held);
    eventually("there is room again", || gate.raw("GET", "/maven2/", "").status == 404);
}

#[test]
fn fetches_past_the_limit_get_a_503_while_hits_go_on() {
    let world = World::new();
    let [cached, slow, refused] = ["cached", "slow", "refused"].map(|name| world.publish(name).0);
    let gate = world.set_toml("limits.fetches", "1").serve();
    assert_eq!(gate.outcome(&cached), "200");
    let release = world.origin.hold(&slow);
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(gate.outcome(&slow), "200"));
        eventually("the one fetch starts", || world.origin.hits(&slow) == 1);
        let (answer, hit) = (gate.get(&refused), gate.outcome(&cached));
        release.cancel();
        assert_eq!((answer.status, hit.as_str()), (503, "200"));
        assert_has(&answer.phrase, "limits.fetches");
    });
    assert_eq!(gate.outcome(&refused), "200");
}

#[test]
fn a_stalled_upstream_leaves_fetch_slots_to_a_healthy_one() {
    let (world, stalled) = (World::new(), Origin::new());
    let release = stalled.hold("");
    let upstreams = format!("[{{ url = '{}', groups = ['slow'] }}, {{ url = '{}' }}]", stalled.url, world.origin.url);
    let gate = &world.set_toml("upstream", &upstreams).set_toml("limits.fetches", "8").serve();
    std::thread::scope(|scope| {
        (0..8).for_each(|index| drop(scope.spawn(move || gate.outcome(&format!("slow/a/{index}/a-{index}.jar")))));
        let refused = || gate.metric("sealgate_refusals_total{cause=\"fetches\"}") as usize;
        eventually("each is under way or refused", || stalled.hits(".jar") + refused() == 8);
        let outcome = gate.outcome(&world.publish("lib").0);
        release.cancel();
        assert_eq!((outcome.as_str(), stalled.hits(".jar")), ("200", 6));
    });
}

#[test]
fn evidence_is_bounded_and_denied_files_leave_room_for_those_that_are_served() {
    let world = World::new();
    let gate = world.set("limits.evidence", "400KB").serve();
    let padded = SignatureBuilder::new(SignatureType::Binary).add_notation("pad@example.org", [0; 30_000], None, false);
    let signature = world.signer.sign_as(padded.unwrap(), b"PK");
    let publish = |name: String, content: &'static str, copies: usize| {
        world.origin.put(&path(&name), content);
        world.origin.put(&format!("{}.asc", path(&name)), signature.repeat(copies));
        gate.get(&path(&name))
    };
    (0..20).for_each(|it| assert_eq!(publish(format!("huge{it}"), "PK", 25).outcome(), "403 unreadable-signature"));
    assert!(world.stat("evidence") < 50_000);
    (0..20).for_each(|it| assert_eq!(publish(format!("bad{it}"), "PK!", 1).outcome(), "403 bad-signature"));
    assert!((200_000..310_000).contains(&world.stat("evidence")));

    let answers = [0, 1, 2].map(|it| publish(format!("good{it}"), "PK", 1));
    assert_eq!(answers.each_ref().map(|answer| answer.status), [200, 200, 502]);
    assert_has(&answers[2].phrase, "larger than limits.evidence");
    world.origin.put("org/maven-metadata.xml", "<metadata/>");
    assert_eq!((gate.get("org/maven-metadata.xml").status, world.stat("metadata")), (200, 0));
    world.run(&["cache", "purge", "--all"]).exits(0);
    assert_eq!(world.stat("evidence"), 0);
}

#[test]
fn fetched_keys_are_bounded_but_a_revocation_or_a_keyring_still_gets_in() {
    let world = World::new();
    let gate = world.map("* = any").set("limits.keys", "500B").serve();
    let (first, late) = (world.publish("first").0, world.stranger("late"));
    let (second, _) = world.publish_by("second", &late);
    assert_eq!([gate.outcome(&first), gate.outcome(&second)], ["200", "502"]);
    assert_has(&gate.get(&second).phrase, "larger than limits.keys");
    world.write("late.asc", late.public());
    world.run(&["keys", "import", "late.asc"]).exits(0);
    world.keyserver.put_key(&world.signer, world.signer.bare_revocation());
    world.run(&["keys", "refresh", &world.signer.fingerprint()]).exits(0);
    eventually("both apply", || [gate.outcome(&first), gate.outcome(&second)] == ["403 key-revoked", "200"]);
}

#[test]
fn a_trial_has_only_the_room_of_denied_files() {
    let world = World::new();
    let (token, stranger) = (world.add_token_with("clients", &["job", "--trial"]), world.stranger("stranger"));
    let gate = world.set("limits.evidence", "40KiB").serve();
    let get = |path: &str| crate::support::Answer::to(gate.request(path).bearer_auth(&token)).status;
    (0..40).for_each(|index| assert_eq!(get(&world.publish_by(&format!("lib{index}"), &stranger).0), 200));
    assert!(world.stat("evidence") < 25 << 10);
    assert_eq!(get(&world.publish("allowed").0), 200);
}
