//! An offline tour: `cargo run --example demo`.
//!
//! It starts a repository and a key server on loopback, puts sealgate in front, and asks for six jars.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it shares the tests' harness")]

#[path = "../tests/support/mod.rs"]
mod support;

use std::process::ExitCode;

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
use support::{Signer, World};

fn main() -> ExitCode {
    // The harness starts this same program, with arguments, as the gate.
    if std::env::args_os().len() > 1 {
        return sealgate::run(std::env::args_os());
    }
    let world = World::local();
    let stolen = world.introduce(Signer::new("A stolen key").revoked(KeyCompromised));
    let map = format!("org.example = {}, {}", world.signer.fingerprint(), stolen.fingerprint());
    let files = [
        ("Signed by a key in the map", world.publish("good").0, 200),
        ("Altered after it was signed", world.publish_tampered("tampered"), 403),
        ("Signed by someone else", world.publish_by("hijacked", &world.stranger("A stranger")).0, 403),
        ("Signed by a key in the map that has been revoked", world.publish_by("revoked", &stolen).0, 403),
        ("Signed by a key that no server has", world.publish_by("keyless", &Signer::new("Unpublished")).0, 403),
        ("Not signed", world.publish_unsigned("unsigned"), 403),
    ];
    let gate = world.map(&map).serve();
    println!("The keys map:\n  {map}");
    for (story, path, expected) in files {
        let answer = gate.get(&path);
        let phrase = if answer.status == 200 { "OK" } else { &answer.phrase };
        println!("\n{story}:\n  GET /maven2/{path}\n  {} {phrase}", answer.status);
        assert_eq!(answer.status, expected);
    }
    gate.stop();
    println!("\n$ sealgate report\n{}", world.run(&["report"]).exits(0).out);
    print!("$ sealgate audit verify\n{}", world.run(&["audit", "verify"]).exits(0).out);
    ExitCode::SUCCESS
}
