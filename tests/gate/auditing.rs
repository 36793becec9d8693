//! The questions that an auditor asks of `report` and `check`.

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{World, assert_has, sha256};

fn names(world: &World, filters: &[&str]) -> Vec<String> {
    let items = world.report(&[filters, &["--by-file"]].concat());
    items.iter().map(|item| item["artifact"]["artifactId"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_bare_name_finds_an_artifact_and_still_a_group() {
    let world = World::new();
    let gate = world.serve();
    ["guava", "guava-testlib"].iter().for_each(|name| drop(gate.get(&world.publish(name).0)));
    assert_eq!(gate.admin("api/v1/files?artifact=guava").json()["total"], 1);
    for (pattern, found) in [("Guava", 1), ("guava*", 2), ("org.example", 2), ("example", 0), ("guava:*", 0)] {
        assert_eq!(names(&world, &["--artifact", pattern]).len(), found, "{pattern}");
    }
}

#[test]
fn one_query_lists_what_was_served_with_no_good_signature_and_under_which_line() {
    let world = World::new();
    let (stranger, stolen) = (world.stranger("stranger"), world.stranger("stolen"));
    let (digest, revoked) = (world.publish_by("digest", &stranger), world.publish_by("revoked", &stolen));
    world.keyserver.put_key(&stolen, stolen.revoked(KeyCompromised).public());
    world.map(&format!(
        "org.example = {}\norg.example:unsigned = noSig\norg.example:digest = sha256:{}\norg.example:revoked = !{}",
        world.signer.fingerprint(),
        sha256(&digest.1),
        stolen.fingerprint()
    ));
    let gate = world.serve_with(&["--mode", "trial"]);
    let unsigned = [world.publish_unsigned("unsigned"), world.publish_unsigned("tried"), revoked.0];
    for path in unsigned.into_iter().chain([world.publish("good").0, world.publish_by("new", &stranger).0, digest.0]) {
        assert_eq!(gate.outcome(&path), "200", "{path}");
    }
    assert_eq!(gate.outcome(&world.publish_tampered("blocked")), "403 bad-signature");

    assert_eq!(names(&world, &["--no-good-signature"]), ["revoked", "tried", "unsigned"]);
    assert_has(&gate.admin("files?no-good-signature=true").text(), "keys.list:2");
    let report = |flags: &[&str]| world.run(&[&["report", "--no-good-signature"], flags].concat()).exits(0).out;
    assert_has(&report(&["--by-file"]), "noSig, under keys.list:2");
    let (by_file, records) = (report(&["--by-file", "--format", "csv"]), report(&["--format", "csv"]));
    assert_has(&by_file, ",requests,last,reason,exception,cause,rule\n");
    assert_has(&by_file, ",,noSig,the keys map has an exception for it (noSig),keys.list:2\n");
    assert_has(&records, ",rule,map,detail,exception,cause,team,added,removed\n");
    assert_has(&records, ",noSig,the keys map has an exception for it (noSig),,,\n");
}

#[test]
fn check_can_leave_out_what_is_allowed() {
    let world = World::new();
    let (good, bad, missing) = (world.publish("good").0, world.publish_tampered("bad"), crate::support::path("gone"));
    let table = world.run(&["check", "--denied-only", &good, &bad, &missing]).exits(1);
    assert!(!table.out.contains("good") && table.out.contains("bad-signature") && table.out.contains("gone"));
    assert_has(&table.err, "1 allowed, 1 denied");
    assert_eq!(world.run(&["check", "--denied-only", "--format", "json", &good]).exits(0).out, "[]\n");
}
