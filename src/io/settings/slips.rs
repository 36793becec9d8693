//! Finds values that are valid but probably not what was meant, such as a time with no unit.

use std::time::Duration;

use toml::{Table, Value};

use super::Settings;
use super::values::is_bare_number;

const DAY: Duration = Duration::from_secs(86_400);

/// `layers` are the tables that `settings` was made from.
pub fn warnings(layers: &[&Table], settings: &Settings) -> Vec<String> {
    let sections = layers.iter().copied().flatten().filter_map(|(name, value)| Some((name, value.as_table()?)));
    let mut warnings: Vec<String> = sections
        .flat_map(|(section, table)| table.iter().filter_map(move |(name, value)| missing_unit(section, name, value)))
        .collect();
    if let Some(retention) = settings.audit.retention.filter(|retention| retention.0 < DAY) {
        let retention = humantime::format_duration(retention.0);
        warnings.push(format!("audit.retention keeps records for only {retention}; m is minutes, and d is days"));
    }
    warnings.sort();
    warnings.dedup();
    warnings
}

fn missing_unit(section: &str, name: &str, value: &Value) -> Option<String> {
    let number = value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned());
    // A setting's type shows in the values that it takes, so no list of such settings has to be kept.
    let takes = |value: &str| toml::from_str::<Settings>(&format!("{section}.{name} = '{value}'")).is_ok();
    if !is_bare_number(&number) || takes("text") {
        return None;
    }
    let (unit, word) = [("s", "seconds"), ("B", "bytes")].into_iter().find(|(unit, _)| takes(&format!("1{unit}")))?;
    Some(format!(
        "{section}.{name} = {number} has no unit and is read as {word}; write \"{number}{unit}\" if that is meant"
    ))
}
