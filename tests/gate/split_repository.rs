//! `check` and `policy suggest` on a local repository that Maven has split.

use crate::support::{World, assert_has};

fn pom(group: &str, name: &str) -> String {
    format!("<project><groupId>{group}</groupId><artifactId>{name}</artifactId><version>1</version></project>")
}

/// Publishes a file, and puts it in the local repository behind `prefix`.
fn download(world: &World, prefix: &str, name: &str, extension: &str, content: &str) -> String {
    let folder = format!("org/example/{name}/1");
    let file = format!("{name}-1.{extension}");
    world.origin.publish(&format!("{folder}/{file}"), content.as_bytes(), &world.signer);
    world.write(&format!("m2/{prefix}{folder}/{file}"), content);
    world.write(&format!("m2/{prefix}{folder}/_remote.repositories"), format!("{file}>central-{}=\n", "a".repeat(40)));
    format!("{folder}/{file}")
}

fn checked(world: &World) -> Vec<String> {
    let items = world.run(&["check", "m2", "--format", "json"]).exits(0).items();
    let mut paths = Vec::from_iter(items.iter().map(|item| item["path"].as_str().unwrap().to_owned()));
    paths.sort();
    paths
}

#[test]
fn every_split_layout_is_read_with_or_without_poms() {
    let defaults =
        ["cached/", "cached/releases/", "cached/central/", "cached/central/releases/", "cached/releases/central/"];
    for prefix in defaults.into_iter().chain(["from/afar/stable/"]) {
        let world = World::local();
        let mut expected = vec![download(&world, prefix, "a", "jar", "PK")];
        if defaults.contains(&prefix) {
            assert_eq!(checked(&world), expected, "{prefix}");
        }
        expected.push(download(&world, prefix, "b", "pom", &pom("org.example", "b")));
        // From before the repository was split.
        expected.push(download(&world, "", "c", "pom", &pom("org.example", "c")));
        world.write("m2/installed/com/own/app/1/app-1.jar", "PK");
        world.write("m2/installed/com/own/app/1/_remote.repositories", "app-1.jar>=\n");
        assert_eq!(checked(&world), expected, "{prefix}");
        let map = world.run(&["policy", "suggest", "m2"]).exits(0).out;
        assert_has(&map, "\norg.example = ");
    }
}

#[test]
fn a_pom_that_states_only_the_end_of_its_group_makes_no_prefix() {
    let world = World::local();
    let expected = [("a", "example"), ("b", "org.example")]
        .map(|(name, group)| download(&world, "", name, "pom", &pom(group, name)));
    assert_eq!(checked(&world), expected);
}
