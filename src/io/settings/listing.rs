//! Lists the settings by their dotted names, with secrets masked, and tells where each was given.

use std::collections::BTreeMap;

use anyhow::Result;
use toml::Value;

use super::Settings;
use super::load::{GivenSettings, has};
use super::values::{MASK, without_secrets};

impl Settings {
    /// Every setting with its value, or with `None` if it has none.
    pub fn listed(&self) -> Result<BTreeMap<String, Option<Value>>> {
        // TOML leaves out what is not set, so the names come from JSON, which has `null`.
        let names = serde_json::to_value(self)?;
        let values = Value::try_from(self)?;
        let mut listed = BTreeMap::new();
        for (name, members) in names.as_object().into_iter().flatten() {
            let value = values.get(name);
            match members.as_object() {
                Some(members) => listed.extend(
                    members
                        .keys()
                        .map(|member| (format!("{name}.{member}"), value.and_then(|it| it.get(member)).cloned())),
                ),
                None => drop(listed.insert(name.clone(), value.cloned())),
            }
        }
        listed.values_mut().flatten().for_each(tidy);
        Ok(listed)
    }
}

/// Masks the credentials in every URL, and drops the empty lists and tables inside a table.
fn tidy(value: &mut Value) {
    match value {
        Value::String(text) => *text = without_secrets(text, MASK),
        Value::Array(entries) => entries.iter_mut().for_each(tidy),
        Value::Table(table) => {
            table.retain(|_, it| {
                !it.as_array().is_some_and(Vec::is_empty) && !it.as_table().is_some_and(toml::Table::is_empty)
            });
            table.iter_mut().for_each(|(_, member)| tidy(member));
        }
        _ => {}
    }
}

impl GivenSettings {
    /// Where a setting was given: the command line, a variable by its name, or the file. `None` for a default.
    pub fn source_of(&self, name: &str) -> Option<String> {
        if self.overrides.iter().any(|(flag, _)| *flag == name) {
            Some("the command line".into())
        } else if has(&self.direct, name) {
            Some(format!("SEALGATE_{}", name.to_uppercase().replace('.', "__")))
        } else {
            self.origin_of(name)
        }
    }
}
