//! The search for a signer's history under `* = established`: honest projects of awkward shapes, and what dates a file.

use std::time::{Duration, SystemTime};

use crate::established::{history, release};
use crate::support::{Fault, Origin, Signer, World};

fn established() -> World {
    let world = World::new();
    world.map("* = established").set_toml("network.retries", "0");
    world
}

#[test]
fn a_signature_that_is_added_beside_an_old_pom_does_not_establish_its_key() {
    let world = established();
    let newcomer = world.stranger("newcomer");
    let new = history(&world, "a", &[(1800, &newcomer), (1, &newcomer)]);
    let old_pom = "org/example/a/1/a-1.pom";
    let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
    world.origin.date(&format!("{old_pom}.asc"), &httpdate::fmt_http_date(an_hour_ago));
    let gate = world.serve();
    assert_eq!([&new, old_pom, &new].map(|path| gate.outcome(path)), ["403 key-not-established"; 3]);
}

#[test]
fn a_file_that_is_redirected_to_another_host_has_the_age_of_its_signature() {
    let world = established();
    let forge = Origin::new();
    let redirected = |coordinates: &str, signer: &Signer| {
        let jar = release(&world, coordinates, 500, signer);
        forge.put(&jar, format!("PK {coordinates} 500"));
        forge.date(&jar, &httpdate::fmt_http_date(Signer::days_ago(2)));
        world.origin.fail(&jar, Fault::RedirectTo(forge.url.clone()));
        jar
    };
    let gate = world.map("* = established, old").set("policy.min_age", "7d").serve();
    assert_eq!(gate.outcome(&redirected("org.example:a:1", &world.signer)), "200");
    // Nothing ties this signature to the other host's bytes.
    assert_eq!(gate.outcome(&redirected("org.example:b:1", &Signer::new("lost"))), "403 key-not-found");
}
