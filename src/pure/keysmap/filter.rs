//! The plugin's include and exclude filters, which take part of a map.

use regex::Regex;

use super::pattern::whole_regex;
use super::{Rule, Value};

/// Selects values of the lines whose left side matches a regex.
pub struct Filter {
    left_side: Regex,
    /// [`Value::Any`] selects every value.
    value: Value,
}

impl Filter {
    pub fn new(pattern: &str, value: Value, regex_limit: usize) -> Result<Self, String> {
        Ok(Self { left_side: whole_regex(pattern, false, regex_limit)?, value })
    }

    /// Keeps the values that an include selects (all, if there is no include) and no exclude selects.
    pub fn apply(rules: &mut Vec<Rule>, includes: &[Self], excludes: &[Self]) {
        if includes.is_empty() && excludes.is_empty() {
            return;
        }
        rules.retain_mut(|rule| {
            let left_side = rule.pattern.to_string();
            let selects = |filters: &[Self], value: &Value| {
                filters.iter().any(|f| (f.value == Value::Any || f.value == *value) && f.left_side.is_match(&left_side))
            };
            rule.values.retain(|value| (includes.is_empty() || selects(includes, value)) && !selects(excludes, value));
            !rule.values.is_empty()
        });
    }
}
