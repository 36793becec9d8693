//! A change of the map or of a key while a request waits must show in its answer. `src/gate/tests.rs` tries other
//! orders.

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Server, Signer, World, assert_has, eventually};

/// The answer to a request for an evicted file, whose download is held up while `meanwhile` runs.
fn refetched(world: &World, meanwhile: impl FnOnce(&Server, &str)) -> crate::support::Answer {
    let (path, bytes) = world.publish_sized("lib", 200_000);
    let gate = world.set("cache.max_size", "1KiB").serve();
    assert_eq!(gate.outcome(&path), "200");
    eventually("it is evicted", || !world.blob(&bytes).exists());
    let (release, asked) = (world.origin.hold(".jar"), world.origin.hits(""));
    std::thread::scope(|scope| {
        let request = scope.spawn(|| gate.get(&path));
        eventually("the download starts", || world.origin.hits("") == asked + 2);
        world.origin.heal();
        meanwhile(&gate, &path);
        release.cancel();
        request.join().unwrap()
    })
}

#[test]
fn a_revocation_during_a_download_blocks_it() {
    let world = World::new();
    world.write("revoked.asc", world.signer.revoked(KeyCompromised).public());
    let answer = refetched(&world, |_, _| drop(world.run(&["keys", "import", "revoked.asc"]).exits(0)));
    assert_eq!(answer.outcome(), "403 key-revoked");
}

#[test]
fn a_map_that_is_tightened_during_a_download_blocks_it() {
    let world = World::new();
    let answer = refetched(&world, |gate, _| {
        world.map("other = any");
        eventually("the map is read", || gate.log().contains("keys map reloaded"));
    });
    assert_eq!(answer.outcome(), "403 not-in-map");
}

#[test]
fn a_purge_during_a_download_stays_purged() {
    let world = World::new();
    let answer = refetched(&world, |_, path| {
        world.origin.publish(path, b"PK rebuilt", &world.signer);
        world.run(&["cache", "purge", path]).exits(0);
    });
    assert!(answer.body == b"PK rebuilt");
}

#[test]
fn a_map_that_is_tightened_while_the_record_is_written_blocks_the_file() {
    let world = World::local();
    let (path, _) = world.publish("lib");
    let gate = world.serve();
    assert_eq!(gate.outcome(&path), "200");
    gate.stop();
    // The file is stored and pinned, so the only write left for this request is its record under the new line.
    let gate = world.map("# moved\n* = any").serve();
    eventually("the start is recorded", || world.report(&["--events", "--search", "start"]).len() == 2);
    let lock = rusqlite::Connection::open(world.folder().join("data/sealgate.db")).unwrap();
    lock.execute_batch("BEGIN IMMEDIATE").unwrap();
    std::thread::scope(|scope| {
        let request = scope.spawn(|| gate.outcome(&path));
        eventually("the request is in", || gate.metric("sealgate_connections") == 2.0);
        world.map("other = any");
        eventually("the map is read", || gate.log().contains("keys map reloaded"));
        drop(lock);
        assert_eq!(request.join().unwrap(), "403 not-in-map");
    });
}

#[test]
fn a_revoked_signature_is_remembered_when_upstream_drops_it() {
    let world = World::new();
    world.keyserver.put_key(&world.signer, world.signer.revoked(KeyCompromised).public());
    let (path, bytes) = world.publish("lib");
    let gate = world.map(&format!("* = {}, noSig", world.signer.fingerprint())).set("cache.denied_ttl", "0s").serve();
    assert_eq!(gate.outcome(&path), "403 key-revoked");
    world.origin.remove(&format!("{path}.asc"));
    assert_eq!(gate.outcome(&path), "403 key-revoked");
    world.origin.publish(&path, b"PK other", &world.signer);
    assert_eq!(gate.outcome(&path), "403 key-revoked");
    world.origin.put(&path, bytes);
    world.origin.remove(&format!("{path}.asc"));
    assert_eq!(gate.outcome(&path), "403 key-revoked");
}

#[test]
fn altered_bytes_that_passed_without_their_key_need_a_purge_and_no_line() {
    let (world, latecomer) = (World::new(), Signer::new("latecomer"));
    let (path, genuine) = world.publish_by("lib", &latecomer);
    world.origin.put(&path, [&genuine[..], b"backdoor"].concat());
    assert_eq!(world.map("* = any, noKey").serve().outcome(&path), "200");
    world.origin.put(&path, genuine.clone());
    world.introduce(latecomer);
    let answer = world.serve().get(&path);
    assert_eq!(answer.outcome(), "403 content-changed");
    assert_has(&answer.phrase, &format!("sealgate cache purge {path}"));
    assert_eq!(world.map("* = any, badSig").serve().outcome(&path), "403 content-changed");
    world.run(&["cache", "purge", &path]).exits(0);
    assert_eq!(world.serve().get(&path).body, genuine);
}

#[test]
fn gradle_alone_gets_interim_answers_while_it_waits_for_a_download() {
    use std::io::{Read, Write};
    let world = World::new();
    let (gate, (path, bytes), release) =
        (world.set("network.timeout", "1h").serve(), world.publish("slow"), world.origin.hold(".jar"));
    let ask = |headers: &str| {
        let mut stream = std::net::TcpStream::connect(gate.address()).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        write!(stream, "GET /maven2/{path} HTTP/1.1\r\nHost: gate\r\nConnection: close\r\n{headers}\r\n\r\n").unwrap();
        stream
    };
    let others = ["User-Agent: Apache-Maven/4.0.0", "User-Agent: Gradle/8.8\r\nVia: 1.1 proxy"].map(ask);
    let (mut gradle, interim) = (ask("User-Agent: Gradle/8.8"), "HTTP/1.1 102 Processing\r\n\r\n");
    let mut first = vec![0; interim.len()];
    gradle.read_exact(&mut first).unwrap();
    assert_eq!(first, interim.as_bytes());
    release.cancel();
    for (index, mut stream) in [gradle].into_iter().chain(others).enumerate() {
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).unwrap();
        let text = String::from_utf8_lossy(&answer);
        let head = if index == 0 { text.trim_start_matches(interim) } else { &text };
        assert!(head.starts_with("HTTP/1.1 200 ") && answer.ends_with(&bytes), "{index}");
    }
}
