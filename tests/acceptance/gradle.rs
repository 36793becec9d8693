//! The init script leaves a Gradle build no way around the gate.

use std::process::Command;

use crate::support::{Origin, Ran, Server, World, assert_has, zip};

/// `$REPOSITORY`, at `$ADDRESS`, is one that the build must not reach.
const FILES: [(&str, &str); 5] = [
    (
        "settings.gradle",
        "pluginManagement { repositories { $REPOSITORY } }
         buildscript { repositories { $REPOSITORY }; dependencies { classpath 'org.example:settings:1' } }
         include 'part'",
    ),
    (
        "build.gradle",
        "buildscript { repositories { $REPOSITORY }; dependencies { classpath 'org.example:script:1' } }
         plugins { id 'org.example.tool' version '1' apply false }
         apply from: 'applied.gradle'
         repositories { clear(); ivy { url '$ADDRESS' }; maven { name 'sealgate'; url '$ADDRESS' } }
         repositories.each { it.url = '$ADDRESS' }
         configurations { lib }
         dependencies { lib 'org.example:lib:1 b' }
         task resolve { doLast { configurations.lib.each { println it.name } } }",
    ),
    (
        "applied.gradle",
        "buildscript { repositories { $REPOSITORY }; dependencies { classpath 'org.example:applied:1' } }",
    ),
    (
        "part/build.gradle",
        "repositories { mavenLocal() }; configurations { lib }
         dependencies { lib 'org.example:part:1' }; configurations.lib.files",
    ),
    ("buildSrc/build.gradle", "repositories { $REPOSITORY }; dependencies { runtime 'org.example:logic:1' }"),
];

/// Runs the task `resolve` of the build in the world's folder.
pub fn resolve(world: &World, gate: &Server) -> Ran {
    let script = include_str!("../../examples/gradle/init.gradle");
    world.write("home/init.d/sealgate.gradle", script.replace("http://127.0.0.1:8080/maven2/", &gate.url));
    let local = format!("-Dmaven.repo.local={}/m2", world.folder().display());
    Ran::of(Command::new("gradle").current_dir(world.folder()).args(["--no-daemon", "-g", "home", &local, "resolve"]))
}

#[test]
fn every_place_that_declares_a_repository_goes_through_the_gate() {
    let (world, bypass) = (World::local(), Origin::new());
    let modules = ["settings", "script", "applied", "part", "logic"].map(|name| ("org.example", name, "1"));
    let others = [("org.example", "lib", "1 b"), ("org.example.tool", "org.example.tool.gradle.plugin", "1")];
    for (group, name, version) in modules.into_iter().chain(others) {
        let stem = format!("{}/{name}/{version}/{name}-{version}", group.replace('.', "/")).replace(' ', "%20");
        let pom = format!(
            "<project><groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version></project>"
        );
        let jar = zip(
            &format!("META-INF/gradle-plugins/{group}.properties"),
            "implementation-class=org.gradle.api.plugins.BasePlugin",
        );
        world.origin.publish(&format!("{stem}.pom"), pom.as_bytes(), &world.signer);
        world.origin.publish(&format!("{stem}.jar"), &jar, &world.signer);
    }
    let gate = world.map("* = any").serve();
    for (name, text) in FILES {
        world.write(name, text.replace("$REPOSITORY", "maven { url '$ADDRESS' }").replace("$ADDRESS", &bypass.url));
    }
    assert_has(&resolve(&world, &gate).exits(0).out, "lib-1 b.jar");
    gate.stop();
    assert_eq!((bypass.hits(""), world.report(&["--artifact", "*:*:jar"]).len()), (0, 7));
}
