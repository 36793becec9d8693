//! The cache: restarts, immutable releases, damage and eviction.

use std::fs;
use std::os::unix::fs::FileExt;

use crate::support::{Fault, World, assert_has, eventually, jar};

fn damage(world: &World, content: &[u8]) {
    fs::File::options().write(true).open(world.blob(content)).unwrap().write_all_at(b"rot", 50).unwrap();
}

#[test]
fn the_cache_survives_a_restart_and_serves_with_upstream_down() {
    let world = World::new();
    let files = [world.publish("small"), world.publish_sized("large", 400_000)];
    let gate = world.serve();
    files.iter().for_each(|(path, _)| assert_eq!(gate.outcome(path), "200"));
    drop(gate);
    world.origin.shut_down();
    world.keyserver.shut_down();
    let gate = world.serve();
    assert!(files.iter().all(|(path, bytes)| gate.get(path).body == *bytes));
    assert_eq!(gate.outcome(&crate::support::path("other")), "503");
}

#[test]
fn a_release_stays_pinned_through_eviction_until_it_is_purged() {
    let world = World::new();
    let (path, bytes) = world.publish_sized("lib", 200_000);
    let gate = world.set("cache.max_size", "1KiB").set("cache.denied_ttl", "0s").serve();
    assert_eq!(gate.outcome(&path), "200");
    eventually("it is evicted", || !world.blob(&bytes).exists());
    world.origin.publish(&path, b"PK rebuilt", &world.signer);
    let answer = gate.get(&path);
    assert_eq!(answer.outcome(), "403 content-changed");
    assert_has(&answer.phrase, &format!("sealgate cache purge {path}"));

    world.run(&["cache", "purge", "org.example:other"]).exits(1);
    assert_eq!(world.run(&["cache", "purge", &path]).exits(0).out, format!("{path}\n"));
    eventually("the new bytes are served", || gate.get(&path).body == b"PK rebuilt");
    assert!(world.report(&["--events", "--path", &path]).iter().any(|entry| entry["event"] == "purge"));
}

#[test]
fn released_bytes_are_not_displaced_while_the_map_denies_them() {
    let world = World::new();
    let (path, bytes) = world.publish("lib");
    assert_eq!(world.set("cache.denied_ttl", "0s").serve().outcome(&path), "200");
    world.origin.publish(&path, b"PK swapped", &world.signer);
    let gate = world.map("other = any").serve();
    assert_eq!([gate.outcome(&path), gate.outcome(&path)], ["403 not-in-map"; 2]);
    drop(gate);
    assert_eq!(world.map("* = any").serve().get(&path).body, bytes);
}

#[test]
fn a_denied_file_is_fetched_again_after_a_short_time() {
    let world = World::new();
    let path = world.publish_tampered("lib");
    let gate = world.serve();
    assert_eq!(gate.outcome(&path), "403 bad-signature");
    let (_, bytes) = world.publish("lib");
    assert_eq!((gate.outcome(&path).as_str(), world.origin.hits(".jar")), ("403 bad-signature", 1));
    drop(gate);
    let gate = world.set("cache.denied_ttl", "200ms").serve();
    eventually("the mended file is served", || gate.get(&path).body == bytes);
}

#[test]
fn a_missing_file_is_asked_for_again_after_a_short_time() {
    let world = World::new();
    let gate = world.set("cache.not_found_ttl", "200ms").serve();
    assert_eq!(gate.outcome(&crate::support::path("lib")), "404");
    let (path, _) = world.publish("lib");
    eventually("the new file is served", || gate.outcome(&path) == "200");
}

#[test]
fn a_snapshot_without_a_timestamp_may_change() {
    let world = World::new();
    let path = "org/example/lib/1-SNAPSHOT/lib-1-SNAPSHOT.jar";
    let gate = world.set("cache.metadata_ttl", "0s").serve();
    for build in [b"PK one", b"PK two"] {
        world.origin.publish(path, build, &world.signer);
        assert_eq!(gate.get(path).body, build);
    }
    world.origin.fail("", Fault::Status(403));
    assert_eq!(gate.get(path).body, b"PK two");
}

#[test]
fn a_damaged_blob_is_found_and_fetched_again() {
    let world = World::new();
    let ((small, small_bytes), (large, large_bytes)) = (world.publish("small"), world.publish_sized("large", 500_000));
    let gate = world.serve();
    assert_eq!([gate.outcome(&small), gate.outcome(&large)], ["200"; 2]);
    damage(&world, &large_bytes);
    assert!(gate.get(&large).body == large_bytes);
    assert_eq!(gate.metric("sealgate_cache_damaged_total"), 1.0);
    drop(gate);

    damage(&world, &small_bytes);
    assert_eq!(world.serve().get(&small).body, small_bytes);
    // A replica mends its copy from the bucket.
    assert_eq!(world.origin.hits(".jar"), if world.storage.is_some() { 2 } else { 4 });

    assert_has(&world.run(&["cache", "verify"]).exits(0).out, "2 files checked, 0 damaged");
    damage(&world, &large_bytes);
    assert_has(
        &world.run(&["cache", "verify"]).exits(1).out,
        &format!("damaged: {}", crate::support::sha256(&large_bytes)),
    );
    assert!(world.serve().get(&large).body == large_bytes);
}

#[test]
fn a_file_that_changes_while_it_is_sent_cuts_the_transfer() {
    let world = World::new();
    let (path, bytes) = world.publish_sized("lib", 40_000_000);
    let gate = world.serve();
    let unread = gate.request(&path).send().unwrap();
    fs::File::options().write(true).open(world.blob(&bytes)).unwrap().write_all_at(b"rot", 39_000_000).unwrap();
    assert!(unread.bytes().is_err());
}

#[test]
fn eviction_keeps_the_cache_under_its_size_and_spares_what_is_used_most() {
    let world = World::new();
    let gate = world.set("cache.max_size", "350KB").serve();
    let (favourite, favourite_bytes) = world.publish_sized("favourite", 100_000);
    (0..5).for_each(|_| assert_eq!(gate.outcome(&favourite), "200"));
    let others: Vec<_> = (0..5).map(|index| world.publish_sized(&format!("once{index}"), 100_000)).collect();
    others.iter().for_each(|(path, _)| assert_eq!(gate.outcome(path), "200"));
    eventually("the cache shrinks", || world.stat("bytes") == 300_000);
    assert!(
        world.blob(&favourite_bytes).exists()
            && world.blob(&others[4].1).exists()
            && !world.blob(&others[0].1).exists()
    );
    assert_eq!(gate.get(&others[0].0).body, others[0].1);
    assert_eq!(world.stat("pinned"), 6);
}

#[test]
fn a_purge_keeps_the_blob_that_another_path_shares() {
    let world = World::new();
    let (bytes, [a, b]) = (jar(1, 300_000), ["a", "b"].map(crate::support::path));
    let gate = world.serve();
    for path in [&a, &b] {
        world.origin.publish(path, &bytes, &world.signer);
        assert_eq!(gate.outcome(path), "200");
    }
    assert_eq!(world.run(&["cache", "purge", "org.example:a:1.0"]).exits(0).out, format!("{a}\n"));
    assert!(world.blob(&bytes).exists());
    world.run(&["cache", "purge", "--all"]).exits(0);
    assert_eq!((world.blob(&bytes).exists(), world.stat("files")), (false, 0));
}

#[test]
fn a_second_server_on_one_data_directory_is_refused() {
    let world = World::new();
    let _first = world.serve();
    assert_has(&world.run(&["serve"]).exits(2).err, "is already using the data directory");
}

#[test]
fn data_from_a_newer_sealgate_is_refused() {
    let world = World::new();
    world.serve().stop();
    world.sql("INSERT INTO schema_version VALUES (99)");
    assert_has(&world.run(&["serve"]).exits(2).err, "schema version 99");
}

#[test]
fn a_database_that_is_lost_beside_cached_files_is_refused_with_the_way_on() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    assert_eq!(world.serve().outcome(&path), "200");
    let refuses = || {
        for command in [&["check", &path][..], &["keys", "refresh"]] {
            assert_has(&world.run(command).exits(2).err, "restore the database from a backup, or empty");
        }
    };
    if world.storage.is_some() {
        world.sql("DROP TABLE schema_version");
        return refuses();
    }
    let file = world.write("data/sealgate.db", "");
    refuses();
    assert!(world.folder().join("data/sealgate.db-wal").metadata().unwrap().len() > 0);
    fs::remove_file(file).unwrap();
    refuses();
    fs::remove_dir_all(world.folder().join("data/blobs")).unwrap();
    assert_eq!(world.serve().outcome(&path), "200");
}

/// One transaction for all of them would keep the server's records out until the end.
#[test]
fn downloads_are_recorded_in_the_midst_of_a_large_purge() {
    let world = World::new();
    let (kept, _) = world.publish("kept");
    let gate = world.serve();
    assert_eq!(gate.outcome(&kept), "200");
    world.sql(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 1500)
         INSERT INTO files (path, folder, sha256, pinned, evidence)
         SELECT 'many/a/' || n || '/a-' || n || '.jar', 'many/a/' || n, sha256, pinned, evidence FROM numbers, files",
    );
    std::thread::scope(|scope| {
        let purge = scope.spawn(|| world.run(&["cache", "purge", "many/a"]).exits(0));
        for _ in (0..20_000).take_while(|_| !purge.is_finished()) {
            assert_eq!(gate.outcome(&kept), "200");
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        assert_eq!(purge.join().unwrap().out.lines().count(), 1500);
    });
    let purges = world.report(&["--events"]).into_iter().filter(|record| record["event"] == "purge");
    let numbers = Vec::from_iter(purges.map(|record| record["record"].as_i64().unwrap()));
    assert_eq!(numbers.len(), 1500);
    assert!(numbers[1499] - numbers[0] > 1499, "no download was recorded between the first and the last");
    assert_eq!(world.origin.hits(".jar"), 1, "its bytes were still in use");
}
