//! `BENCH_DIGESTS=10000` adds that many digest lines to the map of every row.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use crate::support::{Corpus, World, sha256};

/// They are for other artifacts of the corpus's groups, so that they stand among the lines that a lookup needs.
static LINES: LazyLock<String> = LazyLock::new(|| {
    let count = std::env::var("BENCH_DIGESTS").map_or(0, |count| count.parse().unwrap());
    let group = |row: &serde_json::Value| row["artifact"]["groupId"].as_str().unwrap().to_owned();
    let groups: BTreeSet<String> = Corpus::expected().iter().map(group).collect();
    let line = |(index, group): (usize, &String)| {
        format!("{group}:other-{}:jar:1.{} = sha256:{}\n", index / 10, index % 10, sha256(&index.to_be_bytes()))
    };
    (0..count).zip(groups.iter().cycle()).map(line).collect()
});

/// Gives the world these maps, and the digest lines.
pub fn set_maps(world: &World, maps: &[&str]) {
    let digests = (!LINES.is_empty()).then(|| world.write("digests.list", &*LINES).display().to_string());
    let all: Vec<&str> = maps.iter().copied().chain(digests.as_deref()).collect();
    world.set_toml("keys_map", &format!("{all:?}"));
}

pub fn community() -> String {
    Corpus::reference("data/community.list")
}
