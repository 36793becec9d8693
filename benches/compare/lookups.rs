//! How the cost of a map grows with its size.

use std::hint::black_box;

use crate::baseline::is_baseline;
use crate::pure::keysmap::{KeysMap, parse};
use crate::pure::maven::Artifact;
use crate::rounds::{compare, seconds};
use crate::support::{Corpus, World};

pub fn map() {
    let community = std::fs::read_to_string(Corpus::reference("data/community.list")).unwrap();
    // Each copy gets groups of its own, beside the real ones: `org.junit` gives `org.junit3`.
    let group = regex::Regex::new(r"(?m)^([a-z][\w.-]*\w)").unwrap();
    let copies = (1..10).map(|copy| group.replace_all(&community, format!("${{1}}{copy}")).into_owned());
    let tenfold: String = copies.chain([community.clone()]).collect();
    assert_eq!(parse("map", &tenfold, 1 << 20).rules.len(), 10 * parse("map", &community, 1 << 20).rules.len());

    in_check(&community, &tenfold);
    // In process there is only this build's code, so a comparison with another binary would measure nothing.
    if is_baseline().is_none() {
        in_process(&community, &tenfold);
    }
}

/// Times the whole command, as an operator meets it: reading, decoding, parsing and indexing, to a first verdict.
fn in_check(community: &str, tenfold: &str) {
    let world = World::local();
    let (path, _) = world.publish("lib");
    let check = |text: &str, name: &str| {
        world.write(name, format!("{text}\norg.example = any"));
        1e3 * seconds(|| drop(world.run(&["check", &path, "--keys-map", name]).exits(0)))
    };
    check(community, "small.list");
    compare(
        "loading a map ten times the community's, in `check`",
        "ms",
        21,
        || check(tenfold, "large.list"),
        "community",
        || check(community, "small.list"),
    );
}

/// Times the parser, and the lookup. The lookup is the one part of a decision that sees the map's size.
fn in_process(community: &str, tenfold: &str) {
    let load = |text: &str| KeysMap::new(parse("map", text, 1 << 20).rules);
    let parse_time = |text: &str| 1e3 * seconds(|| drop(black_box(load(text))));
    compare("parsing and indexing it alone", "ms", 101, || parse_time(tenfold), "community", || parse_time(community));

    let files: Vec<Artifact> =
        Corpus::expected().iter().map(|row| row["path"].as_str().unwrap().parse().unwrap()).collect();
    let look_up = |map: &KeysMap| {
        let all =
            seconds(|| (0..200).flat_map(|_| &files).for_each(|file| drop(black_box(map.matching(&file.coordinates)))));
        all * 1e9 / (200 * files.len()) as f64
    };
    let (small, large) = (load(community), load(tenfold));
    compare("a lookup in it", "ns", 21, || look_up(&large), "community", || look_up(&small));
}
