//! Gradle 9 as it is used day to day: with the Kotlin DSL, and a daemon that serves one build after another.

use std::process::Command;

use crate::repository::publish;
use crate::support::{Origin, Ran, World, assert_has, variable};

const SCRIPT: &str = include_str!("../../examples/gradle/init.gradle");
const BUILD: &str = r#"
repositories { maven { url = uri("ADDRESS"); isAllowInsecureProtocol = true } }
val lib = configurations.create("lib")
dependencies { lib("org.example:${providers.gradleProperty("module").get()}:1") }
tasks.register("resolve") {
    val resolved = files(lib)
    doLast { resolved.forEach { println(it.name) } }
}
"#;
const CACHE_FLAGS: [&str; 2] = ["--no-configuration-cache", "--configuration-cache"];

/// A build that resolves one module. Its daemon is stopped when this is dropped.
struct Build {
    world: World,
    /// The repository that the build declares.
    bypass: Origin,
    program: String,
}

impl Build {
    fn new() -> Self {
        let world = World::local();
        let bypass = Origin::new();
        publish(&world, "lib", "lib", "1", "");
        publish(&world, "bad", "bad", "1", "");
        world.write("settings.gradle.kts", "");
        world.write("build.gradle.kts", BUILD.replace("ADDRESS", &bypass.url));
        Self { world, bypass, program: format!("{}/9.3.1/bin/gradle", variable("TEST_GRADLES")) }
    }

    fn gradle(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.current_dir(self.world.folder()).args(["-g", "home"]);
        command.env_clear().env("HOME", self.world.folder()).env("PATH", variable("PATH"));
        command
    }

    fn gradle_under_run(&self) -> Command {
        let mut command = self.world.command(&["run", "--", &self.program, "-g", "home"]);
        command.env("PATH", variable("PATH"));
        command
    }

    /// Each daemon that was started has a log of its own.
    fn daemons(&self) -> usize {
        let files = std::fs::read_dir(self.world.folder().join("home/daemon/9.3.1")).unwrap();
        files.filter(|file| file.as_ref().unwrap().file_name().to_string_lossy().ends_with(".out.log")).count()
    }
}

impl Drop for Build {
    fn drop(&mut self) {
        let _ = self.gradle().arg("--stop").output();
    }
}

fn resolve(mut gradle: Command, module: &str, cache_flag: &str) -> Ran {
    Ran::of(gradle.args(["resolve", "--daemon", cache_flag, &format!("-Pmodule={module}")]))
}

#[test]
fn every_build_of_one_daemon_goes_through_the_server() {
    let build = Build::new();
    build.world.map("* = any\norg.example:bad = deny");
    let gate = build.world.serve();
    build.world.write("home/init.d/00-sealgate.gradle", SCRIPT.replace("http://127.0.0.1:8080/maven2/", &gate.url));
    for flag in CACHE_FLAGS {
        assert_has(&resolve(build.gradle(), "lib", flag).exits(0).out, "lib-1.jar");
        let again = resolve(build.gradle(), "lib", flag).exits(0).out;
        assert_has(&again, "lib-1.jar");
        assert_eq!(again.contains("Reusing configuration cache"), flag == "--configuration-cache", "{again}");
        let denied = resolve(build.gradle(), "bad", flag).exits(1).err;
        assert_has(&denied, "org.example:bad:pom:1 is blocked (denied-by-map)");
    }
    assert_eq!(build.bypass.hits(""), 0);
    assert_eq!(build.daemons(), 1);
}

#[test]
fn every_run_in_one_daemon_asks_its_own_gate() {
    let build = Build::new();
    for flag in CACHE_FLAGS {
        build.world.map("* = any");
        let allowed = resolve(build.gradle_under_run(), "lib", flag).exits(0);
        assert_has(&allowed.out, "lib-1.jar");
        assert_has(&allowed.err, "2 files allowed");
        build.world.map("* = any\norg.example:lib = deny");
        let denied = resolve(build.gradle_under_run(), "lib", flag).exits(1).err;
        assert_has(&denied, "org.example:lib:pom:1 is blocked (denied-by-map)");
    }
    assert_eq!(build.bypass.hits(""), 0);
    assert_eq!(build.daemons(), 1);
}
