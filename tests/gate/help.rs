//! Pins every command's `--help`, so that a change to a flag or its text shows up in review.
//!
//! After a change that is meant, update the snapshot: `INSTA_UPDATE=always cargo test --test gate help::`.

use crate::support::World;

/// The help of a command and of all its subcommands, each with the command's words.
fn all_help(world: &World, command: &[&str]) -> Vec<(String, String)> {
    let help = world.run(&[command, &["--help"]].concat()).exits(0).out;
    let listed =
        help.split_once("Commands:\n").map_or("", |(_, rest)| rest).lines().take_while(|line| !line.is_empty());
    // A description that is wrapped continues with more indentation.
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let below = names
        .filter(|name| !["", "help"].contains(name))
        .flat_map(|name| all_help(world, &[command, &[name]].concat()));
    [(command.join(" "), help.clone())].into_iter().chain(below).collect()
}

#[test]
fn the_help_of_every_command_is_as_reviewed() {
    let all = all_help(&World::local(), &[]);
    assert!(all.iter().any(|(command, _)| command == "policy approve"), "the subcommands were not found");
    // Every command repeats the shared flags, so they are kept only where they first appear.
    let shared = &all[0].1[all[0].1.find("\nSettings:\n").unwrap()..];
    let sections = all.iter().map(|(command, help)| match command.as_str() {
        "" => format!("$ sealgate --help\n{help}"),
        _ => format!("$ sealgate {command} --help\n{}", help.replace(shared, "\nSettings: as above\n")),
    });
    insta::assert_snapshot!("help", sections.collect::<Vec<_>>().join("\n"));
}
