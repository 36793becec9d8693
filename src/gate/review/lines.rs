//! Lists the stored lines and the lines that expire, each with its last use.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use serde::Serialize;

use super::Reviews;
use crate::io::store::db::Sql;
use crate::io::store::{group_signers, requested_files};
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::keysmap::stored::StoredLine;
use crate::pure::keysmap::{Conditions, Groups, KeysMap, Rule, beyond};
use crate::pure::maven::Artifact;
use crate::pure::review::line_use::last_use;

/// A stored line, or a line of a configured map that has `until:`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ListedLine {
    #[serde(flatten)]
    pub origin: Origin,
    /// The line's place, as records name it.
    pub rule: String,
    pub teams: Vec<Team>,
    /// The first instant at which it no longer counts.
    pub expires_at: Option<Time>,
    pub expired: bool,
    pub last_used: Option<Time>,
}

#[derive(Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum Origin {
    Stored {
        #[serde(flatten)]
        stored: StoredLine,
        /// A configured map has come to contain it.
        no_longer_needed: bool,
    },
    Map {
        line: String,
        comment: String,
    },
}

impl ListedLine {
    pub fn line(&self) -> &str {
        match &self.origin {
            Origin::Stored { stored, .. } => &stored.line,
            Origin::Map { line, .. } => line,
        }
    }
}

impl Reviews {
    /// The stored lines, the newest first, and then the maps' lines by their expiry. `is_wanted` chooses among them.
    pub async fn lines(&self, is_wanted: impl Fn(&Conditions) -> bool) -> Result<Vec<ListedLine>> {
        let active = self.maps.active();
        let now = self.clock.now();
        let mut listed = Vec::<(Origin, Vec<Rule>)>::new();
        for line in active.stored.lines.iter().rev() {
            let rules = line.rules().map_err(anyhow::Error::msg)?;
            listed.push((Origin::Stored { stored: line.clone(), no_longer_needed: false }, rules));
        }
        let mut expiring =
            Vec::from_iter(active.files.conditional_rules().filter(|rule| rule.conditions.until.is_some()));
        expiring.sort_by_key(|rule| rule.conditions.until);
        for rule in expiring {
            listed
                .push((Origin::Map { line: rule.to_string(), comment: rule.comment.to_string() }, vec![rule.clone()]));
        }
        listed.retain(|(_, rules)| rules.iter().all(|rule| is_wanted(&rule.conditions)));
        if listed.is_empty() {
            return Ok(Vec::new());
        }

        let list = self.db.read_cancellable(move |sql| {
            let all = KeysMap::new(listed.iter().flat_map(|(_, rules)| rules.clone()).collect());
            let uses = last_uses(sql, &all)?;
            let needed = BTreeSet::from_iter(beyond(&all, &active.files).iter().map(|rule| rule.place.to_string()));
            let complete = |(mut origin, rules): (Origin, Vec<Rule>)| {
                let Rule { place, conditions, .. } = rules.first()?;
                let mut last_used = uses.get(&place.to_string()).copied();
                if let Origin::Stored { stored, no_longer_needed } = &mut origin {
                    *no_longer_needed = !needed.contains(&place.to_string());
                    last_used = last_used.filter(|time| stored.added_at <= *time);
                }
                let expires_at = conditions.until.map(|until| until.0);
                let teams = conditions.teams.clone();
                Some(ListedLine {
                    origin,
                    rule: place.to_string(),
                    teams,
                    expires_at,
                    expired: conditions.has_expired(now),
                    last_used,
                })
            };
            Ok(listed.into_iter().filter_map(complete).collect())
        });
        list.await
    }
}

/// By each line's place. It reads the files of the groups that the lines can match.
fn last_uses(sql: &mut Sql, lines: &KeysMap) -> Result<HashMap<String, Time>> {
    let signers = group_signers::all(sql)?;
    let touched = Groups::of(lines.rules());
    let mut uses = HashMap::<String, Time>::new();
    for group in BTreeSet::from_iter(signers.values().map(|it| &it.group).filter(|group| touched.may_include(group))) {
        for file in requested_files::in_group(sql, group)? {
            let Some((artifact, in_group)) = Artifact::from_path(&file.path).zip(signers.get(&file.signers)) else {
                continue;
            };
            for rule in lines.matching(&artifact.coordinates) {
                if let Some(time) = last_use(rule, &file, &in_group.signed_by) {
                    let last = uses.entry(rule.place.to_string()).or_default();
                    *last = time.max(*last);
                }
            }
        }
    }
    Ok(uses)
}
