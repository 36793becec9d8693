//! Cooling-off: `policy.min_age` and `noWait`.

use std::time::{Duration, SystemTime};

use crate::support::{Fault, Server, World, assert_has, eventually, path, sha256};

const DAY: u64 = 86_400;

/// `file` is `NAME/VERSION/FILE`, and upstream dates it so many seconds back.
fn release(world: &World, file: &str, age: u64) -> String {
    let path = format!("org/example/{file}");
    world.origin.publish(&path, format!("PK {file}").as_bytes(), &world.signer);
    world.origin.date(&path, &httpdate::fmt_http_date(SystemTime::now() - Duration::from_secs(age)));
    path
}

fn waiting(span: &str) -> World {
    let world = World::new();
    world.set("policy.min_age", span);
    world
}

#[test]
fn a_new_release_is_held_even_in_a_trial_until_its_line_lifts_the_wait() {
    let world = waiting("7d");
    let (new, old) = (release(&world, "a/2/a-2.jar", DAY), release(&world, "a/1/a-1.jar", 8 * DAY));
    let (undated, snapshot) =
        (world.publish("undated").0, release(&world, "a/3-SNAPSHOT/a-3-20240131.120000-1.jar", 0));
    let gate = world.serve_with(&["--mode", "trial"]);
    assert_eq!(
        [&new, &undated, &old, &snapshot].map(|it| gate.outcome(it)),
        ["403 too-new", "403 too-new", "200", "200"]
    );
    let (denial, passes) =
        (gate.get(&new), world.report(&["--path", &new])[0]["passesAt"].as_str().unwrap().to_owned());
    assert_has(&denial.phrase, &format!("until {} UTC", passes[..19].replace('T', " ")));
    assert!(denial.phrase.ends_with("for an urgent fix, add to the keys map: org.example:a:2 = noWait"));
    assert_eq!(gate.admin("api/v1/pending").json()["items"][0]["kind"], "waiting");

    world.run(&["policy", "approve", "org.example:a:2"]).exits(0);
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
    // Long enough to end after the last fetch, and short enough to have ended soon.
    let gate = world.set("policy.min_age", "3s").set("cache.denied_ttl", "1h").serve();
    eventually("it comes of age", || gate.outcome(&kept) == "200");
    eventually("the other is gone", || {
        gate.outcome(&withdrawn) != "403 too-new" && gate.outcome(&down) != "403 too-new"
    });
    assert_eq!([gate.outcome(&withdrawn), gate.outcome(&down)], ["404", "503"]);
}
