//! One item of a review. As JSON it is an item of the Pending API.

use std::collections::BTreeSet;

use serde::{Serialize, Serializer};

use super::facts::{KeyOwner, Teams};
use crate::pure::advisories::Hit;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::naming;
use crate::pure::maven::Coordinates;
use crate::pure::pgp::Status;
use crate::pure::policy::{CheckedEvidence, Finding, Reason, Verdict};

/// One line, the lines for the bytes of one release, or one file that no line would allow.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Proposal {
    pub kind: Kind,
    pub risk: Risk,
    /// For a release, one line for each file, with line breaks between.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    /// The line that would block these files for good.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny_line: Option<String>,
    /// For a key that a `deny` line names elsewhere: the line that would block it in every group.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny_key_line: Option<String>,
    /// For a new key whose file has a bundle from the repository of earlier ones: the line that trusts that repository.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sigstore_line: Option<String>,
    pub reason: Reason,
    pub cause: String,
    pub remedy: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub advisories: Vec<Hit>,
    pub group: String,
    /// In the Pending review: when the first of its files was first denied, or else last asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// In a whole new map, only the first few.
    pub files: Vec<File>,
    pub file_count: usize,
    pub clients: Vec<Client>,
    /// The teams that have asked for the files, and are denied them.
    #[serde(serialize_with = "named_teams")]
    pub teams: Teams,
    /// The clients that were given a file before, or in a trial.
    pub taken_by: BTreeSet<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<Signer>,
    /// The other keys that the map trusts in the group, or that signed there first.
    pub earlier_signers: Vec<Signer>,
    /// The same for Sigstore identities.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub earlier_identities: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<Reference>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provenance: Option<Provenance>,
    pub warnings: Vec<String>,
    /// What speaks for the signer. A user ID never does, since anyone can choose it.
    pub corroborations: Vec<String>,
    /// Whether it gathers files that each need a line: those of one release, or of one revoked key.
    #[serde(skip)]
    pub gathers_files: bool,
    /// Whether the signer is new to a group that has another. That is a warning unless something corroborates it.
    #[serde(skip)]
    pub is_newcomer: bool,
    #[serde(skip)]
    pub has_good_signature: bool,
    #[serde(skip)]
    pub is_established: bool,
    /// Upstream has yet to be asked who has signed before, so a warning may be missing.
    #[serde(skip)]
    pub is_unsearched: bool,
    /// Someone has set a limit that its line would lift, such as a team, a date or a `block:`. Only a person adds such
    /// a line.
    #[serde(skip)]
    pub lifts_a_limit: bool,
    /// Whether one of the files was ever served, even if its records have been pruned.
    #[serde(skip)]
    pub was_served: bool,
    /// The latest of upstream's dates for the files.
    #[serde(skip)]
    pub released: Option<Time>,
    /// When the first file's wait ends, if it is waiting.
    #[serde(skip)]
    pub passes_at: Option<Time>,
    /// Whether the line trusts the key of a good signature.
    #[serde(skip)]
    pub trusts_key: bool,
    /// For an item about who has signed: a file from which the group's history can be looked for.
    #[serde(skip)]
    pub search_from: Option<Box<CheckedEvidence>>,
    /// Allowed files of the group by other keys, the nearest first.
    #[serde(skip)]
    pub earlier_files: Vec<(String, Sha256)>,
}

fn named_teams<S: Serializer>(teams: &Teams, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(teams.iter().flatten())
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
    /// A `block:` line stops the release, and the line waives its advisories.
    Vulnerable,
    /// Commented out in the patch, because something speaks against the file.
    Suspect,
    /// Commented out in the patch, because no build has ever been served the file.
    NeverServed,
    /// Commented out in the patch, because the file will pass once its cooling-off ends.
    Waiting,
    /// The file is blocked by a `deny` line or as malware, so there is nothing to approve.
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

#[derive(Default, Serialize)]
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
        self <= Self::Vulnerable
    }

    /// Whether a person has yet to decide. A wait ends by itself, and a `deny` line is a decision.
    pub fn awaits_a_decision(self) -> bool {
        !matches!(self, Self::Waiting | Self::Blocked)
    }
}

impl Signer {
    pub(super) fn new(owner: &KeyOwner, now: Time) -> Self {
        Self {
            key: owner.fingerprint.clone(),
            user_ids: owner.user_ids.clone(),
            created: owner.created,
            age_days: owner.created.map(|created| (now.0 - created.0).max(0) / 86_400_000),
            trusted_for: Vec::new(),
        }
    }
}

impl File {
    pub(super) fn of(verdict: &Verdict, sha256: Sha256) -> Self {
        Self { artifact: verdict.artifact.clone(), path: verdict.path.clone(), sha256 }
    }
}

impl Reference {
    /// Counts the reference map's verdict on one more file.
    pub(super) fn add(&mut self, verdict: Verdict) {
        let is_allowed = verdict.is_allowed();
        if self.rule.is_none() || (is_allowed && self.names == 0) {
            self.rule = verdict.rule;
        }
        self.names += usize::from(is_allowed);
    }
}

impl Proposal {
    /// The proposal for a first denial, with no file and no line yet.
    pub(super) fn new(kind: Kind, verdict: &Verdict, finding: &Finding) -> Self {
        let artifact = &verdict.artifact;
        let revoked =
            if let Finding::KeyRevoked { key, signed_before: false, .. } = finding { Some(key) } else { None };
        let deny_line = match verdict.untrusted_key().or(revoked) {
            _ if kind == Kind::Blocked => None,
            Some(key) => Some(format!("{} = deny:{key}", naming::group(&artifact.group))),
            None => naming::is_exact(artifact).then(|| format!("{} = deny", naming::release(artifact))),
        };
        Self {
            kind,
            risk: Risk::Unconfirmed,
            line: None,
            deny_line,
            deny_key_line: None,
            sigstore_line: None,
            reason: finding.reason(),
            cause: verdict.cause(),
            remedy: verdict.remedy().unwrap_or_default(),
            advisories: finding.advisories().to_vec(),
            group: artifact.group.clone(),
            since: None,
            files: Vec::new(),
            file_count: 0,
            clients: Vec::new(),
            teams: Teams::new(),
            taken_by: BTreeSet::new(),
            signer: None,
            earlier_signers: Vec::new(),
            earlier_identities: Vec::new(),
            reference: None,
            provenance: None,
            warnings: Vec::new(),
            corroborations: Vec::new(),
            gathers_files: false,
            is_newcomer: false,
            has_good_signature: verdict.check.status == Status::Valid,
            is_established: false,
            is_unsearched: false,
            lifts_a_limit: false,
            was_served: false,
            released: None,
            passes_at: finding.passes_at(),
            trusts_key: verdict.untrusted_key().is_some(),
            search_from: None,
            earlier_files: Vec::new(),
        }
    }

    pub(super) fn add_line(&mut self, line: Option<String>) {
        let Some(line) = line.filter(|line| self.lines().all(|known| known != line)) else { return };
        self.line = Some(self.line.take().map(|known| known + "\n").unwrap_or_default() + &line);
    }

    pub fn lines(&self) -> impl Iterator<Item = &str> {
        self.line.iter().flat_map(|lines| lines.lines())
    }

    pub(super) fn warn(&mut self, warning: &str) {
        if !self.warnings.iter().any(|known| known == warning) {
            self.warnings.push(warning.into());
        }
    }

    /// Whether its signer's wait has ended, so that it lacks only upstream's word that the release is still there.
    pub fn has_waited(&self, now: Time) -> bool {
        self.passes_at.is_some_and(|time| time <= now)
    }

    /// The key that its line would trust.
    pub fn new_key(&self) -> Option<&Fingerprint> {
        if self.trusts_key { self.signer.as_ref().map(|signer| &signer.key) } else { None }
    }

    /// Whether its line can be taken without a closer look.
    pub fn is_plain(&self) -> bool {
        self.kind.is_proposed() && self.risk != Risk::Suspicious && !self.is_unsearched && !self.lifts_a_limit
    }

    /// Whether a person must say that they have confirmed it by other means.
    pub fn needs_confirming(&self) -> bool {
        !self.kind.is_proposed() || self.risk == Risk::Suspicious
    }

    /// Whether clients have a file that a `deny` line, a revocation or another grave finding now blocks.
    pub(super) fn is_blocked_and_taken(&self) -> bool {
        self.was_served && matches!(self.kind, Kind::Blocked | Kind::Suspect)
    }

    /// Sets the risk, once every corroboration is in.
    pub(super) fn assess(&mut self) {
        // Anyone can copy a bundle, so it speaks for its repository, and never for an OpenPGP key.
        if let Some(Provenance { same: true, now: Some(repository), .. }) = &self.provenance {
            if self.reason == Reason::IdentityNotAllowed {
                self.corroborations.push(format!("its Sigstore bundle is from {repository}, like earlier releases"));
            } else if let Some(file) = self.files.first().filter(|file| naming::is_exact(&file.artifact)) {
                self.sigstore_line = Some(format!("{} = sigstore:{repository}", naming::artifact(&file.artifact)));
            }
        }
        if self.is_newcomer && self.corroborations.is_empty() {
            self.warnings
                .insert(0, format!("{} has another signer, and nothing corroborates this new one", self.group));
        }
        self.risk = match (&self.warnings[..], &self.corroborations[..]) {
            ([], []) if self.kind != Kind::Suspect => Risk::Unconfirmed,
            ([], [_, ..]) if self.lifts_a_limit => Risk::Unconfirmed,
            ([], [_, ..]) => Risk::Corroborated,
            _ => Risk::Suspicious,
        };
    }
}
