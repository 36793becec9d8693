//! Alternating rounds, and their medians.

use std::time::Instant;

use crate::baseline::{is_baseline, take_turns};

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

/// Prints the ratio of `ours` to `theirs`, which swap places each round. With a baseline binary, that binary
/// takes the place of `theirs`.
pub fn compare(
    work: &str,
    unit: &str,
    rounds: usize,
    mut ours: impl FnMut() -> f64,
    baseline: &str,
    mut theirs: impl FnMut() -> f64,
) {
    if is_baseline().is_some() {
        return measure(work, unit, rounds, ours);
    }
    let round = |index| {
        if index % 2 == 0 {
            (ours(), theirs())
        } else {
            let first = theirs();
            (ours(), first)
        }
    };
    print_pairs(work, unit, baseline, (0..capped(rounds)).map(round).collect());
}

/// Prints the median of a figure that has no contender, unless there is a baseline binary.
pub fn measure(work: &str, unit: &str, rounds: usize, mut ours: impl FnMut() -> f64) {
    let Some(is_baseline) = is_baseline() else {
        return println!("{work:58}  {:>22}", figure(median((0..capped(rounds)).map(|_| ours()).collect()), unit));
    };
    let pairs = (0..capped(rounds)).map(|round| take_turns((round % 2 == 1) == is_baseline, &mut ours)).collect();
    if !is_baseline {
        print_pairs(work, unit, "baseline", pairs);
    }
}

/// `BENCH_ROUNDS` caps the rounds.
fn capped(rounds: usize) -> usize {
    std::env::var("BENCH_ROUNDS").map_or(rounds, |fewer| rounds.min(fewer.parse().unwrap()))
}

fn print_pairs(work: &str, unit: &str, baseline: &str, pairs: Vec<(f64, f64)>) {
    let ratios: Vec<f64> = pairs.iter().map(|(ours, theirs)| ours / theirs).collect();
    let (lowest, highest) =
        (ratios.iter().copied().fold(f64::MAX, f64::min), ratios.iter().copied().fold(0.0, f64::max));
    let (ours, theirs): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let (ours, theirs) = (figure(median(ours), unit), format!("{baseline} {}", figure(median(theirs), unit)));
    println!("{work:58}  {ours:>22}  {theirs:>26}  {:.2}x ({lowest:.2} to {highest:.2})", median(ratios));
}

pub fn report(work: &str, value: f64, unit: &str) {
    measure(work, unit, 1, || value);
}

fn figure(value: f64, unit: &str) -> String {
    let decimals = if value >= 100.0 {
        0
    } else if value >= 1.0 {
        2
    } else {
        3
    };
    format!("{value:.decimals$} {unit}")
}
