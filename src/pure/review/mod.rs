//! Turns the files that a keys map denies into proposed lines, each with what a reviewer needs to decide on it.
//!
//! `gate::review` supplies the files. The result is shown by the Pending page, `policy suggest` and `policy approve`.

pub mod facts;
mod lookalike;
pub mod message;
mod notes;
mod patch;
mod proposal;
mod signers;
mod trust;

use std::collections::BTreeMap;

pub use notes::Topic;
use proposal::{Client, File, Reference};
pub use proposal::{Kind, Proposal, Provenance, Risk, Signer};
pub use signers::{TrustedSigner, trusted_signers};
use trust::Trust;

use super::base::time::Time;
use super::keysmap::{KeysMap, naming};
use super::policy::{CheckedEvidence, Dialect, Mode, Policy, Reason, Tolerances, Verdict};

/// One content at a path, with the clients that asked for it.
#[derive(Clone)]
pub struct RequestedFile {
    pub evidence: CheckedEvidence,
    /// When each client last asked.
    pub clients: BTreeMap<String, Time>,
    /// The clients that were served the bytes.
    pub takers: Vec<String>,
    /// When the bytes were last served, if ever. A file in a local repository counts as served.
    pub served: Option<Time>,
}

pub struct Reviewer<'a> {
    /// The map to complete. `None` asks for a whole new map.
    pub map: Option<&'a KeysMap>,
    /// The reference map, which is quoted and never trusted.
    pub reference: Option<&'a KeysMap>,
    pub tolerances: Tolerances,
    pub dialect: Dialect,
    pub now: Time,
}

#[derive(Default)]
pub struct Review {
    pub proposals: Vec<Proposal>,
    /// The files that could not be judged, each with the cause.
    pub unknown: Vec<String>,
    pub files: usize,
    /// What the review could not load, such as the reference map.
    pub problem: Option<String>,
    /// The `noWait` lines that are no longer needed.
    pub spent: Vec<String>,
    is_whole: bool,
}

type Denied<'a> = (&'a RequestedFile, Verdict);

/// A review to which the gate may still add corroborations that need I/O.
pub struct Draft(pub Review);

impl Review {
    /// Adds to what the review had to do without.
    pub fn report(&mut self, problem: String) {
        self.problem =
            Some(self.problem.take().map_or_else(|| problem.clone(), |earlier| format!("{earlier}; {problem}")));
    }
}

impl Draft {
    /// Gives each proposal its risk, and puts the riskiest first.
    pub fn finish(mut self) -> Review {
        self.0.proposals.iter_mut().for_each(Proposal::assess);
        self.0.proposals.sort_by_key(|proposal| (proposal.risk, proposal.kind));
        self.0
    }
}

impl Reviewer<'_> {
    pub fn review(&self, files: &[RequestedFile]) -> Draft {
        let nothing = KeysMap::default();
        let map = self.map.unwrap_or(&nothing);
        let tolerances = if self.map.is_some() { self.tolerances } else { self.tolerances.closed() };
        let policy = Policy::new(map, tolerances, Mode::Enforce, self.now);
        let (allowed, denied): (Vec<Denied>, _) = files
            .iter()
            // A file in cooling-off is judged as if that had ended, so that its signer can be reviewed meanwhile.
            .map(|file| match policy.decide(&file.evidence.without_wait()) {
                verdict if verdict.reason().is_none() && file.evidence.old_enough_at.is_some() => {
                    (file, policy.decide(&file.evidence))
                }
                verdict => (file, verdict),
            })
            .partition(|(_, verdict)| verdict.reason().is_none());
        let (errors, denied): (Vec<Denied>, Vec<Denied>) =
            denied.into_iter().partition(|(_, verdict)| verdict.is_unavailable());

        let mut at_path = BTreeMap::<&str, Vec<&RequestedFile>>::new();
        files.iter().for_each(|file| at_path.entry(file.evidence.artifact.path()).or_default().push(file));
        let mut grouped = BTreeMap::<_, Vec<&Denied>>::new();
        for one in &denied {
            grouped.entry(self.line_for(one, &at_path[one.0.evidence.artifact.path()])).or_default().push(one);
        }
        let trust = Trust::new(self, map, allowed.iter().map(|(_, verdict)| verdict), files);
        let proposals = grouped
            .into_iter()
            .filter_map(|((kind, line, _), denied)| self.proposal(kind, line, &denied, &trust, &at_path))
            .collect();
        let unknown = errors.iter().map(|(_, verdict)| format!("{}: {}", verdict.artifact, verdict.cause())).collect();
        Draft(Review {
            proposals,
            unknown,
            files: files.len(),
            problem: None,
            spent: Vec::new(),
            is_whole: self.map.is_none(),
        })
    }

    /// The kind and the line of a denial's proposal. `rivals` are all the contents that were seen at its path.
    fn line_for(&self, (file, verdict): &Denied, rivals: &[&RequestedFile]) -> (Kind, Option<String>, Option<String>) {
        let line = verdict.line_in(self.dialect);
        match (verdict.reason(), verdict.check.signer()) {
            (_, Some(key)) if verdict.untrusted_key().is_some() => {
                (Kind::Signer, Some(format!("{} = {key}", naming::group(&verdict.artifact.group))), None)
            }
            (Some(Reason::DeniedByMap), _) => {
                (Kind::Blocked, None, verdict.rule.as_ref().map(|rule| format!("{rule} {}", verdict.artifact.group)))
            }
            (Some(Reason::IdentityNotAllowed), _) => (Kind::Signer, line, None),
            (Some(Reason::TooNew), _) => (Kind::Waiting, line, None),
            // If a path has had several contents, only the one that was requested last is proposed.
            (Some(Reason::NoSignature | Reason::KeyNotFound), _)
                if verdict.artifact.is_mutable() || rivals.iter().all(|rival| rival.rank() <= file.rank()) =>
            {
                (Kind::Exception, line, None)
            }
            _ => (Kind::Suspect, line.clone(), verdict.sha256.filter(|_| line.is_none()).map(String::from)),
        }
    }

    fn proposal(
        &self,
        kind: Kind,
        line: Option<String>,
        denied: &[&Denied],
        trust: &Trust,
        at_path: &BTreeMap<&str, Vec<&RequestedFile>>,
    ) -> Option<Proposal> {
        let (first_file, first) = denied.first()?;
        let mut clients = BTreeMap::<&String, Time>::new();
        for (name, time) in denied.iter().flat_map(|(file, _)| &file.clients) {
            clients.insert(name, clients.get(name).map_or(*time, |other| *time.max(other)));
        }
        let was_served = denied.iter().any(|(file, _)| file.served.is_some());
        let mut warnings = trust.warnings(denied.iter().map(|(_, verdict)| verdict));
        if denied.iter().any(|(_, it)| !it.artifact.is_mutable() && at_path[it.path.as_str()].len() > 1) {
            warnings.push("upstream has given other bytes at this path too".into());
        }
        let (signer, reference) = (trust.signer(&first.check), self.reference.map(|it| self.opinion(it, denied)));
        let has_good_signature = first.untrusted_key().is_some();
        let mut corroborations = Vec::from_iter(trust.related_group(first).filter(|_| has_good_signature));
        if let Some(Reference { names, rule: Some(rule) }) = &reference
            && has_good_signature
            && *names == denied.len()
        {
            corroborations.push(format!("the reference map gives this key for these files, at {rule}"));
        }
        // A key that cannot be found may be an impostor's too, unless the map knows it.
        let is_unknown_key =
            first.reason() == Some(Reason::KeyNotFound) && signer.as_ref().is_some_and(|it| it.trusted_for.is_empty());
        let deny_line = match first.check.signer() {
            _ if kind == Kind::Blocked => None,
            Some(key) if has_good_signature => Some(format!("{} = deny:{key}", naming::group(&first.artifact.group))),
            _ => Some(format!("{} = deny", naming::release(&first.artifact)))
                .filter(|_| naming::is_exact(&first.artifact)),
        };
        let file = |(file, verdict): &&Denied| File {
            artifact: verdict.artifact.clone(),
            path: verdict.path.clone(),
            sha256: file.evidence.sha256,
        };
        Some(Proposal {
            kind: if self.map.is_none() && !was_served && kind != Kind::Suspect { Kind::NeverServed } else { kind },
            risk: Risk::Unconfirmed,
            line,
            deny_line,
            reason: first.reason()?,
            cause: first.cause(),
            remedy: first.remedy().unwrap_or_default(),
            group: first.artifact.group.clone(),
            since: None,
            files: denied.iter().map(file).collect(),
            clients: clients.into_iter().map(|(name, last)| Client { client: name.clone(), last }).collect(),
            taken_by: denied.iter().flat_map(|(file, _)| &file.takers).cloned().collect(),
            signer,
            earlier_signers: trust.earlier_signers(first),
            reference,
            provenance: None,
            warnings,
            corroborations,
            is_newcomer: (has_good_signature || is_unknown_key) && trust.has_other_signer(first),
            signed_file: has_good_signature.then(|| first_file.evidence.clone()),
            earlier_files: trust.earlier_files(first),
        })
    }

    fn opinion(&self, reference: &KeysMap, denied: &[&Denied]) -> Reference {
        let policy = Policy::new(reference, self.tolerances.closed(), Mode::Enforce, self.now);
        let verdicts: Vec<Verdict> =
            denied.iter().map(|(file, _)| policy.decide(&file.evidence.without_wait())).collect();
        let rule = verdicts.iter().min_by_key(|verdict| (verdict.reason().is_some(), verdict.rule.is_none()));
        Reference {
            names: verdicts.iter().filter(|it| it.is_allowed()).count(),
            rule: rule.and_then(|it| it.rule.clone()),
        }
    }
}

impl RequestedFile {
    fn rank(&self) -> (Option<Time>, Option<Time>) {
        (self.served, self.clients.values().max().copied())
    }
}

#[cfg(test)]
mod tests;
