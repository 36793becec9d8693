//! What a rule can find against a file, and what follows from each finding.
//!
//! Every `match` here is exhaustive, so a new finding does not compile until all of that is decided.

use serde::{Deserialize, Serialize};

use super::{AgeNote, Mode, Reason, SignedRelease, Warning};
use crate::pure::advisories::Hit;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::sigstore::Author;

/// As JSON it is an entry of a report item's `findings`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "reason", rename_all = "kebab-case", rename_all_fields = "camelCase")]
pub enum Finding {
    DeniedByMap {
        rule: String,
        comment: Option<String>,
    },
    Malware {
        advisories: Vec<Hit>,
    },
    ContentChanged {
        has_bad_signature: bool,
    },
    DigestMismatch {
        rule: String,
    },
    KeyRevoked {
        key: Fingerprint,
        why: String,
        /// The key was retired after it signed, so the signature is good. The key only cannot be established.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        signed_before: bool,
    },
    WeakSignature {
        key: Fingerprint,
        weaknesses: Vec<Warning>,
    },
    KeyExpired {
        key: Fingerprint,
        weaknesses: Vec<Warning>,
    },
    KeyNotAllowed {
        key: Fingerprint,
    },
    KeyNotEstablished {
        key: Fingerprint,
        history: Shortfall,
    },
    NotInMap {
        key: Fingerprint,
    },
    BadSignature {
        key: Fingerprint,
    },
    UnreadableSignature {
        error: String,
    },
    KeyNotFound {
        key: Fingerprint,
    },
    NoSignature,
    ChecksumMismatch,
    WrongVersion {
        stated: String,
    },
    IdentityNotAllowed {
        author: Author,
    },
    BadBundle {
        error: String,
    },
    UnsupportedBundle {
        error: String,
    },
    UnknownSigstoreRoot {
        error: String,
    },
    TooNew {
        until: Time,
        note: Option<AgeNote>,
    },
    Vulnerable {
        /// The `block:` line.
        rule: String,
        advisories: Vec<Hit>,
        /// The lowest later version that none of them affects.
        fixed: Option<String>,
    },
}

/// Why a key's history does not establish it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
pub enum Shortfall {
    NoRelease,
    /// Only in the records of formats 1 to 4. The finding is now [`Finding::KeyRevoked`].
    Revoked,
    TooShort {
        since: SignedRelease,
        until: Time,
    },
}

/// The order of a verdict's findings, the gravest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Gravity {
    Forbidden,
    OtherBytes,
    FaultySignature,
    FaultyChecksum,
    FaultyVersion,
    Waiting,
    /// Nothing speaks against the file, and the map only has to accept it.
    Unapproved,
    /// The file may be genuine. A trial serves it too.
    Vulnerable,
}

/// What would lift a finding.
#[derive(Clone, Copy, PartialEq)]
pub enum Remedy<'a> {
    TrustKey(&'a Fingerprint),
    TrustIdentity(&'a Author),
    AcceptUnsigned,
    /// A line for these bytes, whose signature is good.
    AcceptBytes,
    ImportKey,
    /// A line for these bytes, which overrides a sign of tampering.
    Confirm,
    /// The settings that tolerate these weaknesses, or a line for these bytes.
    Tolerate(&'a [Warning]),
    Wait(Option<AgeNote>),
    /// A later version, or a waiver of these advisories.
    Upgrade(&'a [Hit], Option<&'a str>),
    UpdateSigstoreRoot,
    UseAnotherVersion,
    Purge,
    FixUpstream,
}

impl Finding {
    pub fn reason(&self) -> Reason {
        match self {
            Self::DeniedByMap { .. } => Reason::DeniedByMap,
            Self::ContentChanged { .. } => Reason::ContentChanged,
            Self::DigestMismatch { .. } => Reason::DigestMismatch,
            Self::KeyRevoked { .. } => Reason::KeyRevoked,
            Self::WeakSignature { .. } => Reason::WeakSignature,
            Self::KeyExpired { .. } => Reason::KeyExpired,
            Self::KeyNotAllowed { .. } => Reason::KeyNotAllowed,
            Self::KeyNotEstablished { .. } => Reason::KeyNotEstablished,
            Self::NotInMap { .. } => Reason::NotInMap,
            Self::BadSignature { .. } => Reason::BadSignature,
            Self::UnreadableSignature { .. } => Reason::UnreadableSignature,
            Self::KeyNotFound { .. } => Reason::KeyNotFound,
            Self::NoSignature => Reason::NoSignature,
            Self::ChecksumMismatch => Reason::ChecksumMismatch,
            Self::WrongVersion { .. } => Reason::WrongVersion,
            Self::IdentityNotAllowed { .. } => Reason::IdentityNotAllowed,
            Self::BadBundle { .. } => Reason::BadBundle,
            Self::UnsupportedBundle { .. } => Reason::UnsupportedBundle,
            Self::UnknownSigstoreRoot { .. } => Reason::UnknownSigstoreRoot,
            Self::TooNew { .. } => Reason::TooNew,
            Self::Malware { .. } => Reason::Malware,
            Self::Vulnerable { .. } => Reason::Vulnerable,
        }
    }

    pub(super) fn gravity(&self) -> Gravity {
        match self {
            Self::DeniedByMap { .. } | Self::Malware { .. } => Gravity::Forbidden,
            Self::Vulnerable { .. } => Gravity::Vulnerable,
            Self::ContentChanged { .. } | Self::DigestMismatch { .. } => Gravity::OtherBytes,
            Self::KeyRevoked { signed_before: false, .. }
            | Self::WeakSignature { .. }
            | Self::KeyExpired { .. }
            | Self::BadSignature { .. }
            | Self::UnreadableSignature { .. }
            | Self::BadBundle { .. }
            | Self::UnsupportedBundle { .. }
            | Self::UnknownSigstoreRoot { .. } => Gravity::FaultySignature,
            Self::ChecksumMismatch => Gravity::FaultyChecksum,
            Self::WrongVersion { .. } => Gravity::FaultyVersion,
            Self::TooNew { .. } => Gravity::Waiting,
            Self::KeyNotAllowed { .. }
            | Self::KeyNotEstablished { .. }
            | Self::NotInMap { .. }
            | Self::KeyNotFound { .. }
            | Self::NoSignature
            | Self::KeyRevoked { signed_before: true, .. }
            | Self::IdentityNotAllowed { .. } => Gravity::Unapproved,
        }
    }

    pub fn remedy(&self) -> Remedy<'_> {
        match self {
            Self::KeyNotAllowed { key } | Self::KeyNotEstablished { key, .. } | Self::NotInMap { key } => {
                Remedy::TrustKey(key)
            }
            Self::IdentityNotAllowed { author } => Remedy::TrustIdentity(author),
            Self::NoSignature => Remedy::AcceptUnsigned,
            Self::KeyRevoked { signed_before: true, .. } => Remedy::AcceptBytes,
            Self::KeyNotFound { .. } => Remedy::ImportKey,
            Self::BadSignature { .. }
            | Self::UnreadableSignature { .. }
            | Self::KeyRevoked { signed_before: false, .. }
            | Self::DigestMismatch { .. }
            | Self::WrongVersion { .. }
            | Self::BadBundle { .. }
            | Self::UnsupportedBundle { .. } => Remedy::Confirm,
            Self::WeakSignature { weaknesses, .. } | Self::KeyExpired { weaknesses, .. } => {
                Remedy::Tolerate(weaknesses)
            }
            Self::TooNew { note, .. } => Remedy::Wait(*note),
            Self::UnknownSigstoreRoot { .. } => Remedy::UpdateSigstoreRoot,
            Self::DeniedByMap { .. } | Self::Malware { .. } => Remedy::UseAnotherVersion,
            Self::Vulnerable { advisories, fixed, .. } => Remedy::Upgrade(advisories, fixed.as_deref()),
            Self::ContentChanged { .. } => Remedy::Purge,
            Self::ChecksumMismatch => Remedy::FixUpstream,
        }
    }

    /// What can end the finding, apart from a change of the map, a key or the settings.
    pub fn end(&self) -> End {
        match self {
            Self::TooNew { until, .. } | Self::KeyNotEstablished { history: Shortfall::TooShort { until, .. }, .. } => {
                End::At(*until)
            }
            Self::BadSignature { .. }
            | Self::UnreadableSignature { .. }
            | Self::ChecksumMismatch
            | Self::ContentChanged { .. }
            | Self::DigestMismatch { .. }
            | Self::BadBundle { .. }
            | Self::UnsupportedBundle { .. }
            | Self::UnknownSigstoreRoot { .. } => End::IfDamagedInTransit,
            Self::KeyRevoked { .. }
            | Self::WeakSignature { .. }
            | Self::KeyExpired { .. }
            | Self::KeyNotAllowed { .. }
            | Self::KeyNotEstablished { .. }
            | Self::NotInMap { .. }
            | Self::KeyNotFound { .. }
            | Self::NoSignature
            | Self::WrongVersion { .. }
            | Self::IdentityNotAllowed { .. } => End::IfSignedAgain,
            Self::DeniedByMap { .. } | Self::Malware { .. } | Self::Vulnerable { .. } => End::Never,
        }
    }

    pub fn is_served_in(&self, mode: Mode) -> bool {
        match mode {
            Mode::Enforce => false,
            Mode::Trial => self.gravity() >= Gravity::Unapproved,
            Mode::Audit => !self.is_forbidden(),
        }
    }

    /// Whether it blocks the file in every mode, whoever has signed it.
    pub fn is_forbidden(&self) -> bool {
        self.gravity() == Gravity::Forbidden
    }

    pub fn advisories(&self) -> &[Hit] {
        if let Self::Malware { advisories } | Self::Vulnerable { advisories, .. } = self { advisories } else { &[] }
    }

    /// Whether nothing speaks against the file, and the map only has to accept it.
    pub fn lacks_only_approval(&self) -> bool {
        self.gravity() == Gravity::Unapproved
    }

    /// When the finding ends by the clock, if it does.
    pub fn passes_at(&self) -> Option<Time> {
        if let End::At(time) = self.end() { Some(time) } else { None }
    }
}

/// How a finding can end by itself.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    At(Time),
    /// Another download may bring sound bytes.
    IfDamagedInTransit,
    /// Upstream may add a signature.
    IfSignedAgain,
    Never,
}
