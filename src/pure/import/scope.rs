//! Converts Gradle's `group`, `name`, `version` and `file` attributes into the left side of a keys map line.

use crate::pure::base::text::quoted;
use crate::pure::keysmap::{Pattern, naming};
use crate::pure::maven::base_version;

const REGEX_LIMIT: usize = 1 << 20;

#[derive(Clone, Default)]
pub struct Scope {
    pub group: Option<String>,
    pub name: Option<String>,
    pub version: Option<String>,
    pub file: Option<String>,
    pub is_regex: bool,
}

impl Scope {
    pub fn is_empty(&self) -> bool {
        [&self.group, &self.name, &self.version, &self.file].iter().all(|part| part.is_none())
    }

    /// The left side, with a note if it matches more than Gradle's entry does. The error says why there is none.
    pub fn left_side(&self) -> Result<(String, Option<&'static str>), String> {
        let field = |part: &Option<String>| match part.as_deref() {
            None => Ok("*".to_owned()),
            Some(regex) if self.is_regex => {
                glob(regex).ok_or_else(|| format!("the regex {} is no plain wildcard", quoted(regex)))
            }
            Some(text) => Some(naming::field(text))
                .filter(|it| !it.is_empty() && !it.contains('*'))
                .ok_or_else(|| format!("no path has {}", quoted(text))),
        };
        let version = match self.version.as_deref() {
            None => "*".to_owned(),
            Some(regex) if self.is_regex => format!("~{}", regex.replace('#', r"\x23").replace('=', r"\x3D")),
            Some(version) => naming::version(&base_version(version)),
        };
        let group = field(&self.group)?;
        let name = field(&self.name)?;
        let (left, broader) = match (&self.file, &self.name, &self.version) {
            (None, None, None) if self.is_regex || self.group.is_none() => (group, None),
            (None, None, None) => (naming::group(&group), None),
            (None, _, None) => (format!("{group}:{name}"), None),
            (None, ..) => (format!("{group}:{name}:*:{version}"), None),
            (Some(_), ..) => {
                let (extension, classifier) = self.kind_of_file(&field(&self.file)?)?;
                let siblings = classifier.is_none().then_some("it also covers the files with a classifier");
                (
                    format!(
                        "{group}:{name}:{extension}:{}{version}",
                        classifier.map(|it| it + ":").unwrap_or_default()
                    ),
                    siblings,
                )
            }
        };
        Pattern::parse(&left, REGEX_LIMIT)?;
        let is_stamped =
            !self.is_regex && self.version.as_ref().is_some_and(|version| base_version(version) != *version);
        Ok((left, broader.or(is_stamped.then_some("it covers every build of the snapshot"))))
    }

    /// The extension and the classifier in `*-sources.jar`, `*.pom`, or the name of a file of this module.
    fn kind_of_file(&self, file: &str) -> Result<(String, Option<String>), String> {
        let own = self
            .name
            .as_ref()
            .zip(self.version.as_ref())
            .and_then(|(name, version)| file.strip_prefix(&format!("{name}-{version}")));
        let kind = own.or(file.strip_prefix('*')).filter(|rest| !rest.contains('*')).and_then(|rest| {
            match rest.strip_prefix('-') {
                Some(rest) => rest
                    .rsplit_once('.')
                    .map(|(classifier, extension)| (extension.to_owned(), Some(classifier.to_owned()))),
                None => rest.strip_prefix('.').map(|extension| (extension.to_owned(), None)),
            }
        });
        kind.ok_or_else(|| format!("a keys map cannot name the files {}", quoted(file)))
    }
}

/// The wildcard for a regex of plain characters and `.*`. Gradle generates `^a[.]b($|([.].*))` for `a.b.*`.
fn glob(regex: &str) -> Option<String> {
    let regex = regex.strip_prefix('^').unwrap_or(regex);
    let (mut rest, below) = match ["($|([.].*))", "([.].*)?", r"(\..*)?"].iter().find_map(|end| regex.strip_suffix(end))
    {
        Some(parent) => (parent, ".*"),
        None => (regex.strip_suffix('$').unwrap_or(regex), ""),
    };
    let mut glob = String::new();
    while let Some(next) = rest.chars().next() {
        // A bare dot is any character. Reading it as a dot is narrower, and is what people mean.
        let (read, written) = match [(".*", '*'), ("[.]", '.'), (r"\.", '.'), (r"\-", '-')]
            .into_iter()
            .find(|(it, _)| rest.starts_with(it))
        {
            Some((read, written)) => (read.len(), written),
            None if next.is_ascii_alphanumeric() || "-_.".contains(next) => (1, next),
            None => return None,
        };
        glob.push(written);
        rest = &rest[read..];
    }
    // In a keys map `a.*` also matches `a` itself, and `a.**` does not.
    let end = if glob.ends_with(".*") && below.is_empty() { "*" } else { below };
    (!glob.is_empty()).then(|| glob + end)
}
