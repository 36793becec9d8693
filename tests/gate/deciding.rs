//! One decision ends a stop: for all the files of a release, and for all the groups of a key.

use crate::established::release;
use crate::old::unsigned_release;
use crate::support::{World, eventually};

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
