//! The test harness: a loopback repository and key server, signers, and the built binary. Start with `World`.
//!
//! With `TEST_POSTGRES_URL` and `TEST_S3_ENDPOINT` set, every world uses the shared back end.

#![allow(dead_code, unused_imports, reason = "each of its users needs only part of the harness")]

mod client;
mod corpus;
mod load;
mod maven;
pub mod nexus;
mod origin;
pub mod osv;
mod petclinic;
mod pki;
mod server;
mod signer;
mod storage;
mod world;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use client::{Answer, client, raw_request};
pub use corpus::Corpus;
pub use load::Load;
pub use maven::Maven;
pub use origin::{Fault, Origin};
pub use petclinic::Petclinic;
pub use pki::Authority;
pub use server::{Ran, Server};
pub use signer::Signer;
pub use storage::Storage;
pub use world::World;

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

/// Waits for something that the gate does in the background. The deadline only ends a failing test.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// A variable that `.ci/setup` sets.
pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run this through .ci/run or scripts/bench"))
}

/// The versions that a variable lists, with spaces between. There is at least one.
pub fn versions_in(name: &str, known: &[&'static str]) -> Vec<&'static str> {
    let find =
        |wanted: &str| *known.iter().find(|it| **it == wanted).unwrap_or_else(|| panic!("{name} has {wanted:?}"));
    variable(name).split(' ').map(find).collect()
}

/// A port that was free a moment ago, for a program that cannot pick its own.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Another program's server, which ends with its test.
pub struct Daemon(std::process::Child);

impl Daemon {
    pub fn start(command: &mut std::process::Command, port: u16) -> Self {
        let daemon = Self(command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")));
        eventually("the program listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
        daemon
    }

    pub fn pid(&self) -> rustix::process::Pid {
        rustix::process::Pid::from_child(&self.0)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process(self.pid(), rustix::process::Signal::TERM);
        let _ = self.0.wait();
    }
}

/// Seeded bytes that look like a jar.
pub fn jar(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length.max(4)];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes[..4].copy_from_slice(b"PK\x03\x04");
    bytes
}

/// The path of `org.example:NAME:1.0`.
pub fn path(name: &str) -> String {
    format!("org/example/{name}/1.0/{name}-1.0.jar")
}

pub fn digest<D: sha2::Digest>(bytes: &[u8]) -> String {
    hex::encode(D::digest(bytes))
}

pub fn sha256(bytes: &[u8]) -> String {
    digest::<sha2::Sha256>(bytes)
}

pub fn zip(entry: &str, content: &str) -> Vec<u8> {
    zip_of(&[(entry, content.as_bytes())])
}

pub fn zip_of(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in entries {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut archive, content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}
