//! What the process shares: the clock, threads, work under way, what is remembered, counters and watched files.

pub mod cache;
pub mod clock;
pub mod generations;
pub mod metrics;
pub mod single_flight;
pub mod watch;
pub mod work;
