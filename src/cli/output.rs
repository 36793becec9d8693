//! What goes to standard error: logs, progress, notes and the last error.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::io::settings::{LogFormat, LogLevel, LogSettings};
use crate::pure::base::text::printable;
use crate::pure::review::Review;

static LOGS_ARE_JSON: AtomicBool = AtomicBool::new(false);

/// Prints a line of the result. Unlike `println!`, it returns an error when the pipe is closed.
macro_rules! say {
    ($($argument:tt)*) => {
        std::io::Write::write_fmt(&mut std::io::stdout(), format_args!("{}\n", format_args!($($argument)*)))
    };
}
pub(super) use say;

pub fn start_logging(settings: &LogSettings, with_time: bool) {
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // A full disk under the log must not bring the gate down.
    let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    let layer = match (settings.format, with_time) {
        (LogFormat::Json, _) => layer.json().flatten_event(true).boxed(),
        (LogFormat::Text, true) => layer.boxed(),
        (LogFormat::Text, false) => layer.without_time().boxed(),
    };
    LOGS_ARE_JSON.store(settings.format == LogFormat::Json, Ordering::Relaxed);
    // Only our own events: those of libraries may quote headers and URLs.
    let _ = tracing_subscriber::registry().with(layer).with(Targets::new().with_target("sealgate", level)).try_init();
}

pub fn fatal(error: &anyhow::Error) {
    let message = format!("{error:#}").lines().map(printable).collect::<Vec<_>>().join("\n");
    if LOGS_ARE_JSON.load(Ordering::Relaxed) {
        tracing::error!("{message}")
    } else {
        note(&format!("error: {message}"))
    }
}

/// Prints a warning. In the text format it is shown at any log level.
pub fn warn(text: &str) {
    if LOGS_ARE_JSON.load(Ordering::Relaxed) { tracing::warn!("{text}") } else { note(&format!("warning: {text}")) }
}

pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Prints a review's warnings and summary, which a reader of the patch must not miss.
pub fn report_review(review: &Review) {
    review.problem.iter().for_each(|problem| note(&format!("warning: {}", printable(problem))));
    review.unknown.iter().for_each(|problem| note(&format!("warning: left out {}", printable(problem))));
    for proposal in &review.proposals {
        proposal
            .warnings
            .iter()
            .for_each(|warning| note(&format!("WARNING: {}: {}", proposal.files[0].artifact, printable(warning))));
    }
    note(&review.summary());
}

/// A progress bar, which is drawn only on a terminal.
pub fn progress(task: &'static str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len}, {eta} left");
    let bar = ProgressBar::new(steps as u64).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.with_message(task).with_finish(ProgressFinish::AndClear)
}
