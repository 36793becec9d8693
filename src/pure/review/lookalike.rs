//! Detects a groupId that imitates a trusted one, as in typosquatting.

use std::collections::{BTreeMap, HashMap};

/// The second part of a group under which anyone can register a name: a code host, or a country's `co.uk` and the like.
const SHARED: [&str; 11] =
    ["github", "gitlab", "googlecode", "bitbucket", "codeberg", "gitee", "sf", "sourceforge", "co", "com", "org"];
/// Longer names are not searched for typing slips, which bounds the search's recursion.
const MAX_LENGTH: usize = 200;

/// The trusted groups, in lower case, indexed by their whole names and by their owners.
#[derive(Default)]
pub struct Lookalikes {
    groups: Names,
    owners: Names,
    groups_of_owner: BTreeMap<String, Vec<String>>,
}

#[derive(Default)]
struct Names {
    sorted: Vec<String>,
    /// The indexes of the names, by their shape and by what follows their top-level domain.
    by_shape: HashMap<String, Vec<usize>>,
    by_rest: HashMap<String, Vec<usize>>,
}

impl Lookalikes {
    pub fn new<'a>(groups: impl Iterator<Item = &'a String> + Clone) -> Self {
        let mut groups_of_owner = BTreeMap::<String, Vec<String>>::new();
        groups
            .clone()
            .for_each(|group| groups_of_owner.entry(owner(group).to_owned()).or_default().push(group.clone()));
        Self { groups: Names::new(groups), owners: Names::new(groups_of_owner.keys()), groups_of_owner }
    }

    /// A trusted group that `group`, in lower case, could be taken for, among those that `counts` accepts.
    pub fn imitated_by(&self, group: &str, counts: impl Fn(&str) -> bool) -> Option<&str> {
        let of_owner = |owner: &str| self.groups_of_owner.get(owner)?.iter().find(|it| counts(it)).map(String::as_str);
        let by_name = self.groups.resembling(group, &counts);
        by_name.or_else(|| of_owner(self.owners.resembling(owner(group), &|it| of_owner(it).is_some())?))
    }
}

impl Names {
    fn new<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        let mut index = Self { sorted: names.cloned().collect(), ..Self::default() };
        index.sorted.sort();
        for (at, name) in index.sorted.iter().enumerate() {
            index.by_shape.entry(shape(name)).or_default().push(at);
            below_top_domain(name).into_iter().for_each(|rest| index.by_rest.entry(rest.into()).or_default().push(at));
        }
        index
    }

    fn resembling(&self, name: &str, counts: &dyn Fn(&str) -> bool) -> Option<&str> {
        let is_wanted = |other: &str| resembles(name, other) && counts(other);
        let alike = [self.by_shape.get(&shape(name)), below_top_domain(name).and_then(|rest| self.by_rest.get(rest))];
        let mut alike = alike.into_iter().flatten().flatten().map(|at| self.sorted[*at].as_str());
        let slips = Some(allowed_slips(name.len())).filter(|_| name.len() <= MAX_LENGTH);
        alike.find(|other| is_wanted(other)).or_else(|| near(&self.sorted, 0, name.as_bytes(), slips?, &is_wanted))
    }
}

/// Searches sorted names, which share their first `depth` bytes, like a trie: for one that goes on as `rest` does, but
/// for so many inserted, dropped, changed or swapped letters.
fn near<'a>(
    names: &'a [String],
    depth: usize,
    rest: &[u8],
    slips: usize,
    is_wanted: &dyn Fn(&str) -> bool,
) -> Option<&'a str> {
    let first = names.first()?;
    let as_typed = match rest {
        [] => Some(first.as_str()).filter(|name| name.len() == depth && is_wanted(name)),
        [next, rest @ ..] => near(with_byte(names, depth, *next), depth + 1, rest, slips, is_wanted),
    };
    if as_typed.is_some() || slips == 0 {
        return as_typed;
    }
    let slip = |names, depth, rest: Option<&[u8]>| near(names, depth, rest?, slips - 1, is_wanted);
    let swapped = || match rest {
        [a, b, rest @ ..] => slip(with_byte(with_byte(names, depth, *b), depth + 1, *a), depth + 2, Some(rest)),
        _ => None,
    };
    let mut left = &names[usize::from(first.len() == depth)..];
    let mut branches = std::iter::from_fn(|| {
        let branch = with_byte(left, depth, *left.first()?.as_bytes().get(depth)?);
        left = &left[branch.len()..];
        Some(branch)
    });
    let in_branch = |branch| slip(branch, depth + 1, Some(rest)).or_else(|| slip(branch, depth + 1, rest.get(1..)));
    slip(names, depth, rest.get(1..)).or_else(swapped).or_else(|| branches.find_map(in_branch))
}

fn with_byte(names: &[String], depth: usize, byte: u8) -> &[String] {
    let count = |is_counted: fn(&Option<u8>, &Option<u8>) -> bool| {
        names.partition_point(|name| is_counted(&name.as_bytes().get(depth).copied(), &Some(byte)))
    };
    &names[count(PartialOrd::lt)..count(PartialOrd::le)]
}

/// The start of a group that one party controls: `org.apache`, or `io.github.someone`.
pub fn owner(group: &str) -> &str {
    let parts = if group.split('.').nth(1).is_some_and(|part| SHARED.contains(&part)) { 3 } else { 2 };
    group.match_indices('.').nth(parts - 1).map_or(group, |(dot, _)| &group[..dot])
}

fn resembles(a: &str, b: &str) -> bool {
    let is_slip = || strsim::osa_distance(a, b) <= allowed_slips(a.len().min(b.len()));
    a != b
        && (shape(a) == shape(b) || below_top_domain(a).is_some_and(|it| below_top_domain(b) == Some(it)) || is_slip())
}

fn allowed_slips(length: usize) -> usize {
    match length {
        ..7 => 0,
        7..16 => 1,
        _ => 2,
    }
}

fn below_top_domain(name: &str) -> Option<&str> {
    name.split_once('.').filter(|(top, _)| top.len() <= 3).map(|(_, rest)| rest)
}

/// Without separators, and with letters that look alike made one.
fn shape(name: &str) -> String {
    name.replace(['.', '-', '_'], "").replace("rn", "m").replace("vv", "w").replace(['1', 'i'], "l").replace('0', "o")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_swapped_domains_and_lookalike_letters_imitate_and_relatives_do_not() {
        for (group, trusted, expected) in [
            ("org.fasterxml.jackson.core", "com.fasterxml.jackson.core", true),
            ("org.fasterxml.jackson.core", "com.fasterxml", true),
            ("org.apahce.logging", "org.apache.commons", true),
            ("org.apache.comons", "org.apache.commons", true),
            ("org.spring-frarnework", "org.springframework", true),
            ("commons.io", "commons-io", true),
            ("io.github.resi1ience4j", "io.github.resilience4j", true),
            ("org.apache.tika", "org.apache.tomcat", false),
            ("io.github.alice", "com.github.bob", false),
            ("jakarta.inject", "javax.inject", false),
            ("org.log4j", "org.slf4j", false),
            ("junit", "junit", false),
        ] {
            let imitates = Lookalikes::new([trusted.to_owned()].iter()).imitated_by(group, |_| true).is_some();
            assert_eq!(imitates, expected, "{group} and {trusted}");
        }
    }

    #[test]
    fn the_index_finds_what_a_comparison_with_every_name_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut name = || {
            let start = ["org.", "com.", "org.example."][random.usize(..3)];
            (0..random.usize(2..7))
                .fold(start.to_owned(), |name, _| name + ["a", "b", "c", "d", "."][random.usize(..5)])
        };
        let trusted: std::collections::BTreeSet<String> = std::iter::repeat_with(&mut name).take(40).collect();
        let (index, mut found) = (Names::new(trusted.iter()), 0);
        for name in std::iter::repeat_with(name).take(500) {
            let expected = trusted.iter().any(|other| resembles(&name, other));
            assert_eq!(index.resembling(&name, &|_| true).is_some(), expected, "{name}");
            found += usize::from(expected);
        }
        assert!((50..450).contains(&found), "{found}");
    }
}
