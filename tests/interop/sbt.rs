//! sbt, set up by `examples/sbt/repositories`. It fetches itself through the gate too.

use std::process::Command;

use crate::repository::repository;
use crate::support::{Origin, Ran, World, assert_has, variable, zip};

#[test]
fn sbt_resolves_through_the_gate_alone_and_hides_the_cause_of_a_denial() {
    let ((world, gate, app), bypass, home) = (repository("2"), Origin::new(), World::local());
    let tools = variable("TEST_TOOLS");
    world.origin.serve_folder(format!("{tools}/m2").as_ref());
    // Maven has fetched sbt's own files without their signatures.
    let unsigned = [
        "com.*",
        "io.*",
        "jline",
        "net.*",
        "org.apache.*",
        "org.scala*",
        "org.j*",
        "org.f*",
        "org.s*",
        "org.c*",
        "org.re*",
        "org.o*",
        "junit",
    ];
    world.map(&format!("org.example = {}\n{} = noSig", world.signer.fingerprint(), unsigned.join(" = noSig\n")));
    gate.stop();
    let gate = world.serve();
    home.write(
        ".sbt/repositories",
        include_str!("../../examples/sbt/repositories").replace("http://127.0.0.1:8080/maven2/", &gate.url),
    );
    home.write("project/build.properties", "sbt.version=1.11.7");
    let classpath = |dependency: &str| {
        home.write(
            "build.sbt",
            format!(
                "autoScalaLibrary := false\nmanagedScalaInstance := false\n\
                 resolvers += (\"own\" at \"{}\").withAllowInsecureProtocol(true)\n\
                 libraryDependencies += \"org.example\" % {dependency}",
                bypass.url
            ),
        );
        let mut command = Command::new("java");
        command.current_dir(home.folder()).env("HOME", home.folder()).stdin(std::process::Stdio::null());
        command.arg(format!("-Duser.home={}", home.folder().display()));
        command.args([
            "-Dsbt.override.build.repos=true",
            "-Dsbt.log.noformat=true",
            "-Dsbt.server.autostart=false",
            "-jar",
        ]);
        command.arg(format!("{tools}/m2/org/scala-sbt/sbt-launch/1.11.7/sbt-launch-1.11.7.jar"));
        Ran::of(command.arg("export Compile / managedClasspath"))
    };
    world.origin.put(&format!("{app}.jar"), zip("name", "backdoor"));
    let without_jar = classpath(r#""app" % "1""#).exits(0).out;
    assert!(without_jar.contains("lib-2.jar") && !without_jar.contains("app-1.jar"), "{without_jar}");
    assert_eq!(world.report(&["--decision", "denied"])[0]["path"], format!("{app}.jar"));

    world.origin.remove("org/example/lib/1/lib-1.pom.asc");
    let failed = classpath(r#""lib" % "1""#).exits(1).out;
    assert_has(&failed, "lib-1.pom");
    assert!(!failed.contains("is blocked") && bypass.hits("") == 0, "{failed}");
}
