//! Replicas on real PostgreSQL and an S3-compatible server.

use std::process::Command;

use parking_lot::{Mutex, MutexGuard};
use rustix::process::Signal;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{
    Authority, Fault, Load, Origin, Ran, Server, Signer, Storage, World, assert_has, eventually, sha256,
};

const ROOT: &str = "/var/tmp/sealgate-postgres/server.crt";

/// One test stops the database that they all use.
pub static DATABASE: Mutex<()> = Mutex::new(());

pub fn storage() -> Storage {
    Storage::from_environment().expect("TEST_POSTGRES_URL is not set; run this through .ci/run")
}

fn two_replicas() -> (MutexGuard<'static, ()>, World, [Server; 2]) {
    two_replicas_of(World::local())
}

pub fn two_replicas_of(mut world: World) -> (MutexGuard<'static, ()>, World, [Server; 2]) {
    let turn = DATABASE.lock();
    world.share(storage());
    // Started together, they also race to create the schema.
    let replicas = std::thread::scope(|scope| {
        let world = &world;
        ["one", "two"]
            .map(|name| scope.spawn(move || world.serve_with(&["--data-dir", name])))
            .map(|start| start.join().unwrap())
    });
    (turn, world, replicas)
}

fn postgres(action: &str) {
    Ran::of(Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/postgres")).arg(action)).exits(0);
}

#[test]
fn replicas_share_files_keys_purges_and_revocations() {
    let (_turn, world, [one, two]) = two_replicas();
    let (path, bytes) = world.publish_sized("lib", 20_000_000);
    assert!(one.get(&path).body == bytes && two.get(&path).body == bytes);
    assert_eq!((world.origin.hits(".jar"), world.keyserver.hits("")), (1, 1));

    world.origin.publish(&path, b"PK rebuilt", &world.signer);
    world.run(&["cache", "purge", &path, "--data-dir", "one"]).exits(0);
    for replica in [&two, &one] {
        eventually("the purge holds", || replica.get(&path).body == b"PK rebuilt");
    }
    world.write("revoked.asc", world.signer.revoked(KeyCompromised).public());
    world.run(&["keys", "import", "revoked.asc", "--data-dir", "one"]).exits(0);
    for replica in [&two, &one] {
        eventually("the revocation holds", || replica.outcome(&path) == "403 key-revoked");
    }
}

#[test]
fn replicas_that_fetch_different_bytes_at_once_release_only_one_of_them() {
    let (_turn, world, [one, two]) = two_replicas();
    let (path, _) = world.publish("lib");
    let release = world.origin.hold(".jar");
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| one.outcome(&path));
        eventually("the first replica has asked", || world.origin.hits("") == 2);
        world.origin.heal();
        world.origin.publish(&path, b"PK other", &world.signer);
        let quick = two.outcome(&path);
        release.cancel();
        assert_eq!([quick, slow.join().unwrap()], ["200", "403 content-changed"]);
    });
    assert_eq!(world.serve_with(&["--data-dir", "three"]).get(&path).body, b"PK other");
}

#[test]
fn replicas_count_a_files_age_from_when_the_first_of_them_saw_it() {
    let world = World::local();
    world.set("policy.min_age", "7d").set("cache.denied_ttl", "0s");
    let (_turn, world, [one, two]) = two_replicas_of(world);
    let (path, _) = world.publish("undated");
    assert_eq!([&one, &two, &one].map(|replica| replica.outcome(&path)), ["403 too-new"; 3]);
    let passes: Vec<_> = world.report(&["--path", &path]).iter().map(|item| item["passesAt"].to_string()).collect();
    assert_eq!((passes.len(), world.origin.hits(".jar")), (3, 3));
    assert!(passes.iter().all(|time| *time == passes[0] && time != "null"), "{passes:?}");
}

#[test]
fn a_signer_that_one_replica_found_established_costs_the_other_no_search() {
    let world = World::local();
    world.map("* = established");
    let (_turn, world, [one, two]) = two_replicas_of(world);
    let old = "org/example/a/0.9/a-0.9.pom";
    world.origin.publish(old, b"<project/>", &world.signer);
    for path in [old.to_owned(), format!("{old}.asc")] {
        world.origin.date(&path, &httpdate::fmt_http_date(Signer::days_ago(400)));
    }
    let versions = "<metadata><versioning><versions><version>0.9</version></versions></versioning></metadata>";
    world.origin.put("org/example/a/maven-metadata.xml", versions);
    assert_eq!([one.outcome(&world.publish("a").0), two.outcome(&world.publish("b").0)], ["200"; 2]);
    assert_eq!(world.origin.hits("maven-metadata.xml"), 1);
    let (newcomer, _) = world.publish_by("c", &world.stranger("newcomer"));
    assert_eq!([&one, &two].map(|replica| replica.outcome(&newcomer)), ["403 key-not-established"; 2]);
}

#[test]
fn replicas_send_each_item_to_the_webhook_once_and_one_takes_over_from_a_killed_one() {
    let (world, hook) = (World::local(), Origin::new());
    hook.put("hook", "ok");
    world.set("notify.webhook", &format!("{}/hook", hook.url));
    let (_turn, world, [one, two]) = two_replicas_of(world);
    let (unsigned, tampered) = (world.publish_unsigned("old"), world.publish_tampered("bad"));
    assert!([&one, &two].iter().all(|replica| replica.get(&unsigned).status == 403));
    let sent = |replica: &Server| replica.metric("sealgate_notifications_total");
    eventually("one has sent it", || sent(&one) + sent(&two) > 0.0);

    hook.fail("hook", Fault::Status(503));
    assert!([&unsigned, &tampered].iter().all(|path| one.get(path).status == 403));
    let is_failing = |replica: &Server| replica.metric("sealgate_notify_failing") == 1.0;
    eventually("one is trying", || is_failing(&one) || is_failing(&two));
    let (killed, other) = if is_failing(&one) { (one, two) } else { (two, one) };
    drop(killed);
    let before = sent(&other);
    hook.heal();
    eventually("the other sends it", || sent(&other) > before);
    let has = |reason: &str| {
        hook.seen().iter().map(|it| String::from_utf8_lossy(&it.body).contains(reason)).collect::<Vec<_>>()
    };
    assert!(
        has("no-signature")[0]
            && !has("no-signature")[1..].contains(&true)
            && !has("bad-signature")[1..].contains(&false)
    );
}

#[test]
fn killing_a_replica_under_load_costs_no_byte_and_no_denial() {
    let (_turn, world, [one, two]) = two_replicas();
    let mut load = Load::default();
    load.publish_more(&world, 150);
    load.run(&[&one, &two], 1, || {
        eventually("both are busy", || load.denials.lock().len() > 100);
        one.signal(Signal::KILL);
        eventually("the other carries on", || load.denials.lock().len() > 400);
    });
    load.assert_recorded(&world);
    println!("{} denials and {} released files checked", load.denials.lock().len(), load.releases.lock().len());
}

#[test]
fn with_postgresql_down_replicas_fail_closed_and_then_recover() {
    let (_turn, world, replicas) = two_replicas();
    let (cached, cold) = (world.publish("cached").0, world.publish("cold").0);
    assert!(replicas.iter().all(|replica| replica.outcome(&cached) == "200"));
    postgres("stop");
    let outcomes = replicas.each_ref().map(|replica| {
        eventually("it notices", || replica.admin("readyz").status == 503);
        [replica.outcome(&cached), replica.outcome(&format!("{cached}.sha1")), replica.outcome(&cold)]
    });
    postgres("start");
    assert_eq!(outcomes, [["503"; 3]; 2]);
    for replica in &replicas {
        eventually("it recovers", || replica.admin("readyz").status == 200);
        assert_eq!([replica.outcome(&cached), replica.outcome(&cold)], ["200"; 2]);
    }
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn tls_and_session_options_mean_what_they_do_to_libpq() {
    let (_turn, mut world, storage) = (DATABASE.lock(), World::local(), storage());
    storage.execute("DO $$ BEGIN CREATE ROLE tls_only SUPERUSER LOGIN; EXCEPTION WHEN duplicate_object THEN END $$");
    let url = storage.postgres_url.replace("postgres@", "tls_only@");
    world.share(storage);
    world.write("other.pem", Authority::new().root());
    // The certificate names only 127.0.0.1.
    for (host, options, failure) in [
        ("127.0.0.1", "application_name=default", None),
        ("127.0.0.1", "sslmode=allow&target_session_attrs=primary", None),
        ("127.0.0.1", "sslmode=disable", Some("pg_hba.conf")),
        ("127.0.0.1", "sslmode=require", Some("certificate")),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=ROOT", None),
        ("localhost", "sslmode=verify-full&sslrootcert=ROOT", Some("certificate")),
        ("localhost", "sslmode=verify-ca&sslrootcert=ROOT", None),
        ("localhost", "sslmode=verify-ca&sslrootcert=other.pem", Some("certificate")),
        ("127.0.0.1", "sslcrl=list.pem", Some("the option sslcrl")),
        ("127.0.0.1", "target_session_attrs=standby", Some("target_session_attrs")),
    ] {
        let url = format!("{}&{}", url.replace("127.0.0.1", host), options.replace("ROOT", ROOT));
        let ran = world.set("storage.postgres_url", &url).run(&["report"]).exits(failure.map_or(0, |_| 2));
        assert_has(&ran.err, failure.unwrap_or_default());
    }
    world.set("storage.postgres_url", &format!("{url}&sslmode=require"));
    world.set("network.ca_bundle", ROOT).run(&["report"]).exits(0);
}

#[test]
fn a_database_that_defaults_to_repeatable_read_fails_no_request() {
    let (_turn, mut world, storage) = (DATABASE.lock(), World::local(), storage());
    let url = format!("{}%20-c%20default_transaction_isolation%3Drepeatable%5C%20read", storage.postgres_url);
    world.share(storage);
    let replicas = ["one", "two"].map(|name| world.set("storage.postgres_url", &url).serve_with(&["--data-dir", name]));
    std::thread::scope(|scope| {
        for (number, replica) in replicas.iter().cycle().take(8).enumerate() {
            let paths: Vec<_> = (0..15).map(|index| world.publish(&format!("lib{number}x{index}")).0).collect();
            scope.spawn(move || paths.iter().for_each(|path| assert_eq!(replica.outcome(path), "200")));
        }
    });
}

#[test]
fn a_blob_for_which_the_bucket_answers_403_is_fetched_again() {
    let (_turn, world, [one, _]) = two_replicas();
    let ((path, bytes), bucket) = (world.publish("lib"), Origin::new());
    assert_eq!(one.outcome(&path), "200");
    // It has lost everything, and takes what is put.
    bucket.fall_back_on(|_| Some("".into()));
    bucket.fail(&sha256(&bytes), Fault::Unreadable);
    let fresh = world.set("storage.s3_endpoint", &bucket.url).serve_with(&["--data-dir", "three"]);
    assert_eq!((fresh.get(&path).body == bytes, world.origin.hits(".jar")), (true, 2));
}

#[test]
fn migrate_moves_a_machines_files_keys_pins_and_trail() {
    let (_turn, mut world) = (DATABASE.lock(), World::local());
    let ((path, bytes), bad) = (world.publish_sized("lib", 300_000), world.publish_tampered("bad"));
    let reviewer = world.add_token("admin", "reviewer");
    let gate = world.set("admin.reviewers", "reviewer").serve();
    let post = gate.client.post(format!("{}api/v1/lines", gate.admin_url)).bearer_auth(&reviewer);
    let post = post.header("content-type", "application/json").body(r#"{"line":"org.other = deny","reason":"no"}"#);
    assert_eq!(post.send().unwrap().status(), 201);
    (0..4200).for_each(|_| drop(gate.request(&path).header("range", "bytes=0-0").send().unwrap().bytes()));
    gate.get(&bad);
    let (trail, head) = (world.report(&["--events"]), world.run(&["audit", "verify"]).exits(0).out);

    world.share(storage());
    assert_has(&world.run(&["migrate"]).exits(2).err, "is already using the data directory");
    gate.stop();
    assert_has(&world.run(&["migrate"]).exits(0).out, "Copied 2 files");
    assert_has(&world.run(&["migrate"]).exits(2).err, "already has an audit trail");
    std::fs::remove_dir_all(world.folder().join("data")).unwrap();
    assert!(world.report(&["--events"]) == trail);
    assert_eq!(world.run(&["audit", "verify"]).exits(0).out, head);

    world.origin.shut_down();
    world.keyserver.shut_down();
    let gate = world.serve();
    assert_eq!((sha256(&gate.get(&path).body), gate.outcome(&bad).as_str()), (sha256(&bytes), "403 bad-signature"));
    assert_has(&world.run(&["cache", "stats"]).exits(0).out, "1 pinned");
    let lines = gate.client.get(format!("{}api/v1/lines?format=list", gate.admin_url)).bearer_auth(&reviewer);
    assert_has(&lines.send().unwrap().text().unwrap(), "org.other = deny # added by reviewer");
}

#[test]
fn a_bucket_without_delete_objects_can_be_purged() {
    let _turn = DATABASE.lock();
    let mut world = World::local();
    let bucket = Origin::new();
    bucket.fail("", Fault::Unreadable);
    bucket.fail("?delete", Fault::Status(501));
    world.share(storage());
    world.set("storage.s3_endpoint", &bucket.url);
    let (path, bytes) = world.publish("lib");
    assert_eq!(world.serve().outcome(&path), "200");
    bucket.fail(&sha256(&bytes), Fault::Status(204));
    let before = bucket.hits(&sha256(&bytes));
    world.run(&["cache", "purge", &path]).exits(0);
    assert_eq!(bucket.hits(&sha256(&bytes)), before + 1);
}

#[test]
fn a_database_host_that_accepts_and_is_silent_is_passed_over() {
    let _turn = DATABASE.lock();
    let mut world = World::local();
    let storage = storage();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = storage.postgres_url.replace('@', &format!("@{},", silent.local_addr().unwrap()));
    world.share(storage);
    let gate = world.set("storage.postgres_url", &format!("{url}&connect_timeout=2")).serve();
    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    silent.set_nonblocking(true).unwrap();
    assert!(silent.accept().is_ok(), "the first host is tried first");
}

#[test]
fn the_manuals_steps_back_up_postgresql_under_traffic_and_restore_it() {
    let _turn = DATABASE.lock();
    let mut world = World::local();
    let storage = storage();
    let [live, empty] = ["live", "empty"].map(|name| {
        let name = format!("{name}{}", fastrand::u32(..));
        storage.execute(&format!("CREATE DATABASE {name}"));
        format!("{}/{name}", crate::support::variable("TEST_POSTGRES_URL").rsplit_once('/').unwrap().0)
    });
    world.share(storage);
    let step = |program: &str| {
        let line = include_str!("../../docs/deployment.md").lines().find(|line| line.starts_with(program)).unwrap();
        let mut shell = Command::new("sh");
        shell
            .args(["-c", line])
            .current_dir(world.folder())
            .env("POSTGRES_URL", &live)
            .env("EMPTY_DATABASE_URL", &empty);
        Ran::of(&mut shell)
    };
    let (pinned, bytes) = world.publish("pinned");
    let mut load = Load::default();
    load.publish_more(&world, 12);
    let gate = world.set("storage.postgres_url", &live).serve();
    assert_eq!(gate.outcome(&pinned), "200");
    let verified = world.run(&["audit", "verify"]).exits(0).out;
    load.run(&[&gate], 1, || {
        eventually("the traffic flows", || load.denials.lock().len() > 5);
        step("pg_dump ").exits(0);
    });
    drop(gate);
    world.write("none.toml", "");
    assert_has(&world.run(&["--config", "none.toml", "--data-dir", "data", "backup", "x"]).exits(2).err, "pg_dump");

    let dump = std::fs::read(world.folder().join("gate.dump")).unwrap();
    world.write("gate.dump", &dump[..dump.len() - 200]);
    step("pg_restore ").exits(1);
    world.write("gate.dump", dump);
    step("pg_restore ").exits(0);

    world.set("storage.postgres_url", &empty).set("storage.s3_prefix", "new");
    world.run(&["audit", "verify", "--head", verified.split("Head: ").nth(1).unwrap().trim()]).exits(0);
    std::fs::remove_file(world.blob(&bytes)).unwrap();
    world.origin.publish(&pinned, b"PK other bytes", &world.signer);
    world.keyserver.shut_down();
    let gate = world.serve();
    assert_eq!([gate.outcome(&pinned), gate.outcome(&world.publish("new").0)], ["403 content-changed", "200"]);
}
