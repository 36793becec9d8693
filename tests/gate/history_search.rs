//! The search for a signer's history under `* = established`: honest projects of awkward shapes, and what dates a file.

use std::time::{Duration, SystemTime};

use crate::established::{history, release};
use crate::support::{Fault, Origin, Signer, World};

fn established() -> World {
    let world = World::new();
    world.map("* = established").set_toml("network.retries", "0");
    world
}

#[test]
fn a_signature_that_is_added_beside_an_old_pom_does_not_establish_its_key() {
    let world = established();
    let newcomer = world.stranger("newcomer");
    let new = history(&world, "a", &[(1800, &newcomer), (1, &newcomer)]);
    let old_pom = "org/example/a/1/a-1.pom";
    let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
    world.origin.date(&format!("{old_pom}.asc"), &httpdate::fmt_http_date(an_hour_ago));
    let gate = world.serve();
    assert_eq!([&new, old_pom, &new].map(|path| gate.outcome(path)), ["403 key-not-established"; 3]);
}

#[test]
fn a_file_that_is_redirected_to_another_host_has_the_age_of_its_signature() {
    let world = established();
    let forge = Origin::new();
    let redirected = |coordinates: &str, signer: &Signer| {
        let jar = release(&world, coordinates, 500, signer);
        forge.put(&jar, format!("PK {coordinates} 500"));
        forge.date(&jar, &httpdate::fmt_http_date(Signer::days_ago(2)));
        world.origin.fail(&jar, Fault::RedirectTo(forge.url.clone()));
        jar
    };
    let gate = world.map("* = established, old").set("policy.min_age", "7d").serve();
    assert_eq!(gate.outcome(&redirected("org.example:a:1", &world.signer)), "200");
    // Nothing ties this signature to the other host's bytes.
    assert_eq!(gate.outcome(&redirected("org.example:b:1", &Signer::new("lost"))), "403 key-not-found");
}

#[test]
fn versions_that_only_the_folder_lists_are_searched_too() {
    let world = established();
    release(&world, "org.example:a:0.9", 900, &world.signer);
    let new = history(&world, "a", &[(1, &world.signer)]);
    world.origin.put("org/example/a/", r#"<a href="/repo/org/example/a/0.9/">0.9/</a><a href="1/">1/</a>"#);
    let unlisted = history(&world, "b", &[(1, &world.stranger("newcomer"))]);
    world.origin.fail("org/example/b/", Fault::Status(403));
    let gate = world.serve();
    assert_eq!([gate.outcome(&new), gate.outcome(&unlisted)], ["200", "403 key-not-established"]);
}

#[test]
fn long_standing_keys_that_take_turns_are_all_found() {
    let world = established();
    let signers = Vec::from_iter((0..5).map(|index| world.stranger(&format!("maintainer {index}"))));
    let mut random = fastrand::Rng::with_seed(1);
    let gate = world.serve();
    for project in 0..8 {
        // Each project has a purge before it, since one search serves the whole group.
        world.run(&["cache", "purge", "--all"]).exits(0);
        let releases = Vec::from_iter((0..60).map(|index| (1200 - index * 20, &signers[random.usize(..5)])));
        let newest = history(&world, &format!("p{project}"), &releases);
        let before = world.origin.hits("");
        assert_eq!(gate.outcome(&newest), "200", "project {project}");
        assert!(world.origin.hits("") - before <= 2 + 64);
    }
}

#[test]
fn a_new_module_is_proved_by_its_parent_if_that_is_in_the_same_group() {
    let world = established();
    let releases = Vec::from_iter((0..30).map(|index| (900 - index * 30, &world.signer)));
    history(&world, "parent", &releases);
    let module = |group: &str| {
        let jar = release(&world, &format!("{group}:module:30"), 1, &world.signer);
        let parent = "<groupId>org.example</groupId><artifactId>parent</artifactId><version>30</version>";
        let pom = format!("<project><parent>{parent}</parent></project>");
        world.origin.publish(&jar.replace(".jar", ".pom"), pom.as_bytes(), &world.signer);
        jar
    };
    let gate = world.serve();
    assert_eq!(gate.outcome(&module("org.other")), "403 key-not-established");
    let before = world.origin.hits("");
    assert_eq!(gate.outcome(&module("org.example")), "200");
    assert!(world.origin.hits("") - before <= 2 + 16);
}

#[test]
fn a_failed_probe_is_an_outage_only_if_no_other_release_proves_the_key() {
    for ending in ["a-1.pom", "a-1.pom.asc"] {
        let world = established();
        let releases = Vec::from_iter((0..30).map(|index| (300 - index * 10, &world.signer)));
        let new = history(&world, "a", &releases);
        let by_stranger = release(&world, "org.example:a:31", 1, &world.stranger("stranger"));
        world.origin.fail(ending, Fault::Status(403));
        let gate = world.serve();
        assert_eq!(gate.outcome(&new), "200", "{ending}");
        let expected = if ending.ends_with(".asc") { "503" } else { "403 key-not-established" };
        assert_eq!(gate.outcome(&by_stranger), expected);
    }
}

#[test]
fn many_searches_at_once_wait_for_each_other_and_refuse_no_download() {
    let world = established();
    let poms = Vec::from_iter((0..8).map(|index| {
        let versions = String::from_iter((1..=9).map(|version| format!("<version>{version}</version>")));
        let metadata = format!("<metadata><versioning><versions>{versions}</versions></versioning></metadata>");
        world.origin.put(&format!("org/g{index}/a/maven-metadata.xml"), metadata);
        release(&world, &format!("org.g{index}:a:1"), 900, &world.signer);
        release(&world, &format!("org.g{index}:a:9"), 1, &world.signer).replace(".jar", ".pom")
    }));
    world.origin.move_away(Duration::from_millis(100));
    let gate = world.set_toml("limits.fetches", "8").serve();
    let outcomes = std::thread::scope(|scope| {
        let requests = Vec::from_iter(poms.iter().map(|pom| scope.spawn(|| gate.outcome(pom))));
        Vec::from_iter(requests.into_iter().map(|request| request.join().unwrap()))
    });
    assert_eq!(outcomes, ["200"; 8]);
}
