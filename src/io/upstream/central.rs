//! Finds the default upstream: the `central` repository that the installed Maven defines.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::io::disk::real_path;
use crate::io::settings::without_secrets;
use crate::pure::base::text;
use crate::pure::maven::jar::{Checksum, find_entry};
use crate::pure::maven::pom;

pub struct Central {
    pub url: String,
    /// The environment variable or file in which the address was found.
    pub source: String,
}

const OVERRIDE: &str = "MAVEN_REPO_CENTRAL";
const HINT: &str = "pass --upstream URL or set SEALGATE_UPSTREAM";

pub fn find() -> Result<Central> {
    if let Some(url) = env::var(OVERRIDE).ok().filter(|url| !url.trim().is_empty()) {
        return Ok(Central { url, source: OVERRIDE.into() });
    }
    let home = maven_home()
        .with_context(|| format!("no upstream is set, and no Maven is installed to name Central; {HINT}"))?;
    (from_properties(&home).or_else(|| from_super_pom(&home)))
        .with_context(|| format!("no upstream is set, and the Maven in {} names no Central; {HINT}", home.display()))
}

/// The address of Central, in the form of an upstream's name, if Maven is installed.
pub fn central_url() -> Option<String> {
    find().ok().map(|central| without_secrets(central.url.trim(), "").trim_end_matches('/').to_owned())
}

fn maven_home() -> Option<PathBuf> {
    if let Some(home) = env::var_os("MAVEN_HOME").filter(|home| !home.is_empty()) {
        return Some(home.into());
    }
    home_of(Path::new("mvn"))
}

/// The Maven installation that a launcher belongs to. A bare name is searched for on `PATH`.
pub fn home_of(launcher: &Path) -> Option<PathBuf> {
    let home = real_path(launcher)?.parent()?.parent()?.to_owned();
    // Homebrew wraps the launcher, and keeps Maven itself in `libexec`.
    Some(Some(home.join("libexec")).filter(|inner| inner.join("lib").is_dir()).unwrap_or(home))
}

/// Maven 4: `maven.repo.central = ${env.MAVEN_REPO_CENTRAL:-URL}`.
fn from_properties(home: &Path) -> Option<Central> {
    let file = home.join("conf/maven-system.properties");
    let properties = text::decode(&fs::read(&file).ok()?).into_owned();
    let value = properties.lines().rev().find_map(|line| {
        line.trim().strip_prefix("maven.repo.central")?.trim_start().strip_prefix(['=', ':']).map(str::trim)
    })?;
    let fallback = value.strip_prefix("${").and_then(|inner| inner.strip_suffix('}')?.split_once(":-"));
    let url = fallback.map_or(value, |(_, url)| url).replace("\\:", ":");
    Some(Central { url, source: file.display().to_string() })
}

/// Maven 3: the repository `central` in the super POM.
fn from_super_pom(home: &Path) -> Option<Central> {
    let is_builder = |name: &str| name.starts_with("maven-model-builder") && name.ends_with(".jar");
    let jar = fs::read_dir(home.join("lib"))
        .ok()?
        .flatten()
        .find(|entry| is_builder(&entry.file_name().to_string_lossy()))?;
    let mut is_wanted = |name: &[u8]| name == b"org/apache/maven/model/pom-4.0.0.xml";
    let pom = find_entry(File::open(jar.path()).ok()?, &mut is_wanted, pom::MAX_SIZE, Checksum::Verify).ok()??;
    let pom = text::decode(&pom);
    let pom = roxmltree::Document::parse(&pom).ok()?;
    let text_of = |element: roxmltree::Node, name: &str| {
        Some(element.children().find(|child| child.tag_name().name() == name)?.text()?.trim().to_owned())
    };
    let mut repositories = pom.descendants().filter(|node| node.tag_name().name() == "repository");
    let url = text_of(repositories.find(|it| text_of(*it, "id").is_some_and(|id| id == "central"))?, "url")?;
    Some(Central { url, source: jar.path().display().to_string() })
}
