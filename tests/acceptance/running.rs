//! `sealgate run` around real Maven and Gradle.

use std::fs;

use crate::support::{Corpus, Maven, Origin, Ran, assert_has};

/// The user's settings name a mirror that must go unused, and a profile that must stay.
fn with_maven(version: &str) {
    let (world, bypass) = (Corpus::world(), Origin::new());
    Corpus::copy("sample", world.folder());
    let settings = format!(
        "<settings><mirrors><mirror><id>own</id><mirrorOf>central</mirrorOf><url>{}</url></mirror></mirrors>\
         <profiles><profile><id>mine</id><properties><maven.test.skip>true</maven.test.skip></properties></profile>\
         </profiles><activeProfiles><activeProfile>mine</activeProfile></activeProfiles></settings>",
        bypass.url
    );
    let (file, mvn) = (world.write("home/.m2/settings.xml", &settings), Maven::program(version));
    let run = |flags: &[&str]| {
        let mut command = world.command(&[&["run"], flags, &["--", &mvn, "-B", "-V", "package"]].concat());
        command.env("PATH", std::env::var("PATH").unwrap());
        Ran::of(command.env("MAVEN_OPTS", format!("-Duser.home={}/home", world.folder().display())))
    };
    world.set_toml("keys_map", "");
    let tried = run(&["--mode", "trial", "--suggest", "first.list"]).exits(0);
    assert_has(&tried.out, &format!("Apache Maven {version}"));
    assert_has(&tried.out, "Tests are skipped");
    assert_has(&run(&["--keys-map", "first.list"]).exits(0).err, "0 served without approval, 0 blocked");

    let map = fs::read_to_string(world.folder().join("first.list")).unwrap();
    world.map(&map.replace("com.google.guava", "com.google.other"));
    assert_has(&run(&["--keys-map", "keys.list"]).exits(1).err, "com.google.guava:guava:pom:33.3.1-jre is blocked");
    assert_eq!((bypass.hits(""), fs::read_to_string(file).unwrap()), (0, settings));
}

#[test]
fn maven_gives_a_map_in_one_run_and_keeps_its_settings() {
    Maven::under_test().into_iter().for_each(with_maven);
}

#[test]
fn gradle_gives_a_map_in_one_run_and_its_own_cache_is_no_way_around() {
    let (world, bypass) = (Corpus::world(), Origin::new());
    let build = format!(
        "repositories {{ maven {{ url '{}' }} }}\nconfigurations {{ lib }}\n\
         dependencies {{ lib 'org.apache.commons:commons-lang3:3.17.0' }}\n\
         task resolve {{ doLast {{ configurations.lib.each {{ println it.name }} }} }}",
        bypass.url
    );
    world.write("build.gradle", build);
    let local = format!("-Dmaven.repo.local={}/m2", world.folder().display());
    let run = |flags: &[&str]| {
        let gradle = ["--", "gradle", "--no-daemon", "-g", "home", &local, "resolve"];
        let mut command = world.command(&[&["run"], flags, &gradle].concat());
        Ran::of(command.env("PATH", std::env::var("PATH").unwrap()))
    };
    world.set_toml("keys_map", "");
    assert_has(&run(&["--mode", "trial", "--suggest", "first.list"]).exits(0).out, "commons-lang3-3.17.0.jar");
    run(&["--keys-map", "first.list"]).exits(0);
    world.map("org.example = any");
    let blocked = run(&["--keys-map", "keys.list"]).exits(1).err;
    assert_has(&blocked, "is blocked (not-in-map)");
    assert_eq!(bypass.hits(""), 0);
}
