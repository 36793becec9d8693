//! Detects a groupId that imitates a trusted one, as in typosquatting.

/// Whether `group` looks like `trusted`. Both are in lower case. The whole names are compared, and their owner parts.
pub fn imitates(group: &str, trusted: &str) -> bool {
    resembles(group, trusted) || resembles(owner(group), owner(trusted))
}

/// `org.apache`, or `io.github.someone`.
fn owner(group: &str) -> &str {
    let parts = if matches!(group.split('.').nth(1), Some("github" | "gitlab" | "googlecode")) { 3 } else { 2 };
    group.match_indices('.').nth(parts - 1).map_or(group, |(dot, _)| &group[..dot])
}

fn resembles(a: &str, b: &str) -> bool {
    let below_top_domain =
        |name: &str| name.split_once('.').filter(|(top, _)| top.len() <= 3).map(|(_, rest)| rest.to_owned());
    let slips = match a.len().min(b.len()) {
        ..7 => 0,
        7..16 => 1,
        _ => 2,
    };
    let is_slip = || a.len().abs_diff(b.len()) <= slips && strsim::osa_distance(a, b) <= slips;
    a != b
        && (is_slip()
            || shape(a) == shape(b)
            || below_top_domain(a).is_some_and(|rest| below_top_domain(b) == Some(rest)))
}

/// Without separators, and with letters that look alike made one.
fn shape(name: &str) -> String {
    name.replace(['.', '-', '_'], "").replace("rn", "m").replace("vv", "w").replace(['1', 'i'], "l").replace('0', "o")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_swapped_domains_and_lookalike_letters_imitate_and_relatives_do_not() {
        for (group, trusted, expected) in [
            ("org.fasterxml.jackson.core", "com.fasterxml.jackson.core", true),
            ("org.fasterxml.jackson.core", "com.fasterxml", true),
            ("org.apahce.logging", "org.apache.commons", true),
            ("org.apache.comons", "org.apache.commons", true),
            ("org.spring-frarnework", "org.springframework", true),
            ("commons.io", "commons-io", true),
            ("io.github.resi1ience4j", "io.github.resilience4j", true),
            ("org.apache.tika", "org.apache.tomcat", false),
            ("io.github.alice", "com.github.bob", false),
            ("jakarta.inject", "javax.inject", false),
            ("org.log4j", "org.slf4j", false),
            ("junit", "junit", false),
        ] {
            assert_eq!(imitates(group, trusted), expected, "{group} and {trusted}");
        }
    }
}
