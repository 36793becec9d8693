//! Coursier and Ivy.

use std::process::Command;

use crate::repository::{publish, repository};
use crate::support::{Ran, Server, World, assert_has, eventually, free_port, variable, zip};

/// With a home, and so a cache, of its own.
fn java(class: &str, arguments: &[&str], variables: &[(&str, &str)]) -> Ran {
    let (home, mut command) = (World::local(), Command::new("java"));
    command.current_dir(home.folder()).env("HOME", home.folder()).env("COURSIER_CACHE", home.folder());
    command.arg(format!("-Duser.home={}", home.folder().display())).envs(variables.iter().copied());
    // Anything but loopback meets a proxy that is not there.
    for scheme in ["http", "https"] {
        command.args([format!("-D{scheme}.proxyHost=127.0.0.1"), format!("-D{scheme}.proxyPort={}", free_port())]);
    }
    Ran::of(command.args(["-cp", &format!("{}/clients/lib/*", variable("TEST_TOOLS")), class]).args(arguments))
}

fn coursier(gate: &Server, arguments: &[&str]) -> Ran {
    java("coursier.cli.Coursier", &[&["fetch"], arguments].concat(), &[("COURSIER_REPOSITORIES", &gate.url)])
}

fn ivy(world: &World, gate: &Server) -> Ran {
    let settings =
        include_str!("../../examples/ivy/ivysettings.xml").replace("http://127.0.0.1:8080/maven2/", &gate.url);
    let settings = world.write("ivysettings.xml", settings);
    java(
        "org.apache.ivy.Main",
        &["-settings", settings.to_str().unwrap(), "-dependency", "org.example", "app", "1"],
        &[],
    )
}

#[test]
fn coursier_resolves_a_library_and_a_range_of_an_sbt_plugin_in_the_old_layout() {
    let (world, gate, _) = repository("2");
    let attributes = "<properties><scalaVersion>2.12</scalaVersion><sbtVersion>1.0</sbtVersion></properties>";
    let plugin = publish(&world, "tool_2.12_1.0", "tool", "1", attributes);
    world.origin.put("org/example/tool_2.12_1.0/", r#"<a href="1/">1/</a>"#);
    let fetched =
        coursier(&gate, &["org.example:app:1", "org.example:tool;scalaVersion=2.12;sbtVersion=1.0:[1,2)"]).exits(0).out;
    [&format!("{plugin}.jar"), "lib-2.jar"].iter().for_each(|file| assert_has(&fetched, file));
}

#[test]
fn coursier_fails_on_a_denied_pom_leaves_out_a_denied_jar_and_shows_no_cause() {
    let (world, gate, app) = repository("2");
    world.origin.put(&format!("{app}.jar"), zip("name", "backdoor"));
    assert!(!coursier(&gate, &["org.example:app:1"]).exits(0).out.contains("app-1.jar"));
    world.origin.remove("org/example/lib/1/lib-1.pom.asc");
    let failed = coursier(&gate, &["org.example:lib:1"]).exits(1).err;
    assert!(failed.contains("lib-1.pom") && !failed.contains("is blocked"), "{failed}");
}

#[test]
fn ivy_resolves_a_range_from_a_listing_and_fails_on_a_denied_jar() {
    let (world, gate, app) = repository("[1,3)");
    assert_has(&ivy(&world, &gate).exits(0).out, "lib-2.jar");
    world.origin.put(&format!("{app}.jar"), zip("name", "backdoor"));
    world.run(&["cache", "purge", "--all"]).exits(0);
    eventually("the purge holds", || gate.get(&format!("{app}.jar")).status == 403);
    assert!(!ivy(&world, &gate).exits(1).out.contains("is blocked"));
}

#[test]
fn ivy_takes_a_denied_pom_for_a_missing_one_and_the_trail_shows_it() {
    let (world, gate, app) = repository("[1,3)");
    world.origin.remove(&format!("{app}.pom.asc"));
    let resolved = ivy(&world, &gate).exits(0).out;
    assert!(resolved.contains("app-1.jar") && !resolved.contains("lib-2.jar"), "{resolved}");
    assert_eq!(world.report(&["--decision", "denied"])[0]["path"], format!("{app}.pom"));
}
