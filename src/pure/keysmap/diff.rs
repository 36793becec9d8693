//! What one map says that another does not.

use std::collections::{HashMap, HashSet};

use super::{KeysMap, Rule, Value, Values};

/// The lines of `map`, cut down to the values that `other` lacks for the same left side.
pub fn lacking(map: &KeysMap, other: &KeysMap) -> Vec<Rule> {
    let mut listed = HashMap::<String, HashSet<&Value>>::new();
    other.rules().for_each(|rule| listed.entry(rule.pattern.identity()).or_default().extend(&rule.values));
    let cut_down = |rule: &Rule| {
        let there = listed.get(&rule.pattern.identity());
        let values: Values =
            rule.values.iter().filter(|it| there.is_none_or(|there| !there.contains(it))).cloned().collect();
        (!values.is_empty()).then(|| Rule { values, ..rule.clone() })
    };
    map.rules().filter_map(cut_down).collect()
}
