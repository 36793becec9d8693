//! Finds lines that parse but are probably not what their author wants.

use std::collections::{BTreeSet, HashMap};

use super::pattern::Versions;
use super::{Glob, Pattern, Problem, Rule, Value};
use crate::pure::advisories::{Advisories, Advisory};
use crate::pure::base::team::Team;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;
use crate::pure::maven::spelling::{AMBIGUOUS, is_plain};
use crate::pure::maven::{Coordinates, base_version};

const MAX_PROBLEMS: usize = 10_000;

/// `in_house` are the groups for which only their own upstream is asked.
pub fn lint(rules: &[Rule], in_house: &[Glob]) -> Vec<Problem> {
    let mut problems = Vec::new();
    let mut seen = HashMap::<String, HashMap<&Value, _>>::new();
    for rule in rules {
        let mut warn = |message| {
            problems.extend((problems.len() < MAX_PROBLEMS).then(|| Problem { place: rule.place.clone(), message }))
        };
        if let Some(cause) = never_matches(&rule.pattern) {
            warn(format!("this line can never match: {cause}"));
        }
        let version = rule.pattern.version().unwrap_or_default();
        if base_version(version) != version && !rule.denies() {
            let base = base_version(version);
            warn(format!(
                "this line matches only a release of that name: a snapshot matches by its base version, {base}"
            ));
        }
        if rule.values.iter().any(|value| value.accepts() && value.digest().is_some())
            && !rule.pattern.is_for_one_version()
        {
            warn(format!("broad digest: other files under {} get digest-mismatch; name one version", rule.pattern));
        }
        let group = rule.pattern.group();
        let is_in_house = !group.stem().is_empty() && in_house.iter().any(|glob| glob.covers(group));
        let left_side = format!("{}{}", rule.pattern.identity(), rule.conditions);
        let listed = seen.entry(left_side).or_default();
        for value in &rule.values {
            if let Some(first) = listed.insert(value, &rule.place) {
                warn(format!("duplicate: {value} is already listed for {} at {first}", rule.pattern));
            }
            if value.fingerprint().is_some_and(|key| !key.is_whole()) {
                warn(format!("short key ID: {value} can be forged; write the whole fingerprint"));
            }
            // No stranger can publish in such a group, so its files need not be signed. A bad signature is still
            // damage.
            if is_in_house && *value != Value::BadSig {
                continue;
            }
            if value.is_exception()
                && let Some(breadth) = breadth(&rule.pattern)
            {
                warn(format!("broad exception: {value} covers {breadth}; name one artifact and version"));
            }
            if *value == Value::Any {
                warn(format!("broad exception: any lets every key sign {}; list the signers' keys", rule.pattern));
            }
        }
    }
    problems
}

/// The lines whose `for:` names a team that no client has. A mistyped `deny` would do nothing.
pub fn unknown_teams<'a>(rules: impl IntoIterator<Item = &'a Rule>, known: &BTreeSet<Team>) -> Vec<Problem> {
    let named = rules.into_iter().flat_map(|rule| rule.conditions.teams.iter().map(move |team| (rule, team)));
    let unknown = named.filter(|(_, team)| !known.contains(team)).take(MAX_PROBLEMS);
    let problem = |(rule, team): (&Rule, &Team)| Problem {
        place: rule.place.clone(),
        message: format!(
            "unknown team: no user or token in [clients] has team = \"{team}\", so for:{team} matches nobody"
        ),
    };
    unknown.map(problem).collect()
}

/// For a gate with no advisory feed: the first `block:` line, which can block nothing.
pub fn idle_block<'a>(rules: impl IntoIterator<Item = &'a Rule>) -> Option<Problem> {
    let rule =
        rules.into_iter().find(|rule| rule.values.iter().any(|value| matches!(value.bare(), Value::Block(_))))?;
    Some(Problem {
        place: rule.place.clone(),
        message: "block: does nothing, since advisories.source is not set".into(),
    })
}

/// The `waive:` values that lift nothing: no advisory has that name, or it affects nothing that the line matches.
pub fn stale_waivers(rules: &[Rule], advisories: &Advisories) -> Vec<Problem> {
    let mut by_name = HashMap::<String, Vec<_>>::new();
    for advisory in advisories.all() {
        advisory.names().for_each(|name| by_name.entry(name.to_ascii_lowercase()).or_default().push(advisory));
    }
    let stale = |(rule, value): (&Rule, &Value)| {
        let Value::Waive(name) = value.bare() else { return None };
        let cause = match by_name.get(&name.to_ascii_lowercase()) {
            None => "no advisory in force has that ID or alias".to_owned(),
            Some(named) if named.iter().any(|advisory| may_affect(advisory, &rule.pattern)) => return None,
            Some(_) => format!("it does not affect {}", rule.pattern),
        };
        Some(Problem { place: rule.place.clone(), message: format!("stale waiver: {value} lifts nothing; {cause}") })
    };
    let values = rules.iter().flat_map(|rule| rule.values.iter().map(move |value| (rule, value)));
    values.filter_map(stale).take(MAX_PROBLEMS).collect()
}

/// A pattern for many versions is compared by its group and artifact alone.
fn may_affect(advisory: &Advisory, pattern: &Pattern) -> bool {
    let mut packages = advisory.packages().filter_map(|package| package.split_once(':'));
    packages.any(|(group, artifact)| {
        let version = pattern.version().filter(|_| pattern.is_for_one_version());
        pattern.group().matches(group)
            && pattern.artifact().matches(artifact)
            && version.is_none_or(|version| advisory.includes(&format!("{group}:{artifact}"), version))
    })
}

pub fn expired(rules: &[Rule], now: Time) -> Vec<Problem> {
    let expired = rules.iter().filter(|rule| rule.conditions.has_expired(now)).take(MAX_PROBLEMS);
    expired.map(|rule| Problem { place: rule.place.clone(), message: format!("expired: {rule}") }).collect()
}

/// What pgpverify-maven-plugin would reject, and what it would read more broadly.
pub fn for_plugin(rules: &[Rule]) -> (Vec<Problem>, Vec<Problem>) {
    let mut errors = Vec::new();
    let mut warnings = Vec::new();
    for rule in rules {
        let problem = |message| Problem { place: rule.place.clone(), message };
        let foreign = rule.values.iter().find(|value| !value.is_plugins());
        errors.extend(foreign.map(|value| problem(format!("the plugin rejects a map that has the value {value}"))));
        if foreign.is_none() && !rule.conditions.is_empty() {
            errors.push(problem("the plugin rejects a map that has for: or until:".into()));
        }
        if rule.pattern.classifier().0 != "*" {
            warnings
                .push(problem("the plugin reads only the group and the artifact of a line with five fields".into()));
        }
    }
    (errors, warnings)
}

fn never_matches(pattern: &Pattern) -> Option<String> {
    let version = pattern.version().unwrap_or_default();
    let group = pattern.group().0;
    let packaging = pattern.packaging().0;
    let not_plain = [group, packaging].into_iter().find(|field| field.contains(|c| !is_plain(c) && c != '*'));
    // A comma or a bracket in a version is a range gone wrong far more often than it is meant.
    let is_odd = |field: &&str| field.contains(|c| AMBIGUOUS.contains(&c) && c != '*' || ",[]()${}".contains(c));
    if let Some(field) = not_plain.or([pattern.artifact().0, pattern.classifier().0, version].into_iter().find(is_odd))
    {
        return Some(format!("{} has a character that no repository path has", quoted(field)));
    }
    if group.split('.').any(str::is_empty) {
        return Some(format!("the group {} has an empty part", quoted(group)));
    }
    if Coordinates::extension_of(version) != version || version.starts_with("tar.") {
        return Some(format!("{} is read as a version; add :* after it to make it a packaging", quoted(version)));
    }
    if matches!(packaging, "asc" | "pgp" | "md5" | "sha" | "sha1" | "sha256" | "sha512") {
        return Some("a signature or checksum takes the decision of its artifact".into());
    }
    if packaging.starts_with(|c: char| c.is_ascii_digit()) && packaging.contains('.') {
        return Some(format!("{} is read as a packaging; the version comes last", quoted(packaging)));
    }
    None
}

/// Describes how broad an exception is, if it also covers files that may be published in the future.
fn breadth(pattern: &Pattern) -> Option<&'static str> {
    match pattern.versions() {
        _ if !pattern.group().is_literal() => Some("many groups"),
        None if pattern.version().is_some() => None,
        None if !pattern.artifact().is_literal() => Some("a whole group"),
        None => Some("every version"),
        Some(Versions::Regex { .. }) => Some("every version that the regex admits"),
        Some(Versions::Range(range)) => range.is_open_ended().then_some("every future version"),
    }
}
