//! What a released sealgate stored opens whole. `scripts/fixture` has a release write its folder in `tests/fixtures`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use crate::review_facts::pending;
use crate::review_model::BACK_TO_FORMAT_4;
use crate::support::{Server, World, assert_has, path};

/// A world with the data of a release, on either back end, and the folder that describes that data.
fn upgraded(release: &str) -> (World, PathBuf) {
    let (world, fixture) = (World::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(release));
    for file in walkdir::WalkDir::new(fixture.join("data")).into_iter().map(Result::unwrap) {
        if file.file_type().is_file() && (world.storage.is_none() || file.file_name() != "sealgate.db") {
            world.write(file.path().strip_prefix(&fixture).unwrap().to_str().unwrap(), fs::read(file.path()).unwrap());
        }
    }
    world.storage.iter().for_each(|storage| storage.execute(&read(&fixture, "postgres.sql")));
    world.map(&read(&fixture, "keys.list")).set_toml("no_keyservers", "true");
    (world, fixture)
}

fn read(fixture: &Path, name: &str) -> String {
    fs::read_to_string(fixture.join(name)).unwrap()
}

const RELEASES: [&str; 3] = ["61edcfe", "a1983b4", "e93c090"];

#[test]
fn the_trail_of_each_release_reads_the_same_and_goes_on_through_its_kept_heads() {
    for release in RELEASES {
        let (world, fixture) = upgraded(release);
        let report = world.run(&["report", "--events", "--format", "jsonl"]).exits(0).out;
        assert!(report == read(&fixture, "report.jsonl"), "the report of {release} differs");
        let gate = world.serve();
        assert_eq!(gate.outcome(&path("small")), "200");
        gate.stop();
        let heads = read(&fixture, "heads");
        assert_eq!(heads.lines().count(), 2);
        for head in heads.lines() {
            assert_has(&world.run(&["audit", "verify", "--head", head]).exits(0).out, "passes through the kept head");
        }
    }
}

#[test]
fn the_ages_and_shared_rows_of_a1983b4_hold() {
    let (world, _) = upgraded("a1983b4");
    assert_eq!(["record_runs", "versions", "files_aside"].map(|table| world.count_rows(table)), [2, 1, 1]);
    world.origin.fail("", crate::support::Fault::Status(403));
    let gate = world.set("policy.min_age", "50years").serve();
    assert_eq!(["small", "young"].map(|name| gate.outcome(&path(name))), ["200", "403 too-new"]);
    let passes_at: Vec<_> = world.report(&["--path", &path("young")]).iter().map(|it| it["passesAt"].clone()).collect();
    let [then, now] = [0, 1].map(|at| passes_at[at].as_str().unwrap().parse::<jiff::Timestamp>().unwrap());
    let longer = humantime::parse_duration("50years").unwrap() - humantime::parse_duration("7d").unwrap();
    assert_eq!(then + longer, now, "the age starts when it did");
}

#[test]
fn the_files_keys_and_pins_of_61edcfe_hold() {
    assert_files_keys_and_pins_hold("61edcfe", 1);
}

#[test]
fn the_files_keys_and_pins_of_a1983b4_hold() {
    assert_files_keys_and_pins_hold("a1983b4", 2);
}

#[test]
fn the_files_keys_and_pins_of_e93c090_hold() {
    assert_files_keys_and_pins_hold("e93c090", 2);
}

#[test]
fn the_histories_absences_and_pins_by_run_of_e93c090_hold() {
    let (world, _) = upgraded("e93c090");
    world.origin.fail("", crate::support::Fault::Status(403));
    let gate = world.serve();
    assert_eq!(gate.outcome("org/other/lib/1.1/lib-1.1.pom"), "200", "the stored history establishes its key");
    assert_eq!(["absences", "listings", "files WHERE pinned_by_run = 1"].map(|rows| world.count_rows(rows)), [1, 1, 1]);
    gate.stop();
    let gate = world.set("policy.min_age", "50years").serve();
    assert_eq!(["small", "by-run"].map(|name| gate.outcome(&path(name))), ["200", "403 too-new"]);
}

#[test]
fn the_versions_that_e93c090_misread_are_read_again() {
    let (world, _) = upgraded("e93c090");
    let checked = ["war", "pom"]
        .map(|extension| world.run(&["check", "--offline", &format!("org/example/posing/2.0/posing-2.0.{extension}")]));
    assert_has(&checked[0].out, "wrong-version");
    assert_eq!(checked[1].code, 0, "{}", checked[1].out);
}

fn assert_files_keys_and_pins_hold(release: &str, metadata: usize) {
    let (world, _) = upgraded(release);
    world.origin.fail("", crate::support::Fault::Status(403));
    let gate = world.serve();
    assert_eq!(
        ["small", "large", "unsigned", "tampered", "revoked"].map(|name| gate.outcome(&path(name))),
        ["200", "200", "200", "403 bad-signature", "403 key-revoked"]
    );
    let bill = world.run(&["report", "--format", "cyclonedx", "--search", "large"]).exits(0).out;
    assert_has(&bill, "large@1.0?repository_url=http%3A%2F%2F127.0.0.1%3A54331&");
    assert_eq!(gate.outcome(&path("brainpool")), "200", "61edcfe stored that its good signature had failed");
    assert_eq!(gate.get(&path("large")).body.len(), 140_009);
    assert_has(&gate.get(&format!("{}.asc", path("small"))).text(), "BEGIN PGP SIGNATURE");
    assert_has(&world.run(&["cache", "stats"]).exits(0).out, &format!("Metadata      {metadata}"));

    world.origin.heal();
    ["evicted", "purged"].into_iter().for_each(|name| drop(world.publish_unsigned(name)));
    assert_eq!(
        [gate.outcome(&path("evicted")), gate.outcome(&path("purged"))],
        ["403 content-changed", "403 no-signature"]
    );
    let keys = world.run(&["keys", "list", "--format", "json"]).exits(0).items();
    let mut states: Vec<_> = keys.iter().map(|key| format!("{} {}", key["key"]["uids"][0], key["state"])).collect();
    states.sort();
    assert_eq!(states, [r#""brainpool" "valid""#, r#""burnt" "revoked""#, r#""releases" "valid""#]);
    assert!(world.stat("evidence") > 8000);
    world.run(&["cache", "purge", "--all"]).exits(0);
    assert_eq!(world.stat("evidence"), 0);
}

#[test]
fn what_was_pending_in_each_release_is_pending_still() {
    for release in RELEASES {
        let (world, _) = upgraded(release);
        let items = pending(&world.serve(), "");
        for (name, reason) in [("tampered", "bad-signature"), ("revoked", "key-revoked")] {
            let item = items.iter().find(|item| item["files"][0]["path"] == path(name));
            assert_eq!(item.map(|item| &item["reason"]), Some(&reason.into()), "{release}");
        }
        assert!(items.iter().all(|item| item["files"][0]["path"] != path("small")), "{release}");
    }
}

#[test]
fn an_upgrade_shows_its_progress_and_goes_on_after_a_kill() {
    let world = World::new();
    let (served, _) = world.publish("lib");
    let gate = world.serve();
    for block in 0..3 {
        assert_eq!(gate.get(&world.publish_unsigned(&format!("old{block}"))).status, 403);
        (0..3000).for_each(|_| assert_eq!(gate.get(&served).status, 200));
    }
    let views = |gate: &Server| ["pending", "files"].map(|view| gate.admin(&format!("api/v1/{view}")).json());
    gate.stop();
    let before = views(&world.serve());
    world.sql(BACK_TO_FORMAT_4);

    let mut upgrade = world.command(&["serve"]).stderr(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut log = BufReader::new(upgrade.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert_has(&log.next().unwrap(), "records of the audit trail are left to read");
    upgrade.kill().unwrap();
    upgrade.wait().unwrap();
    assert_eq!(views(&world.serve()), before);
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn records_that_an_older_server_adds_after_the_upgrade_reach_the_review() {
    let world = World::new();
    let gate = world.serve();
    assert_eq!(gate.get(&world.publish_unsigned("old")).status, 403);
    world.sql("DELETE FROM requested_files; DELETE FROM last_verdicts; UPDATE trail SET applied_seq = 0");
    assert_eq!(gate.get(&world.publish_unsigned("new")).status, 403);
    assert_eq!(pending(&gate, "").len(), 2);
}
