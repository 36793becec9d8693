//! A proposal in words, for a comment, a terminal or a page.

use super::facts::team_in_words;
use super::{Kind, Proposal, Provenance, Signer};
use crate::pure::base::text::{count, printable};

const MAX_LISTED: usize = 4;

/// What a note is about.
#[derive(Clone, Copy, PartialEq)]
pub enum Topic {
    Risk,
    Warning,
    Corroboration,
    Files,
    Denial,
    AskedBy,
    Teams,
    TakenBy,
    Signer,
    TrustedFor,
    EarlierSigners,
    Advisory,
    Sigstore,
    SigstoreLine,
    ReferenceMap,
}

impl Topic {
    pub fn heading(self) -> &'static str {
        match self {
            Self::Warning => "WARNING",
            Self::Risk => "Risk",
            Self::Corroboration => "Corroborated",
            Self::Files => "Files",
            Self::Denial => "Denied as",
            Self::AskedBy => "Asked by",
            Self::Teams => "Denied for",
            Self::TakenBy => "Already taken by",
            Self::Signer => "Signer",
            Self::TrustedFor => "Key trusted for",
            Self::EarlierSigners => "Signed before by",
            Self::Advisory => "Advisory",
            Self::Sigstore => "Sigstore",
            Self::SigstoreLine => "Or trust it by",
            Self::ReferenceMap => "Reference map",
        }
    }
}

impl Proposal {
    /// What a reviewer needs to know, starting with the risk and its grounds. The texts are safe to print.
    pub fn notes(&self) -> Vec<(Topic, String)> {
        let asked = self.clients.iter().map(|it| format!("{} on {}", it.client, it.last.plain()));
        let teams = self.teams.iter().map(team_in_words);
        let trusted = self.signer.as_ref().map(|signer| listed(signer.trusted_for.iter().cloned(), "nothing else"));
        let reference = self.reference.as_ref().map(|reference| match (reference.names, &reference.rule) {
            (0, None) => "says nothing of it".to_owned(),
            (0, Some(rule)) => format!("does not name it, and has another line for it at {rule}"),
            (names, rule) => {
                let part = if names < self.file_count { format!(" for {names} of the files") } else { String::new() };
                format!("names it{part}, at {}", rule.as_deref().unwrap_or_default())
            }
        });
        let shows_takers = matches!(self.kind, Kind::Blocked | Kind::Vulnerable) || self.is_blocked_and_taken();
        let no_taker = if self.was_served { "clients that the audit trail does not name" } else { "nobody" };
        let earlier = self.earlier_signers.iter().map(Signer::name).chain(self.earlier_identities.iter().cloned());
        let earlier = Vec::from_iter(earlier);
        let no_signer = if self.is_unsearched {
            "not known, as upstream has not been read yet"
        } else {
            "nobody that the gate knows of"
        };
        let notes = [
            (Topic::Files, Some(listed(self.files.iter().map(|file| file.artifact.to_string()), ""))),
            (Topic::Denial, Some(format!("{}: {}", self.reason, self.cause))),
            (Topic::AskedBy, (!self.clients.is_empty()).then(|| listed(asked, ""))),
            (Topic::Teams, self.teams.iter().any(Option::is_some).then(|| listed(teams, ""))),
            (Topic::TakenBy, shows_takers.then(|| listed(self.taken_by.iter().cloned(), no_taker))),
            (Topic::Signer, self.signer.as_ref().filter(|it| it.created.is_some()).map(Signer::describe)),
            (Topic::TrustedFor, trusted),
            (Topic::EarlierSigners, self.advisories.is_empty().then(|| listed(earlier.into_iter(), no_signer))),
            (Topic::Sigstore, self.provenance.as_ref().map(Provenance::describe)),
            (Topic::SigstoreLine, self.sigstore_line.clone()),
            (Topic::ReferenceMap, reference),
        ];
        let warnings = self.warnings.iter().map(|warning| (Topic::Warning, Some(warning.clone())));
        let corroborations = self.corroborations.iter().map(|text| (Topic::Corroboration, Some(text.clone())));
        let grounds = [(Topic::Risk, Some(self.risk.to_string()))].into_iter().chain(warnings).chain(corroborations);
        let advisories = self.advisories.iter().map(|hit| (Topic::Advisory, Some(hit.describe())));
        grounds
            .chain(advisories)
            .chain(notes)
            .filter_map(|(topic, note)| Some((topic, printable(&note?).into_owned())))
            .collect()
    }

    /// The comment to write after the proposed line.
    pub fn remark(&self) -> String {
        let user_id = self.signer.as_ref().and_then(|signer| signer.user_ids.first());
        if self.trusts_key { printable(user_id.map_or("", String::as_str)).into_owned() } else { self.cause.clone() }
    }
}

impl Provenance {
    fn describe(&self) -> String {
        match (&self.now, &self.before) {
            (Some(now), _) if self.same => format!("from the same repository as before, {now}"),
            (Some(now), Some(before)) => format!("NOT from the same repository as before: {now}, and it was {before}"),
            (Some(now), None) => format!("from {now}; no earlier file has a bundle to compare with"),
            (None, before) => format!(
                "no bundle that verifies, where earlier files came from {}",
                before.as_deref().unwrap_or_default()
            ),
        }
    }
}

impl Signer {
    /// `made 2020-06-05, 6 years ago`
    pub fn age(&self) -> Option<String> {
        let age = match self.age_days? {
            days @ ..60 => count(days, "day"),
            days @ ..730 => count(days / 30, "month"),
            days => count(days / 365, "year"),
        };
        Some(format!("made {}, {age} ago", self.created?.format("%Y-%m-%d")))
    }

    fn describe(&self) -> String {
        format!(
            "{}; the key was {}",
            listed(self.user_ids.iter().cloned(), "no user ID"),
            self.age().unwrap_or_default()
        )
    }

    fn name(&self) -> String {
        let key = self.key.key_id();
        self.user_ids.first().map_or_else(|| key.to_owned(), |id| format!("{key} ({id})"))
    }
}

fn listed(all: impl ExactSizeIterator<Item = String>, if_none: &str) -> String {
    let more = all.len().saturating_sub(MAX_LISTED);
    match (all.take(MAX_LISTED).collect::<Vec<_>>().join(", "), more) {
        (none, _) if none.is_empty() => if_none.to_owned(),
        (some, 0) => some,
        (some, more) => format!("{some} and {more} more"),
    }
}
