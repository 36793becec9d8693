//! Renovate's lookup of updates, set up by `examples/renovate/config.json`.

use std::process::Command;

use serde_json::Value;

use crate::repository::publish;
use crate::support::{Ran, World, variable};

/// The versions that Renovate proposes for `org.example:lib:1.0`.
fn proposals(config: &Value) -> Vec<String> {
    let (home, tools) = (World::local(), variable("TEST_TOOLS"));
    home.write(
        "project/pom.xml",
        "<project><modelVersion>4.0.0</modelVersion><groupId>demo</groupId><artifactId>demo</artifactId>\
         <version>1</version><dependencies><dependency><groupId>org.example</groupId><artifactId>lib</artifactId>\
         <version>1.0</version></dependency></dependencies></project>",
    );
    let mut command = Command::new(format!("{tools}/node/node_modules/node/bin/node"));
    command.arg(format!("{tools}/renovate/node_modules/.bin/renovate")).current_dir(home.folder().join("project"));
    command.args(["--platform=local", "--report-type=file", "--report-path=../report.json"]);
    command.env("HOME", home.folder()).env("RENOVATE_BASE_DIR", home.folder());
    Ran::of(command.env("RENOVATE_CONFIG_FILE", home.write("config.json", config.to_string()))).exits(0);
    let report: Value = serde_json::from_slice(&std::fs::read(home.folder().join("report.json")).unwrap()).unwrap();
    let updates = &report["repositories"]["local"]["packageFiles"]["maven"][0]["deps"][0]["updates"];
    updates.as_array().unwrap().iter().map(|update| update["newVersion"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn renovate_skips_a_denied_version_proposes_an_unapproved_one_and_needs_a_host_rule() {
    let world = World::local();
    let unapproved = ["1.0", "1.2", "1.1"].map(|version| publish(&world, "lib", "lib", version, ""))[2].clone();
    let stranger = world.stranger("stranger");
    world.origin.publish(&format!("{unapproved}.pom"), b"<project/>", &stranger);
    world.origin.put(
        "org/example/lib/maven-metadata.xml",
        "<metadata><versioning><latest>1.2</latest><release>1.2</release><versions><version>1.0</version>\
         <version>1.1</version><version>1.2</version></versions></versioning></metadata>",
    );
    world.map(&format!("org.example = {}\norg.example:lib:1.2 = deny", world.signer.fingerprint()));
    let token = world.add_token("clients", "renovate");
    let gate = world.serve();
    let config =
        include_str!("../../examples/renovate/config.json").replace("http://127.0.0.1:8080/maven2/", &gate.url);
    let mut config: Value = serde_json::from_str(&config.replace("sealgate_TOKEN", &token)).unwrap();
    assert_eq!(proposals(&config), ["1.1"]);
    assert_eq!(world.report(&["--decision", "denied"])[0]["user"], "renovate");
    config["hostRules"] = Value::Array(Vec::new());
    assert_eq!(proposals(&config), [""; 0]);
}
