//! The wildcards in one field of a left side.

/// One field of a pattern, in lower case. `a.b.*` matches `a.b` and all below it; any other `*` matches any text.
#[derive(Clone, Copy)]
pub(super) struct Field<'a>(pub &'a str);

/// An owned [`Field`]. An empty one matches everything.
#[derive(Clone, Debug, PartialEq, serde::Deserialize, serde::Serialize)]
#[serde(from = "String")]
pub struct Glob(String);

impl<'a> Field<'a> {
    /// `name` must be in lower case.
    pub fn matches(self, name: &str) -> bool {
        wildcard(self.0, name) || self.0.strip_suffix(".*").is_some_and(|parent| wildcard(parent, name))
    }

    pub fn is_literal(self) -> bool {
        !self.0.contains('*')
    }

    /// The whole dotted parts that every matching name starts with.
    pub fn stem(self) -> &'a str {
        match self.0.split_once('*') {
            Some((fixed, _)) => fixed.rsplit_once('.').map_or("", |(stem, _)| stem),
            None => self.0,
        }
    }
}

impl Glob {
    /// `name` must be in lower case.
    pub fn matches(&self, name: &str) -> bool {
        Field(&self.0).matches(name)
    }

    /// Whether this matches every name that `field` does. Only a `*` here can match a `*` there.
    pub(super) fn covers(&self, field: Field) -> bool {
        self.matches(field.0) && field.0.strip_suffix(".*").is_none_or(|parent| self.matches(parent))
    }
}

impl From<String> for Glob {
    fn from(text: String) -> Self {
        Self(if text.trim().is_empty() { "*".into() } else { text.trim().to_ascii_lowercase() })
    }
}

fn wildcard(pattern: &str, name: &str) -> bool {
    let Some((head, pattern)) = pattern.split_once('*') else { return pattern == name };
    let (middle, tail) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let inner = name.strip_prefix(head).and_then(|rest| rest.strip_suffix(tail));
    inner.and_then(|inner| middle.split('*').try_fold(inner, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}
