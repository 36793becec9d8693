//! The `established` value: a key passes once it has signed for the file's group for long enough.

use std::time::{Duration, SystemTime};

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Fault, Signer, World, assert_has, eventually};

/// Publishes the POM and the jar of `GROUP:ARTIFACT:VERSION`, dated so many days back, and returns the jar's path.
pub fn release(world: &World, coordinates: &str, days: u64, signer: &Signer) -> String {
    let [group, artifact, version] = coordinates.split(':').collect::<Vec<_>>()[..] else { panic!("{coordinates}") };
    let stem = format!("{}/{artifact}/{version}/{artifact}-{version}", group.replace('.', "/"));
    let (pom, jar) = (format!("<project><!-- {coordinates} {days} --></project>"), format!("PK {coordinates} {days}"));
    for (extension, content) in [("pom", pom), ("jar", jar)] {
        world.origin.publish(&format!("{stem}.{extension}"), content.as_bytes(), signer);
        for suffix in ["", ".asc"] {
            world.origin.date(&format!("{stem}.{extension}{suffix}"), &httpdate::fmt_http_date(Signer::days_ago(days)));
        }
    }
    format!("{stem}.jar")
}

/// Publishes `org.example:ARTIFACT` in the versions 1, 2 and so on, with its metadata. Returns the last jar's path.
pub fn history(world: &World, artifact: &str, releases: &[(u64, &Signer)]) -> String {
    let versions: String = (1..=releases.len()).map(|version| format!("<version>{version}</version>")).collect();
    let metadata = format!("<metadata><versioning><versions>{versions}</versions></versioning></metadata>");
    world.origin.put(&format!("org/example/{artifact}/maven-metadata.xml"), metadata);
    let publish = |(version, (days, signer)): (usize, &(u64, &Signer))| {
        release(world, &format!("org.example:{artifact}:{version}"), *days, signer)
    };
    (1..).zip(releases).map(publish).collect::<Vec<_>>().pop().unwrap()
}

fn established() -> World {
    let world = World::new();
    world.set("keys_map", "builtin:established");
    world
}

fn day_after(days: u64) -> String {
    humantime::format_rfc3339(Signer::days_ago(0) + Duration::from_secs(days * 86_400)).to_string()[..7].into()
}

#[test]
fn a_long_standing_signer_passes_and_a_newcomer_is_told_why_and_until_when() {
    let world = established();
    let (usual, newcomer) = (world.introduce(Signer::with_subkey("usual")), world.stranger("usual"));
    let new = history(&world, "a", &[(900, &world.signer), (400, &usual), (100, &usual), (1, &usual)]);
    let taken_over = history(&world, "b", &[(400, &usual), (30, &newcomer), (1, &newcomer)]);
    let gate = world.serve();
    assert_eq!([gate.outcome(&new), gate.outcome(&taken_over)], ["200", "403 key-not-established"]);
    let denial = gate.get(&taken_over).phrase;
    assert_has(&denial, &format!("not established for the group org.example until {}", day_after(150)));
    assert_has(&denial, "it signed org.example:b:pom:2 of");
    assert_has(&world.run(&["policy", "explain", &new]).exits(0).out, "is established: it signed org.example:a:pom:2");

    // The history was no client's download.
    assert_eq!(world.report(&[]).iter().filter(|it| it["path"].as_str().unwrap().ends_with(".pom")).count(), 0);
    assert_eq!(world.count_rows("files"), 2);

    let command = denial.split('`').nth(1).unwrap();
    crate::support::Ran::of(&mut world.typed(command)).exits(0);
    eventually("the approved signer passes", || gate.outcome(&taken_over) == "200");
}

#[test]
fn a_signer_costs_at_most_16_requests_once_for_a_group_and_a_search_in_vain_is_remembered() {
    let world = established();
    let (own, newcomer) = (&world.signer, world.stranger("newcomer"));
    let releases: Vec<_> = (0..60).map(|index| (600 - index * 10, if index < 36 { &newcomer } else { own })).collect();
    let (first, second) = (history(&world, "a", &releases), release(&world, "org.example:b:1", 1, own));
    let stranger = release(&world, "org.example:a:61", 1, &world.stranger("stranger"));
    let old = release(&world, "org.old:c:1", 200, own);
    let gate = world.set("cache.denied_ttl", "0s").serve();
    let cost = |gate: &crate::support::Server, path: &str, outcome: &str| {
        let before = world.origin.hits("");
        assert_eq!(gate.outcome(path), outcome);
        world.origin.hits("") - before - 2
    };
    assert!((1..=16).contains(&cost(&gate, &first, "200")));
    assert_eq!(cost(&gate, &old, "200"), 0, "the file itself is old enough");
    assert!((1..=16).contains(&cost(&gate, &stranger, "403 key-not-established")));
    assert_eq!(cost(&gate, &stranger, "403 key-not-established"), 0);
    gate.stop();
    assert_eq!(cost(&world.serve(), &second, "200"), 0, "the history is stored");
}

#[test]
fn only_a_verified_release_of_the_same_group_establishes_a_key() {
    let (world, own) = (established(), Signer::new("own"));
    let own = world.introduce(own);
    let forged = history(&world, "forged", &[(400, &own), (1, &own)]);
    world.origin.put("org/example/forged/1/forged-1.pom", "<project>other bytes</project>");
    let gate = world.serve();
    for other in ["org.Example:lib:1", "org.example.sub:lib:1", "org:example:1"] {
        assert_eq!(gate.outcome(&release(&world, other, 400, &own)), "200");
    }
    assert_eq!(gate.outcome(&release(&world, "org.example:s:1-SNAPSHOT", 400, &own)), "403 key-not-established");
    assert_eq!(gate.outcome(&forged), "403 key-not-established");
}

#[test]
fn a_deny_line_a_purge_or_a_revocation_takes_the_history_away() {
    let world = World::new();
    let new = history(&world, "a", &[(400, &world.signer), (1, &world.signer)]);
    let gate = world.map("* = established").serve();
    let becomes = |outcome: &str| eventually(outcome, || gate.outcome(&new) == outcome);
    becomes("200");
    world.map("* = established\norg.example:a:1 = deny");
    becomes("403 key-not-established");
    world.map("* = established");
    becomes("200");
    world.origin.remove("org/example/a/1/a-1.pom.asc");
    world.run(&["cache", "purge", "org.example:a"]).exits(0);
    becomes("403 key-not-established");
    assert_eq!(gate.outcome(&release(&world, "org.example:b:1", 400, &world.signer)), "200");
    world.write("revoked.asc", world.signer.revoked(KeyCompromised).public());
    world.run(&["keys", "import", "revoked.asc"]).exits(0);
    becomes("403 key-revoked");
}

#[test]
fn history_that_cannot_be_had_is_an_outage_unless_another_line_accepts_the_file() {
    let world = World::new();
    let new = history(&world, "a", &[(400, &world.signer), (1, &world.signer)]);
    let gate = world.map("* = established").set_toml("network.retries", "0").serve();
    for ending in ["maven-metadata.xml", "a-1.pom.asc", "a-1.pom"] {
        world.origin.fail(ending, Fault::Status(500));
        let answer = gate.get(&new);
        assert_eq!(answer.status, 503, "{ending}");
        assert_has(&answer.phrase, "cannot read the history");
        world.run(&["policy", "explain", &new]).exits(2);
        world.write("both.list", format!("* = established, {}", world.signer.fingerprint()));
        world.run(&["check", "--keys-map", "both.list", &new]).exits(0);
        world.origin.heal();
    }
    assert_eq!(gate.outcome(&new), "200");
}

#[test]
fn an_upstream_with_no_dates_gets_a_denial_that_says_so_and_a_trial_serves_it() {
    let world = established();
    let (path, _) = world.publish("undated");
    assert_has(&world.serve().get(&path).phrase, "upstream gives no date for it");
    assert_eq!(world.serve_with(&["--mode", "trial"]).outcome(&path), "200");
}

#[test]
fn check_and_diff_read_the_history_too() {
    let world = World::new();
    let stranger = world.stranger("stranger");
    let usual = history(&world, "a", &[(400, &world.signer), (1, &world.signer)]);
    let new = history(&world, "b", &[(400, &world.signer), (1, &stranger)]);
    let gate = world.map("* = any").serve();
    assert_eq!([gate.outcome(&usual), gate.outcome(&new)], ["200", "200"]);
    gate.stop();
    let diff = world.run(&["policy", "diff", "builtin:established"]).exits(1).out;
    assert_has(&diff, "Newly blocked: 1 file\n  org.example:b:jar:2 (key-not-established)");

    let flags = ["--keys-map", "builtin:established", "--data-dir", "fresh"];
    world.write(&format!("local/{usual}"), "PK org.example:a:2 1");
    world.run(&[&["check", "local"], &flags[..]].concat()).exits(0);
    world.run(&[&["check", &new], &flags[..]].concat()).exits(1);
}

/// The shapes of five attacks on Maven Central, on the day of publication and once cooling-off is over.
#[test]
fn the_malware_seen_on_central_is_blocked_with_no_other_line() {
    for (map, days) in ["builtin:established", "builtin:recommended"].into_iter().flat_map(|map| [(map, 1), (map, 30)])
    {
        let world = World::new();
        world.set("keys_map", map);
        let (usual, attacker) = (&world.signer, world.stranger("Example Releases <release@example.org>"));
        let gate = world.set("policy.min_age", "7d").serve();
        let mut attacks = Vec::new();
        for (genuine, imitation) in [
            ("org.apache.maven.plugins:maven-compiler-plugin", "com.github.codingandcoding:maven-compiler-plugin"),
            ("com.github.scribejava:scribejava-core", "io.github.leetcrunch:scribejava-core"),
            ("com.fasterxml.jackson.core:jackson-databind", "org.fasterxml.jackson.core:jackson-databind"),
        ] {
            assert_eq!(gate.outcome(&release(&world, &format!("{genuine}:1"), 900, usual)), "200");
            attacks.push(release(&world, &format!("{imitation}:1"), days, &attacker));
        }
        // A stranger's bytes under coordinates that are years old elsewhere.
        assert_eq!(
            gate.outcome(&release(&world, "com.tbruyelle.rxpermissions2:rxpermissions:0.9.4", 2000, usual)),
            "200"
        );
        attacks.push(release(&world, "com.tbruyelle.rxpermissions2:rxpermissions:0.9.5", days, &attacker));
        let reason = if days < 7 { "403 too-new" } else { "403 key-not-established" };
        assert_eq!(Vec::from_iter(attacks.iter().map(|path| gate.outcome(path))), [reason; 4]);

        // The usual signer's own release, which upstream removed within two days.
        assert_eq!(gate.outcome(&release(&world, "org.mvnpm:posthog-node:4.0.0", 400, usual)), "200");
        assert_eq!(gate.outcome(&release(&world, "org.mvnpm:posthog-node:4.18.1", 1, usual)), "403 too-new");
    }
}

/// Publishes an old POM whose dependencies are version 2 of these artifacts of `org.example`, and returns its path.
fn depending_on(world: &World, artifacts: &[String]) -> String {
    let dependency = |name| {
        format!(
            "<dependency><groupId>org.example</groupId><artifactId>{name}</artifactId><version>2</version></dependency>"
        )
    };
    let pom = format!(
        "<project><dependencies>{}</dependencies></project>",
        String::from_iter(artifacts.iter().map(dependency))
    );
    let path = release(world, "org.app:app:1", 400, &world.signer).replace(".jar", ".pom");
    world.origin.publish(&path, pom.as_bytes(), &world.signer);
    path
}

#[test]
fn a_prefetch_finds_the_history_before_a_client_asks() {
    let world = established();
    let new = history(&world, "a", &[(400, &world.signer), (1, &world.signer)]);
    let gate = world.serve();
    assert_eq!(gate.outcome(&depending_on(&world, &["a".into()])), "200");
    eventually("the prefetch saves the old release", || world.count_rows("signed_releases") == 1);
    assert_eq!((gate.outcome(&new).as_str(), world.origin.hits("maven-metadata.xml")), ("200", 1));
}

#[test]
fn a_prefetch_makes_at_most_64_searches_and_a_client_repeats_one_that_was_in_vain() {
    let world = established();
    let names = Vec::from_iter((0..70).map(|index| format!("lib{index}")));
    let signers = Vec::from_iter(names.iter().map(|name| Signer::new(name)));
    world.write("signers.asc", signers.iter().flat_map(|signer| signer.public()).collect::<Vec<u8>>());
    for (name, signer) in names.iter().zip(&signers) {
        history(&world, name, &[(400, &world.signer), (1, signer)]);
    }
    let gate = world.set("keyring", "signers.asc").serve();
    assert_eq!(gate.outcome(&depending_on(&world, &names)), "200");
    eventually("the searches end", || world.origin.hits("-2.pom") >= 70 + 64);
    assert_eq!(world.origin.hits("maven-metadata.xml"), 64);
    for (name, signer) in names.iter().zip(&signers) {
        assert_eq!(gate.outcome(&history(&world, name, &[(400, signer), (1, signer)])), "200");
    }
}

/// Publishes a release that will establish its key in a few seconds, and returns the jar's path and that time.
fn nearly_established(world: &World, coordinates: &str) -> (String, SystemTime) {
    let jar = release(world, coordinates, 0, &world.signer);
    let date = SystemTime::now() - Duration::from_secs(3600 - 4);
    for path in [jar.clone(), jar.replace(".jar", ".pom")] {
        world.origin.date(&path, &httpdate::fmt_http_date(date));
        world.origin.date(&format!("{path}.asc"), &httpdate::fmt_http_date(date));
    }
    world.set("policy.established_after", "1h").set("cache.not_found_ttl", "0s");
    (jar, date + Duration::from_secs(3600))
}

fn wait_until(time: SystemTime) {
    std::thread::sleep(time.duration_since(SystemTime::now()).unwrap_or_default());
}

#[test]
fn a_release_that_is_withdrawn_during_its_keys_wait_is_not_served_and_establishes_nothing() {
    for first_asked in [0, 1] {
        let world = established();
        let (withdrawn, due) = nearly_established(&world, "org.example:a:1");
        let later = release(&world, "org.example:b:1", 0, &world.signer);
        let gate = world.serve();
        assert_eq!(gate.outcome(&withdrawn), "403 key-not-established");
        for path in [withdrawn.clone(), withdrawn.replace(".jar", ".pom")] {
            world.origin.remove(&path);
            world.origin.remove(&format!("{path}.asc"));
        }
        wait_until(due);
        let cases = [(&withdrawn, "404"), (&later, "403 key-not-established")];
        for (path, outcome) in cases.iter().cycle().skip(first_asked).take(4) {
            assert_eq!(gate.outcome(path), *outcome, "{path}");
        }
    }
}

#[test]
fn a_file_whose_keys_wait_has_ended_is_fetched_again_and_an_outage_then_is_no_verdict() {
    let world = established();
    let (kept, due) = nearly_established(&world, "org.example:a:1");
    let withdrawn = release(&world, "org.example:b:1", 0, &world.signer);
    let gate = world.set_toml("network.retries", "0").serve();
    assert_eq!([gate.outcome(&kept), gate.outcome(&withdrawn)], ["403 key-not-established"; 2]);
    world.origin.remove(&withdrawn);
    world.origin.fail("a-1.jar", Fault::Status(500));
    wait_until(due);
    assert_eq!(gate.outcome(&kept), "503");
    world.origin.heal();
    eventually("upstream confirms the release", || gate.outcome(&kept) == "200");
    assert_eq!(gate.outcome(&withdrawn), "404");
}

#[test]
fn the_record_of_an_outage_in_the_search_has_the_digest_and_the_key() {
    let world = established();
    let new = history(&world, "a", &[(400, &world.signer), (1, &world.signer)]);
    world.origin.fail("maven-metadata.xml", Fault::Status(500));
    assert_eq!(world.set_toml("network.retries", "0").serve().outcome(&new), "503");
    let record = &world.report(&[])[0];
    assert_eq!(record["status"], "SIGNATURE_VALID");
    assert!(record["sha256"].is_string());
    assert!(record["key"]["fingerprint"].is_string());
}

#[test]
fn a_served_file_stays_allowed_when_it_becomes_old_enough_itself() {
    for map in ["* = established", "* = any"] {
        let world = World::new();
        let (jar, due) = nearly_established(&world, "org.example:a:1");
        let gate = world.map(map).serve();
        if map.ends_with("established") {
            assert_eq!(gate.outcome(&release(&world, "org.example:old:1", 400, &world.signer)), "200");
        }
        assert_eq!(gate.outcome(&jar), "200");
        gate.stop();
        wait_until(due + Duration::from_millis(10));
        assert_eq!(world.map("* = established").serve().outcome(&jar), "200", "{map}");
        assert_eq!(world.origin.hits("a-1.jar"), if map.ends_with("any") { 2 } else { 1 });
    }
}

#[test]
fn the_first_review_after_a_keys_wait_knows_whether_upstream_kept_the_release() {
    let world = established();
    let (kept, _) = nearly_established(&world, "org.kept:a:1");
    let (withdrawn, due) = nearly_established(&world, "net.gone:b:1");
    let gate = world.serve();
    assert_eq!([gate.outcome(&kept), gate.outcome(&withdrawn)], ["403 key-not-established"; 2]);
    for path in [withdrawn.clone(), withdrawn.replace(".jar", ".pom")] {
        world.origin.remove(&path);
    }
    wait_until(due + Duration::from_millis(10));
    let ran = world.run(&["policy", "approve", "--yes"]).exits(1);
    assert_eq!(ran.out, "");
    assert_has(&ran.err, "1 of 1: net.gone");
    assert_has(&ran.err, "upstream has withdrawn");
}
