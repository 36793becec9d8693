//! The `policy.*` settings that say which weaknesses, such as SHA-1 or an expired key, pass with only a warning.

use std::time::Duration;

use super::{DEFAULT_ESTABLISHED_AFTER, DEFAULT_OLD_AFTER, Warning};
use crate::pure::base::vocabulary::vocabulary;

vocabulary! {
    /// What becomes of a file that no line of the map matches.
    Unlisted {
        Deny = "deny",
        Signed = "signed",
    }
}

macro_rules! tolerances {
    ($($warning:ident: $setting:ident = $default:literal,)+) => {
        #[derive(Clone, Copy, Debug)]
        pub struct Tolerances {
            $(pub $setting: bool,)+
            pub unlisted: Unlisted,
            /// How long a key must have signed for a group before an `established` line accepts it.
            pub established_after: Duration,
            /// How long upstream must have had a release before an `old` line accepts it.
            pub old_after: Duration,
        }

        impl Default for Tolerances {
            fn default() -> Self {
                Self {
                    $($setting: $default,)+
                    unlisted: Unlisted::Deny,
                    established_after: DEFAULT_ESTABLISHED_AFTER,
                    old_after: DEFAULT_OLD_AFTER,
                }
            }
        }

        impl Tolerances {
            pub(super) fn allows(&self, warning: Warning) -> bool {
                match warning {
                    $(Warning::$warning => self.$setting,)+
                    _ => true,
                }
            }
        }

        impl Warning {
            /// The name of the setting under `policy` that tolerates this warning.
            pub fn setting(self) -> Option<&'static str> {
                match self {
                    $(Self::$warning => Some(stringify!($setting)),)+
                    _ => None,
                }
            }
        }
    };
}

impl Tolerances {
    /// These tolerances, except that a file which no line matches is denied.
    pub fn closed(self) -> Self {
        Self { unlisted: Unlisted::Deny, ..self }
    }
}

/// Calls a macro with the list of warnings, each with its setting and that setting's default.
macro_rules! with_tolerances {
    ($declare:ident) => {
        $declare! {
            Md5: allow_md5 = false,
            Sha1: allow_sha1 = true,
            Ripemd160: allow_ripemd160 = true,
            SmallKey: allow_small_keys = true,
            V3Signature: allow_v3_signatures = true,
            NotASigningKey: allow_non_signing_keys = false,
            SignatureExpired: allow_expired_signatures = true,
            KeyExpired: allow_expired_keys = true,
            SignedAfterExpiry: allow_signed_after_expiry = true,
            WrongVersion: allow_wrong_version = false,
        }
    };
}
pub(crate) use with_tolerances;

with_tolerances!(tolerances);
