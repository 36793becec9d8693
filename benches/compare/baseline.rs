//! Runs a row for this build and for another binary, such as the last release, so that they take turns.
//!
//! Each binary gets a thread with its own servers and data. The threads meet before and after each measurement.

use std::cell::RefCell;
use std::sync::mpsc::{Receiver, Sender, channel};

use crate::support::World;

thread_local! {
    static SIDE: RefCell<Option<Side>> = const { RefCell::new(None) };
}

struct Side {
    is_baseline: bool,
    to_other: Sender<f64>,
    from_other: Receiver<f64>,
}

pub fn run(row: fn(), binary: &str) {
    let ((to_baseline, from_ours), (to_ours, from_baseline)) = (channel(), channel());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            World::use_binary_on_this_thread(binary);
            SIDE.set(Some(Side { is_baseline: true, to_other: to_ours, from_other: from_ours }));
            row();
        });
        scope.spawn(move || {
            SIDE.set(Some(Side { is_baseline: false, to_other: to_baseline, from_other: from_baseline }));
            row();
        });
    });
}

/// Whether this thread runs the other binary. `None` if there is none.
pub fn is_baseline() -> Option<bool> {
    SIDE.with_borrow(|side| side.as_ref().map(|side| side.is_baseline))
}

/// Measures this thread's binary while the other thread waits, and the other way round. Returns this thread's figure
/// and the other's.
pub fn take_turns(is_first: bool, measure: impl FnOnce() -> f64) -> (f64, f64) {
    exchange(f64::NAN);
    let earlier = (!is_first).then(|| exchange(f64::NAN));
    let own = measure();
    exchange(own);
    (own, earlier.unwrap_or_else(|| exchange(f64::NAN)))
}

/// Waits for the other thread to get here too, and returns the value that it brings.
fn exchange(value: f64) -> f64 {
    SIDE.with_borrow(|side| {
        let side = side.as_ref().unwrap();
        side.to_other.send(value).expect("the other binary's run has failed");
        side.from_other.recv().expect("the other binary's run has failed")
    })
}
