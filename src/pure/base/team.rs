//! The name of a team, as a client's credentials and a line's `for:` give it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::text::quoted;

const MAX_LENGTH: usize = 64;

/// In lower case, since a keys map ignores case. No character of it has a meaning in a map.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Team(Arc<str>);

impl FromStr for Team {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase();
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || "-_./".contains(c));
        if !is_plain || !(1..=MAX_LENGTH).contains(&name.chars().count()) {
            return Err(format!("{} is no team's name; use 1 to {MAX_LENGTH} letters, digits and -_./", quoted(text)));
        }
        Ok(Self(name.into()))
    }
}

impl TryFrom<String> for Team {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Team {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_that_is_accepted_can_be_read_back() {
        for team in ('\0'..='\u{2200}').filter_map(|letter| format!("{letter}K").parse::<Team>().ok()) {
            assert_eq!(team.to_string().parse(), Ok(team));
        }
    }
}
