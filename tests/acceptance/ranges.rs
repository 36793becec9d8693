//! A version range, in real Maven and Gradle, under `policy.min_age` and a `deny` line.

use std::time::{Duration, SystemTime};

use crate::support::{Corpus, Maven, Ran, Server, World, assert_has, zip};

/// Version 4 is too new, and 3 is denied.
fn gate() -> (World, Server) {
    let (world, mut listed) = (Corpus::world(), String::new());
    for (version, days) in [(1, 90), (2, 60), (3, 30), (4, 1)] {
        let pom = format!(
            "<project><modelVersion>4.0.0</modelVersion><groupId>org.example</groupId>\
             <artifactId>lib</artifactId><version>{version}</version></project>"
        );
        for (extension, bytes) in [("pom", pom.into_bytes()), ("jar", zip("version", &version.to_string()))] {
            let path = format!("org/example/lib/{version}/lib-{version}.{extension}");
            world.origin.publish(&path, &bytes, &world.signer);
            world.origin.date(&path, &httpdate::fmt_http_date(SystemTime::now() - Duration::from_secs(days * 86_400)));
        }
        listed += &format!("<version>{version}</version>");
    }
    let metadata =
        format!("<metadata><versioning><release>4</release><versions>{listed}</versions></versioning></metadata>");
    world.origin.put("org/example/lib/maven-metadata.xml", metadata);
    world.keyserver.put_key(&world.signer, world.signer.public());
    // The corpus has no dates, so Maven's plugins come from an upstream with no wait.
    let own = format!("{{ url = '{}', groups = ['org.example'], min_age = '7d' }}", world.origin.url);
    world.set_toml("upstream", &format!("[{own}, '{}']", world.origin.url.replace("127.0.0.1", "localhost")));
    world.map("org.example:lib:3 = deny").set_toml("keys_map", "['builtin:signed-only', 'keys.list']");
    let gate = world.serve();
    (world, gate)
}

fn assert_took_version_2(world: &World) {
    let taken = world.report(&["--artifact", "org.example:lib:jar"]);
    assert!(!taken.is_empty() && taken.iter().all(|item| item["artifact"]["version"] == "2"), "{taken:?}");
    assert_eq!(world.report(&["--decision", "denied"]).len(), 0);
}

#[test]
fn maven_resolves_a_range_to_the_newest_version_that_will_pass() {
    let (world, gate) = gate();
    let mut maven = Maven::new(Maven::VERSIONS[1], &gate.url);
    let pom = std::fs::read_to_string(maven.folder().join("pom.xml")).unwrap();
    let range =
        "<dependency><groupId>org.example</groupId><artifactId>lib</artifactId><version>[1,)</version></dependency>";
    std::fs::write(maven.folder().join("pom.xml"), pom.replace("</dependencies>", &format!("{range}</dependencies>")))
        .unwrap();
    Ran::of(maven.command.arg("compile")).exits(0);
    gate.stop();
    assert_took_version_2(&world);
}

#[test]
fn gradle_resolves_a_range_to_the_newest_version_that_will_pass() {
    let (world, gate) = gate();
    world.write(
        "build.gradle",
        "configurations { lib }\ndependencies { lib 'org.example:lib:+' }
         task resolve { doLast { println configurations.lib.asPath } }",
    );
    assert_has(&crate::gradle::resolve(&world, &gate).exits(0).out, "lib-2.jar");
    gate.stop();
    assert_took_version_2(&world);
}
