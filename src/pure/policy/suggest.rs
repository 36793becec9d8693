//! Writes the keys map lines that would allow a set of denied files.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use super::{Reason, Verdict};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::printable;

#[derive(Default)]
pub struct Suggestion {
    /// The primary keys of each group, with a user ID for each.
    signers: BTreeMap<String, BTreeMap<Fingerprint, Option<String>>>,
    /// Lines to review, with their cause.
    exceptions: BTreeMap<String, String>,
    /// Lines that are only ever comments, with their cause.
    refused: BTreeMap<String, String>,
}

impl Suggestion {
    pub fn add(&mut self, item: &Verdict) {
        let note = |reason| format!("{reason}: {}", item.cause());
        match (item.reason, item.finding.signer(), item.remedy_line()) {
            (None | Some(Reason::Outage | Reason::TooLarge), ..) => {}
            (Some(Reason::NotInMap | Reason::KeyNotAllowed), Some(key), _) => {
                let group = self.signers.entry(item.artifact.group.clone()).or_default();
                group.insert(key.clone(), item.finding.user_id().map(|id| printable(id).into_owned()));
            }
            (Some(Reason::NoSignature | Reason::KeyNotFound), _, Some(line)) => {
                self.exceptions.insert(line, item.cause());
            }
            (Some(reason), _, line) => {
                self.refused.insert(line.unwrap_or_else(|| item.artifact.to_string()), note(reason));
            }
        }
    }

    /// The counts of groups, exceptions, and files left denied.
    pub fn counts(&self) -> (usize, usize, usize) {
        (self.signers.len(), self.exceptions.len(), self.refused.len())
    }

    pub fn render(&self) -> String {
        let mut sections = Vec::new();
        if !self.signers.is_empty() {
            let mut text =
                String::from("# Signers. Anyone can choose any user ID: confirm each fingerprint with its project.\n");
            for (group, keys) in &self.signers {
                let _ = writeln!(text, "\n{group} = \\");
                for (index, (key, user_id)) in keys.iter().enumerate() {
                    let joint = if index + 1 < keys.len() { ", \\" } else { "   " };
                    let comment = user_id.as_ref().map(|id| format!(" # {id}")).unwrap_or_default();
                    let _ = writeln!(text, "{}", format!("    {key}{joint}{comment}").trim_end());
                }
            }
            sections.push(text);
        }
        let exceptions = self.exceptions.iter().map(|(line, cause)| format!("{line} # REVIEW: {cause}\n"));
        let refused = self.refused.iter().map(|(line, cause)| format!("# {line} # {cause}\n"));
        for (heading, lines) in [
            ("Exceptions. Nothing vouches for these files: review each.", exceptions.collect::<String>()),
            ("Left denied. Uncomment a line only after confirming its file by other means.", refused.collect()),
        ] {
            if !lines.is_empty() {
                sections.push(format!("# {heading}\n\n{lines}"));
            }
        }
        sections.join("\n")
    }
}
