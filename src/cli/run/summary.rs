//! What `sealgate run` says and suggests when its build has ended, and the exit code that follows from that.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use super::tool::{Inspection, ServedFiles, Tool};
use crate::cli::output::{note, report_review};
use crate::cli::{Exit, map_file};
use crate::gate::Gate;
use crate::gate::review::{Patience, ReplayedFile};
use crate::http::Misses;
use crate::io::audit::Filter;
use crate::pure::base::text::{count, printable};
use crate::pure::keysmap::KeysMap;
use crate::pure::policy::{Decision, Dialect, Mode, Verdict};

const MAX_SHOWN: usize = 20;

pub struct Summary<'a> {
    gate: &'a Arc<Gate>,
    files: Vec<ReplayedFile>,
    /// The files that only ever met an outage, each with the cause.
    unknown: Vec<String>,
    inspection: Inspection,
    misses: Arc<Misses>,
}

impl<'a> Summary<'a> {
    /// `own` selects the build's records.
    pub async fn gather(gate: &'a Arc<Gate>, own: Filter, tool: &dyn Tool, misses: Arc<Misses>) -> Result<Self> {
        let files = gate.reviews.replay_records(own).await?;
        let mut served = ServedFiles::default();
        for Verdict { path, sha256, .. } in files.iter().filter(|file| file.was_served()).map(|file| &file.recorded) {
            if let Some(sha256) = sha256 {
                served.add(path, *sha256);
            }
        }
        let unknown = files.iter().filter_map(ReplayedFile::outage).collect();
        Ok(Self { gate, inspection: tool.inspect(&served)?, files, unknown, misses })
    }

    /// Prints the summary and decides the exit code. `code` is the build's own.
    pub async fn give(self, code: u8, suggest: Option<&Path>) -> Result<Exit> {
        self.print_verdicts();
        if code != 0 {
            self.print_misses();
        }
        match suggest {
            Some(file) => self.suggest(file).await?,
            None => self.print_hints(),
        }
        Ok(self.conclude(code))
    }

    fn with(&self, decision: Decision) -> impl Iterator<Item = &Verdict> {
        self.files.iter().map(|file| &file.recorded).filter(move |it| it.decision == decision)
    }

    fn print_verdicts(&self) {
        let [allowed, unapproved, denied] =
            [Decision::Allowed, Decision::WouldDeny, Decision::Denied].map(|it| self.with(it).count());
        note(&format!(
            "\nsealgate: {} allowed, {unapproved} served without approval, {denied} blocked, {} could not be checked.",
            count(allowed, "file"),
            self.unknown.len()
        ));
        for verdict in self.with(Decision::Denied).take(MAX_SHOWN) {
            let remedy = self.gate.verifier.remedy(verdict).unwrap_or_default();
            note(&format!(
                "  {} is blocked ({}): {}.\n    {remedy}",
                verdict.artifact,
                verdict.label(),
                verdict.cause()
            ));
        }
    }

    fn print_hints(&self) {
        self.unknown.iter().take(MAX_SHOWN).for_each(|problem| note(&format!("  {}", printable(problem))));
        let mut against = self.with(Decision::Denied).chain(self.with(Decision::WouldDeny));
        if against.any(|verdict| verdict.finding().is_some_and(|finding| finding.is_served_in(Mode::Trial))) {
            note("With --mode trial --suggest FILE, one build gives all the lines that are missing.");
        }
    }

    /// Prints the other likely causes of a failed build: missing files, and versions hidden from metadata.
    fn print_misses(&self) {
        let hidden = self.misses.hidden.lock();
        let not_found = self.misses.not_found.lock();
        if !hidden.is_empty() {
            note("The gate left these versions out of the metadata:");
            hidden.iter().take(MAX_SHOWN).for_each(|(path, versions)| note(&format!("  {path}: {versions}")));
        }
        if not_found.is_empty() {
            return;
        }
        note(&format!("No upstream has {} that the build asked for:", count(not_found.len(), "file")));
        not_found.iter().take(MAX_SHOWN).for_each(|path| note(&format!("  {path}")));
        note(if self.inspection.has_file_repository {
            "The build has a file: repository, which the gate replaces like any other. Serve that folder over HTTP, and \
             add it with --upstream."
        } else {
            "The gate replaces every repository that the build declares, also a file: one, and the local repository is \
             new. Add the repository that has these files with --upstream."
        });
    }

    /// Appends the missing lines to a file. Lines that it already has are not added again.
    async fn suggest(&self, file: &Path) -> Result<()> {
        let gate = self.gate;
        let settings = &self.gate.services.settings;
        let mut map = KeysMap::new(map_file::rules(file, &settings.limits)?);
        if !settings.keys_map.is_empty() {
            map.extend(&gate.maps.active().map);
        }
        let map =
            (!map.is_empty()).then(|| Arc::new(map.for_team(settings.team.as_ref()).at(gate.services.clock.now())));
        let files = self.files.iter().filter_map(|replayed| replayed.file.clone()).collect();
        let mut review =
            gate.reviews.review(files, self.unknown.clone(), map, Dialect::Ours, Patience::Command).await?;
        gate.reviews.add_clients(&mut review.proposals).await?;
        report_review(&review);
        if !review.proposals.is_empty() {
            map_file::append(file, &review.patch(), &settings.limits)?;
            note(&format!("The lines are at the end of {}. Review them before you rely on it.", file.display()));
        }
        Ok(())
    }

    /// A build that exited 0 keeps that code only if it used no other repository and was denied no file.
    fn conclude(&self, code: u8) -> Exit {
        let Inspection { gaps, doubts, warnings, .. } = &self.inspection;
        warnings.iter().for_each(|warning| note(&format!("sealgate: WARNING: {warning}")));
        let problems: Vec<&String> = gaps.iter().chain(doubts.iter().filter(|_| code == 0)).collect();
        problems.iter().for_each(|problem| note(&format!("sealgate: ERROR: this build was not guarded. {problem}")));
        let blocked = self.with(Decision::Denied).count();
        let unchecked = self.unknown.len();
        if code != 0 || !problems.is_empty() {
            return if code != 0 { Exit::Build(code) } else { Exit::Unknown };
        }
        if blocked + unchecked > 0 {
            let files = count(blocked + unchecked, "file");
            note(&format!(
                "sealgate: ERROR: the build exited 0, but it went on without {files} that the gate withheld."
            ));
        }
        if blocked == 0 && unchecked > 0 { Exit::Unknown } else { Exit::unless(blocked > 0) }
    }
}
