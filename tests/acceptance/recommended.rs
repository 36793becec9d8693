//! `builtin:recommended` on a real project, and `/denials` for the stop whose cause Maven hides.

use std::process::Command;

use crate::browser::assert_tidy;
use crate::support::{Corpus, Maven, Petclinic, Ran, assert_has};
use crate::webdriver::Browser;

#[test]
fn petclinic_leaves_only_a_compromised_key_to_a_person() {
    let project = Petclinic::new();
    let gate = project.world.serve_with(&["--keys-map", "builtin:recommended"]);
    let items = project.pending_items(&gate);
    let causes = Vec::from_iter(items.iter().map(|item| format!("{} {}", item["files"][0]["path"], item["cause"])));
    assert_eq!(items.len(), 1, "{causes:#?}");
    assert_has(&causes[0], "compromised");

    let requests = project.world.origin.hits("");
    project.pending_items(&gate);
    let again = project.world.origin.seen().split_off(requests);
    let denied = items[0]["files"].as_array().unwrap();
    let is_denied = |path: &str| denied.iter().any(|file| path.starts_with(file["path"].as_str().unwrap()));
    assert_eq!(Vec::from_iter(again.iter().map(|seen| &seen.path).filter(|path| !is_denied(path))), [""; 0]);
}

#[test]
fn the_denied_pom_of_a_plugins_dependency_is_on_the_denials_page() {
    let world = Corpus::world();
    let comment = "<b>not approved</b>, see the ticket";
    world.map(&format!("* = any, noSig, noKey\norg.apache.maven.shared:maven-filtering:pom = deny # {comment}"));
    let gate = world.set("keys_map", "keys.list").set("policy.contact", "#supply-chain").serve();
    let build = Maven::new("3.9.16", &gate.url).build().exits(1);
    assert!(
        !build.out.contains("denied-by-map"),
        "Maven shows the cause now, so the manual can say so:\n{}",
        build.out
    );

    let root = gate.url.replace("maven2/", "");
    let text = Ran::of(Command::new("curl").args(["-fsSL", "--noproxy", "*", &root])).exits(0).out;
    for part in ["org.apache.maven.shared:maven-filtering:pom:", comment, "Still blocked", "#supply-chain"] {
        assert_has(&text, part);
    }

    assert_eq!(gate.get(&world.publish_tampered("a-library-with-quite-a-long-name")).status, 403);
    let browser = Browser::start();
    for (width, name) in [(1280, "denials"), (390, "denials-narrow")] {
        browser.resize(width, 900);
        browser.open(&root);
        assert_has(&browser.text("main"), comment);
        assert_tidy(&browser);
        browser.screenshot(name);
    }
}
