//! A signed release cannot pose as a later one.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::support::{World, assert_has, sha256};

/// A jar of `org.example:lib` that states this version, behind so many other entries.
fn jar(version: &str, others: usize, method: CompressionMethod) -> Vec<u8> {
    let (mut jar, options) = (ZipWriter::new(Cursor::new(Vec::new())), SimpleFileOptions::default());
    (0..others).for_each(|index| jar.add_directory(index.to_string(), options).unwrap());
    for (artifact, version) in [("shaded", "0.1"), ("lib", version)] {
        let name = format!("META-INF/maven/org.example/{artifact}/pom.properties");
        jar.start_file(name, options.compression_method(method)).unwrap();
        write!(jar, "#Created by Maven\r\nartifactId={artifact}\r\nversion={version}\r\n").unwrap();
    }
    jar.finish().unwrap().into_inner()
}

fn publish(world: &World, version: &str, extension: &str, bytes: &[u8]) -> String {
    let path = format!("org/example/lib/{version}/lib-{version}.{extension}");
    world.origin.publish(&path, bytes, &world.signer);
    path
}

#[test]
fn an_earlier_jar_or_pom_is_denied_even_in_a_trial() {
    let (world, old) = (World::new(), jar("2.14", 0, CompressionMethod::Deflated));
    let pom = b"<project><groupId>org.example</groupId><artifactId>lib</artifactId><version>2.14</version></project>";
    let posing = [
        publish(&world, "2.17", "jar", &old),
        publish(&world, "2.17", "pom", pom),
        publish(&world, "2.18", "jar", &jar("2.14", 66_000, CompressionMethod::Stored)),
        publish(&world, "2.19", "jar", &[b"#!/bin/sh\nexec java -jar $0\n", &old[..]].concat()),
    ];
    let honest = [
        publish(&world, "2.14", "jar", &old),
        publish(&world, "2.14", "pom", pom),
        publish(&world, "2.13", "jar", &old),
        publish(&world, "2.20", "jar", &old[..old.len() - 30]),
    ];
    let gate = world.map("com.other = any").serve_with(&["--mode", "trial"]);
    assert_eq!(posing.each_ref().map(|path| gate.outcome(path)), ["403 wrong-version"; 4]);
    assert_eq!(honest.each_ref().map(|path| gate.outcome(path)), ["200"; 4]);
    assert_has(&gate.get(&posing[0]).phrase, "the file itself says that it is version 2.14");
    assert_eq!(world.report(&["--path", &posing[1]])[0]["statedVersion"], "2.14");
}

#[test]
fn a_digest_line_or_the_setting_lifts_it_with_a_warning() {
    let (world, old) = (World::new(), jar("1", 0, CompressionMethod::Deflated));
    let path = publish(&world, "2", "jar", &old);
    world.write(&format!("local/{path}"), &old);
    assert_has(&world.run(&["check", "local"]).exits(1).out, "wrong-version");
    assert_has(&world.run(&["policy", "approve", &path]).exits(1).err, "add --confirmed");
    world.set_toml("policy.allow_wrong_version", "true");
    assert_eq!(world.run(&["check", "--format", "json", &path]).exits(0).items()[0]["warnings"][0], "wrong-version");
    world.set_toml("policy.allow_wrong_version", "");
    assert_has(&world.run(&["policy", "approve", "--confirmed", &path]).exits(0).out, &sha256(&old));
    assert_eq!(world.serve().outcome(&path), "200");
}

#[test]
fn it_applies_to_a_file_that_was_cached_before_versions_were_read() {
    let world = World::new();
    let path = publish(&world, "2", "jar", &jar("1", 0, CompressionMethod::Deflated));
    let gate = world.set_toml("policy.allow_wrong_version", "true").serve();
    assert_eq!(gate.outcome(&path), "200");
    gate.stop();
    world.sql(r#"UPDATE files SET evidence = replace(evidence, '"stated_version":{"version":"1"},', '')"#);
    assert_eq!(world.count_rows("files WHERE evidence LIKE '%stated_version%'"), 0);
    assert_eq!(world.set_toml("policy.allow_wrong_version", "").serve().outcome(&path), "403 wrong-version");
    assert_eq!(world.origin.hits(".jar"), 1);
}

#[test]
fn a_version_that_the_build_can_set_is_not_held_against_a_pom() {
    let world = World::new();
    let gate = world.serve();
    let parent =
        "<parent><groupId>org.example</groupId><artifactId>p</artifactId><version>${revision}</version></parent>";
    for (version, stated) in [
        ("0.1.3", "<groupId>org.example</groupId><version>${revision}</version>"),
        ("0.1.4", "<groupId>org.example</groupId><version>${revision}${changelist}</version>"),
        ("0.1.5", parent),
    ] {
        let properties = "<properties><revision>0.1.0</revision><changelist>.RELEASE</changelist></properties>";
        let pom = format!("<project>{stated}<artifactId>lib</artifactId>{properties}</project>");
        assert_eq!(gate.outcome(&publish(&world, version, "pom", pom.as_bytes())), "200", "{stated}");
    }
}

#[test]
fn any_archive_and_a_gradle_module_state_their_version_too() {
    let world = World::new();
    let gate = world.serve();
    let archive = jar("1", 0, CompressionMethod::Deflated);
    let module = br#"{"formatVersion":"1.1","component":{"group":"org.example","module":"lib","version":"1"}}"#;
    for (extension, bytes) in [("war", &archive[..]), ("ear", &archive), ("hpi", &archive), ("module", module)] {
        assert_eq!(gate.outcome(&publish(&world, "2", extension, bytes)), "403 wrong-version", "{extension}");
        assert_eq!(gate.outcome(&publish(&world, "1", extension, bytes)), "200", "{extension}");
    }
}
