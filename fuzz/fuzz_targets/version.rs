//! Any two versions compare the same way from either side, and ranges agree with that order.

#![no_main]

use sealgate_fuzz::pure::maven::{Range, Version};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (left, right) = text.split_once(' ').unwrap_or((text, "1"));
    let (a, b) = (Version::parse(left), Version::parse(right));
    assert_eq!(a.cmp(&b), b.cmp(&a).reverse());
    assert_eq!(a, Version::parse(&left.to_ascii_uppercase()));
    let _ = Range::parse(text).map(|range| range.contains(&a));
    if !right.is_empty() && !right.contains(|c: char| c.is_whitespace() || "[](),".contains(c)) {
        assert_eq!(Range::parse(&format!("[{right},)")).unwrap().contains(&a), a >= b);
    }
});
