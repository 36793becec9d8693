//! Settings, their defaults, and the first start.

use crate::support::{Origin, Ran, Server, World, assert_has};

#[test]
fn flags_outrank_variables_which_outrank_the_file() {
    let world = World::new();
    let path = world.publish_unsigned("lib");
    let decision = |variable: &str, flags: &[&str]| {
        let mut command = world.command(&[&["check", &path, "--format", "json"], flags].concat());
        Ran::of(command.env("SEALGATE_MODE", variable).env("SEALGATE_LIMITS__FETCHES", "9")).items()[0]["decision"]
            .clone()
    };
    assert_eq!(decision("", &[]), "denied");
    world.set("mode", "audit");
    assert_eq!(
        [decision("", &[]), decision("Enforce", &[]), decision("enforce", &["--mode", "audit"])],
        ["would-deny", "denied", "would-deny"]
    );
}

#[test]
fn a_wrong_setting_is_an_error_that_names_its_place() {
    let world = World::new();
    for (text, message) in [
        ("\nlisen = '127.0.0.1:1'", "sealgate.toml:2: unknown setting \"lisen\"; did you mean listen?"),
        ("[cache]\n\nmax_size = 'lots'", "sealgate.toml:3: \"lots\" is not a size"),
        (
            "[[upstream]]\nurl = 'http://127.0.0.1:1'\npasword = 'hunter2'",
            "sealgate.toml:3: unknown setting \"pasword\"; did you mean password?",
        ),
        ("[[upstream]]\npassword = 'hunter2", "sealgate.toml:2: "),
        ("upstream = 'ftp://ci:hunter2@127.0.0.1'", "upstream 1: the URL must start with https://"),
        ("limits.fetches = 0", "limits.fetches must be more than zero"),
        ("[[clients.users]]\nname = 'dev'\npassword_hash = 'hunter2'", "\"dev\" has no Argon2 hash"),
    ] {
        world.write("sealgate.toml", text);
        let error = world.run(&["serve", "--no-keyservers"]).exits(2).err;
        assert_has(&error, message);
        assert!(!error.contains("hunter2"), "{error}");
    }
    world.write("sealgate.toml", "");
    let error = Ran::of(world.command(&["report"]).env("SEALGATE_CACHE_MAX_SIZE", "1GB")).exits(2).err;
    assert_has(&error, "SEALGATE_CACHE_MAX_SIZE: unknown setting \"cache_max_size\"; did you mean cache.max_size?");
    assert_has(&world.run(&["report", "--data-dir", "typo"]).exits(2).err, "typo holds no sealgate data");
}

#[test]
fn a_settings_file_reads_alike_however_it_was_saved_and_its_paths_start_beside_it() {
    let world = World::local();
    let (path, _) = world.publish("lib");
    world.write("etc/tëam.list", "* = any");
    let (upstream, keyserver) = (&world.origin.url, &world.keyserver.url);
    let text = format!(
        "# Zoë's\r\nupstream\u{a0}=\t'{upstream}'\r\n\u{a0}keyserver = ['{keyserver}']\u{a0}\r\n\
         keys_map = \"tëam.list\"\r\n"
    );
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [format!("\u{feff}{text}").into_bytes(), utf16, encoding_rs::WINDOWS_1252.encode(&text).0.into()] {
        world.write("etc/gate.toml", saved);
        let items = world.run(&["check", &path, "--config", "etc/gate.toml", "--format", "json"]).exits(0).items();
        assert_eq!(items[0]["rule"], "etc/tëam.list:1");
    }
}

#[test]
fn the_example_settings_load_with_every_line_uncommented() {
    let world = World::local();
    let example = include_str!("../../examples/sealgate.toml");
    let is_setting = regex::Regex::new(r"(?m)^# ?(\[|[a-z_0-9]+ = )").unwrap();
    for text in [example.into(), is_setting.replace_all(example, "$1")] {
        world.write("sealgate.toml", text.as_bytes());
        world.run(&["policy", "lint", "builtin:signed-only"]).exits(0);
    }
}

/// Maven's jar with a super POM that has `url` for Central, and a class whose constant is `default`.
fn model_builder(url: &str, default: &str) -> Vec<u8> {
    let pom = format!(
        "<project><repositories><repository><id>central</id>\n<url>{url}</url></repository></repositories></project>"
    );
    let text = |text: &str| [&[1, 0, text.len() as u8], text.as_bytes()].concat();
    let class =
        [text("http://127.0.0.1:1/other"), text("DEFAULT_MAVEN_REPO_CENTRAL_URL"), vec![8, 0, 12], text(default)];
    crate::support::zip_of(&[
        ("org/apache/maven/model/pom-4.0.0.xml", pom.as_bytes()),
        ("org/apache/maven/model/interpolation/ModelInterpolator.class", &class.concat()),
    ])
}

#[test]
fn text_that_is_no_address_is_not_taken_for_central() {
    let world = World::local();
    world.set_toml("upstream", "");
    let refuses = |variable: &str, value: &str| {
        let said = Ran::of(world.command(&["config", "check"]).env(variable, value)).exits(2).err;
        assert_has(&said, "pass --upstream URL");
        assert!(!said.contains("hunter2"), "{said}");
    };
    for text in
        ["${other}", "http://${host}/maven2", "http://127.0.0.1/a b", "file:///srv", "me:hunter2@host", "http:x"]
    {
        world.write("maven3/lib/maven-model-builder-3.9.jar", model_builder(text, ""));
        world.write("maven3.10/lib/maven-model-builder-3.10.0.jar", model_builder("${maven.repo.central}", text));
        world.write("maven4/conf/maven-system.properties", format!("maven.repo.central={text}"));
        for home in ["maven3", "maven3.10", "maven4"] {
            refuses("MAVEN_HOME", home);
        }
        refuses("MAVEN_REPO_CENTRAL", text);
    }
}

#[test]
fn with_no_upstream_it_guards_the_central_that_maven_names() {
    let (world, other) = (World::new(), Origin::new());
    world.set_toml("upstream", "").set_toml("keys_map", "");
    let (url, folder) = (&world.origin.url, world.folder());
    world.write("maven3/lib/maven-model-builder-3.9.jar", model_builder(url, ""));
    world.write("maven3.10/lib/maven-model-builder-3.10.0.jar", model_builder("${maven.repo.central}", url));
    world.write(
        "maven4/conf/maven-system.properties",
        format!("# c\nmaven.repo.central = ${{env.MAVEN_REPO_CENTRAL:-{url}}}\n"),
    );
    world.write("company/conf/maven-system.properties", format!("maven.repo.central = {url}"));
    world.write("company/conf/maven-user.properties", format!("maven.repo.central = \\\r\n  {}\r\n", other.url));
    std::fs::create_dir(folder.join("bin")).unwrap();
    std::os::unix::fs::symlink(world.write("maven3/bin/mvn", ""), folder.join("bin/mvn")).unwrap();

    for (variable, value, found) in [
        ("PATH", "bin", format!("{url} (Central, from {}/maven3/lib", folder.canonicalize().unwrap().display())),
        ("MAVEN_HOME", "maven3.10", format!("{url} (Central, from maven3.10/lib")),
        ("MAVEN_HOME", "maven4", format!("{url} (Central, from maven4/conf")),
        ("MAVEN_HOME", "company", format!("{} (Central, from company/conf/maven-user", other.url)),
        ("MAVEN_REPO_CENTRAL", &other.url, format!("{} (Central, from MAVEN_REPO_CENTRAL)", other.url)),
    ] {
        let mut command = world.command(&["serve"]);
        command.env("PATH", "bin").env(variable, value);
        let gate = Server::start(command, folder);
        for part in [
            &found,
            &format!("<url>{}</url>", gate.url),
            "<mirrorOf>*</mirrorOf>",
            "Signers are not yet pinned",
            "policy suggest",
        ] {
            assert_has(&gate.banner, part);
        }
        if variable == "PATH" {
            assert_eq!(
                [world.publish("a").0, world.publish_unsigned("b")].map(|path| gate.outcome(&path)),
                ["200", "403 no-signature"]
            );
        }
    }
    assert_has(&world.run(&["serve"]).exits(2).err, "pass --upstream URL");
}

#[test]
fn json_logs_are_one_object_to_a_line() {
    let world = World::new();
    let gate = world.serve_with(&["--log-format", "json"]);
    gate.get(&world.publish_tampered("lib"));
    let lines: Vec<serde_json::Value> = gate.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["repository"] == gate.url));
    assert_eq!(lines.last().unwrap()["reason"], "bad-signature");
}

#[test]
fn completions_know_the_commands() {
    let world = World::local();
    for shell in ["bash", "zsh", "fish"] {
        assert_has(&world.run(&["completions", shell]).exits(0).out, "suggest");
    }
}

#[test]
fn each_command_has_a_man_page() {
    let world = World::local();
    world.run(&["man", "share/man1"]).exits(0);
    let page = |name: &str| std::fs::read_to_string(world.folder().join(format!("share/man1/{name}.1"))).unwrap();
    assert_has(&page("sealgate"), "sealgate\\-policy(1)");
    assert_has(&page("sealgate-policy-approve"), "corroborated");
}

#[test]
fn a_number_with_no_unit_is_refused_for_retention_and_min_age_and_draws_a_warning_elsewhere() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let own = format!("{{ url = '{}', min_age = 7 }}", world.origin.url);
    for (name, value) in [("audit.retention", "90"), ("policy.min_age", "'7'"), ("upstream", &own)] {
        assert_has(&world.set_toml(name, value).run(&["check", &path]).exits(2).err, "has no unit; write");
        world.set_toml(name, "").set("upstream", &world.origin.url);
    }
    let refusal = Ran::of(world.command(&["check", &path]).env("SEALGATE_POLICY__MIN_AGE", "7")).exits(2).err;
    assert_has(&refusal, "SEALGATE_POLICY__MIN_AGE: 7 has no unit");

    world.set_toml("policy.min_age", "0").set_toml("limits.fetches", "9").set("audit.retention", "6m");
    world.set_toml("cache.denied_ttl", "5").set_toml("cache.max_size", "20");
    let said = world.run(&["check", &path]).exits(0).err;
    assert_has(&said, "cache.denied_ttl = 5 has no unit and is read as seconds");
    assert_has(&said, "cache.max_size = 20 has no unit and is read as bytes");
    assert_has(&said, "audit.retention keeps records for only 6m");
    assert_eq!(said.matches("warning").count(), 3, "{said}");
}
