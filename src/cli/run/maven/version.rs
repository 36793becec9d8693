//! Finds out which Maven a program starts, since they differ in how they read options and checksums.

use std::fs;
use std::path::Path;

use regex::Regex;

use crate::io::upstream::installation::{library, read_entry};
use crate::pure::base::text;

/// Maven's major and minor version.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct MavenVersion(pub u32, pub u32);

impl MavenVersion {
    pub fn of_installation(home: &Path) -> Option<Self> {
        let jar = library(home, "maven-core")?;
        Self::after("version=", &read_entry(&jar, "META-INF/maven/org.apache.maven/maven-core/pom.properties")?)
    }

    /// The version that the Maven wrapper at this path downloads.
    pub fn of_wrapper(wrapper: &Path) -> Option<Self> {
        let settings = fs::read(wrapper.with_file_name(".mvn/wrapper/maven-wrapper.properties")).ok()?;
        Self::after(r"(?m)^\s*distributionUrl.*/apache-maven-", &settings)
    }

    /// The version in what `mvn --show-version` has printed.
    pub fn of_output(output: &str) -> Option<Self> {
        Self::after("Apache Maven ", output.as_bytes())
    }

    fn after(pattern: &str, bytes: &[u8]) -> Option<Self> {
        let text = text::decode(bytes);
        let found = Regex::new(&format!(r"{pattern}(\d+)\.(\d+)")).ok()?.captures(&text)?;
        Some(Self(found[1].parse().ok()?, found[2].parse().ok()?))
    }
}
