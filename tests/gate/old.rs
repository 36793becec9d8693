//! The `old` value: a release passes once upstream has had it for long enough, unless something speaks against it.

use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::types::SignatureType;
use std::time::{Duration, SystemTime};

use sequoia_openpgp::types::ReasonForRevocation::{KeyCompromised, KeySuperseded};

use crate::established::release;
use crate::support::{Fault, Signer, World, assert_has, eventually, sha256};

/// Like [`release`], with no signature.
pub fn unsigned_release(world: &World, coordinates: &str, days: u64) -> String {
    let jar = release(world, coordinates, days, &world.signer);
    world.origin.remove(&format!("{jar}.asc"));
    world.origin.remove(&jar.replace(".jar", ".pom.asc"));
    jar
}

#[test]
fn an_old_release_passes_unsigned_with_a_lost_key_or_by_any_signer_and_a_young_one_does_not() {
    let world = World::new();
    let stranger = world.stranger("stranger");
    let lost = Signer::new("lost");
    let gate = world.map("* = old").serve();
    let outcomes = |days: u64| {
        let files = [
            unsigned_release(&world, &format!("org.example:unsigned:{days}"), days),
            release(&world, &format!("org.example:lost:{days}"), days, &lost),
            release(&world, &format!("org.example:signed:{days}"), days, &stranger),
        ];
        files.map(|path| gate.outcome(&path))
    };
    assert_eq!(outcomes(366), ["200"; 3]);
    assert_eq!(outcomes(364), ["403 no-signature", "403 key-not-found", "403 key-not-allowed"]);
    let tomorrow = humantime::format_rfc3339(SystemTime::now() + Duration::from_secs(86_400)).to_string();
    let denial = gate.get("org/example/unsigned/364/unsigned-364.jar").phrase;
    assert_has(&denial, &format!("does not count as old until {}", &tomorrow[..7]));
    assert_eq!(gate.outcome(&unsigned_release(&world, "org.example:s:1-SNAPSHOT", 900)), "403 no-signature");

    assert_eq!(world.report(&["--no-good-signature"]).len(), 2);
    let exceptions = gate.admin("api/v1/overview").json()["exceptions"].clone();
    assert_eq!(exceptions[0]["kind"], "old");
    assert_eq!(exceptions[0]["paths"].as_array().unwrap().len(), 2);
    let signers = gate.admin("api/v1/signers").json();
    assert_eq!(signers["items"][0]["key"], stranger.fingerprint());
    let explained = world.run(&["policy", "explain", "org.example:unsigned:366"]).exits(0).out;
    assert_has(&explained, "it has no signature, and it is old: upstream has had it since");
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn age_excuses_no_sign_of_tampering() {
    let world = World::new();
    let compromised = world.introduce(Signer::new("compromised").revoked(KeyCompromised));
    let tampered = release(&world, "org.example:tampered:1", 900, &world.signer);
    world.origin.put(&tampered, "PK backdoor");
    let signed_again = release(&world, "org.example:again:1", 900, &world.signer);
    world.origin.put(&signed_again, "PK backdoor");
    let signatures = [world.signer.sign(b"PK genuine"), world.stranger("attacker").sign(b"PK backdoor")];
    world.origin.put(&format!("{signed_again}.asc"), signatures.concat());
    let swapped = unsigned_release(&world, "org.example:swapped:1", 900);
    let revoked = release(&world, "org.example:revoked:1", 900, &compromised);
    let covered = release(&world, "org.example:covered:1", 900, &compromised);
    let signatures = [&compromised, &world.signer].map(|signer| signer.sign(b"PK org.example:covered:1 900"));
    world.origin.put(&format!("{covered}.asc"), signatures.concat());

    let gate = world.map(&format!("* = old\norg.example:swapped:jar:1 = sha256:{}", sha256(b"PK genuine"))).serve();
    assert_eq!(gate.get(&covered).status, 403);
    let outcomes = [tampered, signed_again, swapped, revoked].map(|path| gate.outcome(&path));
    assert_eq!(outcomes, ["403 bad-signature", "403 key-not-allowed", "403 digest-mismatch", "403 key-revoked"]);
}

#[test]
fn a_file_that_is_added_to_an_old_version_has_its_own_age() {
    let world = World::new();
    let jar = unsigned_release(&world, "org.example:a:1", 900);
    let gate = world.map("* = old").set("policy.min_age", "7d").serve();
    assert_eq!([gate.outcome(&jar), gate.outcome(&jar.replace(".jar", ".pom"))], ["200"; 2]);

    let [dated, undated] = ["-linux.jar", "-mac.jar"].map(|ending| jar.replace(".jar", ending));
    world.origin.put(&dated, "PK added");
    world.origin.date(&dated, &httpdate::fmt_http_date(Signer::days_ago(30)));
    world.origin.put(&undated, "PK added too");
    assert_eq!([gate.outcome(&dated), gate.outcome(&undated)], ["403 no-signature"; 2]);
}

#[test]
fn a_file_that_has_become_old_is_fetched_again_first() {
    let world = World::new();
    let files = ["kept", "withdrawn"].map(|name| unsigned_release(&world, &format!("org.example:{name}:1"), 0));
    let due = SystemTime::now() + Duration::from_secs(5);
    for path in &files {
        world.origin.date(path, &httpdate::fmt_http_date(due - Duration::from_secs(3600)));
    }
    world.set("policy.old_after", "1h").set("cache.denied_ttl", "1h").set_toml("network.retries", "0");
    let gate = world.map("* = old").serve();
    assert_eq!(files.each_ref().map(|path| gate.outcome(path)), ["403 no-signature"; 2]);
    world.origin.remove(&files[1]);
    world.origin.fail("kept-1.jar", Fault::Status(500));
    std::thread::sleep(due.duration_since(SystemTime::now()).unwrap_or_default());

    assert_eq!(files.each_ref().map(|path| gate.outcome(path)), ["503", "404"]);
    world.origin.heal();
    eventually("upstream confirms the file", || gate.outcome(&files[0]) == "200");
}

#[test]
fn check_gives_a_local_file_the_age_of_upstreams_only_if_the_bytes_are_the_same() {
    let world = World::new();
    let jar = unsigned_release(&world, "org.example:a:1", 900);
    world.map("* = old");
    world.write(&format!("genuine/{jar}"), "PK org.example:a:1 900");
    world.write(&format!("altered/{jar}"), "PK backdoor");
    world.run(&["check", "genuine"]).exits(0);
    world.run(&["check", "altered"]).exits(1);
    world.run(&["check", "--offline", "genuine"]).exits(1);
    world.run(&["check", &jar]).exits(0);
    world.run(&["check", "--offline", "genuine"]).exits(0);
    world.run(&["check", "--offline", "altered"]).exits(1);

    let tampered = release(&world, "org.example:b:1", 900, &world.signer);
    world.origin.put(&tampered, "PK backdoor");
    world.write(&format!("disguised/{tampered}"), "PK backdoor");
    world.write(&format!("disguised/{tampered}.asc"), Signer::new("lost").sign(b"other bytes"));
    world.run(&["check", "disguised"]).exits(1);
}

#[test]
fn the_review_and_a_diff_know_the_age_of_a_file_that_was_denied_or_purged_before() {
    let world = World::new();
    let files = ["stored", "purged"].map(|name| unsigned_release(&world, &format!("org.example:{name}:1"), 900));
    let gate = world.serve();
    assert_eq!(files.each_ref().map(|path| gate.outcome(path)), ["403 no-signature"; 2]);
    world.run(&["cache", "purge", "org.example:purged"]).exits(0);
    world.write("new.list", "* = old");
    assert_has(&world.run(&["policy", "diff", "new.list"]).exits(0).out, "Newly allowed: 2 files");
    world.map("* = old");
    eventually("nothing is pending", || gate.admin("api/v1/pending").json()["items"] == serde_json::json!([]));
}

#[test]
fn a_key_that_was_superseded_after_it_signed_is_one_cause_with_a_narrow_line_and_passes_under_old() {
    let world = World::new();
    let retired = Signer::new("retired");
    let jar = release(&world, "org.example:a:1", 900, &retired);
    let signature = SignatureBuilder::new(SignatureType::Binary).set_signature_creation_time(Signer::days_ago(50));
    world.origin.put(&format!("{jar}.asc"), retired.sign_as(signature.unwrap(), b"PK org.example:a:1 900"));
    world.introduce(retired.revoked(KeySuperseded));

    let gate = world.map("* = established").serve();
    let denial = gate.get(&jar);
    assert_eq!(denial.outcome(), "403 key-revoked");
    assert!(!denial.text().contains("new to this group"), "{}", denial.text());
    let line = format!("org.example:a:jar:1 = sha256:{}", sha256(b"PK org.example:a:1 900"));
    assert_has(&denial.phrase, &line);
    assert_eq!(gate.admin("api/v1/pending").json()["items"][0]["line"], line);
    world.map("* = established, old");
    eventually("the file passes", || gate.outcome(&jar) == "200");
}
