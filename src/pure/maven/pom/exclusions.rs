//! The `<exclusions>` that apply along a dependency path, which prefetching obeys as Maven does.

use std::sync::Arc;

const MAX: usize = 64;

/// One `<exclusion>`. The group or the artifact may be `*`.
#[derive(Default)]
pub(super) struct Exclusion {
    pub group: String,
    pub artifact: String,
}

#[derive(Clone, Default)]
pub struct Exclusions(Vec<Arc<Exclusion>>);

impl Exclusions {
    pub(super) fn cover(&self, group: &str, artifact: &str) -> bool {
        let is = |pattern: &str, name| pattern == "*" || pattern == name;
        self.0.iter().any(|it| is(&it.artifact, artifact) && is(&it.group, group))
    }

    pub(super) fn and(&self, more: &[Arc<Exclusion>]) -> Self {
        Self(self.0.iter().chain(more).take(MAX).cloned().collect())
    }
}
