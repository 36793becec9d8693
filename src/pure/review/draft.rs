//! Collects denied files into items, one at a time, so that memory follows the items and not the files.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::facts::{FileFacts, KeyOwner, RequestTimes, SeenSignature, Teams};
use super::imitation::Imitations;
use super::map_trust::MapTrust;
use super::newcomer::{Claim, Claimant};
use super::past::{KnownFile, Past};
use super::proposal::{File, Reference};
use super::{Kind, Proposal, Review, Signer};
use crate::pure::advisories::Advisories;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{Digest, KeysMap, Rule, Value, naming};
use crate::pure::maven::{Artifact, Coordinates, Version};
use crate::pure::policy::{CheckedEvidence, Dialect, Finding, Mode, Policy, Remedy, Tolerances, Verdict};

/// A whole new map names no files, so this many of each line's files and artifacts are enough.
const MAX_KEPT_FOR_A_WHOLE_MAP: usize = 8;

/// One content at a path.
#[derive(Clone)]
pub struct RequestedFile {
    pub evidence: CheckedEvidence,
    pub released: Option<Time>,
    /// `None` for a file in a local repository, which counts as served.
    pub times: Option<RequestTimes>,
    pub teams: Teams,
    pub is_withdrawn: bool,
    pub rivals: Rivals,
    /// An item is shown if one of its files is. Its risk is the same either way.
    pub is_shown: bool,
}

/// Whether upstream has given other bytes at a file's path.
#[derive(Clone, Copy, PartialEq)]
pub enum Rivals {
    None,
    /// It has, and these were served last, or else requested last.
    Earlier,
    Later,
}

#[derive(Clone)]
pub struct Reviewer {
    /// The map to complete, as a client with no team sees it. `None` asks for a whole new map.
    pub map: Option<Arc<KeysMap>>,
    /// The reference map, which is quoted and never trusted.
    pub reference: Option<Arc<KeysMap>>,
    pub advisories: Arc<Advisories>,
    pub tolerances: Tolerances,
    pub dialect: Dialect,
    pub now: Time,
}

/// A review in the making. [`Self::add`] a group's files before you [`Self::learn`] the facts about it.
pub struct Draft {
    reviewer: Reviewer,
    map: Arc<KeysMap>,
    trust: MapTrust,
    past: Past,
    items: BTreeMap<ItemName, Item>,
    review: Review,
}

/// An item's kind, and what tells it from the others of that kind: mostly its line.
type ItemName = (Kind, String);

struct Item {
    proposal: Proposal,
    claim: Claim,
    is_shown: bool,
}

impl RequestedFile {
    pub fn local(evidence: CheckedEvidence) -> Self {
        Self {
            evidence,
            released: None,
            times: None,
            teams: [None].into(),
            is_withdrawn: false,
            rivals: Rivals::None,
            is_shown: true,
        }
    }
}

impl Rivals {
    /// `at_path` has the file too.
    pub fn of(file: &FileFacts, at_path: &[FileFacts]) -> Self {
        let rank = |file: &FileFacts| (file.times.last_served, file.times.last_requested);
        match at_path.iter().filter(|other| other.id != file.id).map(rank).max() {
            None => Self::None,
            Some(best) if best <= rank(file) => Self::Earlier,
            Some(_) => Self::Later,
        }
    }
}

impl Draft {
    pub fn new(reviewer: Reviewer) -> Self {
        let map = reviewer.map.clone().unwrap_or_default();
        let review = Review { is_whole: reviewer.map.is_none(), ..Review::default() };
        Self { trust: MapTrust::new(&map), map, reviewer, past: Past::default(), items: BTreeMap::new(), review }
    }

    /// Judges a file for each team that has asked for it, and adds it to an item for each way in which it is denied.
    /// Returns a verdict that does not allow it, if there is one.
    pub fn add(&mut self, file: &RequestedFile) -> Verdict {
        self.review.files += usize::from(file.is_shown);
        let mut verdicts = self.verdicts_on(file);
        if let Some((verdict, _)) = verdicts.iter().find(|(verdict, _)| verdict.is_unavailable() && file.is_shown) {
            self.add_unknown(format!("{}: {}", verdict.artifact, verdict.cause()));
        }
        for (verdict, teams) in &verdicts {
            if let Some(finding) = verdict.finding() {
                self.add_denied(file, verdict, finding, teams);
            }
            // No other line lifts an advisory, so it is an item of its own.
            for finding in verdict.findings().iter().skip(1).filter(|finding| !finding.advisories().is_empty()) {
                self.add_denied(file, &verdict.with_only(finding), finding, teams);
            }
        }
        let place = verdicts.iter().position(|(verdict, _)| !verdict.is_allowed()).unwrap_or_default();
        verdicts.swap_remove(place).0
    }

    /// Each distinct verdict with the teams that get it. There is at least one.
    fn verdicts_on(&self, file: &RequestedFile) -> Vec<(Verdict, Teams)> {
        let mut verdicts = Vec::<(Verdict, Teams)>::new();
        for team in file.teams.iter().chain(file.teams.is_empty().then_some(&None)) {
            let verdict = self.judge(&file.evidence, team.as_ref());
            let is_alike =
                |known: &Verdict| known.reason() == verdict.reason() && known.advisories() == verdict.advisories();
            match verdicts.iter_mut().find(|(known, _)| is_alike(known)) {
                Some((_, teams)) => drop(teams.insert(team.clone())),
                None => verdicts.push((verdict, [team.clone()].into())),
            }
        }
        verdicts
    }

    /// For a file that all these teams are allowed: whether one of them gets it without a line of its own. What only a
    /// team's line allows must not make a group look known to the others.
    pub fn is_allowed_to_others(&self, file: &Coordinates, teams: &Teams) -> bool {
        let is_own = |rule: &&Rule| !rule.conditions.teams.is_empty() && rule.values.iter().any(Value::accepts);
        let has_own_line = |team: &Team| self.map.for_team(Some(team)).matching(file).iter().any(is_own);
        teams.is_empty() || teams.iter().any(|team| !team.as_ref().is_some_and(has_own_line))
    }

    /// The POMs that are the only file of an item about their release. A build will ask for the main file next.
    pub fn lone_poms(&self) -> Vec<(Artifact, Teams)> {
        let items = self.items.values().filter(|item| item.is_shown && item.proposal.gathers_files);
        let lone = items.filter_map(|Item { proposal, .. }| match &proposal.files[..] {
            [file] if file.artifact.is_pom() => Some((Artifact::from_path(&file.path)?, proposal.teams.clone())),
            _ => None,
        });
        lone.collect()
    }

    /// Adds a file that nobody has asked for yet, if its release has an item for the same cause.
    pub fn add_to_release(&mut self, file: &RequestedFile) {
        for (verdict, teams) in self.verdicts_on(file) {
            let Some(finding) = verdict.finding() else { continue };
            let (kind, line) = kind_and_line(file, &verdict, finding, self.reviewer.dialect);
            let name = self.release_name(file, &verdict, kind, line.as_deref());
            if name.is_some_and(|name| self.items.contains_key(&(kind, name))) {
                self.add_denied(file, &verdict, finding, &teams);
            }
        }
    }

    /// Notes a file that could not be judged.
    pub fn add_unknown(&mut self, cause: String) {
        self.review.unknown.push(cause);
    }

    pub fn report(&mut self, problem: String) {
        self.review.report(problem);
    }

    pub fn learn(&mut self, file: &KnownFile) {
        self.past.learn(file);
    }

    /// `key` is the issuer's primary key, if that is known, and else the issuer.
    pub fn learn_seen(&mut self, seen: &SeenSignature, key: KeyOwner) {
        self.past.learn_seen(seen, key);
    }

    /// The groups that have items, in lower case.
    pub fn groups(&self) -> BTreeSet<String> {
        self.items.values().map(|item| item.claim.group()).collect()
    }

    /// The artifactIds of the items in groups that have no allowed file and no listed signer, in lower case.
    pub fn artifacts_in_new_groups(&self) -> BTreeSet<String> {
        let is_new = |group: String| !self.past.groups.contains_key(&group) && !self.trust.names_group(&group);
        let in_new_groups = self.items.values().filter(|item| is_new(item.claim.group()));
        in_new_groups.flat_map(|item| item.claim.versions.keys().cloned()).collect()
    }

    /// The proposals to show, with what the maps say for them. Call it once, after the last file, and add what else
    /// does.
    pub fn corroborate(&mut self) -> Vec<&mut Proposal> {
        self.items.retain(|_, item| item.is_shown);
        for Item { proposal, claim, .. } in self.items.values_mut() {
            proposal.is_newcomer = claim.is_newcomer(&self.trust, &self.past);
            if !proposal.trusts_key {
                continue;
            }
            proposal.corroborations.extend(self.trust.related_group(&claim.group(), &claim.keys));
            if let Some(Reference { names, rule: Some(rule) }) = &proposal.reference
                && *names == proposal.file_count
            {
                proposal.corroborations.push(format!("the reference map gives this key for these files, at {rule}"));
            }
        }
        self.items.values_mut().map(|item| &mut item.proposal).collect()
    }

    /// Compares each item with what is trusted. The review then only needs [`Review::assess`].
    pub fn finish(mut self) -> Review {
        let imitations = Imitations::new(&self.map, self.reviewer.reference.as_deref(), &self.trust, &self.past);
        for Item { mut proposal, claim, .. } in self.items.into_values() {
            claim.compare(&mut proposal, &self.trust, &self.past, self.reviewer.now);
            if proposal.kind != Kind::Vulnerable {
                imitations.warn(&claim, &mut proposal);
            }
            if self.review.is_whole && !proposal.was_served && proposal.kind != Kind::Suspect {
                proposal.kind = Kind::NeverServed;
            }
            self.review.proposals.push(proposal);
        }
        self.review
    }

    /// A file in cooling-off is judged as if that had ended, so that its signer can be reviewed meanwhile.
    fn judge(&self, evidence: &CheckedEvidence, team: Option<&Team>) -> Verdict {
        let Reviewer { tolerances, now, .. } = self.reviewer;
        let tolerances = if self.review.is_whole { tolerances.closed() } else { tolerances };
        let own = team.map(|team| self.map.for_team(Some(team)));
        let policy = Policy::new(own.as_ref().unwrap_or(&self.map), tolerances, Mode::Enforce, now)
            .with_advisories(&self.reviewer.advisories);
        let later = policy.decide(&evidence.without_wait());
        if later.is_allowed() && evidence.old_enough_at.is_some() { policy.decide(evidence) } else { later }
    }

    /// The files of a release that each need a line for their bytes, for one cause, share an item, which has this name.
    /// So do all the files of a group whose key is revoked. A whole new map lists each file, and a path with several
    /// contents needs a decision on each.
    fn release_name(&self, file: &RequestedFile, verdict: &Verdict, kind: Kind, line: Option<&str>) -> Option<String> {
        let is_shared = matches!(kind, Kind::Exception | Kind::Suspect)
            && line.is_some()
            && !self.review.is_whole
            && file.rivals == Rivals::None
            && !verdict.artifact.is_mutable();
        let Coordinates { group, artifact, version, .. } = &verdict.artifact;
        let signer = verdict.check.signer().map(ToString::to_string).unwrap_or_default();
        is_shared.then(|| match verdict.finding() {
            Some(Finding::KeyRevoked { signed_before: false, .. }) => format!("{group} revoked {signer}"),
            _ => format!("{group}:{artifact}:{version} {} {signer}", verdict.label()),
        })
    }

    /// Whether a line names the file's signer or bytes for other teams, or keeps one of these to named ones.
    fn is_limited_by_team(&self, verdict: &Verdict, teams: &Teams) -> bool {
        let names_it = |value: &Value| match value.digest() {
            Some(digest) => verdict.sha256.is_some_and(|own| *digest == Digest::Sha256(own)),
            None => value.fingerprint().is_some_and(|named| verdict.check.keys().any(|key| named.overlaps(key))),
        };
        let all = self.map.for_all_teams();
        let mut for_teams = all.matching(&verdict.artifact).into_iter().filter(|it| !it.conditions.teams.is_empty());
        for_teams.any(|rule| {
            rule.values.iter().any(names_it)
                || (rule.has_only() && teams.iter().any(|team| rule.conditions.is_for(team.as_ref())))
        })
    }

    fn add_denied(&mut self, file: &RequestedFile, verdict: &Verdict, finding: &Finding, teams: &Teams) {
        let (kind, line) = kind_and_line(file, verdict, finding, self.reviewer.dialect);
        let release = self.release_name(file, verdict, kind, line.as_deref());
        let gathers_files = release.is_some();
        let name = release.or_else(|| line.clone()).unwrap_or_else(|| match kind {
            Kind::Blocked => {
                format!("{} {}", verdict.rule.clone().unwrap_or_else(|| verdict.cause()), verdict.artifact.group)
            }
            _ => file.evidence.sha256.to_string(),
        });
        let lifts_a_limit =
            kind == Kind::Vulnerable || verdict.expired.is_some() || self.is_limited_by_team(verdict, teams);
        let item = self.items.entry((kind, name)).or_insert_with(|| {
            let mut proposal = Proposal { gathers_files, ..Proposal::new(kind, verdict, finding) };
            proposal.signer = KeyOwner::of(&verdict.check).map(|key| Signer {
                trusted_for: self.trust.left_sides(verdict.check.keys()),
                ..Signer::new(&key, self.reviewer.now)
            });
            let keys: Vec<Fingerprint> = verdict.check.keys().cloned().collect();
            let claimant = Claimant::of(finding, &proposal);
            if matches!(claimant, Claimant::Key | Claimant::Nobody) {
                proposal.search_from = Some(Box::new(file.evidence.clone()));
            }
            let claim =
                Claim { claimant, first: verdict.artifact.clone(), keys, versions: BTreeMap::new(), released: None };
            Item { proposal, claim, is_shown: false }
        });
        item.is_shown |= file.is_shown;

        let Item { proposal, claim, .. } = item;
        proposal.was_served |= file.times.is_none_or(|times| times.first_served.is_some());
        proposal.lifts_a_limit |= lifts_a_limit;
        proposal.add_line(line);
        proposal.teams.extend(teams.iter().cloned());
        // Two teams can need the same line for different reasons.
        if proposal.files.last().is_some_and(|last| last.path == verdict.path && last.sha256 == file.evidence.sha256) {
            return;
        }
        proposal.file_count += 1;
        let is_enough = |kept: usize| self.review.is_whole && proposal.was_served && kept >= MAX_KEPT_FOR_A_WHOLE_MAP;
        if !is_enough(claim.versions.len()) {
            let artifact = verdict.artifact.artifact.to_ascii_lowercase();
            self.past.watch(claim.group(), artifact.clone());
            let version = Version::parse(&verdict.artifact.version);
            let lowest = claim.versions.entry(artifact).or_insert_with(|| version.clone());
            *lowest = version.min(lowest.clone());
        }
        if !is_enough(proposal.files.len()) {
            proposal.files.push(File::of(verdict, file.evidence.sha256));
        }
        let earlier = |a: Option<Time>, b: Option<Time>| a.into_iter().chain(b).min();
        // A file that was added to an old release must not hide behind that release's date.
        claim.released = if proposal.gathers_files {
            claim.released.max(file.released)
        } else {
            earlier(claim.released, file.released)
        };
        proposal.released = proposal.released.max(file.released);
        proposal.since = earlier(proposal.since, file.times.map(|it| it.first_denied.unwrap_or(it.last_requested)));
        if file.rivals != Rivals::None && !verdict.artifact.is_mutable() {
            proposal.warn("upstream has given other bytes at this path too");
        }
        if file.is_withdrawn {
            proposal.warn("upstream has withdrawn a file since it was asked for");
        }
        if let Some(reference) = &self.reviewer.reference {
            let policy = Policy::new(reference, self.reviewer.tolerances.closed(), Mode::Enforce, self.reviewer.now);
            proposal.reference.get_or_insert_default().add(policy.decide(&file.evidence.without_wait()));
        }
    }
}

/// The kind of a denial's item, and the line that it needs.
fn kind_and_line(
    file: &RequestedFile,
    verdict: &Verdict,
    finding: &Finding,
    dialect: Dialect,
) -> (Kind, Option<String>) {
    let line = verdict.line_in(dialect);
    match finding.remedy() {
        Remedy::TrustKey(key) => (Kind::Signer, Some(format!("{} = {key}", naming::group(&verdict.artifact.group)))),
        Remedy::TrustIdentity(_) => (Kind::Signer, line),
        Remedy::UseAnotherVersion => (Kind::Blocked, None),
        Remedy::Wait(_) => (Kind::Waiting, line),
        Remedy::Upgrade(..) if line.is_some() => (Kind::Vulnerable, line),
        // If a path has had several contents, only one is proposed.
        Remedy::AcceptUnsigned | Remedy::AcceptBytes | Remedy::ImportKey
            if verdict.artifact.is_mutable() || file.rivals != Rivals::Later =>
        {
            (Kind::Exception, line)
        }
        _ => (Kind::Suspect, line),
    }
}
