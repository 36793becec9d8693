//! One item of a review. As JSON it is an item of the Pending API.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::maven::Coordinates;
use crate::pure::policy::{CheckedEvidence, Reason};

/// One line, or one file that no line would allow.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Proposal {
    pub kind: Kind,
    pub risk: Risk,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    /// The line that would block these files for good.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny_line: Option<String>,
    pub reason: Reason,
    pub cause: String,
    pub remedy: String,
    pub group: String,
    /// In the Pending review: when the first of its files was first denied, or else last asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    pub files: Vec<File>,
    pub clients: Vec<Client>,
    /// The clients that were given a file before, or in a trial.
    pub taken_by: BTreeSet<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<Signer>,
    /// The other keys that signed allowed files of the group, or that the map lists for these files.
    pub earlier_signers: Vec<Signer>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<Reference>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provenance: Option<Provenance>,
    pub warnings: Vec<String>,
    /// What speaks for the signer. A user ID never does, since anyone can choose it.
    pub corroborations: Vec<String>,
    /// Whether the signer is new to a group that has another. That is a warning unless something corroborates it.
    #[serde(skip)]
    pub is_newcomer: bool,
    /// A file with a good signature by the signer, from which its history can be looked for.
    #[serde(skip)]
    pub signed_file: Option<CheckedEvidence>,
    /// Allowed files of the group by other keys, the nearest first.
    #[serde(skip)]
    pub earlier_files: Vec<(String, Sha256)>,
}

vocabulary! {
    /// How much attention a proposal needs, the most first.
    Risk {
        /// It has a warning, or something speaks against its file.
        Suspicious = "suspicious",
        Unconfirmed = "unconfirmed",
        /// It has a corroboration and no warning.
        Corroborated = "corroborated",
    }
}

/// What the Sigstore bundles say about a new signer.
#[derive(Serialize)]
pub struct Provenance {
    /// Who made the bundle of the new signer's file, if it has one that verifies.
    pub now: Option<String>,
    /// The same for an earlier file.
    pub before: Option<String>,
    pub same: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Signer,
    /// Bytes that no signature vouches for.
    Exception,
    /// Commented out in the patch, because something speaks against the file.
    Suspect,
    /// Commented out in the patch, because no build has ever been served the file.
    NeverServed,
    /// Commented out in the patch, because the file will pass once its cooling-off ends.
    Waiting,
    /// The file is blocked by a `deny` line, so there is nothing to approve.
    Blocked,
}

#[derive(Serialize)]
pub struct File {
    pub artifact: Coordinates,
    pub path: String,
    pub sha256: Sha256,
}

#[derive(Serialize)]
pub struct Client {
    pub client: String,
    pub last: Time,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Signer {
    pub key: Fingerprint,
    pub user_ids: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub age_days: Option<i64>,
    /// The left sides of the lines that list the key.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub trusted_for: Vec<String>,
}

#[derive(Serialize)]
pub struct Reference {
    /// How many of the files the reference map accepts by their key or digest, or by an exception.
    pub names: usize,
    /// A line of the reference map that accepts one, or else one that matches them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
}

impl Kind {
    /// Whether the line is in the patch, and not only a comment in it.
    pub fn is_proposed(self) -> bool {
        self <= Self::Exception
    }

    /// Whether a person has yet to decide. A wait ends by itself, and a `deny` line is a decision.
    pub fn awaits_a_decision(self) -> bool {
        !matches!(self, Self::Waiting | Self::Blocked)
    }
}

impl Proposal {
    /// Sets the risk, once every corroboration is in.
    pub(super) fn assess(&mut self) {
        let same_source = self.provenance.iter().filter(|it| it.same && self.signed_file.is_some());
        let repository = same_source.filter_map(|it| it.now.as_ref());
        self.corroborations
            .extend(repository.map(|it| format!("its Sigstore bundle is from {it}, like earlier releases")));
        if self.is_newcomer && self.corroborations.is_empty() {
            self.warnings
                .insert(0, format!("{} has another signer, and nothing corroborates this new one", self.group));
        }
        self.risk = match (&self.warnings[..], &self.corroborations[..]) {
            ([], []) if self.kind != Kind::Suspect => Risk::Unconfirmed,
            ([], [_, ..]) => Risk::Corroborated,
            _ => Risk::Suspicious,
        };
    }
}
