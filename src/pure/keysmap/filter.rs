//! pgpverify-maven-plugin's include and exclude filters, which select part of a keys map.

use regex::Regex;

use super::pattern::whole_regex;
use super::{Rule, Value};

/// Selects values of the lines whose left side matches a regex.
pub struct Filter {
    left_side: Regex,
    /// `None` selects every value.
    value: Option<Value>,
}

impl Filter {
    pub fn new(pattern: &str, value: Option<Value>, regex_limit: usize) -> Result<Self, String> {
        Ok(Self { left_side: whole_regex(pattern, false, regex_limit)?, value })
    }

    /// Keeps the values that an include selects (all, if there is no include) and no exclude selects.
    pub fn apply<'a>(rules: &mut Vec<Rule>, includes: &'a [Self], excludes: &'a [Self]) {
        if includes.is_empty() && excludes.is_empty() {
            return;
        }
        rules.retain_mut(|rule| {
            let left_side = rule.pattern.written();
            let applying = |filters: &'a [Self]| -> Vec<&Option<Value>> {
                filters.iter().filter(|filter| filter.left_side.is_match(left_side)).map(|it| &it.value).collect()
            };
            let included = applying(includes);
            let excluded = applying(excludes);
            let selects = |values: &[&Option<Value>], value: &Value| {
                values.iter().any(|it| it.as_ref().is_none_or(|it| it == value))
            };
            rule.values
                .retain(|value| (includes.is_empty() || selects(&included, value)) && !selects(&excluded, value));
            !rule.values.is_empty()
        });
    }
}
