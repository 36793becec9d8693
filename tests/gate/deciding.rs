//! One decision ends a stop: for all the files of a release, and for all the groups of a key.

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::established::release;
use crate::old::unsigned_release;
use crate::support::{Ran, Signer, World, assert_has, eventually};

#[test]
fn a_denied_pom_and_the_jar_that_a_build_would_ask_for_next_are_one_item() {
    for arguments in [&["--yes"][..], &["org.other:a:pom:1"]] {
        let world = World::new();
        let jar = unsigned_release(&world, "org.other:a:1", 30);
        let pom = jar.replace(".jar", ".pom");
        let gate = world.serve();
        assert_eq!(gate.outcome(&pom), "403 no-signature");

        let pending = gate.admin("api/v1/pending").json();
        let [item] = &pending["items"].as_array().unwrap()[..] else { panic!("{pending}") };
        let left_sides = item["line"].as_str().unwrap().lines().map(|line| line.split(" = sha256:").next().unwrap());
        assert_eq!(Vec::from_iter(left_sides), ["org.other:a:pom:1", "org.other:a:jar:1"]);
        assert_eq!(world.report(&[]).len(), 1, "the jar is no client's download");

        world.run(&[&["policy", "approve"], arguments].concat()).exits(0);
        eventually("the POM passes", || gate.outcome(&pom) == "200");
        eventually("the jar passes", || gate.outcome(&jar) == "200");
        assert_eq!(world.origin.hits("a-1.jar"), 1);
    }
}

#[test]
fn a_jar_with_another_cause_stays_out_of_its_poms_item_and_a_parent_has_none() {
    let world = World::new();
    let jar = release(&world, "org.other:a:1", 30, &world.signer);
    world.origin.put(&jar, "PK backdoor");
    world.origin.remove(&jar.replace(".jar", ".pom.asc"));
    let parent = unsigned_release(&world, "org.other:parent:1", 30).replace(".jar", ".pom");
    world.origin.put(&parent, "<project><packaging>pom</packaging></project>");
    let gate = world.serve();
    assert_eq!([gate.outcome(&jar.replace(".jar", ".pom")), gate.outcome(&parent)], ["403 no-signature"; 2]);

    let patch = gate.admin("api/v1/pending").json()["patch"].as_str().unwrap().to_owned();
    assert!(!patch.contains(":jar:"), "{patch}");
    assert_eq!(world.origin.hits("parent-1.jar"), 0);
}

/// Three files by one new key, in two groups.
fn by_one_key(world: &World) -> [String; 3] {
    let newcomer = world.stranger("newcomer");
    ["org.one:a:1", "org.one:b:1", "net.two:c:1"].map(|coordinates| release(world, coordinates, 30, &newcomer))
}

#[test]
fn a_key_is_one_question_for_all_its_groups() {
    let world = World::new();
    let files = by_one_key(&world);
    let gate = world.serve();
    assert_eq!(files.each_ref().map(|path| gate.outcome(path)), ["403 not-in-map"; 3]);
    let answers = std::fs::File::open(world.write("answers", "y\n")).unwrap();
    let ran = Ran::of(world.command(&["policy", "approve"]).stdin(answers)).exits(0);
    assert_eq!(ran.err.matches("Approve?").count(), 1, "{}", ran.err);
    eventually("all pass", || files.iter().all(|path| gate.outcome(path) == "200"));
}

#[test]
fn approving_one_file_says_what_its_key_is_still_pending_for_and_how_to_allow_it() {
    let world = World::new();
    let files = by_one_key(&world);
    let gate = world.serve();
    assert_eq!(files.each_ref().map(|path| gate.outcome(path)), ["403 not-in-map"; 3]);
    let said = world.run(&["policy", "approve", &files[0]]).exits(0).err;
    assert_has(&said, "The key is still pending for net.two:c, org.one:b.");
    let command = said.split("run: ").nth(1).unwrap().lines().next().unwrap();
    Ran::of(&mut world.typed(command)).exits(0);
    eventually("all pass", || files.iter().all(|path| gate.outcome(path) == "200"));
    assert_has(&Ran::of(&mut world.typed(command)).exits(1).err, "Nothing is pending for");
}

#[test]
fn a_named_key_that_is_suspicious_in_one_group_needs_confirming() {
    let world = World::new();
    let newcomer = world.stranger("newcomer");
    let files = ["org.example:a:1", "net.two:c:1"].map(|coordinates| release(&world, coordinates, 30, &newcomer));
    let gate = world.serve();
    assert_eq!(files.each_ref().map(|path| gate.get(path).status), [403; 2]);
    assert_eq!(world.run(&["policy", "approve", &newcomer.fingerprint()]).exits(1).out, "");
    let added = world.run(&["policy", "approve", "--confirmed", &newcomer.fingerprint()]).exits(0).out;
    assert_eq!(added.lines().count(), 2);
}

#[test]
fn a_403_has_its_record_and_every_line_and_command_that_its_file_needs() {
    let world = World::new();
    let newcomer = world.stranger("newcomer");
    let coordinates = "org.springframework.boot.experimental:spring-boot-starter-data-elasticsearch:4.0.0-RC1";
    let jar = release(&world, coordinates, 1, &newcomer);
    world.set("keys_map", "builtin:recommended").set("policy.contact", "#supply-chain or security@example.org");
    let gate = world.serve_with(&["--min-age", "7d"]);
    let denial = gate.get(&jar);
    assert_has(&denial.phrase, &format!("Record {}.", denial.json()["report"]["record"]));
    assert_has(&denial.phrase, &format!("elasticsearch = {}", newcomer.fingerprint()));
    assert_has(&denial.phrase, &format!("{coordinates} = noWait"));
    for command in
        denial.json()["detail"].as_str().unwrap().split('`').filter(|part| part.starts_with("sealgate policy"))
    {
        Ran::of(&mut world.typed(command)).exits(0);
    }
    eventually("one round is enough", || gate.outcome(&jar) == "200");
}

#[test]
fn the_files_of_a_compromised_key_are_one_item() {
    let world = World::new();
    let revoked = world.introduce(Signer::new("stolen").revoked(KeyCompromised));
    let files = ["org.other:a:1", "org.other:b:2"].map(|coordinates| release(&world, coordinates, 30, &revoked));
    let gate = world.serve();
    assert_eq!(files.map(|path| gate.outcome(&path)), ["403 key-revoked"; 2]);
    let items = gate.admin("api/v1/pending").json()["items"].clone();
    assert_eq!(items[0]["fileCount"], 2);
    assert_eq!(items[0]["denyLine"], format!("org.other = deny:{}", revoked.fingerprint()));
}

#[test]
fn a_jar_that_was_added_to_an_old_release_is_not_approved_with_its_pom_and_a_review_pins_nothing() {
    let world = World::new();
    let jar = unsigned_release(&world, "org.example:a:1", 900);
    world.origin.date(&jar, &httpdate::fmt_http_date(Signer::days_ago(2)));
    let signed = release(&world, "org.example:b:1", 400, &world.signer);
    let allowed = release(&world, "org.example:c:1", 900, &world.signer);
    world.origin.remove(&allowed.replace(".jar", ".pom.asc"));
    let gate = world.serve();
    assert_eq!(gate.outcome(&signed), "200");
    assert_eq!([&jar, &allowed].map(|jar| gate.outcome(&jar.replace(".jar", ".pom"))), ["403 no-signature"; 2]);

    assert_eq!(gate.admin("api/v1/pending").json()["items"][0]["risk"], "suspicious");
    assert_eq!(world.run(&["policy", "approve", "org.example:a:pom:1"]).exits(0).out.lines().count(), 1);
    assert_eq!(world.count_rows("files WHERE pinned IS NOT NULL"), 1);
}
