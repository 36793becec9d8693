//! `sealgate backup` and `sealgate restore`. The acceptance tests have the steps for PostgreSQL.

use std::fs;
use std::process::Stdio;

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Load, World, assert_has, eventually};

fn file_names(world: &World, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(world.folder().join(folder)).unwrap();
    let mut names = Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

/// A world whose stopped server has served one file, and a backup of it.
fn backed_up() -> (World, Vec<u8>) {
    let world = World::local();
    let gate = world.serve();
    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    gate.stop();
    world.run(&["backup", "whole"]).exits(0);
    let bytes = fs::read(world.folder().join("whole")).unwrap();
    (world, bytes)
}

#[test]
fn a_backup_under_traffic_restores_after_a_crash_with_its_trail_pins_and_keys() {
    let world = World::local();
    let burnt = world.stranger("burnt");
    let (pinned, _) = world.publish("pinned");
    let (revoked, _) = world.publish_by("revoked", &burnt);
    world.write("revoked.asc", burnt.revoked(KeyCompromised).public());
    world.map("* = any").run(&["keys", "import", "revoked.asc"]).exits(0);
    let mut load = Load::default();
    load.publish_more(&world, 30);
    let gate = world.serve();
    assert_eq!(gate.outcome(&pinned), "200");
    let verified = world.run(&["audit", "verify"]).exits(0).out;
    let head = verified.split("Head: ").nth(1).unwrap().trim();
    let wait_for_denials = || {
        let before = load.denials.lock().len();
        eventually("the traffic flows", || load.denials.lock().len() > before + 20);
    };
    load.run(&[&gate], 1, || {
        wait_for_denials();
        world.run(&["backup", "gate.backup"]).exits(0);
        assert_has(&world.run(&["restore", "gate.backup"]).exits(2).err, "is already using the data directory");
        wait_for_denials();
    });
    drop(gate);
    assert!(fs::metadata(world.folder().join("data/sealgate.db-wal")).unwrap().len() > 0);

    let restored = world.run(&["restore", "gate.backup"]).exits(0).out;
    world.run(&["audit", "verify", "--head", head]).exits(0);
    assert_eq!(world.report(&["--events"]).last().unwrap()["event"], "restore");
    let kept = restored.split("replaced are in ").nth(1).unwrap().trim().trim_end_matches('.');
    let denials = |folder: &str| world.report(&["--decision", "denied", "--data-dir", folder]).len();
    assert_eq!(denials(kept), load.denials.lock().len(), "the old database is kept with its log");
    assert!(denials("data") < denials(kept));

    fs::remove_dir_all(world.folder().join("data/blobs")).unwrap();
    world.origin.publish(&pinned, b"PK other bytes", &world.signer);
    world.keyserver.shut_down();
    let gate = world.serve();
    assert_eq!([gate.outcome(&pinned), gate.outcome(&revoked)], ["403 content-changed", "403 key-revoked"]);
}

#[test]
fn a_backup_that_is_cut_short_or_damaged_is_refused_and_nothing_changes() {
    let (world, whole) = backed_up();
    let database = || fs::read(world.folder().join("data/sealgate.db")).unwrap();
    let before = (database(), file_names(&world, "data"));
    let length = whole.len();
    let cut = [0, 50, 4096, length / 2, length - 4096 - 32, length - 32, length - 1].map(|at| whole[..at].to_vec());
    let zeroed = [&whole[..length - 2000], &[0; 2000]].concat();
    let mut flipped = whole.clone();
    flipped[length / 2] ^= 1;
    let plain_copy = [4096, 100].map(|lost| before.0[..before.0.len() - lost].to_vec());
    for damaged in cut.into_iter().chain([zeroed, flipped, b"* = any".to_vec()]).chain(plain_copy) {
        world.write("damaged", damaged);
        assert_has(&world.run(&["restore", "damaged"]).exits(2).err, "so nothing was changed");
        assert!((database(), file_names(&world, "data")) == before);
    }
}

#[test]
fn a_backup_that_is_killed_leaves_the_earlier_one_whole() {
    let (world, _) = backed_up();
    world.sql("INSERT INTO saved VALUES ('ballast', zeroblob(30000000))");
    let mut backup = world.command(&["backup", "whole"]).stdout(Stdio::null()).spawn().unwrap();
    let partial = world.folder().join("whole.partial");
    while !partial.metadata().is_ok_and(|seen| seen.len() > 1 << 20) && backup.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    backup.kill().unwrap();
    backup.wait().unwrap();
    world.run(&["restore", "whole", "--data-dir", "new"]).exits(0);
    world.run(&["backup", "whole"]).exits(0);
    assert_eq!(file_names(&world, "").iter().filter(|name| name.starts_with("whole")).count(), 1);
}

#[test]
fn a_backup_replaces_nothing_but_an_earlier_one() {
    let (world, _) = backed_up();
    world.write("other.db", fs::read(world.folder().join("data/sealgate.db")).unwrap());
    for target in ["keys.list", "other.db", "data/sealgate.db", "data/sealgate.db-wal", "data", "absent/file"] {
        assert_has(&world.run(&["backup", target]).exits(2).err, "cannot write the backup");
    }
    assert_has(&world.run(&["backup", "new", "--data-dir", "typo"]).exits(2).err, "holds no sealgate data");
    world.run(&["backup", "whole"]).exits(0);
}

#[test]
fn approvals_come_back_on_a_new_machine_and_newer_ones_stay() {
    let (world, _) = backed_up();
    world.write("data/approved.list", "a = any\n");
    world.run(&["backup", "whole"]).exits(0);
    let approved = |folder: &str| fs::read_to_string(world.folder().join(folder).join("approved.list")).unwrap();
    world.run(&["restore", "whole", "--data-dir", "new"]).exits(0);
    assert_eq!(approved("new"), "a = any\n");
    world.write("data/approved.list", "a = deny\n");
    assert_has(&world.run(&["restore", "whole"]).exits(0).out, "approved.list stays as it is");
    assert_eq!(approved("data"), "a = deny\n");
}

#[test]
fn a_trail_that_was_broken_before_the_backup_is_restored_and_reported() {
    let (world, _) = backed_up();
    world.sql("UPDATE records SET time = time + 1 WHERE seq = 1");
    world.run(&["backup", "broken"]).exits(0);
    assert_has(&world.run(&["restore", "broken", "--data-dir", "new"]).exits(1).out, "record 1 was changed");
    assert_has(
        &world.run(&["restore", "data/sealgate.db", "--data-dir", "other"]).exits(2).err,
        "record 1 was changed",
    );
}

#[test]
fn a_restore_waits_for_no_command_and_refuses_beside_one() {
    let (world, _) = backed_up();
    let (path, _) = world.publish("slow");
    let release = world.origin.hold(&path);
    std::thread::scope(|scope| {
        scope.spawn(|| world.run(&["check", &path]).exits(0));
        eventually("the command runs", || world.origin.hits(&path) > 0);
        let refused = world.run(&["restore", "whole"]);
        release.cancel();
        assert_has(&refused.exits(2).err, "a sealgate command");
    });
}

#[test]
fn a_backup_of_an_earlier_releases_data_leaves_that_unmigrated_and_restores() {
    let world = World::local();
    world.write("data/sealgate.db", include_bytes!("../fixtures/61edcfe/data/sealgate.db"));
    world.run(&["backup", "old"]).exits(0);
    assert_eq!(world.count_rows("schema_version"), 1);
    world.run(&["restore", "old"]).exits(0);
    world
        .run(&["audit", "verify", "--head", include_str!("../fixtures/61edcfe/heads").lines().last().unwrap()])
        .exits(0);
}

#[test]
fn with_postgresql_both_commands_point_to_its_tools() {
    let (world, _) = backed_up();
    world.set("storage.postgres_url", "postgres://127.0.0.1:1/none").set("storage.s3_bucket", "none");
    for command in ["backup", "restore"] {
        assert_has(&world.run(&[command, "whole"]).exits(2).err, "pg_dump");
    }
}

#[test]
fn nothing_starts_afresh_after_an_interrupted_restore() {
    let (world, _) = backed_up();
    fs::remove_dir_all(world.folder().join("data/blobs")).unwrap();
    fs::remove_file(world.folder().join("data/sealgate.db")).unwrap();
    world.write("data/restore.unfinished", "");
    for command in [&["serve"][..], &["audit", "verify"], &["backup", "whole"]] {
        assert_has(&world.run(command).exits(2).err, "was interrupted");
    }
    world.run(&["restore", "whole"]).exits(0);
    assert_eq!(world.report(&[]).len(), 1);
}

#[test]
fn a_restore_says_when_its_file_is_a_plain_copy() {
    let (world, _) = backed_up();
    world.write("copy", fs::read(world.folder().join("data/sealgate.db")).unwrap());
    assert_has(&world.run(&["restore", "copy"]).exits(0).out, "no digest");
    assert!(!world.run(&["restore", "whole"]).exits(0).out.contains("no digest"));
}
