//! Maven's formats: coordinates, repository paths, version order and ranges, metadata, POMs and `settings.xml`.

pub mod archive;
mod coordinates;
pub mod jar;
mod layout;
pub mod metadata;
pub mod module;
mod notice;
mod path;
pub mod pom;
pub mod properties;
mod range;
pub mod settings;
pub mod spelling;
mod stated_version;
mod version;
mod xml_text;

pub use coordinates::{Coordinates, base_version};
pub use layout::Layout;
pub use notice::{after_prolog, hides_its_root, is_notice};
pub use path::{Artifact, BUNDLE, MetadataKind, MetadataPath, Request, Target};
pub use range::Range;
pub use spelling::Refusal;
pub use stated_version::StatedVersion;
pub use version::Version;
