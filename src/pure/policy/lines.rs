//! What the map says of one file's bytes.

use super::Case;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::pgp::Finding;

pub struct Lines<'a> {
    /// The values that apply, each freed of the digest that it was limited to.
    values: Vec<Listed<'a>>,
}

#[derive(Clone, Copy)]
pub struct Listed<'a> {
    pub rule: &'a Rule,
    pub value: &'a Value,
}

impl<'a> Lines<'a> {
    pub fn new(map: &'a KeysMap, case: &Case) -> Self {
        let rules = map.matching(&case.artifact.coordinates).into_iter();
        Self { values: rules.flat_map(|rule| rule.values.iter().map(move |value| Listed { rule, value })).collect() }
    }

    pub fn first(&self) -> Option<&'a Rule> {
        self.values.first().map(|listed| listed.rule)
    }

    /// The first such value, or rather one that names these bytes.
    pub fn with(&self, wanted: impl Fn(&Value) -> bool) -> Option<Listed<'a>> {
        self.values.iter().copied().find(|listed| wanted(listed.value))
    }
}
