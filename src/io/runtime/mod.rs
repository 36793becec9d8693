//! Building blocks for the other modules: the clock, thread pools, caches and their invalidation, metrics, file
//! watching.

pub mod cache;
pub mod clock;
pub mod generations;
pub mod metrics;
pub mod single_flight;
pub mod watch;
pub mod work;
