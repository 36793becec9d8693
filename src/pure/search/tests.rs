use super::*;

fn reading(text: &str) -> String {
    text.parse::<Query>().map_or_else(|error| error, |query| query.to_string())
}

#[test]
fn every_way_to_write_a_version_finds_that_version_alone() {
    for text in [
        "org.x:lib:3.1",
        " `org.x:lib:3.1`\u{a0}",
        "lib:3.1",
        "lib:jar:3.1",
        "ORG.X:lib:jar:3.1",
        "org.x:lib 3.1",
        "[INFO] |  +- org.x:lib:jar:3.1:compile (optional)",
        "org.x:lib:jar:linux:3.1:test",
        "Could not transfer artifact org.x:lib:jar:3.1 from/to gate",
        "+--- org.x:lib:3.0 -> 3.1 (*)",
        "implementation(\"org.x:lib:3.1\")",
        "org.x:lib:3.1:linux@jar",
        "implementation group: 'org.x', name: 'lib', version: '3.1'",
        "\"org.x\" % \"lib\" % \"3.1\" % Test",
        "org.x#lib;3.1",
        "lib = { module = \"org.x:lib\", version = \"3.1\" }",
        "<dependency org=\"org.x\" name=\"lib\" rev=\"3.1\"/>",
        "implementation 'org.x:lib:3.1' // https://x.example/y",
        "org.x:lib:{strictly 3.1} -> 3.1 (c)",
        "for project com.me:app:jar:1: Could not transfer artifact org.x:lib:jar:3.1",
        "Downloaded from gate: http://gate/maven2/org/x/lib/3.1/lib-3.1.jar (2 kB at 1 kB/s)",
        "org.x:lib@3.1",
        "pkg:maven/org.x/lib@3.1?type=jar",
        "<dependency> <groupId>org.x</groupId> <artifactId>lib</artifactId> <version>3.1</version></dependency>",
        "org.x:lib:[3.1,3.2) = deny",
        "Dependencies: [org.x:lib:3.1]",
        "Error: [ERROR] Failed to read org.x:lib:jar:3.1",
        "\"org.x:lib:~3\\.1\"",
        "org.x:lib:~(?i)3.1 = 0x0123456789ABCDEF",
        "/home/a/.m2/repository/cached/releases/central/org/x/lib/3.1/lib-3.1.jar",
        "https://repo.example/repository/maven2/releases/org/x/lib/3.1/lib-3.1.jar",
        "[info]   +-org.x:lib:3.1 [S]",
        "org.x:lib:3.1!!",
        "org.x#lib;3.1!lib.jar",
        "gav://org.x:lib:3.1",
        "“org.x:lib:3.1”",
        "lib:[3.0,3.2)",
        "org.x:lib:]3.0,3.1]",
        "org.x:lib:jar:[3.0,3.1]:compile",
        "implementation \"org.x:lib:[3.0, 3.2)\"",
        "\"org.x\" % \"lib\" % \"[3.1]\"",
        "<groupId>org.x</groupId><artifactId>lib</artifactId><version>[3.0, 3.2)</version>",
        "+--- org.x:lib:{strictly [3.0,3.17.0]} -> 3.1",
        "implementation(\"org.x:lib\") { version { strictly(\"3.1\") } }",
        "lib = { module = \"org.x:lib\", version = { strictly = \"3.1\" } }",
        "│ org.x:lib (lib-3.1.jar) │ CVE-2026-1234 │ HIGH │ fixed │ 3.1 │ 3.17.0 │",
        "| https://scanner.example/GHSA-aaaa-bbbb-cccc | 9.8 | Maven | org.x:lib | 3.1 | pom.xml |",
        "lib  3.1  3.17.0  java-archive  GHSA-aaaa-bbbb-cccc  High",
        "http://gate/maven2/org/x/lib/3%2E1/lib-3.1.jar?x=1",
        "https://search.example/artifact/org.x/lib/3.1",
        "~/.gradle/caches/modules-2/files-2.1/org.x/lib/3.1",
        "~/.ivy2/cache/org.x/lib/jars/lib-3.1.jar",
        "lib-3.1.jar",
        "BOOT-INF/lib/lib-3.1.jar",
        "org/x/lib/3.1/",
        "http://gate:8080/maven2/org/x/lib/3.1/lib-3.1.jar.sha1",
        "C:\\Users\\a b\\.m2\\repository\\org\\x\\lib\\3.1\\lib-3.1.jar",
        "/h/.gradle/caches/modules-2/files-2.1/org.x/lib/3.1/0a1b/lib-3.1.jar",
        "org.x/lib/3.1",
        "[INFO] --- lib:3.1:compile (default-compile) @ app ---",
        "org.x:lib:3.1:jar:sources",
        "org.x : lib : 3.1",
        "org.x:lib version 3.1.",
        "org.x:lib:[3.0,3.2[",
        "[org.x/lib \"3.1\"]",
        "org.x/lib {:mvn/version \"3.1\"}",
        r#"{"group":"org.x","name":"lib","version":"3.1"}"#,
        r#"{"groupId": "org.x", "artifactId": "lib", "version": "3.1"}"#,
        "at org.x.Factory.bind(Factory.java:199) ~[lib-3.1.jar:3.1]",
        "[WARNING] lib-3.1.jar defines 1 overlapping resource",
        "jar:file:/app-1.0.jar!/BOOT-INF/lib/lib-3.1.jar!/",
        "allowed      app-1.0.jar!/BOOT-INF/lib/lib-3.1.jar",
        "lib-3.1.jar.lastUpdated",
        "lib‑3.1.jar",
        "2026-01-31T05:03:06.123Z  WARN denied: org.x:lib:jar:3.1 path=\"org/x/lib/3.1/lib-3.1.jar\"",
        "Could not GET 'http://gate:8080/maven2/org/x/lib/3.1/lib-3.1.jar'. Received status code 403 from server: no",
        "Failed to read org/x/lib/3.1/lib-3.1.jar",
        r#"{"level":"error","path":"org/x/lib/3.1/lib-3.1.jar"}"#,
        "ERROR cannot load lib-3.1.jar",
        "05:03:06 ERROR org.Foo:42 - cannot load lib-3.1.jar from localhost:8080",
        "level=error file=lib-3.1.jar",
        "SLF4J: Found binding in [jar:file:/home/u/.m2/repository/org/x/lib/3.1/lib-3.1.jar!/org/x/Binder.class]",
        "org.x:lib:3.1=deny",
        "7730df72b7fdff4a3a32d89a314f826a  lib-3.1.jar",
    ] {
        let query: Query = text.parse().unwrap();
        let artifact: ArtifactFilter = text.parse().unwrap();
        let paths = ["org/x/lib/3.1/lib-3.1.jar", "org/x/lib/3.17.0/lib-3.17.0.jar", "org/x/a-lib/3.1/a-lib-3.1.jar"];
        assert_eq!(paths.map(|path| query.wants_path(path)), [true, false, false], "{text}: {query}");
        assert_eq!(paths.map(|path| artifact.wants_path(path)), [true, false, false], "{text}: {artifact}");
    }
}

#[test]
fn an_artifact_with_a_choice_of_versions_finds_no_others() {
    for text in [
        "org.x:lib:~3.+",
        "org.x:lib:~3.+(-jre)?",
        "org.x:lib:3.+",
        "org.x:lib:3.x",
        "lib:3.*",
        "Dependency: org.x:lib:3.1",
        "org.x:lib:!~4.+",
        "org.x:lib: [3,4)",
        "org.x:lib :3.1",
        "org.x:lib:jar:3.1",
        "org.x::3.1",
    ] {
        let artifact: ArtifactFilter = text.parse().unwrap();
        let paths = ["org/x/lib/3.1/lib-3.1.jar", "org/x/lib/4.0/lib-4.0.jar"];
        assert_eq!(paths.map(|path| artifact.wants_path(path)), [true, false], "{text}: {artifact}");
    }
}

#[test]
fn a_space_after_a_colon_follows_either_a_label_or_a_field_of_a_pattern() {
    let finds = |text: &str| text.parse::<ArtifactFilter>().unwrap().wants_path("org/x/lib/4.0-RC1/lib-4.0-RC1.jar");
    let texts = ["Dependency: org.x:lib", "Dependency: org.x:lib:4.0-rc+", "org.x: lib:4.0-RC1", "org.y: lib:4.0-RC1"];
    assert_eq!(texts.map(finds), [true, true, true, false]);
}

#[test]
fn a_path_below_the_top_of_a_repository_finds_no_other_group() {
    let paths = ["x/lib/1/lib-1.jar", "org/x/lib/1/lib-1.jar"];
    for top in ["maven2/", "http://gate/maven2/", "/maven2/"] {
        for wanted in paths {
            let filter: PathFilter = format!("{top}{wanted}").parse().unwrap();
            assert_eq!(paths.map(|path| filter.wants_path(path)), paths.map(|path| path == wanted), "{top}{wanted}");
        }
    }
    let cached: Query = "/h/.gradle/caches/modules-2/files-2.1/x/lib/1/0a1b/lib-1.jar".parse().unwrap();
    assert_eq!(paths.map(|path| cached.wants_path(path)), [true, false]);
    let inside = "org/x/maven2/core/a/1/a-1.jar";
    assert!(inside.parse::<Query>().unwrap().wants_path(inside));
    assert!("org.x:@scope".parse::<ArtifactFilter>().unwrap().wants_path("org/x/@scope/1/@scope-1.jar"));
}

#[test]
fn only_a_declaration_of_sbt_finds_a_name_with_the_version_of_scala() {
    let finds = |text: &str| text.parse::<Query>().unwrap().wants_path("org/x/lib_2.13/3.1/lib_2.13-3.1.jar");
    assert!(finds(r#""org.x" %% "lib" % "3.1""#));
    assert!(finds("org.x:lib_2.13:3.1"));
    assert!(!finds("org.x:lib:3.1"));
}

#[test]
fn an_identifier_is_read_as_what_it_is_and_a_damaged_one_is_an_error() {
    let digest = "ab".repeat(32);
    for (text, start) in [
        ("42", "record 42"),
        ("urn:sealgate:record:42", "record 42"),
        ("0x0123456789abcdef", "the key"),
        ("0123 4567 89AB CDEF 0123  4567 89AB CDEF 0123 4567", "the key"),
        (&format!("{digest}  lib.jar"), "the SHA-256"),
        (&format!("0x{digest}"), "the key"),
        ("alice@192.0.2.7", "the client"),
        ("192.0.2.*", "the client"),
        ("2001:db8::1", "the client"),
        ("ci/run-00ab12", "the client"),
        ("CVE-2021-44228", "what the advisory"),
        ("org.apache.*", "what the keys map"),
        ("org.x:3d", "every version of org.x:3d"),
        ("org.x:lib:$version", "every version of org.x:lib"),
        ("org.x:lib:3.${minor}", "every version of org.x:lib"),
        ("org.x:lib:LATEST", "every version of org.x:lib"),
        ("org.x:lib has 3 advisories", "every version of org.x:lib"),
        ("org.x:lib:3.+", "versions 3.* of org.x:lib"),
        ("org.x:lib:[3,4) (*)", "versions [3,4) of org.x:lib"),
        ("org.x:lib:[3,4) FAILED", "versions [3,4) of org.x:lib"),
        ("org.x:lib:[3,4)@jar", "versions [3,4) of org.x:lib"),
        ("[INFO] org.x:lib:jar:tests:[3,4)", "the tests jar of versions [3,4) of org.x:lib"),
        ("Record 5.", "record 5"),
        ("gpg: using RSA key 0123456789ABCDEF", "the key"),
        ("192.0.2.3:51234", "the client"),
        ("[2001:db8::5]", "the client"),
        ("CVE-2021-44228:", "what the advisory"),
        (&"ab".repeat(64), "\"abab"),
        ("org.x:lib:(1.0,2.0", "bad version range"),
        ("org.x:lib:[1,2) -> 1.5", "version 1.5 of"),
        ("+--- org.x:lib:]1.0, 2.0[ -> 1.5 (*)", "version 1.5 of"),
        ("implementation 'org.x:lib:[1.0,)'", "versions [1.0,) of org.x:lib"),
        (
            "No versions available for org.x:lib:jar:(,1],[2,) within specified range",
            "the jar of versions (,1],[2,) of org.x:lib",
        ),
        ("pkg:maven/org.x/lib@19.3.0.1", "version 19.3.0.1"),
        ("log4j*", "what the keys map's pattern log4j*, or *:log4j*"),
        ("https://scanner.example/CVE-2021-44228.", "what the advisory CVE-2021-44228 "),
        ("ed25519/0123456789ABCDEF", "the key"),
        ("20240303", "words"),
        ("\"1.2.3.4\"", "words"),
        ("lib-2.*.jar", "\"lib-2"),
        ("stolen LOOT", "words"),
        ("alice@example.org", "words"),
        ("org.apache.commons", "words"),
        ("3.17.0", "words"),
        ("pkg:npm/left-pad@1", "\"pkg:npm"),
        ("0x12345678", "\"0x1234"),
        (&format!("SHA256 (lib-3.1.jar) = {digest}"), "the SHA-256"),
        (&format!("<sha256 value=\"{digest}\" origin=\"Gradle\"/>"), "the SHA-256"),
        (&format!("sha256:{digest} lib.jar"), "the SHA-256"),
        (&format!("sha1:{}", &digest[..40]), "\"sha1:"),
        (&digest[..32], "\"abab"),
        ("Primary key fingerprint: 0123 4567 89AB CDEF 0123  4567 89AB CDEF 0123 4567", "the key"),
        ("CVE‑2021‑44228", "what the advisory CVE-2021-44228 "),
        ("fixed by CVE-2021-44228 today", "what the advisory"),
        ("run-00ab12", "the client run-00ab12"),
        ("sealgate: this run is ci/run-00ab12; `sealgate report --client ci/run-00ab12` finds", "the client ci/run-"),
        ("dry-run-facade", "words"),
        ("2026-01-31T05:03:06.123Z found CVE-2021-44228", "what the advisory"),
        ("Signer (for releases) <signer@example.org> lib-3.1.jar", "words"),
        ("org.x=0x0123 4567 89AB CDEF # see CVE-2021-44228", "what the keys map"),
        ("javax.inject:1", "version 1 of javax.inject"),
        ("lib-3.1.jar not-in-map", "words"),
        ("Upgrade org.x:lib to version 2.17.1 or later", "every version of org.x:lib"),
        ("https://scanner.example/report", "\"https://"),
    ] {
        assert!(reading(text).starts_with(start), "{text}: {}", reading(text));
    }
}

#[test]
fn a_list_is_refused_and_never_cut_to_one_of_its_entries() {
    let lists = [
        ["a-1.jar", "b-1.jar"].map(String::from),
        ["org/x/a/1/a-1.jar", "org/x/b/1/b-1.jar"].map(String::from),
        ["CVE-2021-44228", "CVE-2021-45046"].map(String::from),
        ["192.0.2.1", "192.0.2.11"].map(String::from),
        ["ab", "cd"].map(|digits| format!("{}  lib.jar", digits.repeat(32))),
    ];
    for (list, separator) in lists.iter().flat_map(|list| [" ", ",", ", ", "\r\n"].map(|it| (list, it))) {
        assert!(reading(&list.join(separator)).starts_with("search for one"), "{list:?} with {separator:?}");
        assert!(list.join(separator).parse::<ArtifactFilter>().is_err(), "{list:?} with {separator:?}");
    }
    for class_path in ["a-1.jar:b-1.jar", "lib/a-1.jar:lib/b-1.jar", "lib\\a-1.jar;lib\\b-1.jar"] {
        assert!(reading(class_path).starts_with("search for one"), "{class_path}");
    }
}

#[test]
fn mavens_line_for_a_goal_finds_the_plugin_by_its_prefix() {
    let query: Query = "[INFO] --- exec:3.1:java (default-cli) @ app ---".parse().unwrap();
    let finds = |name: &str| query.wants_path(&format!("org/x/{name}/3.1/{name}-3.1.jar"));
    assert_eq!(["maven-exec-plugin", "exec-maven-plugin", "maven-jar-plugin"].map(finds), [true, true, false]);
}

#[test]
fn a_folder_above_the_versions_is_found_without_the_place_of_its_repository() {
    for top in ["~/.m2/repository/", "http://gate/maven2/", "/maven2/"] {
        let query: Query = format!("{top}org/x/lib/").parse().unwrap();
        assert!(matches!(&query, Query::Words(words) if *words == ["org/x/lib/"]), "{top}: {query}");
    }
}

#[test]
fn no_text_makes_the_parser_panic() {
    let parts = [
        "a",
        "1",
        ":",
        "/",
        "@",
        ".",
        "*",
        "=",
        " ",
        "é",
        "jar",
        "pkg:maven/",
        "->",
        "[",
        "]",
        "+",
        "|",
        "://",
        "\"",
        "%",
        "-",
        "0x",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let texts = (0..20_000).map(|_| String::from_iter((0..random.usize(..9)).map(|_| *random.choice(&parts).unwrap())));
    assert!(texts.map(|text| reading(&text)).all(|reading| !reading.is_empty()));
}
