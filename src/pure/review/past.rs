//! What the facts say about each group: who has signed there and since when, and which names are in use.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::facts::{AllowedBy, KeyOwner, SeenSignature, SignedBy};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::maven::{Artifact, Coordinates, Version};
use crate::pure::sigstore::Identity;

/// A file that the gate knows of, whether or not it is under review.
pub struct KnownFile<'a> {
    pub artifact: &'a Artifact,
    pub sha256: Option<Sha256>,
    pub signed_by: &'a SignedBy,
    pub released: Option<Time>,
    /// Whether the map under review allows it.
    pub is_allowed: bool,
}

/// Groups and artifactIds are in lower case.
#[derive(Default)]
pub struct Past {
    /// The groups with allowed files, each with the spellings in which it has them.
    pub groups: BTreeMap<String, BTreeSet<String>>,
    /// The groups in which each artifactId has allowed files.
    pub homes: HashMap<String, BTreeSet<String>>,
    signers: HashMap<String, BTreeMap<SignerName, PastSigner>>,
    /// The artifacts of each group that are under review. Versions are kept only for these.
    watched: HashMap<String, HashSet<String>>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum SignerName {
    Key(Fingerprint),
    Identity(String),
}

/// One signer in one group.
#[derive(Default)]
pub struct PastSigner {
    pub owner: Option<KeyOwner>,
    /// The map allows one of its files.
    pub is_allowed: bool,
    /// Its earliest release that has a date.
    pub first: Option<(Time, Coordinates)>,
    /// Its lowest version of each artifact that is under review.
    pub lowest: HashMap<String, (Version, String)>,
    /// An allowed file whose bundle can be compared: at best one that has a bundle, of an artifact under review.
    pub sample: Option<((bool, bool), String, Sha256)>,
}

impl Past {
    pub fn watch(&mut self, group: String, artifact: String) {
        self.watched.entry(group).or_default().insert(artifact);
    }

    pub fn signers(&self, group: &str) -> impl Iterator<Item = (&SignerName, &PastSigner)> + Clone + use<'_> {
        self.signers.get(group).into_iter().flatten()
    }

    pub fn learn(&mut self, file: &KnownFile) {
        let KnownFile { artifact, signed_by, is_allowed, .. } = *file;
        if is_allowed {
            let group = artifact.coordinates.group.to_ascii_lowercase();
            self.homes.entry(artifact.coordinates.artifact.to_ascii_lowercase()).or_default().insert(group.clone());
            self.groups.entry(group).or_default().insert(artifact.coordinates.group.clone());
        }
        if let Some(owner) = &signed_by.key {
            // Anyone can sign a file that its bundle lets in.
            let is_allowed = is_allowed && signed_by.allowed_by != Some(AllowedBy::Identity);
            let signer = self.note(SignerName::Key(owner.fingerprint.clone()), &KnownFile { is_allowed, ..*file });
            signer.owner.get_or_insert_with(|| owner.clone());
        }
        if let Some(author) = &signed_by.author {
            self.note(SignerName::Identity(Identity::of(author).to_string()), file);
        }
    }

    pub fn learn_seen(&mut self, seen: &SeenSignature, key: KeyOwner) {
        let Some(artifact) = &Artifact::from_path(&seen.path) else { return };
        let signed_by = &SignedBy { key: Some(key), ..SignedBy::default() };
        self.learn(&KnownFile { artifact, sha256: None, signed_by, released: seen.released, is_allowed: false });
    }

    fn note(&mut self, name: SignerName, file: &KnownFile) -> &mut PastSigner {
        let coordinates = &file.artifact.coordinates;
        let group = coordinates.group.to_ascii_lowercase();
        let artifact = coordinates.artifact.to_ascii_lowercase();
        let is_watched = self.watched.get(&group).is_some_and(|watched| watched.contains(&artifact));
        let signer = self.signers.entry(group).or_default().entry(name).or_default();
        signer.is_allowed |= file.is_allowed;
        if let Some(released) = file.released
            && signer.first.as_ref().is_none_or(|(first, _)| released < *first)
        {
            signer.first = Some((released, coordinates.clone()));
        }
        if is_watched {
            let version = Version::parse(&coordinates.version);
            if signer.lowest.get(&artifact).is_none_or(|(lowest, _)| version < *lowest) {
                signer.lowest.insert(artifact, (version, coordinates.version.clone()));
            }
        }
        let rank = (file.signed_by.author.is_some(), is_watched);
        if file.is_allowed
            && let Some(sha256) = file.sha256
            && signer.sample.as_ref().is_none_or(|(best, ..)| *best <= rank)
        {
            signer.sample = Some((rank, file.artifact.path().to_owned(), sha256));
        }
        signer
    }
}
