//! What one map says that another does not.

use std::collections::{HashMap, HashSet};

use super::{Conditions, KeysMap, Rule, Value};

/// The lines of `map`, with only the values that `other` lacks for the same left side.
pub fn lacking(map: &KeysMap, other: &KeysMap) -> Vec<Rule> {
    let is_same = |(a, b): &(&Rule, &Rule)| {
        a.pattern.written() == b.pattern.written() && a.values == b.values && a.conditions == b.conditions
    };
    let same_start = map.rules().zip(other.rules()).take_while(is_same).count();
    let same_end = map.rules().rev().zip(other.rules().rev()).take_while(is_same).count();
    let changed = map.rules().take(map.rules().count() - same_end).skip(same_start);
    let mut listed: HashMap<_, HashSet<_>> =
        changed.clone().map(|rule| (rule.pattern.identity(), HashSet::new())).collect();
    for rule in other.rules() {
        if let Some(there) = listed.get_mut(&rule.pattern.identity()) {
            there.extend(rule.values.iter().map(|value| meaning(rule, value)));
        }
    }
    let cut_down = |rule: &Rule| {
        let there = listed.get(&rule.pattern.identity())?;
        let values: Vec<Value> = rule.values.iter().filter(|it| !there.contains(&meaning(rule, it))).cloned().collect();
        (!values.is_empty()).then(|| Rule { values, ..rule.clone() })
    };
    changed.filter_map(cut_down).collect()
}

/// Like [`lacking`], without what `other` has for everyone and for good.
pub fn beyond(map: &KeysMap, other: &KeysMap) -> Vec<Rule> {
    let missing = lacking(map, other);
    let unlimited = missing.iter().map(|rule| Rule { conditions: Conditions::default(), ..rule.clone() });
    let conditions: HashMap<_, _> = missing.iter().map(|rule| (&rule.place, &rule.conditions)).collect();
    let limited = |rule: Rule| Some(Rule { conditions: (*conditions.get(&rule.place)?).clone(), ..rule });
    lacking(&KeysMap::new(unlimited.collect()), other).into_iter().filter_map(limited).collect()
}

/// A value with what else on its line decides where it counts.
fn meaning<'a>(rule: &'a Rule, value: &'a Value) -> (&'a Value, bool, &'a Conditions) {
    (value, value.is_broad() && rule.has_only(), &rule.conditions)
}
