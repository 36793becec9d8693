//! Leiningen, set up by `examples/leiningen/profiles.clj`.

use std::process::Command;

use crate::repository::repository;
use crate::support::{Authority, Ran, Server, World, assert_has, zip};

fn classpath(gate: &Server, authority: &Authority) -> Ran {
    let home = World::local();
    let root = home.write("root.pem", authority.root());
    let profiles = include_str!("../../examples/leiningen/profiles.clj")
        .replace("https://127.0.0.1:8080/maven2/", &gate.url)
        .replace("company-root.pem", root.to_str().unwrap());
    home.write(".lein/profiles.clj", profiles);
    home.write("project.clj", r#"(defproject demo "1" :local-repo "m2" :dependencies [[org.example/app "1"]])"#);
    let mut command = Command::new("lein");
    // The default profiles would add a REPL's libraries.
    Ran::of(command.current_dir(home.folder()).env("HOME", home.folder()).env("LEIN_ROOT", "1").args([
        "with-profile",
        "user",
        "classpath",
    ]))
}

#[test]
fn leiningen_needs_tls_and_shows_the_cause_of_a_denial() {
    let ((world, plain, app), authority) = (repository("2"), Authority::new());
    assert_has(&classpath(&plain, &authority).exits(1).err, "insecure HTTP");
    plain.stop();
    let gate = world.use_tls(&authority).serve();
    assert_has(&classpath(&gate, &authority).exits(0).out, "lib-2.jar");
    gate.stop();

    world.origin.put(&format!("{app}.jar"), zip("name", "backdoor"));
    world.run(&["cache", "purge", "--all"]).exits(0);
    assert_has(&classpath(&world.serve(), &authority).exits(1).err, "is blocked (bad-signature)");
}
