//! The `old` value of a keys map: a release passes once upstream has had it for `policy.old_after`, whoever has signed
//! it and also if nobody has.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Answer, Approval, Case, signature};
use crate::pure::base::time::Time;
use crate::pure::keysmap::Value;
use crate::pure::pgp::Status;
use crate::pure::policy::{AcceptedBy, AgeNote, Finding};

pub const DEFAULT_OLD_AFTER: Duration = Duration::from_secs(365 * 86_400);

/// How long upstream has had a file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Age {
    pub since: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub age_note: Option<AgeNote>,
    /// The date is that of the file's signature, since upstream redirects the file itself to another host.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub by_signature: bool,
}

/// What an `old` line makes of a file's age. As JSON it is `age` in a report item.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct JudgedAge {
    #[serde(flatten)]
    pub age: Age,
    pub old_at: Time,
}

/// Accepts an old file that lacks nothing but approval. Also returns the age, if only that decides.
pub(super) fn approve<'a>(case: &Case<'a>, approval: Approval<'a>) -> (Approval<'a>, Option<JudgedAge>) {
    let Some(listed) = case.lines.with(|value| *value == Value::Old) else { return (approval, None) };
    let Some(age) = case.evidence.age.filter(|age| is_eligible(case, &approval, age)) else { return (approval, None) };
    let judged = JudgedAge { age, old_at: age.since + case.tolerances.old_after };
    if case.now < judged.old_at {
        return (approval, Some(judged));
    }
    (Approval { rule: Some(listed.rule), answer: Answer::Accepted(AcceptedBy::Age), ..approval }, Some(judged))
}

fn is_eligible(case: &Case, approval: &Approval, age: &Age) -> bool {
    // A signature's date says nothing of the bytes until it has been verified over them.
    let is_dated = !age.by_signature || approval.check.status == Status::Valid;
    // Anyone can add a sound signature beside a faulty one.
    let is_sound = |check| signature::judge(case, check).finding().is_none_or(Finding::lacks_only_approval);
    is_dated
        && approval.finding().is_some_and(Finding::lacks_only_approval)
        && !case.evidence.artifact.coordinates.is_snapshot()
        && case.evidence.checks.iter().all(is_sound)
}
