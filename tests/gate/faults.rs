//! An outage is a 503, never a verdict, and is not remembered.

use std::time::Duration;

use crate::support::{Authority, Fault, Origin, Signer, World, assert_has, eventually};

fn faults() -> Vec<Fault> {
    let statuses = [429, 401, 403, 500, 503, 204].map(Fault::Status);
    [Fault::Stall, Fault::Reset, Fault::Truncate, Fault::RedirectLoop, Fault::WebPage]
        .into_iter()
        .chain(statuses)
        .collect()
}

/// Breaks one of the three fetches in every way, under a map that would pass any verdict.
fn survives_every_fault(of_keyserver: bool, ending: &str) {
    let world = World::new();
    let gate = world.map("* = any, noSig, noKey, badSig").set("network.timeout", "2s").serve();
    let server = if of_keyserver { &world.keyserver } else { &world.origin };
    for (index, fault) in faults().into_iter().enumerate() {
        let signer = world.stranger("signer");
        let (path, bytes) = world.publish_by(&format!("lib{index}"), &signer);
        let own = match ending {
            ".jar" => path.clone(),
            ".asc" => format!("{path}.asc"),
            _ => signer.key_ids().remove(0),
        };
        server.fail(ending, fault.clone());
        let answer = gate.get(&path);
        assert_eq!(answer.status, 503, "{fault:?}");
        assert!(answer.header("retry-after").parse::<u32>().unwrap() > 0);
        assert_eq!(
            (&answer.json()["report"]["status"], &answer.json()["report"]["decision"]),
            (&"ERROR".into(), &"unavailable".into())
        );
        let most = match fault {
            Fault::RedirectLoop => 6,
            Fault::Reset | Fault::Truncate | Fault::Status(500..) => 3,
            _ => 1,
        };
        assert!((1..=most).contains(&server.hits(&own)), "{fault:?} was tried {} times", server.hits(&own));

        server.heal();
        assert_eq!(gate.get(&path).body, bytes, "{fault:?}");
        assert_eq!(world.report(&["--path", &path]).pop().unwrap()["status"], "SIGNATURE_VALID", "{fault:?}");
    }
    let kind = if of_keyserver { "keyserver" } else { "upstream" };
    assert!(
        gate.metric(&format!("sealgate_{kind}_errors_total{{server=\"{}\"}}", server.url)) >= faults().len() as f64
    );
}

#[test]
fn a_fault_in_fetching_the_file_is_a_503_and_heals() {
    survives_every_fault(false, ".jar");
}

#[test]
fn a_fault_in_fetching_the_signature_is_a_503_and_heals() {
    survives_every_fault(false, ".asc");
}

#[test]
fn a_fault_in_fetching_the_key_is_a_503_and_heals() {
    survives_every_fault(true, "");
}

#[test]
fn a_web_page_is_never_taken_for_an_unsigned_file() {
    let world = World::new();
    let path = world.publish_unsigned("lib");
    world.origin.fail(".jar", Fault::WebPage);
    assert_has(&world.map("* = noSig").serve().get(&path).phrase, "is a web page, not the file");
}

#[test]
fn a_long_retry_after_is_passed_on_and_upstream_is_left_alone() {
    let world = World::new();
    let (cached, _) = world.publish("cached");
    let gate = world.serve();
    assert_eq!(gate.outcome(&cached), "200");
    world.origin.fail(".jar", Fault::RetryAfter(429, 120));
    assert_eq!(gate.get(&world.publish("a").0).header("retry-after"), "120");
    world.origin.heal();
    let later = gate.get(&world.publish("b").0);
    assert!(later.status == 503 && (60..=120).contains(&later.header("retry-after").parse::<u32>().unwrap()));
    assert_eq!((world.origin.hits("b-1.0.jar"), gate.outcome(&cached).as_str()), (0, "200"));
}

#[test]
fn an_upstream_that_says_429_gets_a_rest_whatever_its_retry_after() {
    for fault in [Fault::RetryAfter(429, 0), Fault::Status(429)] {
        let world = World::new();
        world.origin.fail("", fault.clone());
        let gate = world.serve();
        (0..20).for_each(|index| assert_eq!(gate.outcome(&world.publish(&format!("lib{index}")).0), "503"));
        assert!(world.origin.hits("") < 20, "{fault:?}: {} requests", world.origin.hits(""));
    }
}

#[test]
fn a_short_retry_after_is_sat_out_within_the_request() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let gate = world.serve();
    world.origin.fail(".jar", Fault::RetryAfter(503, 2));
    std::thread::scope(|scope| {
        let request = scope.spawn(|| gate.outcome(&path));
        eventually("upstream refuses", || world.origin.hits(".jar") > 0);
        world.origin.heal();
        assert_eq!(request.join().unwrap(), "200");
    });
    let times: Vec<_> =
        world.origin.seen().into_iter().filter(|seen| seen.path == path).map(|seen| seen.time).collect();
    assert!(times[1] - times[0] >= Duration::from_secs(2));
}

#[test]
fn an_untrusted_certificate_and_a_redirect_to_plain_http_are_outages() {
    let (world, authority) = (World::new(), Authority::new());
    let (secure, (path, _)) = (Origin::with_tls(&authority), world.publish("lib"));
    secure.fail("", Fault::RedirectTo(world.origin.url.clone()));
    assert_has(&world.set("upstream", &secure.url).serve().get(&path).phrase, "certificate");
    world.write("root.pem", authority.root());
    assert_has(
        &world.set("network.ca_bundle", "root.pem").serve().get(&path).phrase,
        "redirects to an unencrypted address",
    );
}

#[test]
fn not_found_needs_the_word_of_every_key_server() {
    let (world, second) = (World::new(), Origin::new());
    world.set("keyserver", &format!("{},{}", world.keyserver.url, second.url));
    let (elsewhere, hermit) = (Signer::new("elsewhere"), Signer::new("hermit"));
    second.put_key(&elsewhere, elsewhere.public());
    let gate = world.map("* = any").serve();
    assert_eq!(gate.outcome(&world.publish_by("a", &elsewhere).0), "200");
    second.fail("", Fault::Status(403));
    let (path, _) = world.publish_by("b", &hermit);
    assert_eq!(gate.outcome(&path), "503");
    second.heal();
    assert_eq!(gate.outcome(&path), "403 key-not-found");
}

/// The stall outlasts the client's own time-out, so each answer shows that the gate did not wait for it.
#[test]
fn a_dead_key_server_holds_up_no_lookup() {
    let (world, dead) = (World::new(), Origin::new());
    dead.fail("", Fault::Stall);
    let gate = world
        .set("keyserver", &format!("{},{}", dead.url, world.keyserver.url))
        .set("network.timeout", "1h")
        .map("* = any")
        .serve();
    for index in 0..5 {
        assert_eq!(gate.outcome(&world.publish_by(&format!("lib{index}"), &world.stranger("signer")).0), "200");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_fails_closed_and_recovers() {
    use rustix::process::{Resource, Rlimit, prlimit};
    let world = World::new();
    let (cached, cold, denied) = (world.publish("cached").0, world.publish("cold").0, world.publish_tampered("bad"));
    let gate = world.serve();
    assert_eq!(gate.outcome(&cached), "200");
    // A quota of zero fails every write that would grow a file, as a full disk does.
    let quota = |current| prlimit(Some(gate.pid()), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    quota(Some(0));
    for path in [&cold, &denied] {
        let answer = gate.get(path);
        assert_eq!(answer.status, 503);
        assert_has(&answer.phrase, "cannot write to");
    }
    quota(None);
    assert_eq!([&cached, &cold, &denied].map(|path| gate.outcome(path)), ["200", "200", "403 bad-signature"]);
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn an_unwritable_trail_stops_even_cache_hits_and_loses_no_record() {
    let world = World::new();
    let (cached, denied) = (world.publish("cached").0, world.publish_tampered("bad"));
    let gate = world.serve();
    assert_eq!(gate.outcome(&cached), "200");
    world.sql("ALTER TABLE records RENAME TO elsewhere");
    let mut served = 1;
    eventually("hits are refused", || {
        let is_served = gate.outcome(&cached) == "200";
        served += usize::from(is_served);
        !is_served
    });
    for answer in [gate.get(&cached), gate.get(&format!("{cached}.sha1")), gate.get(&denied), gate.admin("readyz")] {
        assert_eq!(answer.status, 503);
        assert_has(&answer.text(), "the audit trail cannot be written");
    }
    world.sql("ALTER TABLE elsewhere RENAME TO records");
    eventually("the gate is ready with no request to prompt it", || gate.admin("readyz").status == 200);
    assert_eq!(world.report(&["--path", &cached]).len(), served);
    assert_eq!([gate.outcome(&cached), gate.outcome(&denied)], ["200", "403 bad-signature"]);
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn a_key_server_that_has_asked_for_a_short_pause_is_waited_for_after_it() {
    let world = World::new();
    let (path, gate) = (world.publish("lib").0, world.set_toml("network.retries", "0").serve());
    world.keyserver.fail("", Fault::RetryAfter(429, 2));
    assert_eq!(gate.get(&path).status, 503);
    world.keyserver.heal();
    assert_eq!(gate.outcome(&path), "200");
}
