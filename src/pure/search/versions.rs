//! The versions that a dependency declaration stands for.

use std::fmt;

use crate::pure::maven::{Coordinates, Range, Version};

#[derive(Clone, Default)]
pub enum Versions {
    #[default]
    All,
    One(String),
    /// Gradle's `3.+`, or `3.*` or `3.x`. It is in lower case.
    StartingWith(String),
    Range {
        written: String,
        range: Range,
    },
}

impl Versions {
    /// A variable, a word for the latest version, or a broken range stands for every version.
    pub fn read(text: &str) -> Self {
        let is_latest = ["LATEST", "RELEASE", "+"].contains(&text) || text.starts_with("latest.");
        if is_latest || text.contains(['$', '<', '>', '{']) {
            Self::All
        } else if is_range(text) {
            // Gradle also excludes an end by turning its bracket outwards.
            let in_maven = text.strip_prefix(']').map_or(text.into(), |rest| format!("({rest}"));
            let in_maven = in_maven.strip_suffix('[').map_or(in_maven.clone(), |rest| format!("{rest})"));
            Range::parse(&in_maven).map_or(Self::All, |range| Self::Range { written: text.into(), range })
        } else if text.ends_with(['+', '*']) || text.ends_with(".x") {
            Self::StartingWith(text[..text.len() - 1].to_lowercase())
        } else {
            Self::One(text.into())
        }
    }

    pub fn is_all(&self) -> bool {
        matches!(self, Self::All)
    }

    pub fn includes(&self, file: &Coordinates) -> bool {
        match self {
            Self::All => true,
            Self::One(one) => one.eq_ignore_ascii_case(&file.version) || one.eq_ignore_ascii_case(&file.base_version()),
            Self::StartingWith(start) => file.version.to_lowercase().starts_with(start),
            Self::Range { range, .. } => range.contains(&Version::parse(&file.base_version())),
        }
    }
}

pub fn is_version(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

pub fn is_range(text: &str) -> bool {
    text.starts_with(['[', '(', ']'])
}

impl fmt::Display for Versions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::All => f.write_str("every version"),
            Self::One(version) => write!(f, "version {version}"),
            Self::StartingWith(start) => write!(f, "versions {start}*"),
            Self::Range { written, .. } => write!(f, "versions {written}"),
        }
    }
}
