//! Credentials on SIGHUP.

use rustix::process::Signal;

use crate::support::{Answer, Server, World, assert_has, eventually};

/// Sends SIGHUP, and waits for one more of these words in the log.
fn reload(gate: &Server, words: &str) {
    let before = gate.log().matches(words).count();
    gate.signal(Signal::HUP);
    eventually(words, || gate.log().matches(words).count() > before);
}

const DONE: &str = "credentials reloaded";

#[test]
fn new_credentials_work_and_removed_ones_stop_and_the_last_one_does_not_open_the_gate() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.add_user("clients", "dev", "old");
    let gate = world.serve();
    let status = |password: &str| Answer::to(gate.request(&path).basic_auth("dev", Some(password))).status;
    assert_eq!([status("old"), status("new")], [200, 401]);

    world.set_toml("clients.users", "").add_user("clients", "dev", "new");
    let admin = world.add_token("admin", "auditor");
    reload(&gate, DONE);
    assert_eq!([status("old"), status("new"), gate.admin("records").status], [401, 200, 401]);
    assert_eq!(Answer::to(gate.client.get(&gate.admin_url).bearer_auth(admin)).status, 200);
    assert!(!gate.log().contains("need a restart"));

    world.set_toml("clients.users", "").set("mode", "audit");
    reload(&gate, DONE);
    assert_eq!([status("new"), gate.get(&path).status], [401, 401]);
    assert_has(&gate.log(), "[clients] has no user or token left");
    assert_has(&gate.log(), "need a restart: mode\n");
}

#[test]
fn a_broken_file_leaves_all_the_old_credentials_in_force_and_says_so() {
    let world = World::new();
    let ((path, _), old) = (world.publish("lib"), world.add_token("clients", "ci"));
    let gate = world.serve();
    world.set_toml("clients.tokens", "").add_token("clients", "ci");
    for (name, value) in
        [("admin.users", "[{ name = 'a', password_hash = 'x' }]"), ("upstream", "'ftp://x'"), ("mode", "[")]
    {
        world.set_toml(name, value);
        reload(&gate, "the last good credentials stay in force");
        assert_eq!(Answer::to(gate.request(&path).bearer_auth(&old)).status, 200);
        eventually("the probe says so", || gate.admin("readyz").text().contains("the last good credentials"));
        assert_eq!(
            (gate.metric("sealgate_settings_broken"), &gate.admin("readyz").json()["keysMap"]),
            (1.0, &"ok".into())
        );
        world.set_toml(name, "").set("upstream", &world.origin.url);
    }
    reload(&gate, DONE);
    eventually("the alarm ends", || gate.metric("sealgate_settings_broken") == 0.0);
}

#[test]
fn an_upstreams_new_credentials_go_only_to_the_address_that_they_are_for() {
    let (world, other) = (World::new(), crate::support::Origin::new());
    let set = |url: &str, secret: &str| {
        world.set_toml("upstream", &format!("{{ url = '{url}?key={secret}', token = '{secret}' }}"));
    };
    set(&world.origin.url, "old");
    let gate = world.serve();
    let sent = |name: &str| {
        gate.get(&crate::support::path(name));
        let seen = world.origin.seen().into_iter().find(|seen| seen.path.contains(name)).unwrap();
        format!("{} {}", seen.headers["authorization"].to_str().unwrap(), seen.path.rsplit('?').next().unwrap())
    };
    assert_eq!(sent("first"), "Bearer old key=old");
    set(&world.origin.url, "new");
    reload(&gate, DONE);
    assert_eq!(sent("second"), "Bearer new key=new");
    set(&other.url, "others");
    reload(&gate, DONE);
    assert_eq!((sent("third").as_str(), other.hits("")), ("Bearer new key=new", 0));
    assert_has(&gate.log(), "need a restart: upstream");
}

#[cfg(target_os = "linux")]
#[test]
fn what_changes_while_the_gate_has_no_file_descriptors_is_read_as_soon_as_it_can_be() {
    use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
    use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
    let world = World::local();
    let other = world.stranger("other");
    let paths = [world.publish("lib").0, world.publish_by("other", &other).0];
    world.write("ring.asc", other.public());
    world.map("* = any").set("keyring", "ring.asc");
    let gate = world.serve();
    assert_eq!(paths.each_ref().map(|path| gate.outcome(path)), ["200", "200"]);

    let maximum = getrlimit(Resource::Nofile).maximum;
    let limit = |current| prlimit(Some(gate.pid()), Resource::Nofile, Rlimit { current, maximum }).unwrap();
    limit(Some(0));
    world.map("* = any\norg.example:lib = deny");
    eventually("the map cannot be read", || gate.log().contains("the last good keys map stays in force"));
    world.write("ring.asc", other.revoked(KeyCompromised).public());
    let token = world.add_token("admin", "auditor");
    reload(&gate, "cannot read a keyring");
    limit(maximum);

    eventually("the line holds", || gate.outcome(&paths[0]) == "403 denied-by-map");
    eventually("the revocation holds", || gate.outcome(&paths[1]) == "403 key-revoked");
    eventually("the token is asked for", || gate.admin("records").status == 401);
    assert_eq!(Answer::to(gate.client.get(&gate.admin_url).bearer_auth(token)).status, 200);
}

#[test]
fn a_password_that_a_reload_leaves_unchanged_is_not_hashed_again() {
    let world = World::local();
    let (path, _) = world.publish("lib");
    world.set("log.level", "debug").add_user("clients", "dev", "right");
    let gate = world.serve();
    let status = |name: &str, password: &str| Answer::to(gate.request(&path).basic_auth(name, Some(password))).status;
    let hashed = || gate.log().matches("a password was hashed").count();
    assert_eq!(status("dev", "right"), 200);
    world.add_user("clients", "other", "another");
    reload(&gate, DONE);
    assert_eq!(status("dev", "right"), 200);
    assert_eq!(hashed(), 1);
    assert_eq!([status("dev", "wrong"), status("other", "right"), status("nobody", "right")], [401; 3]);
    assert_eq!(hashed(), 4);
}
