//! The identity that a keys map names after `sigstore:`.

use std::fmt;
use std::str::FromStr;

use super::Author;
use crate::pure::base::text::quoted;

/// Each source host, with the one OIDC issuer that is trusted for its repositories.
const FORGES: [(&str, &str); 2] =
    [("github.com", "https://token.actions.githubusercontent.com"), ("gitlab.com", "https://gitlab.com")];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Identity {
    /// Any workflow of this repository, in lower case.
    Repository(String),
    /// A final `*` in `subject` stands for any rest.
    Subject { issuer: String, subject: String },
}

impl Identity {
    /// The identity to suggest for an author: what stays the same from release to release. A character that a line
    /// cannot hold becomes `?`, which matches nothing.
    pub fn of(author: &Author) -> Self {
        let written = |text: &str| text.replace(|c: char| !c.is_ascii_graphic() || "#,*|\\".contains(c), "?");
        let subject = || Self::Subject { issuer: written(&author.issuer), subject: written(&author.identity) };
        author.repository.clone().map_or_else(subject, Self::Repository)
    }

    pub fn matches(&self, author: &Author) -> bool {
        match self {
            Self::Repository(name) => author.repository.as_ref() == Some(name),
            Self::Subject { issuer, subject } => {
                let is_subject = subject.strip_suffix('*').map(|start| author.identity.starts_with(start));
                *issuer == author.issuer && is_subject.unwrap_or(*subject == author.identity)
            }
        }
    }
}

/// The name of the repository at `source`, if `issuer` is the one that is trusted for its host.
pub(super) fn repository(issuer: &str, source: &str) -> Option<String> {
    let Ok(Identity::Repository(name)) = source.parse() else { return None };
    // An enterprise on GitHub can have its slug appended to the issuer.
    let github = FORGES[0].1;
    let slug = issuer.strip_prefix(github).and_then(|rest| rest.strip_prefix('/'));
    let is_slug = |slug: &str| !slug.is_empty() && slug.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    let issuer = if slug.is_some_and(is_slug) { github } else { issuer };
    FORGES.iter().any(|(host, own)| *own == issuer && name.split('/').next() == Some(host)).then_some(name)
}

impl FromStr for Identity {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let forms = "write sigstore:github.com/OWNER/REPO, sigstore:gitlab.com/PATH or sigstore:ISSUER|IDENTITY";
        let wrong = || format!("{} is no Sigstore identity; {forms}", quoted(text));
        if let Some((issuer, subject)) = text.split_once('|').map(|(issuer, subject)| (issuer.trim(), subject.trim())) {
            let fixed = subject.strip_suffix('*').unwrap_or(subject);
            let is_sound = issuer.contains("://") && !fixed.is_empty() && !fixed.contains('*');
            return is_sound
                .then(|| Self::Subject { issuer: issuer.into(), subject: subject.into() })
                .ok_or_else(wrong);
        }
        let name = text.trim().to_ascii_lowercase();
        let name = name.trim_start_matches("https://").trim_end_matches('/').trim_end_matches(".git");
        let is_part =
            |part: &&str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_.+".contains(c));
        match &name.split('/').collect::<Vec<_>>()[..] {
            parts @ (["github.com", _, _] | ["gitlab.com", _, _, ..]) if parts.iter().all(is_part) => {
                Ok(Self::Repository(name.to_owned()))
            }
            _ => Err(wrong()),
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Repository(name) => f.write_str(name),
            Self::Subject { issuer, subject } => write!(f, "{issuer}|{subject}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repository_is_the_source_that_its_own_issuer_names_and_not_the_workflow() {
        let (github, workflow) = (FORGES[0].1, "https://github.com/shared/flows/release.yml@refs/tags/v1");
        let author = |issuer: &str| Author {
            issuer: issuer.into(),
            identity: workflow.into(),
            repository: repository(issuer, "https://github.com/Owner/Lib"),
        };
        for (text, issuer, matches) in [
            (" https://GitHub.com/owner/lib.git ".to_owned(), github, true),
            ("github.com/owner/lib".into(), "https://gitlab.com", false),
            ("github.com/owner/lib".into(), &format!("{github}/big-corp"), true),
            ("github.com/owner/lib".into(), &format!("{github}.example.com/big-corp"), false),
            ("github.com/shared/flows".into(), github, false),
            ("github.com/owner/li".into(), github, false),
            (format!("{github} | {workflow}"), github, true),
            (format!("{github}|https://github.com/shared/flows/release.yml@*"), github, true),
            (format!("{github}|{workflow}"), "https://other.example", false),
        ] {
            assert_eq!(text.parse::<Identity>().unwrap().matches(&author(issuer)), matches, "{text}");
        }
        for wrong in ["github.com/owner", "github.com/owner/*", "example.com/a/b", "https://a.example|*", "a|b"] {
            assert!(wrong.parse::<Identity>().is_err(), "{wrong}");
        }
    }
}
