//! Puts a verdict into words: the cause of a denial, and the keys map lines or other steps that would lift it.

use crate::pure::advisories::Hit;
use std::collections::BTreeSet;

use super::{
    AcceptedBy, AgeNote, ExpiredLine, Finding, JudgedAge, Outcome, Reason, Remedy, Shortfall, SignedRelease, Verdict,
    Warning,
};
use crate::pure::base::text::{printable, shell_word};
use crate::pure::keysmap::{Digest, Value, naming};
use crate::pure::maven::{Artifact, Coordinates};
use crate::pure::pgp::Status;
use crate::pure::sigstore::{Attestation, Identity};

/// Which values a suggested line may use: all of sealgate's, or only those that pgpverify-maven-plugin reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Ours,
    /// pgpverify-maven-plugin has no digests and no classifiers.
    Plugin,
}

/// The most advisories that a cause names. A waiver names all.
const MAX_NAMED: usize = 3;

impl AgeNote {
    fn cause(self) -> &'static str {
        match self {
            Self::NoDate => {
                "upstream gives no date for it (Last-Modified), and its age runs from when the gate first saw it"
            }
            Self::UnreadableDate => {
                "upstream's Last-Modified header is unreadable, and its age runs from when the gate first saw it"
            }
            Self::CurrentDate => "upstream's Last-Modified was the time of the request, which counts as no date",
            Self::SeenAbsent => "its age runs from when the gate last saw upstream without these bytes",
        }
    }
}

impl SignedRelease {
    /// Safe to print.
    pub fn describe(&self) -> String {
        let name = Artifact::from_path(&self.path).map_or_else(|| self.path.clone(), |it| it.coordinates.to_string());
        let note = self.age_note.map(|note| format!(" ({})", note.cause())).unwrap_or_default();
        printable(&format!("it signed {name} of {}{note}", self.time.format("%Y-%m-%d"))).into_owned()
    }
}

impl Shortfall {
    fn describe(&self) -> String {
        match self {
            Self::TooShort { since, until } => format!("until {} UTC: {}", until.plain(), since.describe()),
            Self::Revoked => "because it is revoked".into(),
            Self::NoRelease => "because no release by it was found there".into(),
        }
    }
}

impl Verdict {
    /// Why the decision is what it is. Safe to print, and free of user IDs, which anyone can choose.
    pub fn cause(&self) -> String {
        let cause = match &self.outcome {
            Outcome::Findings(findings) => findings.first().map_or_else(|| self.why_allowed(), |it| self.cause_of(it)),
            Outcome::Outage(outage) => outage.message.clone(),
            Outcome::NotFound(hint) => hint.clone(),
        };
        let expired = self.expired.as_ref().map(|ExpiredLine { rule, line, at }| {
            format!("; the line at {rule} expired on {} UTC ({line})", at.plain())
        });
        printable(&(cause + &expired.unwrap_or_default())).into_owned()
    }

    fn why_allowed(&self) -> String {
        let key = self.check.signer().map(ToString::to_string).unwrap_or_default();
        match (&self.accepted_by, self.exception()) {
            (Some(AcceptedBy::Digest), _) => "the keys map has its digest".into(),
            (Some(AcceptedBy::Age), _) => self.why_old_enough(),
            (_, Some(exception)) => format!("the keys map has an exception for it ({exception})"),
            (Some(AcceptedBy::Identity), _) => format!("its Sigstore bundle is {}", self.bundle()),
            (Some(AcceptedBy::History(since)), _) => {
                format!("signed by {key}, which is established: {}", since.describe())
            }
            (Some(AcceptedBy::Signature) | None, _) => format!("signed by {key}"),
        }
    }

    fn why_old_enough(&self) -> String {
        let signature = match self.check.signer() {
            Some(key) if self.check.status == Status::Valid => format!("signed by {key}"),
            Some(key) => format!("its key {key} cannot be found"),
            None => "it has no signature".into(),
        };
        let since = self.age.map(|judged| judged.age.since.format("%Y-%m-%d")).unwrap_or_default();
        format!("{signature}, and it is old: upstream has had it since {since}")
    }

    /// Says why an `old` line does not accept the file yet, as the end of a sentence. Empty if no such line applies.
    fn not_old_yet(&self) -> String {
        let Some(JudgedAge { age, old_at }) = self.age else { return String::new() };
        let note = age.age_note.map(|note| format!(" ({})", note.cause())).unwrap_or_default();
        format!(", and it does not count as old until {}{note}", old_at.format("%Y-%m-%d"))
    }

    fn bundle(&self) -> String {
        self.sigstore.as_ref().map(Attestation::describe).unwrap_or_default()
    }

    fn cause_of(&self, finding: &Finding) -> String {
        match finding {
            Finding::DeniedByMap { rule, comment: None } => format!("the keys map denies it at {rule}"),
            Finding::DeniedByMap { rule, comment: Some(why) } => format!("the keys map denies it at {rule}: {why}"),
            Finding::Malware { advisories } => format!("it is known malware: {}", named(advisories)),
            Finding::Vulnerable { rule, advisories, .. } => {
                format!("it is affected by {}, which the keys map blocks at {rule}", named(advisories))
            }
            Finding::ContentChanged { has_bad_signature: true } => {
                "its bytes differ from those first served at this path, and give a bad signature".into()
            }
            Finding::ContentChanged { .. } => "its bytes differ from those first served at this path".into(),
            Finding::DigestMismatch { rule } => format!("its digest is not the one at {rule}"),
            Finding::KeyRevoked { key, why, signed_before: false } => {
                format!("signed by {key}, which is revoked ({why})")
            }
            Finding::KeyRevoked { key, why, .. } => {
                format!("signed by {key}, which its owner has revoked since ({why}){}", self.not_old_yet())
            }
            Finding::WeakSignature { key, weaknesses } => {
                let names = Vec::from_iter(weaknesses.iter().map(|warning| warning.name()));
                format!("the signature by {key} is weak ({})", names.join(", "))
            }
            Finding::KeyExpired { key, weaknesses } if weaknesses.contains(&Warning::SignedAfterExpiry) => {
                format!("signed by {key} after it expired")
            }
            Finding::KeyExpired { key, .. } => format!("signed by {key}, which has expired"),
            Finding::KeyNotAllowed { key } => format!("signed by {key}, which the keys map does not allow for it"),
            Finding::KeyNotEstablished { key, history } => {
                let group = &self.artifact.group;
                format!("signed by {key}, which is not established for the group {group} {}", history.describe())
            }
            Finding::NotInMap { key } => format!("signed by {key}, but no line of the keys map matches it"),
            Finding::BadSignature { key } => {
                format!("the signature by {key} does not match the file, which may have been altered")
            }
            Finding::UnreadableSignature { error } => format!("its signature cannot be read: {error}"),
            Finding::KeyNotFound { key } => {
                format!("signed by {key}, which no keyring or key server has{}", self.not_old_yet())
            }
            Finding::TooNew { until, note } => {
                let note = note.map(|note| format!(", because {}", note.cause())).unwrap_or_default();
                format!("it is younger than policy.min_age until {} UTC{note}", until.plain())
            }
            Finding::IdentityNotAllowed { .. } => {
                format!("its Sigstore bundle is {}, which the keys map does not allow for it", self.bundle())
            }
            Finding::BadBundle { .. } | Finding::UnsupportedBundle { .. } | Finding::UnknownSigstoreRoot { .. } => {
                format!("its Sigstore bundle {}", self.bundle())
            }
            Finding::WrongVersion { stated } => {
                format!(
                    "the file itself says that it is version {stated}, so an earlier release may be posing as this one"
                )
            }
            Finding::NoSignature => format!("it has no signature{}", self.not_old_yet()),
            Finding::ChecksumMismatch => "it does not match the checksum that upstream publishes".into(),
        }
    }

    /// The narrowest keys map line that lifts the gravest finding, if one can. An exception names the bytes.
    pub fn remedy_line(&self) -> Option<String> {
        self.line_in(Dialect::Ours)
    }

    pub fn line_in(&self, dialect: Dialect) -> Option<String> {
        self.line_for(self.finding()?, dialect)
    }

    fn line_for(&self, finding: &Finding, dialect: Dialect) -> Option<String> {
        let digest = Digest::Sha256(self.sha256?);
        let is_ours = dialect == Dialect::Ours;
        let (left_side, values) = match finding.remedy() {
            Remedy::TrustKey(key) => (naming::artifact(&self.artifact), vec![Value::Key(key.clone())]),
            Remedy::TrustIdentity(author) if is_ours => {
                (naming::artifact(&self.artifact), vec![Value::Sigstore(Box::new(Identity::of(author)))])
            }
            Remedy::Wait(_) if is_ours => (naming::release(&self.artifact), vec![Value::NoWait]),
            Remedy::Upgrade(advisories, _) if is_ours => (
                naming::release(&self.artifact),
                advisories.iter().map(|it| Value::Waive(it.id.as_str().into())).collect(),
            ),
            Remedy::AcceptUnsigned
            | Remedy::AcceptBytes
            | Remedy::ImportKey
            | Remedy::Confirm
            | Remedy::Tolerate(_) => {
                return self.exception_line(digest, dialect);
            }
            Remedy::TrustIdentity(_)
            | Remedy::Wait(_)
            | Remedy::Upgrade(..)
            | Remedy::UpdateSigstoreRoot
            | Remedy::UseAnotherVersion
            | Remedy::Purge
            | Remedy::FixUpstream => return None,
        };
        let joined = |limit: &str| Vec::from_iter(values.iter().map(|value| format!("{value}{limit}"))).join(", ");
        if naming::is_exact(&self.artifact) {
            return Some(format!("{left_side} = {}", joined("")));
        }
        // The artifact's name can be written only as a wildcard, so the value is limited to this file's bytes.
        is_ours.then(|| format!("{} = {}", naming::file(&self.artifact), joined(&format!("@{digest}"))))
    }

    fn exception_line(&self, digest: Digest, dialect: Dialect) -> Option<String> {
        let value = match self.check.status {
            Status::Error => return None,
            Status::Invalid | Status::Unreadable => Value::BadSig,
            status if status == Status::KeyRevoked || self.check.is_voided() => {
                Value::Revoked(self.check.signer()?.clone())
            }
            _ if dialect == Dialect::Ours => Value::Digest(digest.clone()),
            Status::Unsigned => Value::NoSig,
            Status::KeyNotFound => Value::NoKey,
            _ => return None,
        };
        Some(match dialect {
            Dialect::Ours if value.digest().is_some() => format!("{} = {value}", naming::file(&self.artifact)),
            Dialect::Ours => format!("{} = {value}@{digest}", naming::file(&self.artifact)),
            Dialect::Plugin => {
                format!("{} = {value}", naming::file(&Coordinates { classifier: None, ..self.artifact.clone() }))
            }
        })
    }

    /// What to do about a denial. It ends with the line to paste, if there is one, and names any other that is needed.
    pub fn remedy(&self) -> Option<String> {
        self.remedy_by(|_| None)
    }

    /// Like [`Self::remedy`], but names `command` as the way to add the line.
    pub fn remedy_with(&self, command: &str) -> Option<String> {
        let name = self.artifact.to_string();
        let target = if name.parse::<Artifact>().is_ok_and(|it| it.path() == self.path) { &name } else { &self.path };
        self.remedy_by(|finding| {
            let force = match finding.remedy() {
                Remedy::Wait(_) => " --no-wait",
                Remedy::Confirm => " --confirmed",
                _ => "",
            };
            Some(format!("{command}{force} {}", shell_word(target)))
        })
    }

    /// The other findings that the gravest one's line leaves in place, each with its own line. A line that accepts the
    /// file lifts everything but a wait and an advisory, and the lines for those lift nothing else.
    pub fn further_lines(&self) -> Vec<(&Finding, String)> {
        if self.remedy_line().is_none() {
            return Vec::new();
        }
        let mut lifted = BTreeSet::new();
        let needs_own_line = |finding: &&Finding| {
            lifted.insert(matches!(finding.remedy(), Remedy::Wait(_) | Remedy::Upgrade(..)).then(|| finding.reason()))
        };
        let further = self.findings().iter().filter(needs_own_line).skip(1);
        further.filter_map(|finding| Some((finding, self.line_for(finding, Dialect::Ours)?))).collect()
    }

    /// `command` gives the command that adds a finding's line, if the line is not to be pasted.
    fn remedy_by(&self, command: impl Fn(&Finding) -> Option<String>) -> Option<String> {
        let line = self.remedy_line().unwrap_or_default();
        let adding = match command(self.finding()?) {
            Some(command) => format!("run `{command}` to add to the keys map"),
            None => "add to the keys map".to_owned(),
        };
        let further = ["second", "third"].iter().zip(self.further_lines()).map(|(nth, (finding, line))| {
            let how = command(finding).map(|command| format!(", which `{command}` adds")).unwrap_or_default();
            let fix = if let Remedy::Upgrade(_, Some(fixed)) = finding.remedy() {
                format!("version {} or ", printable(fixed))
            } else {
                String::new()
            };
            format!("A {nth} cause: {}. That needs {fix}the line `{line}`{how}. ", printable(&self.cause_of(finding)))
        });
        let remedy = match self.finding()?.remedy() {
            Remedy::TrustKey(_) | Remedy::TrustIdentity(_) => format!("If you trust this signer, {adding}: {line}"),
            Remedy::AcceptUnsigned => format!("To accept these bytes unsigned, {adding}: {line}"),
            Remedy::AcceptBytes => format!("To accept these bytes, {adding}: {line}"),
            Remedy::ImportKey => {
                format!("Import the key with `sealgate keys import`; or, for these bytes alone, {adding}: {line}")
            }
            Remedy::Confirm => format!("Only if you have confirmed the file by other means, {adding}: {line}"),
            Remedy::Tolerate(weaknesses) => {
                let names = weaknesses.iter().filter_map(|warning| warning.setting());
                let settings = Vec::from_iter(names.map(|name| format!("policy.{name} = true")));
                format!("It needs the setting {}; or, for these bytes alone, {adding}: {line}", settings.join(" and "))
            }
            Remedy::Wait(note) => {
                // With no dates from upstream, an older version would wait just as long.
                let advice = match note {
                    None | Some(AgeNote::SeenAbsent) => "Wait, or use an older version",
                    Some(_) => "Wait, or set min_age = \"0s\" for this upstream",
                };
                let group = naming::group_release(&self.artifact);
                format!(
                    "{advice}. The line `{group} = noWait` lifts the wait for every module of this version; for an \
                     urgent fix of this one, {adding}: {line}"
                )
            }
            Remedy::Upgrade(_, Some(fixed)) => {
                format!(
                    "The lowest version with a fix is {}. To accept the risk instead, {adding}: {line}",
                    printable(fixed)
                )
            }
            Remedy::Upgrade(_, None) => {
                format!("No version is known to fix that. To accept the risk, {adding}: {line}")
            }
            Remedy::UseAnotherVersion if self.reason() == Some(Reason::Malware) => {
                "Use another version, and have every machine that has run this one checked".into()
            }
            Remedy::UpdateSigstoreRoot => {
                "Update the trusted root: set policy.sigstore_root to a current trusted_root.json, or upgrade sealgate"
                    .into()
            }
            Remedy::UseAnotherVersion => "Use another version; no other line of the keys map can allow it".into(),
            Remedy::Purge => {
                format!(
                    "No keys map line allows it; if the change is genuine, run: sealgate cache purge {}",
                    shell_word(&self.path)
                )
            }
            Remedy::FixUpstream => "No keys map line allows it; the file or its checksum must be fixed upstream".into(),
        };
        Some(further.collect::<String>() + &remedy)
    }
}

fn named(advisories: &[Hit]) -> String {
    let names = Vec::from_iter(advisories.iter().take(MAX_NAMED).map(Hit::name)).join(", ");
    match advisories.len().saturating_sub(MAX_NAMED) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}
