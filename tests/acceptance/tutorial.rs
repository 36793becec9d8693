//! Runs the commands of `docs/tutorial.md`, and compares their output with the page's.

use std::process::Command;

use regex::Regex;

use crate::support::{Corpus, Maven, Ran, Server, World, free_port, variable};

/// Each line of `expected` must be a line of `output`, in that order. `…` matches any text, and spacing is ignored.
fn assert_shows(output: &str, expected: &str) {
    let tidy = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let mut lines = output.lines().map(tidy);
    for wanted in expected.lines() {
        let pattern = Regex::new(&format!("^{}$", regex::escape(&tidy(wanted)).replace('…', ".*"))).unwrap();
        assert!(lines.any(|line| pattern.is_match(&line)), "expected {wanted:?} in:\n{output}");
    }
}

/// The page's servers are replaced through variables, and its port in the project's `settings.xml`.
fn shell(world: &World, version: &str, port: u16, script: &str) -> Command {
    let folder_of = |program: &std::path::Path| program.parent().unwrap().display().to_string();
    let (sealgate, mvn) =
        (folder_of(world.command(&[]).get_program().as_ref()), folder_of(Maven::program(version).as_ref()));
    let mut shell = Command::new("bash");
    shell.args(["-c", &script.replace("sealgate serve", "exec sealgate serve")]).env("HOME", world.folder());
    shell.env("PATH", format!("{sealgate}:{mvn}:{}", variable("PATH"))).env("SEALGATE_UPSTREAM", &world.origin.url);
    shell.env("SEALGATE_KEYSERVER", &world.keyserver.url).env("SEALGATE_ADMIN_LISTEN", "127.0.0.1:0");
    shell.env("SEALGATE_LISTEN", format!("127.0.0.1:{port}"));
    shell
}

#[test]
fn the_tutorial_gives_the_output_that_it_shows() {
    const COMMUNITY_MAP: &str = "org/simplify4u/pgp-keys-map/2026.01.20/pgp-keys-map-2026.01.20.jar";
    let page = include_str!("../../docs/tutorial.md");
    let step = Regex::new(r"(?s)```sh\n(.*?)```\n\n```text\n(.*?)```").unwrap();
    let steps = Vec::from_iter(step.captures_iter(page).map(|found| found.extract::<2>().1));
    assert_eq!(steps.len(), page.matches("```sh").count(), "every command has its output");
    for version in Maven::under_test() {
        let (world, port) = (Corpus::world(), free_port());
        world
            .origin
            .put(COMMUNITY_MAP, std::fs::read(format!("{}/m2/{COMMUNITY_MAP}", variable("TEST_TOOLS"))).unwrap());
        let mut serve = shell(&world, version, port, steps[0][0]);
        serve.current_dir(env!("CARGO_MANIFEST_DIR"));
        let gate = Server::start(serve, world.folder());
        assert_shows(&gate.banner, steps[0][1]);
        let settings = include_str!("../../examples/tutorial/settings.xml").replace(":8080", &format!(":{port}"));
        let project = world.write("sealgate-tutorial/settings.xml", settings).with_file_name("");
        for [script, expected] in &steps[1..] {
            let ran = Ran::of(shell(&world, version, port, script).current_dir(&project));
            let ran = ran.exits(expected.contains("BUILD FAILURE").into());
            assert_shows(&format!("{}{}", ran.out, ran.err), expected);
        }
        gate.stop();
    }
}
