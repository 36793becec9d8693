//! What the process shares: the clock, threads, work under way, counters and watched files.

pub mod clock;
pub mod flight;
pub mod generations;
pub mod metrics;
pub mod watch;
pub mod work;
