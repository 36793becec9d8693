//! Metadata and folder listings offer the versions that will pass `deny` lines and cooling-off.

use crate::cooling_off::{DAY, release, waiting};
use crate::support::{Fault, Origin, Server, World, assert_has, eventually, sha256};

/// Upstream's metadata for `a`, whose versions are given with their ages in days.
fn list(world: &World, versions: &[(&str, u64)]) -> &'static str {
    let mut listed = String::new();
    for (version, days) in versions {
        release(world, &format!("a/{version}/a-{version}.pom"), days * DAY);
        listed += &format!("<version>{version}</version>");
    }
    let (path, last) = ("org/example/a/maven-metadata.xml", versions.last().unwrap().0);
    let versioning = format!("<latest>{last}</latest><release>{last}</release><versions>{listed}</versions>");
    world.origin.put(path, format!("<metadata><versioning>{versioning}</versioning></metadata>"));
    path
}

fn offered(gate: &Server, path: &str) -> String {
    let text = gate.get(path).text();
    assert_eq!(gate.get(&format!("{path}.sha256")).text(), sha256(text.as_bytes()));
    versions_in(&text)
}

/// The latest, the release, and the versions.
fn versions_in(text: &str) -> String {
    let named = regex::Regex::new(r"<(?:latest|release|version)>([^<]*)").unwrap();
    named.captures_iter(text).map(|it| it[1].to_owned()).collect::<Vec<_>>().join(" ")
}

#[test]
fn metadata_and_listings_offer_only_what_will_pass_and_follow_the_map() {
    let world = waiting("7d");
    let path = list(&world, &[("1", 90), ("2", 60), ("3", 30), ("1.1", 2), ("5-SNAPSHOT", 0), ("4", 1)]);
    world.origin.put("org/example/a/", r#"<a href="3/"></a><a href="4/"></a><a href="tool/"></a>"#);
    let gate = world.serve();
    assert_eq!(offered(&gate, path), "3 3 1 2 3 5-SNAPSHOT");
    assert_has(&gate.get("org/example/a/").text(), "<pre>\n<a href=\"3/\">3/</a>\n<a href=\"tool/\">");
    // The checksum is a separate request, so it is asked for only once the new map has been loaded.
    let comes_to_offer = |versions: &str| {
        eventually(versions, || versions_in(&gate.get(path).text()) == versions);
        assert_eq!(offered(&gate, path), versions);
    };
    world.map("* = any\norg.example:a:[3,4) = deny\norg.example:a:5-SNAPSHOT = deny\norg.example:a:1.1 = noWait");
    comes_to_offer("2 2 1 2 1.1");
    assert_eq!(gate.outcome("org/example/a/2/a-2.pom"), "200");
    world.map(&format!("* = any, deny:{}", world.signer.fingerprint()));
    comes_to_offer("3 3 1 3 5-SNAPSHOT");
}

#[test]
fn dates_cost_few_requests_once_and_an_outage_hides_no_version() {
    let world = waiting("30d");
    let names: Vec<String> = (1..=400).map(|number| number.to_string()).collect();
    let path = list(&world, &names.iter().map(String::as_str).zip((0..400).rev()).collect::<Vec<_>>());
    let heads = || world.origin.seen().iter().filter(|seen| seen.is_head).count();
    world.origin.fail(".pom", Fault::Status(429));
    let gate = world.serve();
    assert_eq!(gate.outcome(path), "503");
    world.origin.heal();
    assert!(offered(&gate, path).starts_with("370 370 1 2 ") && heads() < 70, "{}", heads());
    gate.stop();
    // A refresh dates the few that the search passed over.
    (0..3).for_each(|_| drop(offered(&world.serve(), path)));
    let before = heads();
    assert!(offered(&world.serve(), path).ends_with(" 369 370") && heads() == before);
}

/// A gate that asks upstream for metadata at every request.
fn serve_uncached(world: &World) -> Server {
    world.set("cache.metadata_ttl", "0s").set("cache.not_found_ttl", "0s").serve()
}

#[test]
fn a_young_fix_for_an_old_line_is_left_out() {
    let world = waiting("7d");
    let names: Vec<String> = [(1, 4), (2, 10), (3, 10)]
        .iter()
        .flat_map(|(line, length)| (0..*length).map(move |it| format!("{line}.{it}")))
        .collect();
    let path = list(&world, &Vec::from_iter(names.iter().map(|it| (it.as_str(), if it == "1.3" { 1 } else { 90 }))));
    assert_eq!(offered(&world.serve(), path), format!("3.9 3.9 {}", names.join(" ").replace(" 1.3", "")));
}

#[test]
fn the_release_never_moves_up() {
    let world = waiting("7d");
    let path = list(&world, &[("20010101.1", 900), ("2.1", 90), ("2.2", 1)]);
    assert_eq!(offered(&world.serve(), path), "2.1 2.1 20010101.1 2.1");
}

#[test]
fn one_versions_trouble_takes_no_other_away() {
    for fault in [Fault::Status(451), Fault::Status(500), Fault::Reset] {
        let world = waiting("7d");
        let (path, gate) = (list(&world, &[("1", 90), ("2", 60), ("3", 30)]), serve_uncached(&world));
        world.origin.fail("a-2.pom", fault);
        assert_eq!(offered(&gate, path), "3 3 1 3");
        assert_has(&gate.get(path).text(), "2 (its date is unknown: ");
        world.origin.heal();
        assert_eq!(offered(&gate, path), "3 3 1 2 3");
    }
}

#[test]
fn dates_come_by_get_from_an_upstream_that_refuses_head() {
    for status in [403, 405] {
        let world = waiting("7d");
        let path = list(&world, &[("1", 90), ("2", 1)]);
        world.origin.fail(".pom", Fault::RefusesHead(status));
        assert_eq!(offered(&world.serve(), path), "1 1 1");
    }
}

#[test]
fn a_deny_line_for_any_packaging_or_name_takes_its_version_out() {
    let world = World::new();
    let path = list(&world, &[("1", 90), ("2", 90), ("r09", 90), ("3", 90)]);
    world.origin.put("org/example/a/", r#"<a href="1/"></a><a href="2/"></a><a href="r09/"></a>"#);
    let denials =
        "org.example:a:aar:2 = deny\norg.example:a:r09 = deny\norg.example:a:jar:sources:3 = deny\n*:*:exe = deny";
    let gate = world.map(&format!("* = any\n{denials}")).serve();
    assert_eq!(offered(&gate, path), "3 3 1 3");
    assert_has(&gate.get("org/example/a/").text(), "<pre>\n<a href=\"1/\">1/</a>\n</pre>");
}

#[test]
fn a_comment_and_the_log_name_the_hidden_versions() {
    let world = waiting("7d");
    let path = list(&world, &[("1.0", 90), ("2.0", 1)]);
    let gate = world.map("* = any\norg.example:a:1.0 = deny").serve();
    for text in [gate.get(path).text(), gate.log()] {
        assert_has(&text, " 2.0 (too new until ");
        assert_has(&text, " UTC), 1.0 (denied by the keys map)");
    }
}

#[test]
fn a_version_that_appears_with_an_old_date_waits_from_when_it_was_last_absent() {
    let world = waiting("7d");
    let (path, gate) = (list(&world, &[("1", 90)]), serve_uncached(&world));
    assert_eq!(offered(&gate, path), "1 1 1");
    // A client may name the version before the gate has seen it listed.
    assert_eq!(gate.outcome(&release(&world, "a/3/a-3.jar", 13 * DAY)), "403 too-new");
    assert_eq!(gate.outcome(&release(&world, "a/0.9/a-0.9.jar", 3000 * DAY)), "200", "metadata may lack old versions");
    list(&world, &[("1", 90), ("2", 13)]);
    assert_eq!(offered(&gate, path), "1 1 1");
    assert_has(&gate.get(&release(&world, "a/2/a-2.jar", 13 * DAY)).phrase, "last saw upstream without these bytes");

    assert_eq!(gate.outcome("org/example/b/1/b-1.pom"), "404");
    let files = ["b/1/b-1.pom", "b/1/b-1.jar"].map(|file| release(&world, file, 13 * DAY));
    assert_eq!(files.map(|file| gate.outcome(&file)), ["403 too-new"; 2]);
}

#[test]
fn bytes_that_replace_a_purged_file_wait_anew_and_take_their_version_out() {
    for target in ["org.example:a:1", "org/example/a/1/a-1.jar"] {
        let world = waiting("3s");
        let (path, gate) = ("org/example/a/maven-metadata.xml", serve_uncached(&world));
        world
            .origin
            .put(path, "<metadata><versioning><versions><version>1</version></versions></versioning></metadata>");
        let [pom, jar] = ["pom", "jar"].map(|extension| format!("org/example/a/1/a-1.{extension}"));
        world.origin.publish(&pom, b"<project/>", &world.signer);
        world.origin.publish(&jar, b"PK first", &world.signer);
        eventually("the version has waited", || versions_in(&gate.get(path).text()) == "1");
        assert_eq!([gate.outcome(&pom), gate.outcome(&jar)], ["200"; 2]);
        gate.stop();

        world.origin.publish(&jar, b"PK second", &world.signer);
        world.run(&["cache", "purge", target]).exits(0);
        // The version is then an hour old, so the test need not be quick.
        world.sql("UPDATE versions SET seen = seen - 3600000");
        let gate = serve_uncached(world.set("policy.min_age", "30m"));
        assert_eq!([gate.outcome(&pom), gate.outcome(&jar)], ["200", "403 too-new"], "{target}");
        assert_eq!(offered(&gate, path), "");
    }
}

#[test]
fn the_upstream_that_a_version_would_come_from_decides_whether_it_is_offered() {
    let (world, second) = (waiting("7d"), Origin::new());
    let path = list(&world, &[("1", 90), ("2", 1)]);
    second.put(
        path,
        "<metadata><versioning><versions><version>2</version><version>3</version></versions></versioning></metadata>",
    );
    world.set_toml("upstream", &format!("['{}', {{ url = '{}', min_age = '0s' }}]", world.origin.url, second.url));
    assert_eq!(offered(&world.serve(), path), "1 1 1 3");
}

#[test]
fn a_version_is_offered_only_if_its_pom_and_its_jar_both_pass() {
    let world = World::new();
    let path = list(&world, &[("1", 1), ("2", 1), ("3", 1), ("4", 1)]);
    let gate = world.serve();
    for (version, packaging) in [(1, "jar"), (2, "jar"), (3, "pom")] {
        let pom = format!("<project><artifactId>a</artifactId><packaging>{packaging}</packaging></project>");
        world.origin.publish(&format!("org/example/a/{version}/a-{version}.pom"), pom.as_bytes(), &world.signer);
        assert_eq!(gate.outcome(&format!("org/example/a/{version}/a-{version}.pom")), "200");
    }
    assert_eq!(gate.outcome(&release(&world, "a/1/a-1.jar", DAY)), "200");
    gate.stop();
    let gate = world.map("* = any\norg.example:a:jar:4 = noWait").set("policy.min_age", "7d").serve();
    assert_eq!(offered(&gate, path), "3 3 1 3");
}
