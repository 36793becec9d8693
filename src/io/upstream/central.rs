//! Finds the default upstream: the `central` repository that the installed Maven defines.

use std::env;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use url::Url;

use super::installation::{library, maven_home, read_entry};
use crate::io::settings::without_secrets;
use crate::pure::base::text;
use crate::pure::maven::properties;

pub struct Central {
    pub url: String,
    /// The environment variable or file in which the address was found.
    pub source: String,
}

const SYSTEM_PROPERTIES: &str = "maven-system.properties";
const OVERRIDE: &str = "MAVEN_REPO_CENTRAL";
const PROPERTY: &str = "maven.repo.central";
const NO_UPSTREAM: &str = "no upstream is set";
const HINT: &str = "pass --upstream URL or set SEALGATE_UPSTREAM";

pub fn find() -> Result<Central> {
    find_in(maven_home().as_deref())
}

/// The address that the Maven installed in `home` uses for Central, spelled as that Maven spells it.
pub fn find_in(home: Option<&Path>) -> Result<Central> {
    let central = match env::var(OVERRIDE) {
        Ok(url) if !url.trim().is_empty() => Central { url: url.trim().into(), source: OVERRIDE.into() },
        _ => {
            let home =
                home.with_context(|| format!("{NO_UPSTREAM}, and no Maven is installed to name Central; {HINT}"))?;
            from_properties(home).or_else(|| from_model_builder(home)).with_context(|| {
                format!("{NO_UPSTREAM}, and the Maven in {} names no Central; {HINT}", home.display())
            })?
        }
    };
    // The text may hold a password, so the message does not quote it.
    ensure!(
        is_address(&central.url),
        "{NO_UPSTREAM}, and what {} gives for Central is not an http or https address; {HINT}",
        central.source
    );
    Ok(central)
}

/// A URL parser alone would accept a host such as `${host}`, and would encode spaces.
fn is_address(text: &str) -> bool {
    let has_web_scheme = Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    has_web_scheme && text.contains("://") && !text.contains("${") && !text.contains(char::is_whitespace)
}

/// The address of Central, in the form of an upstream's name, if Maven is installed.
pub fn central_url() -> Option<String> {
    find().ok().map(|central| without_secrets(central.url.trim(), "").trim_end_matches('/').to_owned())
}

/// Maven 4: `maven.repo.central = ${env.MAVEN_REPO_CENTRAL:-URL}`, which a user's or a company's file can override.
fn from_properties(home: &Path) -> Option<Central> {
    let installed = home.join("conf");
    if !installed.join(SYSTEM_PROPERTIES).exists() {
        return None;
    }
    let folders = Vec::from_iter(env::home_dir().map(|own| own.join(".m2")).into_iter().chain([installed]));
    ["maven-user.properties", SYSTEM_PROPERTIES]
        .iter()
        .find_map(|name| folders.iter().find_map(|folder| from_file(&folder.join(name))))
}

fn from_file(file: &Path) -> Option<Central> {
    let text = text::decode(&fs::read(file).ok()?).into_owned();
    let (_, value) = properties::parse(&text).into_iter().rfind(|(name, _)| name == PROPERTY)?;
    let fallback = value.strip_prefix("${").and_then(|inner| inner.strip_suffix('}')?.split_once(":-"));
    let url = fallback.map_or(value.as_str(), |(_, url)| url).to_owned();
    Some(Central { url, source: file.display().to_string() })
}

/// Maven 3: the repository `central` in the super POM. Since 3.10 that names a property, whose default is a constant.
fn from_model_builder(home: &Path) -> Option<Central> {
    let jar = library(home, "maven-model-builder")?;
    let super_pom = read_entry(&jar, "org/apache/maven/model/pom-4.0.0.xml")?;
    let mut url = central_in(&text::decode(&super_pom))?;
    if url == format!("${{{PROPERTY}}}") {
        let class = read_entry(&jar, "org/apache/maven/model/interpolation/ModelInterpolator.class")?;
        url = constant_in(&class, "DEFAULT_MAVEN_REPO_CENTRAL_URL")?;
    }
    Some(Central { url, source: jar.display().to_string() })
}

fn central_in(pom: &str) -> Option<String> {
    let pom = roxmltree::Document::parse(pom).ok()?;
    let text_of = |element: roxmltree::Node, name: &str| {
        Some(element.children().find(|child| child.tag_name().name() == name)?.text()?.trim().to_owned())
    };
    let mut repositories = pom.descendants().filter(|node| node.tag_name().name() == "repository");
    text_of(repositories.find(|it| text_of(*it, "id").is_some_and(|id| id == "central"))?, "url")
}

/// The first address that follows a constant's name in a class file. A text there is the tag 1, its length in two
/// bytes, and its bytes.
fn constant_in(class: &[u8], name: &str) -> Option<String> {
    let rest = &class[memchr::memmem::find(class, name.as_bytes())?..];
    memchr::memmem::find_iter(rest, "http").find_map(|start| {
        let &[1, high, low] = rest.get(start.checked_sub(3)?..start)? else { return None };
        let length = usize::from(u16::from_be_bytes([high, low]));
        str::from_utf8(rest.get(start..start + length)?).ok().map(str::to_owned)
    })
}
