//! Cooling-off: `policy.min_age` and `noWait`.

use std::time::{Duration, SystemTime};

use crate::support::{Fault, World, assert_has, eventually, path};

pub const DAY: u64 = 86_400;

/// `file` is `NAME/VERSION/FILE`, and upstream dates it so many seconds back.
pub fn release(world: &World, file: &str, age: u64) -> String {
    let path = format!("org/example/{file}");
    world.origin.publish(&path, format!("PK {file}").as_bytes(), &world.signer);
    world.origin.date(&path, &httpdate::fmt_http_date(SystemTime::now() - Duration::from_secs(age)));
    path
}

pub fn waiting(span: &str) -> World {
    let world = World::new();
    world.set("policy.min_age", span);
    world
}

#[test]
fn a_new_release_is_held_even_in_a_trial_until_its_line_lifts_the_wait() {
    let world = waiting("7d");
    let (new, old) = (release(&world, "a/2/a-2.jar", DAY), release(&world, "a/1/a-1.jar", 8 * DAY));
    let stamped = release(&world, "a/2-20260101.120000-1/a-2-20260101.120000-1.jar", DAY);
    let (undated, snapshot) =
        (world.publish("undated").0, release(&world, "a/3-SNAPSHOT/a-3-20240131.120000-1.jar", 0));
    let gate = world.serve_with(&["--mode", "trial"]);
    assert_eq!(
        [&new, &stamped, &undated, &old, &snapshot].map(|it| gate.outcome(it)),
        ["403 too-new", "403 too-new", "403 too-new", "200", "200"]
    );
    let (denial, passes) =
        (gate.get(&new), world.report(&["--path", &new])[0]["passesAt"].as_str().unwrap().to_owned());
    assert_has(&denial.phrase, &format!("until {} UTC", passes[..19].replace('T', " ")));
    assert!(denial.phrase.ends_with("for an urgent fix of this one, add to the keys map: org.example:a:2 = noWait"));
    assert_eq!(gate.admin("api/v1/pending").json()["items"][0]["kind"], "waiting");

    world.run(&["policy", "approve", "--no-wait", "org.example:a:2"]).exits(0);
    eventually("the wait is lifted", || gate.outcome(&new) == "200");
}

#[test]
fn a_version_comes_of_age_together_but_a_file_added_to_it_is_new() {
    let world = waiting("7d");
    let files = [("a/1/a-1.pom", 7 * DAY + 300), ("a/1/a-1.jar", 7 * DAY - 300), ("a/1/a-1-linux.jar", DAY)];
    let (paths, gate) = (files.map(|(file, age)| release(&world, file, age)), world.serve());
    assert_eq!(paths.map(|path| gate.outcome(&path)), ["200", "200", "403 too-new"]);
}

#[test]
fn turning_it_on_blocks_nothing_that_was_served_and_an_upstream_can_have_its_own() {
    let world = World::new();
    let [served, unseen] = ["a/1/a-1.jar", "b/1/b-1.jar"].map(|file| release(&world, file, 0));
    assert_eq!(world.serve().outcome(&served), "200");
    let gate = world.set("policy.min_age", "7d").serve();
    assert_eq!([gate.outcome(&served), gate.outcome(&unseen)], ["200", "403 too-new"]);
    gate.stop();
    world.set_toml("upstream", &format!("[{{ url = '{}', min_age = '0s' }}]", world.origin.url));
    assert_eq!(world.serve().outcome(&unseen), "200");
}

#[test]
fn an_age_survives_a_restart_and_what_was_withdrawn_during_the_wait_is_not_served() {
    let world = waiting("7d");
    let [kept, withdrawn, down] = ["kept", "withdrawn", "down"].map(|name| world.publish(name).0);
    let gate = world.set("cache.denied_ttl", "0s").serve();
    [&kept, &withdrawn, &down, &kept].iter().for_each(|path| assert_eq!(gate.outcome(path), "403 too-new"));
    gate.stop();
    world.origin.remove(&withdrawn);
    world.origin.fail(&path("down"), Fault::Status(502));
    // A `min_age` that is long enough to end after the last fetch, and short enough for the test to wait.
    let gate = world.set("policy.min_age", "3s").set("cache.denied_ttl", "1h").serve();
    eventually("it comes of age", || gate.outcome(&kept) == "200");
    eventually("the other is gone", || {
        gate.outcome(&withdrawn) != "403 too-new" && gate.outcome(&down) != "403 too-new"
    });
    assert_eq!([gate.outcome(&withdrawn), gate.outcome(&down)], ["404", "503"]);
}

#[test]
fn lint_and_the_review_name_a_waiver_whose_files_have_come_of_age() {
    let world = waiting("7d");
    let gate = world
        .map("org = any\norg.example:a:1 = noWait\norg.example:a:2 = noWait\norg.* = noWait")
        .serve_with(&["--mode", "trial"]);
    [("a/1/a-1.jar", 8 * DAY), ("a/2/a-2.jar", DAY)]
        .iter()
        .for_each(|(file, age)| drop(gate.get(&release(&world, file, *age))));
    let spent = "noWait is no longer needed: org.example:a:1 = noWait";
    let linted = world.run(&["policy", "lint"]).exits(0).out;
    assert!(
        linted.contains(&format!("keys.list:2: warning: {spent}")) && linted.matches("needed").count() == 1,
        "{linted}"
    );
    assert_eq!(gate.admin("api/v1/pending").json()["spent"], serde_json::json!([format!("keys.list:2: {spent}")]));
    assert_has(&gate.admin("pending").text(), spent);
}

#[test]
fn a_date_is_read_as_servers_write_it_and_the_denial_says_when_there_is_none() {
    let world = waiting("7d");
    let gate = world.serve();
    let answer = |name: &str, date: Option<&str>| {
        let (path, _) = world.publish(name);
        date.into_iter().for_each(|date| world.origin.date(&path, date));
        gate.get(&path)
    };
    assert_eq!(answer("short", Some("Wed, 3 Jun 2020 10:00:00 GMT")).status, 200);
    assert_eq!(answer("zoned", Some("Wed, 03 Jun 2020 10:00:00 CEST")).status, 200);
    assert_has(&answer("odd", Some("last week")).phrase, "Last-Modified header is unreadable");
    assert_has(&gate.log(), "cannot be read: \"last week\"");
    let undated = answer("undated", None).phrase;
    assert!(undated.contains("upstream gives no date") && !undated.contains("older version"), "{undated}");
}

#[test]
fn a_date_that_is_always_the_present_time_counts_as_none() {
    let world = waiting("2s");
    let gate = world.serve();
    // The gate takes a date in the future for the present, so this is the present at every request.
    let [pom, jar] = ["a/1/a-1.pom", "a/1/a-1.jar"].map(|file| release(&world, file, 0));
    [&pom, &jar].iter().for_each(|path| world.origin.date(path, "Fri, 01 Jan 2100 00:00:00 GMT"));
    assert_has(&gate.get(&pom).phrase, "counts as no date");
    eventually("the POM comes of age", || gate.outcome(&pom) == "200");
    assert_eq!(gate.outcome(&jar), "200");
}

#[test]
fn the_remedy_offers_one_line_for_all_modules_of_a_version() {
    let world = waiting("7d");
    let modules = ["a", "b", "c", "d", "e"].map(|name| release(&world, &format!("{name}/2/{name}-2.jar"), DAY));
    let (later, phrase) = (release(&world, "a/3/a-3.jar", DAY), world.serve().get(&modules[0]).phrase);
    let gate = world.map(&format!("* = any\n{}", phrase.split('`').nth(1).expect("a line in quotes"))).serve();
    assert_eq!((modules.map(|path| gate.get(&path).status), gate.get(&later).status), ([200; 5], 403));
}

#[test]
fn a_waiver_does_not_serve_what_was_withdrawn() {
    let world = waiting("7d");
    let (path, gate) = (release(&world, "a/2/a-2.jar", DAY), world.set("cache.denied_ttl", "1h").serve());
    assert_eq!(gate.outcome(&path), "403 too-new");
    world.origin.remove(&path);
    world.map("* = any\norg.example:a:2 = noWait");
    eventually("the map is read", || gate.log().contains("keys map reloaded"));
    assert_eq!(gate.outcome(&path), "404");
}

#[test]
fn a_young_pom_that_was_prefetched_and_then_withdrawn_is_not_served() {
    let world = waiting("4s");
    let (app, parent) = (release(&world, "app/1/app-1.pom", DAY), "org/example/parent/1/parent-1.pom");
    let names = "<groupId>org.example</groupId><artifactId>parent</artifactId><version>1</version>";
    world.origin.publish(&app, format!("<project><parent>{names}</parent></project>").as_bytes(), &world.signer);
    world.origin.publish(parent, b"<project/>", &world.signer);
    let gate = world.serve();
    assert_eq!(gate.outcome(&app), "200");
    eventually("the parent is prefetched", || world.blob(b"<project/>").exists());
    world.origin.remove(parent);
    let (witness, _) = world.publish("witness");
    eventually("a file that was seen later comes of age", || gate.outcome(&witness) == "200");
    assert_eq!(gate.outcome(parent), "404");
}
