//! Maven's vocabulary: coordinates, repository paths, version order and metadata. No I/O.

mod coordinates;
mod layout;
pub mod metadata;
mod path;
mod range;
mod version;

pub use coordinates::Coordinates;
pub use layout::Layout;
pub use path::{Artifact, Checksum, Document, DocumentKind, Request, Target};
pub use range::Range;
pub use version::Version;
