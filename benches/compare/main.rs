//! sealgate against nginx, gpgv and no proxy at all, on loopback. Run it with `scripts/bench`.
//!
//! The contenders take turns, and each ratio is the median over the rounds.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a benchmark fails by panicking")]

#[path = "../../tests/support/mod.rs"]
mod support;

// The map is timed in process, compiled from the gate's own source.
#[allow(unused, reason = "only the map is used")]
#[path = "../../src/pure/mod.rs"]
mod pure;

mod advisories;
mod baseline;
mod builds;
mod commands;
mod digests;
mod hits;
mod lookups;
mod nexus;
mod nginx;
mod review;
mod rounds;
mod scale;
mod soak;
mod wrk;

const ROWS: [(&str, fn()); 24] = [
    ("poms", hits::poms),
    ("teams", hits::teams),
    ("tls", hits::tls),
    ("tls-jars", hits::jars_over_tls),
    ("replica", hits::replica),
    ("jars", hits::jars),
    ("p99", hits::p99),
    ("memory", hits::memory),
    ("soak", soak::soak),
    ("cold", builds::cold),
    ("spring", builds::spring),
    ("keys", builds::cold_with_distant_keys),
    ("miss", builds::miss),
    ("warm", builds::warm),
    ("check", commands::check),
    ("start", commands::start),
    ("query", commands::query),
    ("map", lookups::map),
    ("established", review::established),
    ("petclinic", review::petclinic),
    ("pending", review::pending),
    ("advisories", advisories::advisories),
    ("scale", scale::scale),
    ("nexus", nexus::nexus),
];

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names = ROWS.map(|(name, _)| name);
    assert!(wanted.iter().all(|name| names.contains(&name.as_str())), "the rows are {}", names.join(", "));
    println!("{:58}  {:>22}  {:>26}  ratio (lowest to highest)", "work", "sealgate", "baseline");
    // Nexus is installed only by `scripts/interop`.
    let is_wanted = |name: &str| if wanted.is_empty() { name != "nexus" } else { wanted.iter().any(|it| it == name) };
    for (_, row) in ROWS.into_iter().filter(|(name, _)| is_wanted(name)) {
        std::env::var("BENCH_BASELINE").map_or_else(|_| row(), |binary| baseline::run(row, &binary));
    }
}
