//! Sigstore bundles: who made one for some bytes. All that is needed is in the bundle and the trusted root.

mod identity;

pub use identity::Identity;
use serde::{Deserialize, Serialize};
use sigstore_verify::trust_root::{SIGSTORE_PRODUCTION_TRUSTED_ROOT, TrustedRoot};
use sigstore_verify::types::{Bundle, Sha256Hash};
use sigstore_verify::{VerificationPolicy, VerificationResult, Verifier};

use super::base::digest::Sha256;
use super::base::outage::Outage;
use super::base::text::printable;

/// Real bundles have 5 to 12 KiB.
pub const LARGEST_BUNDLE: u64 = 128 << 10;

pub struct Root(Verifier);

/// What a bundle shows. As JSON it is the `sigstore` member of a report item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Attestation {
    Verified(Author),
    Failed {
        error: String,
    },
    /// The bundle could not be fetched.
    #[serde(skip)]
    Unknown(Outage),
}

/// Whom the certificate names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Author {
    pub issuer: String,
    pub identity: String,
    /// Whose workflow ran, like `github.com/OWNER/REPO`. The identity may be another's reusable workflow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repository: Option<String>,
}

impl Root {
    /// With no `json`, that of the public instance when this was built.
    pub fn new(json: Option<&str>) -> Result<Self, String> {
        let root = TrustedRoot::from_json(json.unwrap_or(SIGSTORE_PRODUCTION_TRUSTED_ROOT));
        Verifier::new(&root.map_err(|error| error.to_string())?).map(Self).map_err(|error| error.to_string())
    }

    pub fn check(&self, bundle: &str, sha256: Sha256) -> Attestation {
        let verify = || {
            let bundle = Bundle::from_json(bundle).map_err(|error| error.to_string())?;
            let digest = Sha256Hash::try_from(&sha256.0[..]).map_err(|error| error.to_string())?;
            let verified = self.0.verify(digest, &bundle, &VerificationPolicy::any_identity());
            author(&verified.map_err(|error| error.to_string())?).ok_or("its certificate names no identity".to_owned())
        };
        let failed = |error: String| Attestation::Failed { error: printable(&error).chars().take(200).collect() };
        verify().map_or_else(failed, Attestation::Verified)
    }
}

impl Attestation {
    pub fn author(&self) -> Option<&Author> {
        if let Self::Verified(author) = self { Some(author) } else { None }
    }

    /// Not safe to print.
    pub fn describe(&self) -> String {
        match self {
            Self::Verified(author) => format!("by {}, as {}", Identity::of(author), author.identity),
            Self::Failed { error } => format!("does not verify: {error}"),
            Self::Unknown(outage) => format!("could not be fetched: {outage}"),
        }
    }
}

fn author(verified: &VerificationResult) -> Option<Author> {
    let (issuer, claims) = (verified.issuer()?.to_owned(), &verified.certificate()?.ci_claims);
    let old_style =
        claims.deprecated_github.workflow_repository.as_ref().map(|name| format!("https://github.com/{name}"));
    let source = claims.source_repository_uri.clone().or(old_style);
    let repository = source.and_then(|source| identity::repository(&issuer, &source));
    Some(Author { identity: verified.identity()?.as_str().to_owned(), issuer, repository })
}
