//! The deployment files, checked by their own tools, and the binary started with their settings.
//!
//! No image is built and no unit is started: that needs a Docker engine and a running systemd.

use std::collections::BTreeMap;
use std::process::Command;

use crate::replicas::{DATABASE, storage};
use crate::support::{Ran, Server, World, assert_has, eventually, sha256};

/// What Compose makes of its file, in a folder whose `.env` has this text.
fn compose(world: &World, variables: &str) -> Ran {
    world.write("docker-compose.yml", include_str!("../../docker-compose.yml"));
    world.write(".env", variables);
    Ran::of(Command::new("docker-compose").current_dir(world.folder()).args(["--profile", "replicas", "config"]))
}

/// The variables that a service's container would get: the image's, then those that Compose resolves.
fn container_variables(world: &World, service: &str) -> BTreeMap<String, String> {
    let (upstream, token) = (&world.origin.url, sha256(b"token"));
    let variables = format!(
        "SEALGATE_UPSTREAM={upstream}\nSEALGATE_ADMIN__TOKENS=auditor:{token}\nDATABASE_PASSWORD=x\nBUCKET_SECRET=x\n"
    );
    let resolved = compose(world, &variables).exits(0).out;
    let section = resolved
        .split(&format!("\n  {service}:\n"))
        .nth(1)
        .unwrap()
        .lines()
        .take_while(|line| line.starts_with("    "));
    let from_compose = section
        .filter_map(|line| line.trim().split_once(": "))
        .filter(|(name, value)| name.starts_with("SEALGATE_") && *value != "null");
    let from_image =
        include_str!("../../Dockerfile").lines().filter_map(|line| line.strip_prefix("ENV ")?.split_once('='));
    from_image.chain(from_compose).map(|(name, value)| (name.into(), value.trim_matches('\'').into())).collect()
}

#[test]
fn each_compose_service_starts_with_its_variables_and_passes_its_health_check() {
    let _turn = DATABASE.lock();
    for service in ["sealgate", "replica-1", "replica-2"] {
        let world = World::local();
        let mut variables = container_variables(&world, service);
        assert_eq!(variables.contains_key("SEALGATE_STORAGE__POSTGRES_URL"), service != "sealgate");
        // Only the addresses and the folder of the containers' network are replaced.
        let (storage, folder) =
            (storage(), [("listen", "127.0.0.1:0"), ("admin_listen", "127.0.0.1:0"), ("data_dir", "data")]);
        for (name, value) in storage.settings().into_iter().chain(folder) {
            variables
                .entry(format!("SEALGATE_{}", name.to_uppercase().replace('.', "__")))
                .and_modify(|old| *old = value.into());
        }
        world.write("sealgate.toml", format!("keyserver = '{}'\nadmin_listen = '127.0.0.1:0'", world.keyserver.url));
        let mut command = world.command(&["serve"]);
        command.envs(&variables);
        let gate = Server::start(command, world.folder());
        assert_eq!(
            [world.publish("good").0, world.publish_tampered("bad")].map(|path| gate.outcome(&path)),
            ["200", "403 bad-signature"]
        );
        assert_eq!(gate.client.get(&gate.admin_url).basic_auth("auditor", Some("token")).send().unwrap().status(), 200);

        if service == "sealgate" {
            let unsigned = world.publish_unsigned("old");
            gate.get(&unsigned);
            Ran::of(world.command(&["policy", "approve", &unsigned]).envs(&variables)).exits(0);
            eventually("the approved file passes", || gate.outcome(&unsigned) == "200");
        }

        variables.insert("SEALGATE_ADMIN_LISTEN".into(), gate.admin_url.split('/').nth(2).unwrap().into());
        let health = || Ran::of(world.command(&["health"]).envs(&variables));
        health().exits(0);
        gate.stop();
        health().exits(1);
    }
}

#[test]
fn compose_needs_an_upstream_pins_its_images_and_passes_every_setting_on() {
    let (world, example) = (World::local(), include_str!("../../.env.example"));
    assert_has(&compose(&world, example).exits(1).err, "set SEALGATE_UPSTREAM in .env");

    let listed = world.run(&["config", "check"]).exits(0).out;
    let names = listed.lines().map(|line| line.trim_start_matches("# ").split(' ').next().unwrap());
    // The image sets the first two. Users cannot be written in a variable, and only `admin` has the last three.
    let fixed = [
        "listen",
        "data_dir",
        "admin.users",
        "clients.users",
        "clients.user_header",
        "clients.reviewers",
        "clients.public_url",
    ];
    let names = names.filter(|name| !fixed.contains(name));
    let variables = Vec::from_iter(names.map(|name| format!("SEALGATE_{}", name.to_uppercase().replace('.', "__"))));
    let resolved =
        compose(&world, &String::from_iter(variables.iter().map(|name| format!("{name}=given\n")))).exits(0).out;
    variables.iter().for_each(|name| assert_has(&resolved, &format!("{name}: given\n")));

    let image = regex::Regex::new(r"(?m)(?:image:|^FROM) (\S+)").unwrap();
    let files = resolved + include_str!("../../Dockerfile");
    let images = Vec::from_iter(image.captures_iter(&files).map(|found| found[1].to_owned()));
    let pinned = regex::Regex::new(r":v?\d+\.\d+").unwrap();
    assert!(images.len() == 4 && images.iter().all(|image| pinned.is_match(image)), "{images:?}");
}

#[test]
fn the_systemd_unit_verifies_and_its_command_serves() {
    let world = World::local();
    let unit = include_str!("../../deploy/sealgate.service")
        .replace("/usr/local/bin/sealgate", env!("CARGO_BIN_EXE_sealgate"));
    let verified =
        Ran::of(Command::new("systemd-analyze").arg("verify").arg(world.write("sealgate.service", &unit))).exits(0);
    assert!(!verified.err.contains("sealgate.service"), "{}", verified.err);

    let line = unit
        .lines()
        .find_map(|line| line.strip_prefix("ExecStart="))
        .unwrap()
        .replace("/etc/sealgate/", "")
        .replace("/var/lib/", "");
    let gate = Server::start(world.command(&line.split(' ').skip(1).collect::<Vec<_>>()), world.folder());
    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    gate.stop();
}
