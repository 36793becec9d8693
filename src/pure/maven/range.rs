//! Maven's version ranges.

use std::ops::{Bound, RangeBounds};

use super::Version;

/// A union of intervals, such as `(,1.0],[1.2,2)`.
#[derive(Clone, Debug)]
pub struct Range(Vec<(Bound<Version>, Bound<Version>)>);

impl Range {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let mut intervals = Vec::new();
        let mut rest = text.trim();
        while !rest.is_empty() {
            let inner = rest.strip_prefix(['[', '(']).ok_or("each interval starts with [ or (")?;
            let (inner, after) = inner.split_at(inner.find([']', ')']).ok_or("close it with ] or )")?);
            intervals.push(interval(inner, rest.starts_with('['), after.starts_with(']'))?);
            rest = after[1..].trim_start();
            rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
        }
        Ok(Self(intervals))
    }

    pub fn contains(&self, version: &Version) -> bool {
        self.0.iter().any(|interval| interval.contains(version))
    }

    pub fn is_open_ended(&self) -> bool {
        self.0.iter().any(|(_, high)| *high == Bound::Unbounded)
    }
}

fn interval(inner: &str, with_low: bool, with_high: bool) -> Result<(Bound<Version>, Bound<Version>), &'static str> {
    let bound = |text: &str, included| match (text.trim(), included) {
        ("", _) => Bound::Unbounded,
        (text, true) => Bound::Included(Version::parse(text)),
        (text, false) => Bound::Excluded(Version::parse(text)),
    };
    let (low, high) = match inner.split_once(',') {
        _ if inner.contains(['[', '(']) => return Err("close it with ] or )"),
        Some((_, high)) if high.contains(',') => return Err("an interval has one comma"),
        Some(ends) => ends,
        None if with_low && with_high && !inner.trim().is_empty() => (inner, inner),
        None => return Err("write a single version as [1.0]"),
    };
    match (bound(low, with_low), bound(high, with_high)) {
        (Bound::Included(low) | Bound::Excluded(low), Bound::Included(high) | Bound::Excluded(high))
            if low > high || (low == high && !(with_low && with_high)) =>
        {
            Err("it holds no version; put the lower end first")
        }
        ends => Ok(ends),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ends_are_open_or_closed_and_intervals_add_up() {
        let held = |range| ["1", "1.5", "2", "3"].map(|it| Range::parse(range).unwrap().contains(&Version::parse(it)));
        assert_eq!(held("[1,2)"), [true, true, false, false]);
        assert_eq!(held("(,1], (2,)"), [true, false, false, true]);
        assert_eq!(held("[2.0]"), [false, false, true, false]);
        assert!(["[1", "(1)", "[2,1]", "[1,1)", "[1,2,3]", "[1],2"].iter().all(|text| Range::parse(text).is_err()));
    }
}
