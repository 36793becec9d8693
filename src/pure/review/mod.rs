//! Turns the files that a keys map denies into proposed lines, each with what a reviewer needs to decide on it.
//!
//! `gate::review` feeds the files and the `facts` about their groups into a [`Draft`]. The result is shown by the
//! Pending page, `policy suggest` and `policy approve`.

mod decisions;
mod draft;
pub mod exposure;
pub mod facts;
mod imitation;
pub mod line_use;
mod lookalike;
mod map_trust;
pub mod message;
mod newcomer;
mod notes;
mod past;
mod patch;
mod proposal;
pub mod ruling;
mod signers;

use std::cmp::Reverse;

pub use decisions::decisions;
pub use draft::{Draft, RequestedFile, Reviewer, Rivals};
pub use notes::Topic;
pub use past::KnownFile;
pub use proposal::{Client, Kind, Proposal, Provenance, Risk, Signer};
pub use signers::{TrustedSigner, names_a_signer, trusted_signers};

#[derive(Default)]
pub struct Review {
    pub proposals: Vec<Proposal>,
    /// The files that could not be judged, each with the cause.
    pub unknown: Vec<String>,
    pub files: usize,
    /// What the review could not load, such as the reference map.
    pub problem: Option<String>,
    /// The `noWait` lines that are no longer needed.
    pub spent: Vec<String>,
    is_whole: bool,
}

impl Review {
    /// Whether it proposes a whole new map, and not the lines that one lacks.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Adds to what the review had to do without.
    pub fn report(&mut self, problem: String) {
        self.problem = Some(match self.problem.take() {
            Some(earlier) => format!("{earlier}; {problem}"),
            None => problem,
        });
    }

    /// Gives each proposal its risk, and sorts them: what is blocked and was taken, the most warnings, the youngest.
    pub fn assess(&mut self) {
        self.proposals.iter_mut().for_each(Proposal::assess);
        self.proposals.sort_by_key(|it| {
            (!it.is_blocked_and_taken(), Reverse(it.warnings.len()), it.risk, Reverse(it.released), it.kind)
        });
    }
}

#[cfg(test)]
mod tests;
