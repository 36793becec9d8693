//! Writes a review as keys map text, ready to append to a map.

use std::fmt::Write as _;

use super::{Kind, Proposal, Review, Risk, Topic};
use crate::pure::base::text::count;
use crate::pure::keysmap::naming;

impl Review {
    /// The lines to add, each with its notes as comments. A whole new map has only the grounds of each risk, as there
    /// is nothing to compare with.
    pub fn patch(&self) -> String {
        self.patch_of(self.proposals.iter().collect())
    }

    /// The patch for the Pending page. Any other line has to be copied from its own card.
    pub fn plain_patch(&self) -> String {
        let patch = self.patch_of(self.proposals.iter().filter(|it| it.is_plain() || !it.kind.is_proposed()).collect());
        match self.left_out() {
            Some(lines) => format!("# This patch leaves out {lines}. See the Pending page.\n\n{patch}"),
            None => patch,
        }
    }

    /// What [`Self::plain_patch`] lacks, in words.
    pub fn left_out(&self) -> Option<String> {
        let left_out = self.proposals.iter().filter(|it| it.kind.is_proposed() && !it.is_plain());
        let (suspicious, others): (Vec<_>, Vec<_>) = left_out.partition(|it| it.risk == Risk::Suspicious);
        let (lifting, unsearched): (Vec<&Proposal>, Vec<_>) = others.into_iter().partition(|it| it.lifts_a_limit);
        let mut parts = Vec::new();
        if !suspicious.is_empty() {
            parts.push(count(suspicious.len(), "suspicious line"));
        }
        if !lifting.is_empty() {
            parts.push(format!("{} that would lift a limit in the map", count(lifting.len(), "line")));
        }
        if !unsearched.is_empty() {
            parts.push(format!("{} for which upstream has not been read yet", count(unsearched.len(), "line")));
        }
        (!parts.is_empty()).then(|| parts.join(", and "))
    }

    fn patch_of(&self, mut proposals: Vec<&Proposal>) -> String {
        // The lines that take effect come first, in sections by risk. Those that are commented out follow, by kind.
        let risk_of = |proposal: &Proposal| proposal.kind.is_proposed().then_some(proposal.risk);
        let section = |proposals: &[&Proposal]| {
            let kind = proposals[0].kind;
            let entries: Vec<String> = match (self.is_whole, kind) {
                (true, Kind::Signer) => proposals.chunk_by(|a, b| a.group == b.group).map(signers).collect(),
                (true, Kind::Exception | Kind::Suspect) => {
                    vec![proposals.iter().map(|it| it.in_brief()).collect()]
                }
                _ => proposals.iter().map(|it| it.in_full()).collect(),
            };
            let risk = risk_of(proposals[0]).map(|risk| format!("[{risk}] ")).unwrap_or_default();
            format!("# {risk}{}\n\n{}", kind.heading(), entries.join("\n"))
        };
        proposals.sort_by_key(|it| (!it.kind.is_proposed(), risk_of(it), it.kind, &it.line));
        proposals
            .chunk_by(|a, b| (a.kind, risk_of(a)) == (b.kind, risk_of(b)))
            .map(section)
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// `12 files: 2 signers, 1 exception to review, 0 left denied. Lines by risk: …`
    pub fn summary(&self) -> String {
        let of = |kinds: &[Kind]| self.proposals.iter().filter(|proposal| kinds.contains(&proposal.kind)).count();
        let files = count(self.files, "file");
        let left = of(&[Kind::Suspect, Kind::NeverServed, Kind::Waiting, Kind::Blocked]);
        if self.proposals.is_empty() && self.unknown.is_empty() {
            return format!("The map already allows {files}.");
        }
        let signers = count(of(&[Kind::Signer]), "signer");
        let exceptions = count(of(&[Kind::Exception, Kind::Vulnerable]), "exception");
        let lines = |risk: Risk| self.proposals.iter().filter(|it| it.kind.is_proposed() && it.risk == risk).count();
        let risks = Risk::ALL.iter().map(|risk| format!("{} {risk}", lines(*risk))).collect::<Vec<_>>().join(", ");
        format!("{files}: {signers}, {exceptions} to review, {left} left denied. Lines by risk: {risks}.")
    }
}

impl Kind {
    pub fn heading(self) -> &'static str {
        match self {
            Self::Signer => "Signers. Anyone can choose any user ID: confirm each fingerprint with its project.",
            Self::Exception => "Exceptions. Nothing vouches for these files: review each.",
            Self::Vulnerable => "Waivers. Each accepts a known vulnerability: upgrade instead where you can.",
            Self::Suspect => "Left denied. Uncomment a line only after confirming its file by other means.",
            Self::Waiting => "Too new. Uncomment a line only for an urgent fix.",
            Self::Blocked => "Blocked by a deny line, or as malware. Clients that took these files still have them.",
            Self::NeverServed => "Only ever denied, so no build has had these. Uncomment a line to accept it.",
        }
    }
}

impl Proposal {
    fn in_full(&self) -> String {
        comments(self.notes()) + &self.entry()
    }

    fn in_brief(&self) -> String {
        self.grounds() + &self.entry()
    }

    fn entry(&self) -> String {
        match &self.line {
            Some(_) => self.lines().map(|line| self.entry_of(line)).collect(),
            None => self.entry_of(&self.files[0].artifact.to_string()),
        }
    }

    fn entry_of(&self, line: &str) -> String {
        let entry = match self.kind {
            Kind::Signer => format!("{line} # {}", self.remark()),
            Kind::Exception | Kind::Vulnerable => format!("{line} # REVIEW: {}", self.remark()),
            Kind::NeverServed => format!("# {line} # {}", self.remark()),
            Kind::Suspect | Kind::Waiting | Kind::Blocked => format!("# {line} # {}: {}", self.reason, self.cause),
        };
        format!("{}\n", entry.trim_end().trim_end_matches(" #"))
    }

    fn grounds(&self) -> String {
        comments(self.notes().into_iter().filter(|(topic, _)| matches!(topic, Topic::Warning | Topic::Corroboration)))
    }
}

/// The keys of one group, on one continued line.
fn signers(proposals: &[&Proposal]) -> String {
    let mut text: String = proposals.iter().map(|it| it.grounds()).collect();
    let _ = writeln!(text, "{} = \\", naming::group(&proposals[0].group));
    for (index, proposal) in proposals.iter().enumerate() {
        let joint = if index + 1 < proposals.len() { ", \\" } else { "   " };
        let key = proposal.signer.as_ref().map(|signer| signer.key.to_string()).unwrap_or_default();
        let reference = proposal.reference.as_ref().map_or("", |reference| match reference.names {
            0 => " (not in the reference map)",
            _ => " (in the reference map)",
        });
        let entry = format!("    {key}{joint} # {}{reference}", proposal.remark());
        let _ = writeln!(text, "{}", entry.trim_end().trim_end_matches('#').trim_end());
    }
    text
}

fn comments(notes: impl IntoIterator<Item = (Topic, String)>) -> String {
    notes.into_iter().map(|(topic, note)| format!("# {:18}{note}\n", format!("{}:", topic.heading()))).collect()
}
