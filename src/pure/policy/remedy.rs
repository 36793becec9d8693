//! Puts a verdict into words: the cause of a denial, and the keys map line or other step that would lift it.

use super::{AgeNote, CheckedEvidence, Reason, SignedRelease, Verdict, Warning};
use crate::pure::base::outage::Outage;
use crate::pure::base::text::{printable, shell_word};
use crate::pure::keysmap::{Digest, Value, naming};
use crate::pure::maven::{Artifact, Coordinates};
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::sigstore::{Attestation, Identity};

/// Which values a suggested line may use: all of sealgate's, or only those that pgpverify-maven-plugin reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Ours,
    /// pgpverify-maven-plugin has no digests and no classifiers.
    Plugin,
}

impl Reason {
    pub fn title(self) -> &'static str {
        match self {
            Self::DeniedByMap => "The keys map denies the file",
            Self::ContentChanged => "The release has changed",
            Self::DigestMismatch => "The file is not the one that the keys map names",
            Self::KeyRevoked => "The signing key is revoked",
            Self::WeakSignature => "The signature is too weak",
            Self::KeyExpired => "The signing key has expired",
            Self::KeyNotAllowed => "The signer is not allowed",
            Self::KeyNotEstablished => "The signer is new to this group",
            Self::NotInMap => "The artifact is not in the keys map",
            Self::BadSignature => "The signature does not match the file",
            Self::UnreadableSignature => "The signature cannot be read",
            Self::KeyNotFound => "The signing key cannot be found",
            Self::NoSignature => "The file is not signed",
            Self::ChecksumMismatch => "The checksum does not match the file",
            Self::IdentityNotAllowed => "The Sigstore identity is not allowed",
            Self::BadBundle => "The Sigstore bundle does not verify",
            Self::UnsupportedBundle => "The Sigstore bundle is of an unsupported kind",
            Self::UnknownSigstoreRoot => "The Sigstore trusted root may be out of date",
            Self::WrongVersion => "The file is an earlier release than its path says",
            Self::TooNew => "The release is too new",
            Self::TooLarge => "The file is over a size limit",
            Self::NotFound => "There is no such file",
            Self::Outage => "The file cannot be checked right now",
        }
    }
}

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

impl Verdict {
    /// The result for a file in whose place upstream seems to have sent a notice. That is an outage, not a denial.
    pub(super) fn on_notice(evidence: &CheckedEvidence, status: Status) -> Self {
        let Coordinates { extension, .. } = &evidence.artifact.coordinates;
        let value = if matches!(status, Status::Invalid | Status::Unreadable) { "badSig@" } else { "" };
        let message = format!(
            "upstream's answer for {} is empty or a notice, not a .{extension} file (if it is genuine, this line \
             accepts it: {} = {value}sha256:{})",
            evidence.artifact.coordinates,
            naming::file(&evidence.artifact.coordinates),
            evidence.sha256
        );
        Self::undecided(&evidence.artifact, SignatureCheck::outage(Outage::new(message)))
    }

    /// Why the decision is what it is. Safe to print, and free of user IDs, which anyone can choose.
    pub fn cause(&self) -> String {
        let key = self.check.signer().map(ToString::to_string).unwrap_or_default();
        let error = printable(self.check.error_message.as_deref().unwrap_or_default());
        let bundle = printable(&self.sigstore.as_ref().map(Attestation::describe).unwrap_or_default()).into_owned();
        let Some(reason) = self.reason else {
            return match self.exception() {
                Some(_) if self.by_digest => "the keys map has its digest".into(),
                Some(exception) => format!("the keys map has an exception for it ({exception})"),
                None if self.by_identity => format!("its Sigstore bundle is {bundle}"),
                None => match &self.signer_since {
                    Some(since) => format!("signed by {key}, which is established: {}", since.describe()),
                    None => format!("signed by {key}"),
                },
            };
        };
        match reason {
            Reason::DeniedByMap => {
                let why = self.comment.as_ref().map(|comment| format!(": {comment}")).unwrap_or_default();
                printable(&format!("the keys map denies it at {}{why}", self.rule.as_deref().unwrap_or_default()))
                    .into()
            }
            Reason::ContentChanged if self.check.status == Status::Invalid => {
                "its bytes differ from those first served at this path, and give a bad signature".into()
            }
            Reason::ContentChanged => "its bytes differ from those first served at this path".into(),
            Reason::DigestMismatch => {
                format!("its digest is not the one at {}", printable(self.rule.as_deref().unwrap_or_default()))
            }
            Reason::KeyRevoked => {
                let why = self.check.revocation.as_ref().map(|revocation| revocation.reason_as_string.to_lowercase());
                format!("signed by {key}, which is revoked ({})", printable(&why.unwrap_or_default()))
            }
            Reason::WeakSignature => {
                let weaknesses: Vec<_> = self.weaknesses().map(|(warning, _)| warning.name()).collect();
                format!("the signature by {key} is weak ({})", weaknesses.join(", "))
            }
            Reason::KeyExpired if self.warnings.contains(&Warning::SignedAfterExpiry) => {
                format!("signed by {key} after it expired")
            }
            Reason::KeyExpired => format!("signed by {key}, which has expired"),
            Reason::KeyNotAllowed => format!("signed by {key}, which the keys map does not allow for it"),
            Reason::KeyNotEstablished => {
                let why = match self.signer_since.as_ref().zip(self.passes_at) {
                    Some((since, time)) => format!("until {} UTC: {}", time.plain(), since.describe()),
                    None if self.check.revocation.is_some() => "because it is revoked".into(),
                    None => "because no release by it was found there".into(),
                };
                format!("signed by {key}, which is not established for the group {} {why}", self.artifact.group)
            }
            Reason::NotInMap => format!("signed by {key}, but no line of the keys map matches it"),
            Reason::BadSignature => {
                format!("the signature by {key} does not match the file, which may have been altered")
            }
            Reason::UnreadableSignature => format!("its signature cannot be read: {error}"),
            Reason::KeyNotFound => format!("signed by {key}, which no keyring or key server has"),
            Reason::TooNew => {
                let note = self.age_note.map(|note| format!(", because {}", note.cause())).unwrap_or_default();
                format!(
                    "it is younger than policy.min_age until {} UTC{note}",
                    self.passes_at.unwrap_or_default().plain()
                )
            }
            Reason::IdentityNotAllowed => {
                format!("its Sigstore bundle is {bundle}, which the keys map does not allow for it")
            }
            Reason::BadBundle | Reason::UnsupportedBundle | Reason::UnknownSigstoreRoot => {
                format!("its Sigstore bundle {bundle}")
            }
            Reason::WrongVersion => format!(
                "the file itself says that it is version {}, so an earlier release may be posing as this one",
                printable(self.stated_version.as_deref().unwrap_or_default())
            ),
            Reason::NoSignature => "it has no signature".into(),
            Reason::ChecksumMismatch => "it does not match the checksum that upstream publishes".into(),
            Reason::TooLarge | Reason::Outage | Reason::NotFound => error.into_owned(),
        }
    }

    /// The narrowest keys map line that accepts this file, if one can. An exception names the bytes.
    pub fn remedy_line(&self) -> Option<String> {
        self.line_in(Dialect::Ours)
    }

    pub fn line_in(&self, dialect: Dialect) -> Option<String> {
        let (check, digest) = (&self.check, Digest::Sha256(self.sha256?));
        // Where the artifact's name can be written only as a wildcard, the value is limited to this file's bytes.
        let for_artifact = |left_side: String, value: Value| match naming::is_exact(&self.artifact) {
            true => Some(format!("{left_side} = {value}")),
            false => (dialect == Dialect::Ours).then(|| format!("{} = {value}@{digest}", naming::file(&self.artifact))),
        };
        let value = match (self.reason?, check.status) {
            (Reason::IdentityNotAllowed, _) => {
                let value = Value::Sigstore(Box::new(Identity::of(self.sigstore.as_ref()?.author()?)));
                return for_artifact(naming::artifact(&self.artifact), value).filter(|_| dialect == Dialect::Ours);
            }
            (Reason::TooNew, _) => {
                return for_artifact(naming::release(&self.artifact), Value::NoWait)
                    .filter(|_| dialect == Dialect::Ours);
            }
            (
                Reason::DeniedByMap | Reason::ContentChanged | Reason::ChecksumMismatch | Reason::UnknownSigstoreRoot,
                _,
            )
            | (_, Status::Error) => {
                return None;
            }
            (Reason::KeyNotAllowed | Reason::KeyNotEstablished | Reason::NotInMap, _) => {
                return for_artifact(naming::artifact(&self.artifact), Value::Key(check.signer()?.clone()));
            }
            (_, Status::Invalid | Status::Unreadable) => Value::BadSig,
            (_, status) if status == Status::KeyRevoked || check.is_voided() => Value::Revoked(check.signer()?.clone()),
            _ if dialect == Dialect::Ours => Value::Digest(digest.clone()),
            (_, Status::Unsigned) => Value::NoSig,
            (_, Status::KeyNotFound) => Value::NoKey,
            _ => return None,
        };
        let is_exact = dialect == Dialect::Ours && value.digest().is_none();
        let value = if is_exact { Value::Only(Box::new(value), Box::new(digest)) } else { value };
        let classifier = self.artifact.classifier.clone().filter(|_| dialect == Dialect::Ours);
        Some(format!("{} = {value}", naming::file(&Coordinates { classifier, ..self.artifact.clone() })))
    }

    /// What to do about a denial. It ends with the line to paste, if there is one.
    pub fn remedy(&self) -> Option<String> {
        self.remedy_by("add to the keys map")
    }

    /// Like [`Self::remedy`], but names `command` as the way to add the line.
    pub fn remedy_with(&self, command: &str) -> Option<String> {
        let name = self.artifact.to_string();
        let target = if name.parse::<Artifact>().is_ok_and(|it| it.path() == self.path) { &name } else { &self.path };
        let force = match self.reason? {
            Reason::TooNew => " --no-wait",
            reason if reason.needs_confirming() => " --confirmed",
            _ => "",
        };
        self.remedy_by(&format!("run `{command}{force} {}` to add to the keys map", shell_word(target)))
    }

    fn remedy_by(&self, adding: &str) -> Option<String> {
        let line = self.remedy_line().unwrap_or_default();
        Some(match self.reason? {
            Reason::KeyNotAllowed | Reason::KeyNotEstablished | Reason::NotInMap | Reason::IdentityNotAllowed => {
                format!("If you trust this signer, {adding}: {line}")
            }
            Reason::NoSignature => format!("To accept these bytes unsigned, {adding}: {line}"),
            Reason::KeyNotFound => {
                format!("Import the key with `sealgate keys import`; or, for these bytes alone, {adding}: {line}")
            }
            Reason::BadSignature
            | Reason::UnreadableSignature
            | Reason::KeyRevoked
            | Reason::DigestMismatch
            | Reason::WrongVersion
            | Reason::BadBundle
            | Reason::UnsupportedBundle => {
                format!("Only if you have confirmed the file by other means, {adding}: {line}")
            }
            Reason::WeakSignature | Reason::KeyExpired => {
                let settings: Vec<_> = self.weaknesses().map(|(_, name)| format!("policy.{name} = true")).collect();
                format!("It needs the setting {}; or, for these bytes alone, {adding}: {line}", settings.join(" and "))
            }
            Reason::TooNew => {
                // With no dates from upstream, an older version would wait just as long.
                let advice = match self.age_note {
                    None | Some(AgeNote::SeenAbsent) => "Wait, or use an older version",
                    Some(_) => "Wait, or set min_age = \"0s\" for this upstream",
                };
                let group = naming::group_release(&self.artifact);
                format!(
                    "{advice}. The line `{group} = noWait` lifts the wait for every module of this version; for an \
                     urgent fix of this one, {adding}: {line}"
                )
            }
            Reason::UnknownSigstoreRoot => {
                "Update the trusted root: set policy.sigstore_root to a current trusted_root.json, or upgrade sealgate"
                    .into()
            }
            Reason::DeniedByMap => "Use another version; no other line of the keys map can allow it".into(),
            Reason::ContentChanged => {
                format!(
                    "No keys map line allows it; if the change is genuine, run: sealgate cache purge {}",
                    shell_word(&self.path)
                )
            }
            Reason::ChecksumMismatch => {
                "No keys map line allows it; the file or its checksum must be fixed upstream".into()
            }
            Reason::TooLarge | Reason::Outage | Reason::NotFound => return None,
        })
    }

    /// Each warning that may have caused the denial, with the setting that would tolerate it.
    fn weaknesses(&self) -> impl Iterator<Item = (Warning, &'static str)> {
        let is_of_expiry = |warning: &Warning| matches!(warning, Warning::KeyExpired | Warning::SignedAfterExpiry);
        let behind =
            self.warnings.iter().filter(move |it| is_of_expiry(it) == (self.reason == Some(Reason::KeyExpired)));
        behind.filter_map(|warning| Some((*warning, warning.setting()?)))
    }
}
