//! What a released sealgate stored opens whole. `scripts/fixture` has a release write its folder in `tests/fixtures`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{World, assert_has, path};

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
