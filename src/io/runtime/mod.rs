//! What the process shares: the clock, threads, work under way, what is remembered, counters and watched files.

pub mod clock;
pub mod flight;
pub mod generations;
pub mod memo;
pub mod metrics;
pub mod watch;
pub mod work;
