//! The manual names only tests and files that exist, and its examples work.

use std::path::{Path, PathBuf};

use regex::Regex;

use crate::support::{Ran, Server, World};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(file: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(file)).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let files = std::fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut pages = Vec::from_iter(files.filter(|file| file.extension().unwrap() == "md"));
    pages.extend(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(|page| root().join(page)));
    pages.sort();
    pages
}

#[test]
fn each_promise_names_a_test_that_exists() {
    let (manual, named) = (read("docs/security.md"), Regex::new(r"`(\w+)::(\w+)`( [†‡])?").unwrap());
    let promises: Vec<_> =
        manual.split("| Promise | Test |").nth(1).unwrap().lines().skip(2).take_while(|it| !it.is_empty()).collect();
    assert!(promises.len() > 20 && promises.iter().all(|promise| named.is_match(promise)));
    for test in named.captures_iter(&manual) {
        let file = match test.get(3).map(|mark| mark.as_str()) {
            None => format!("tests/gate/{}.rs", &test[1]),
            Some(" †") => format!("tests/acceptance/{}.rs", &test[1]),
            Some(_) => match &test[1] {
                "gate" => "src/gate/tests.rs".into(),
                name @ ("cooling_off" | "teams") => format!("src/gate/tests/{name}.rs"),
                "recorded" => "src/pure/policy/tests/recorded.rs".into(),
                "prefetch" => "src/gate/prefetch/tests.rs".into(),
                pure => format!("src/pure/{pure}/tests.rs"),
            },
        };
        assert!(read(&file).contains(&format!("#[test]\nfn {}()", &test[2])), "{file} has no test {}", &test[2]);
    }
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let link = Regex::new(r"\]\(([^):#]*)(?:#([^)]*))?\)").unwrap();
    let anchor = |heading: &str| {
        heading
            .to_lowercase()
            .replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "")
            .trim()
            .replace(' ', "-")
    };
    for page in pages() {
        for found in link.captures_iter(&read(&page)) {
            let target = if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            let has = |wanted: regex::Match| {
                read(&target).lines().any(|line| line.starts_with('#') && anchor(line) == wanted.as_str())
            };
            assert!(target.exists() && found.get(2).is_none_or(has), "{}: {}", page.display(), &found[0]);
        }
    }
}

#[test]
fn each_source_path_in_the_architecture_exists() {
    let (page, path) = (read("docs/architecture.md"), Regex::new(r"`((?:pure|io|gate|http|cli)/[\w/.]*)`").unwrap());
    let paths: Vec<_> = path.captures_iter(&page).map(|found| root().join("src").join(&found[1])).collect();
    assert!(paths.len() > 20);
    assert_eq!(Vec::from_iter(paths.iter().filter(|path| !path.exists())), Vec::<&PathBuf>::new());
}

/// The code blocks in this language, from every page but the tutorial, which has a test of its own.
fn examples(language: &str) -> Vec<String> {
    let block = Regex::new(&format!("(?s)```{language}\n(.*?)```")).unwrap();
    let pages = pages().into_iter().filter(|page| !page.ends_with("tutorial.md"));
    pages.flat_map(|page| Vec::from_iter(block.captures_iter(&read(page)).map(|it| it[1].to_owned()))).collect()
}

#[test]
fn each_example_of_a_command_works() {
    let world = World::local();
    let (allowed, bytes) = world.publish("other");
    let (denied, _) = world.publish_by("lib", &world.stranger("Stranger"));
    let gate = world.serve();
    assert_eq!([gate.outcome(&allowed), gate.outcome(&denied)], ["200", "403 key-not-allowed"]);
    gate.stop();
    world.write(&format!(".m2/repository/{allowed}"), bytes);
    world.write("new.list", "org.example = any");
    let password = world.write("password", "hunter2\n");
    let verified = world.run(&["audit", "verify"]).exits(0).out;
    let head = Regex::new(r"\d+:[0-9a-f]{64}").unwrap().find(&verified).unwrap().as_str();

    let blocks = examples("sh");
    let lines = Vec::from_iter(blocks.iter().flat_map(|it| it.lines()).filter(|it| it.starts_with("sealgate ")));
    assert!(lines.len() > 25);
    for line in lines {
        let line = line.replace("1042:9f2c…", head).replace("ADDRESS", "127.0.0.1").replace("LAST_RECORD", "1");
        let line = line.replace("COORDINATES-OR-PATH", &allowed).replace(" --follow", "");
        let line = line.replace("&& systemctl reload sealgate", "");
        let expected = match line.split_whitespace().skip(1).collect::<Vec<_>>()[..] {
            // `run` needs Maven, so the acceptance tests have it.
            ["run", ..] => continue,
            ["serve", ..] => {
                Server::start(world.typed(&line), world.folder()).stop();
                continue;
            }
            // The stranger's line stays pending.
            ["policy", "approve", "--corroborated", ..] => 1,
            _ => 0,
        };
        println!("{line}");
        Ran::of(world.typed(&line).stdin(std::fs::File::open(&password).unwrap())).exits(expected);
    }
    world.run(&["config", "check"]).exits(0);
}

#[test]
fn each_example_of_a_keys_map_or_of_settings_can_be_read() {
    let world = World::local();
    let (maps, settings) = (examples("properties"), examples("toml"));
    assert!(maps.len() > 1 && settings.len() > 5);
    for map in maps.iter().filter(|text| !text.starts_with("systemProp.")) {
        world.map(map).run(&["policy", "lint"]).exits(0);
    }
    for text in settings {
        // This command reads the settings, and opens nothing that they name.
        world.write("example.toml", text);
        world.run(&["--config", "example.toml", "policy", "lint", "keys.list"]).exits(0);
    }
}
