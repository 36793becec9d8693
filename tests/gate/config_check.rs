//! `sealgate config check`.

use crate::support::{Fault, Ran, World, assert_has, sha256};

/// Every file and folder of the world, each file with its digest.
fn contents(world: &World) -> Vec<(std::path::PathBuf, String)> {
    let entries = walkdir::WalkDir::new(world.folder()).sort_by_file_name().into_iter().map(Result::unwrap);
    entries.map(|it| (it.path().into(), sha256(&std::fs::read(it.path()).unwrap_or_default()))).collect()
}

#[test]
fn it_prints_each_setting_with_its_source_and_no_secret() {
    let world = World::new();
    let url = world.origin.url.replace("//", "//ci:hunter2@");
    let upstream = format!(
        "[{{ url = '{url}?key=hunter2', mirrors = ['{url}'], token = 'hunter2', headers = {{ Key = 'hunter2' }} }}]"
    );
    world.set_toml("upstream", &upstream).set("keyserver", &url.replace("http://", "")).set("policy.min_age", "168h");
    world.set("notify.webhook", &format!("{}/hunter2", world.origin.url)).add_user("admin", "auditor", "hunter2");
    let token = world.add_token("clients", "ci");
    let mut command = world.command(&["config", "check", "--mode", "trial"]);
    let Ran { out, err, .. } = Ran::of(command.env("SEALGATE_CACHE__MEMORY", "1GiB")).exits(0);
    for line in [
        "mode = \"trial\"  # the command line",
        "cache.memory = \"1GiB\"  # SEALGATE_CACHE__MEMORY",
        "policy.min_age = \"7d\"  # sealgate.toml",
        "policy.established_after = \"180d\"  # default",
        "notify.webhook = \"SECRET\"  # sealgate.toml",
        "# audit.retention is not set",
        "http://SECRET@127.0.0.1",
    ] {
        assert_has(&out, line);
    }
    assert!(out.parse::<toml::Table>().is_ok(), "{out}");
    for secret in ["hunter2", "argon2", &sha256(token.as_bytes())] {
        assert!(!out.contains(secret) && !err.contains(secret), "{secret} in {out}{err}");
    }
}

#[test]
fn it_changes_nothing_before_a_start_or_after_one_and_runs_beside_the_server() {
    let world = World::new();
    world.write("key.asc", world.signer.public());
    world.set("keyring", "key.asc").set("audit.stream", "trail.jsonl");
    for _ in 0..2 {
        let before = contents(&world);
        world.run(&["config", "check"]).exits(0);
        assert_eq!(contents(&world), before);
        let gate = world.serve();
        world.run(&["config", "check", "--listen", gate.address()]).exits(0);
        gate.stop();
    }
}

#[test]
fn it_fails_where_serve_does_and_with_the_same_words() {
    for (name, value) in [
        ("keys_map", "missing.list"),
        ("keys_map", "junk"),
        ("keyring", "junk"),
        ("upstream", "ftp://127.0.0.1"),
        ("keyserver", "ftp://127.0.0.1"),
        ("admin_listen", "0.0.0.0:0"),
        ("admin_listen", "127.0.0.1:1"),
        ("admin.user_header", "X-User"),
        ("network.ca_bundle", "junk"),
        ("policy.sigstore_root", "junk"),
        ("audit.stream", "missing/trail.jsonl"),
        ("notify.webhook", "junk"),
        ("data_dir", "junk/data"),
        ("clients.tls_certificate", "junk"),
    ] {
        let world = World::local();
        world.write("junk", "org.example = junk");
        world
            .set("clients.tls_key", "junk")
            .set_toml(if name.contains("tls") { "none" } else { "clients.tls_key" }, "");
        world.set("listen", if value.ends_with(":1") { value } else { "127.0.0.1:0" }).set(name, value);
        assert_eq!(world.run(&["config", "check"]).exits(2).err, world.run(&["serve"]).exits(2).err, "{name}");
    }
}

#[test]
fn it_reads_the_stored_copy_of_a_remote_map_and_the_schemas_version() {
    let (world, map) = (World::new(), "* = any");
    world.origin.put("team.list", map);
    world.set("keys_map", &format!("{}/team.list#sha256={}", world.origin.url, sha256(map.as_bytes())));
    world.origin.fail("team.list", Fault::Status(403));
    assert_has(&world.run(&["config", "check"]).exits(2).err, "403");
    world.origin.heal();
    world.serve().stop();
    world.origin.fail("team.list", Fault::Status(403));
    assert_has(&world.run(&["config", "check"]).exits(0).err, "the last good keys map would be used");
    world.sql("INSERT INTO schema_version VALUES (99)");
    assert_has(&world.run(&["config", "check"]).exits(2).err, "schema version 99");
}
