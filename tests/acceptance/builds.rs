//! Real builds through the gate.

use std::fs;
use std::process::Command;

use crate::support::{Authority, Corpus, Daemon, Maven, Origin, Ran, Server, World, assert_has, free_port};

const VICTIM: &str = "org/apache/commons/commons-lang3/3.17.0/commons-lang3-3.17.0.jar";

fn tamper(world: &World) {
    world.origin.put(VICTIM, [fs::read(Corpus::folder().join(VICTIM)).unwrap(), b"backdoor".to_vec()].concat());
}

fn assert_stopped(world: &World, build: Ran) {
    let output = format!("{}{}", build.out, build.err);
    assert_ne!(build.code, 0, "{output}");
    assert_has(&output, "org.apache.commons:commons-lang3:jar:3.17.0 is blocked (bad-signature)");
    assert_has(&output, "add to the keys map: org.apache.commons:commons-lang3:jar:3.17.0 = badSig@sha256:");
    let denied = world.report(&["--decision", "denied"]);
    assert!(
        !denied.is_empty() && denied.iter().all(|item| item["path"] == VICTIM && item["status"] == "SIGNATURE_INVALID")
    );
}

/// Each map gets an empty cache, and each build an empty local repository.
fn builds_and_is_stopped(build: impl Fn(&str) -> Ran, success: &str) {
    for map in [String::new(), format!("['{}', 'builtin:maven-plugins']", Corpus::reference("corpus/sample.list"))] {
        let world = Corpus::world();
        let gate = world.set_toml("keys_map", &map).serve();
        assert_has(&build(&gate.url).exits(0).out, success);
        assert_eq!(world.report(&["--decision", "denied,unavailable"]).len(), 0);
        assert_eq!(world.report(&["--path", VICTIM])[0]["status"], "SIGNATURE_VALID");
    }
    let world = Corpus::world();
    tamper(&world);
    let gate = world.set_toml("keys_map", "").serve();
    assert_stopped(&world, build(&gate.url));
}

fn with_maven(version: &str) {
    let build = |mirror: &str| {
        let ran = Maven::new(version, mirror).build();
        assert_has(&ran.out, &format!("Apache Maven {version}"));
        ran
    };
    builds_and_is_stopped(build, "BUILD SUCCESS");
}

#[test]
fn maven_builds_the_sample_and_a_tampered_jar_stops_it() {
    Maven::under_test().into_iter().for_each(with_maven);
}

/// Resolves the sample's dependencies. The build names a repository of its own, which the init script must remove.
fn gradle(mirror: &str, adjust: impl FnOnce(&mut Command)) -> Ran {
    let (scratch, bypass) = (World::local(), Origin::new());
    let pom = fs::read_to_string(Corpus::reference("corpus/sample/pom.xml")).unwrap();
    let dependency =
        regex::Regex::new("<dependency><groupId>(.*?)</groupId><artifactId>(.*?)</artifactId><version>(.*?)<").unwrap();
    let lines: String =
        dependency.captures_iter(&pom).map(|it| format!("sample '{}:{}:{}'\n", &it[1], &it[2], &it[3])).collect();
    let tasks = "task resolve { doLast { configurations.sample.each { println it.name } } }";
    let repositories = format!("repositories {{ maven {{ url '{}' }} }}", bypass.url);
    scratch.write(
        "build.gradle",
        format!("{repositories}\nconfigurations {{ sample }}\ndependencies {{\n{lines}}}\n{tasks}\n"),
    );
    scratch.write(
        "home/init.d/sealgate.gradle",
        include_str!("../../examples/gradle/init.gradle").replace("http://127.0.0.1:8080/maven2/", mirror),
    );
    let mut command = Command::new("gradle");
    command.current_dir(scratch.folder()).args(["--no-daemon", "-g", "home", "resolve"]);
    adjust(command.arg(format!("-Dmaven.repo.local={}/m2", scratch.folder().display())));
    let ran = Ran::of(&mut command);
    assert_eq!(bypass.hits(""), 0);
    ran
}

#[test]
fn gradle_resolves_the_sample_and_a_tampered_jar_stops_it() {
    builds_and_is_stopped(|mirror| gradle(mirror, |_| {}), "guava-33.3.1-jre.jar");
}

#[test]
fn the_pinned_map_covers_the_default_plugins_of_each_maven() {
    let world = Corpus::world();
    let gate = world.map("junit:junit:4.12 = any\norg.hamcrest = any").serve_with(&[
        "--keys-map",
        "builtin:maven-plugins",
        "--keys-map",
        "keys.list",
    ]);
    for version in Maven::under_test() {
        // The sample, less every dependency but JUnit, which the second map covers.
        let mut maven = Maven::new(version, &gate.url);
        let write = |name: &str, text: &str| fs::write(maven.folder().join(name), text).unwrap();
        let pom = fs::read_to_string(maven.folder().join("pom.xml")).unwrap();
        write(
            "pom.xml",
            &pom.lines().filter(|line| !line.contains("<dependency>") || line.contains("junit")).collect::<String>(),
        );
        write("src/main/java/demo/Words.java", "package demo; class Words {}");
        write(
            "src/test/java/demo/WordsTest.java",
            "package demo; public class WordsTest { @org.junit.Test public void runs() {} }",
        );
        assert_has(&maven.build().exits(0).out, "Tests run: 1");
    }
}

#[test]
fn a_build_in_audit_mode_passes_in_enforce_mode_with_the_suggested_map() {
    let world = Corpus::world();
    let gate = world.serve_with(&["--mode", "audit"]);
    let mut maven = Maven::new(Maven::USUAL, &gate.url);
    maven.build().exits(0);
    gate.stop();
    assert!(!world.report(&["--decision", "would-deny"]).is_empty());

    let from_trail = world.run(&["policy", "suggest"]).exits(0).out;
    assert_eq!(world.run(&["policy", "suggest", maven.folder().join("m2").to_str().unwrap()]).exits(0).out, from_trail);
    let gate = world.map(&from_trail).serve_with(&["--keys-map", "keys.list"]);
    Maven::new(Maven::USUAL, &gate.url).build().exits(0);
}

#[test]
fn real_clients_use_tls_and_a_password_while_the_gate_uses_a_forward_proxy() {
    let (mut world, authority, port) = (Corpus::world(), Authority::new(), free_port());
    (world.origin, world.keyserver) = (Origin::with_tls(&authority), Origin::with_tls(&authority));
    world.origin.serve_folder(&Corpus::folder());
    Corpus::stock(&world.keyserver);
    let (root, folder) = (world.write("root.pem", authority.root()), world.folder());
    world
        .set("upstream", &world.origin.url)
        .set("keyserver", &world.keyserver.url)
        .set("network.ca_bundle", "root.pem");
    world.set_toml("keys_map", "").use_tls(&authority).add_user("clients", "dev", "open sesame");

    let log = folder.join("proxy.log");
    let settings = format!(
        "Port {port}\nListen 127.0.0.1\nBasicAuth gate hunter2\nLogFile \"{}\"\nLogLevel Connect\n",
        log.display()
    );
    let _proxy =
        Daemon::start(Command::new("tinyproxy").args(["-d", "-c"]).arg(world.write("proxy.conf", settings)), port);
    let serve = |password: &str| {
        let mut command = world.command(&["serve"]);
        command.env("HTTPS_PROXY", format!("http://gate:{password}@127.0.0.1:{port}"));
        Server::start(command, folder)
    };
    let mut refused = serve("hunter3");
    refused.client = crate::support::client(Some(&authority.root()));
    assert_eq!(refused.request(VICTIM).basic_auth("dev", Some("open sesame")).send().unwrap().status(), 503);
    assert!(world.origin.hits("") == 0 && !refused.log().contains("hunter"));
    drop(refused);

    let store = folder.join("trust.p12");
    Ran::of(
        Command::new("keytool")
            .args(["-importcert", "-noprompt", "-storepass", "changeit", "-file"])
            .arg(root)
            .arg("-keystore")
            .arg(&store),
    )
    .exits(0);
    let trust = format!("-Djavax.net.ssl.trustStore={} -Djavax.net.ssl.trustStorePassword=changeit", store.display());
    let variables = |password| {
        [("MAVEN_OPTS", trust.as_str()), ("GRADLE_OPTS", &trust), ("MIRROR_USER", "dev"), ("MIRROR_PASSWORD", password)]
    };
    let gate = serve("hunter2");
    let build = |password| {
        let mut maven = Maven::new(Maven::VERSIONS[0], &gate.url);
        maven.command.envs(variables(password));
        maven.build()
    };
    assert_has(&build("wrong").exits(1).out, "401");
    build("open sesame").exits(0);
    assert_eq!(world.report(&["--path", VICTIM])[0]["user"], "dev");
    for server in [&world.origin, &world.keyserver] {
        assert_has(&fs::read_to_string(&log).unwrap(), &format!("CONNECT {}", &server.url["https://".len()..]));
    }

    tamper(&world);
    world.run(&["cache", "purge", VICTIM]).exits(0);
    assert_stopped(&world, build("open sesame"));
    assert_stopped(&world, gradle(&gate.url, |command| _ = command.envs(variables("open sesame"))));
}
