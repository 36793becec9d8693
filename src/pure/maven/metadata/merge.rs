//! Merges several repositories' copies of one XML document, in linear time.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::xml::Element;
use crate::pure::maven::Version;

pub fn documents(mut roots: Vec<Element>) -> Element {
    let updated = |root: &Element| root.child("versioning").map(|it| it.text_of("lastUpdated").to_owned());
    roots.sort_by_cached_key(|root| Reverse(updated(root)));
    joined(roots)
}

/// Merges elements of the same name into one.
fn joined(mut elements: Vec<Element>) -> Element {
    let name = elements.first().map(|first| first.name.clone()).unwrap_or_default();
    let children = match name.as_str() {
        "metadata" | "versioning" | "archetype-catalog" => {
            by_name(children(elements)).into_iter().map(joined).collect()
        }
        "versions" => in_version_order(distinct(children(elements))),
        "plugins" | "snapshotVersions" | "archetypes" => distinct(children(elements)),
        "latest" | "release" => {
            elements.reverse();
            return elements.into_iter().max_by_key(|element| Version::parse(&element.text)).unwrap_or_default();
        }
        _ => return elements.into_iter().next().unwrap_or_default(),
    };
    Element { name, text: String::new(), children }
}

fn children(elements: Vec<Element>) -> impl Iterator<Item = Element> {
    elements.into_iter().flat_map(|element| element.children)
}

/// Groups elements by name, in the order in which the names first appear.
fn by_name(elements: impl Iterator<Item = Element>) -> Vec<Vec<Element>> {
    let mut groups = Vec::<Vec<Element>>::new();
    let mut places = HashMap::new();
    for element in elements {
        let place = *places.entry(element.name.clone()).or_insert(groups.len());
        match groups.get_mut(place) {
            Some(group) => group.push(element),
            None => groups.push(vec![element]),
        }
    }
    groups
}

/// The entries of a list, without duplicates.
fn distinct(entries: impl Iterator<Item = Element>) -> Vec<Element> {
    let identity = |entry: &Element| {
        let fields: &[&str] = match entry.name.as_str() {
            "plugin" => &["prefix"],
            "snapshotVersion" => &["classifier", "extension"],
            "archetype" => &["groupId", "artifactId", "version"],
            _ => return entry.text.clone(),
        };
        fields.iter().map(|field| entry.text_of(field)).collect::<Vec<_>>().join(":")
    };
    let mut seen = HashSet::new();
    entries.filter(|entry| seen.insert(identity(entry))).collect()
}

fn in_version_order(entries: Vec<Element>) -> Vec<Element> {
    let keyed = entries.into_iter().map(|entry| (Version::parse(&entry.text), entry));
    Version::sorted(keyed.collect()).into_iter().map(|(_, entry)| entry).collect()
}
