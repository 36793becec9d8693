//! The filters `artifact` and `path`. Each has a form of its own, and also reads what the search box reads as files.

use std::fmt;
use std::str::FromStr;

use super::{PartialCoordinates, Query, either, mentions, patterns_of};
use crate::pure::base::text::quoted;
use crate::pure::maven::{Artifact, Request, Target};

/// A keys map's pattern, pasted coordinates, or a file. Text that can be read in two ways finds what either does.
#[derive(Clone)]
pub struct ArtifactFilter(Vec<Query>);

#[derive(Clone)]
pub enum PathFilter {
    /// A path within the repository.
    Exact(String),
    Pasted(Query),
}

impl ArtifactFilter {
    pub fn wants_path(&self, path: &str) -> bool {
        self.0.iter().any(|query| query.wants_path(path))
    }
}

impl FromStr for ArtifactFilter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let patterns = if text.split('~').next().is_some_and(|names| names.contains(['/', '\\', '=', '"', '\'']))
            || text.contains(" =")
        {
            Err(format!("{} is no pattern like org.apache.*:commons-*, no coordinates and no file", quoted(text)))
        } else {
            patterns_of(text).map(Query::Patterns)
        };
        match text.parse() {
            Err(problem) if mentions::only_one_in(text).is_err() => Err(problem),
            Ok(query @ (Query::Digest(_) | Query::Key(_) | Query::Advisory(_))) => Err(format!(
                "{} is no artifact; use search to find {query}, or write *:NAME for an artifactId",
                quoted(text)
            )),
            // A pattern may have spaces between its fields, where the search box would read only a part of it. But
            // whole coordinates after a colon and a space are a labelled line, like `Dependency: org.x:lib`.
            Ok(Query::Coordinates(all))
                if patterns.is_ok()
                    && (text.contains(" :")
                        || (text.contains(": ") && !all.iter().any(PartialCoordinates::has_group))) =>
            {
                Ok(Self(vec![patterns?]))
            }
            Ok(query @ (Query::Coordinates(_) | Query::Path(_) | Query::WholePath(_))) => {
                Ok(Self([query].into_iter().chain(patterns).collect()))
            }
            Ok(query @ Query::Patterns(_)) => Ok(Self(vec![patterns.unwrap_or(query)])),
            _ => Ok(Self(vec![patterns?])),
        }
    }
}

impl fmt::Display for ArtifactFilter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&either(&self.0))
    }
}

impl PathFilter {
    pub fn wants_path(&self, path: &str) -> bool {
        match self {
            Self::Exact(wanted) => wanted == path,
            Self::Pasted(query) => query.wants_path(path),
        }
    }
}

impl FromStr for PathFilter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let has_prefix = text.strip_prefix("maven2/").and_then(Artifact::from_path).is_some();
        let is_exact = !has_prefix
            && Request::parse(text).is_ok_and(|request| match request.target {
                Target::Artifact(artifact) => artifact.path() == text,
                // A purge of metadata is an event with that path.
                Target::Metadata(metadata) => metadata.path() == text && !text.ends_with('/'),
                Target::Signature(_) | Target::Bundle(_) | Target::Keys(_) => false,
            });
        match text.parse() {
            _ if is_exact => Ok(Self::Exact(text.into())),
            Ok(query @ (Query::Coordinates(_) | Query::Path(_) | Query::WholePath(_))) => Ok(Self::Pasted(query)),
            _ => Err(format!("{} is no path of a file or of a version's folder; use search for words", quoted(text))),
        }
    }
}

impl fmt::Display for PathFilter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Exact(path) => write!(f, "exactly {path}, from the top of the repository"),
            Self::Pasted(query) => query.fmt(f),
        }
    }
}
