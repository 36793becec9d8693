//! `sealgate policy approve`: appends the lines for pending or named files to a keys map, with who approved them.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use crate::cli::output::{note, say};
use crate::cli::{Exit, check, map_file};
use crate::gate::review::{Approval, Patience};
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::http::problem::record_number;
use crate::io::audit::{Filter, query};
use crate::io::runtime::clock;
use crate::io::settings::Settings;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::{count, printable};
use crate::pure::base::time::Time;
use crate::pure::keysmap::naming;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Reason, Verdict};
use crate::pure::review::{Kind, Proposal, Review, Risk, decisions};

#[derive(clap::Args)]
pub struct Args {
    /// Coordinates, a repository path, the record of a denial, or a key as 0x…, for all that it is pending for
    /// [default: ask about each pending key and release]
    #[arg(value_name = "TARGET")]
    targets: Vec<String>,
    /// A denial, by its number or by the `instance` of its 403
    #[arg(long, value_parser = record_number)]
    record: Vec<i64>,
    /// Approve every pending line that is not suspicious, without asking
    #[arg(long, conflicts_with_all = ["targets", "record"])]
    yes: bool,
    /// Approve every pending line that has no warning and is corroborated, for example by the signer's history or the
    /// reference map, without asking
    #[arg(long, conflicts_with_all = ["targets", "record"])]
    corroborated: bool,
    /// Let the named releases skip the wait of policy.min_age, instead of approving their signer
    #[arg(long, conflicts_with_all = ["yes", "corroborated", "since"])]
    no_wait: bool,
    /// Approve the named files even if the signature is bad, the key is revoked, or the map names another digest, and
    /// a named key even if it is suspicious. First confirm by other means that they are genuine
    #[arg(long)]
    confirmed: bool,
    /// Consider only the files that were requested from this time on
    #[arg(long, value_name = "TIME", value_parser = clock::parse, conflicts_with_all = ["targets", "record"])]
    since: Option<Time>,
    /// The keys map to add to [default: the only map that is a local file, or approved.list in the data directory]
    #[arg(long, value_name = "FILE")]
    to: Option<PathBuf>,
    /// The approver's name, for the line's comment [default: your user name]
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
}

struct Approver<'a> {
    gate: Arc<Gate>,
    args: &'a Args,
    file: PathBuf,
    added: Vec<String>,
}

pub async fn run(args: &Args, settings: Settings) -> Result<Exit> {
    crate::cli::require_data(&settings)?;
    let gate = Gate::new(Services::open(settings).await?, Role::Check).await?;
    let (file, is_read) = destination(&gate, args)?;
    map_file::rules(&file, &gate.services.settings.limits)?;
    let before = gate.services.store.db.read_async(query::last_record).await?;
    let mut approver = Approver { gate, args, file, added: Vec::new() };
    let exit = if args.targets.is_empty() && args.record.is_empty() {
        approver.walk().await?
    } else {
        approver.named().await?
    };
    if let Some(last) = approver.added.last() {
        let fate = match is_read {
            false => " It is not among the maps in force.",
            true if approver.gate.reviews.wait_for_reload(last, before).await? => " The server has loaded it.",
            true => "",
        };
        note(&format!("Added {} to {}.{fate}", count(approver.added.len(), "line"), approver.file.display()));
    }
    Ok(exit)
}

/// The file to add to, and whether it is one of the maps.
fn destination(gate: &Gate, args: &Args) -> Result<(PathBuf, bool)> {
    let files: Vec<_> = gate.maps.sources().filter_map(|source| source.extensible_file()).collect();
    match (&args.to, &files[..]) {
        (Some(file), _) => {
            Ok((file.clone(), files.iter().any(|map| map.canonicalize().ok() == file.canonicalize().ok())))
        }
        (None, [file]) => Ok((file.into(), true)),
        (None, []) => {
            bail!("lines need a keys map that is a readable file with no pin or filter; name one with --to")
        }
        (None, _) => bail!("{} keys maps are files; choose the one to add to with --to", files.len()),
    }
}

fn describe(heading: &str, item: &Proposal) {
    note(&format!("\n{heading}: {}", item.line.as_ref().unwrap_or(&item.remedy)));
    for (topic, text) in item.notes() {
        note(&format!("  {:18}{text}", format!("{}:", topic.heading())));
    }
}

impl Approver<'_> {
    /// The items that a line can still decide.
    async fn pending(&self, since: Option<Time>, patience: Patience) -> Result<Review> {
        let mut review = self.gate.reviews.pending_in_full(Filter { since, ..Filter::default() }, patience).await?;
        review.proposals.retain(|proposal| proposal.kind != Kind::Blocked);
        Ok(review)
    }

    /// Asks about each pending key and release, and adds its lines as soon as it is approved.
    async fn walk(&mut self) -> Result<Exit> {
        let review = self.pending(self.args.since, Patience::Command).await?;
        review.problem.iter().for_each(|problem| note(&format!("warning: {}", printable(problem))));
        let decisions = decisions(&review.proposals);
        let mut left = review.proposals.len();
        for (number, items) in (1..).zip(&decisions) {
            let heading = format!("{number} of {}", decisions.len());
            items.iter().for_each(|item| describe(&heading, item));
            let Some(approved) = self.choose(items)? else { break };
            approved.iter().try_for_each(|item| self.add_item(item))?;
            left -= approved.len();
        }
        note(&if decisions.is_empty() { "Nothing is pending.".into() } else { format!("\n{left} still pending.") });
        Ok(Exit::unless((self.args.yes || self.args.corroborated) && left > 0))
    }

    /// The items of one decision that are approved, or `None` if the reviewer quits.
    fn choose<'i>(&self, items: &[&'i Proposal]) -> Result<Option<Vec<&'i Proposal>>> {
        let mut items = Vec::from_iter(items.iter().copied().filter(|item| item.line.is_some()));
        if self.args.yes || self.args.corroborated || items.is_empty() {
            items.retain(|item| item.is_plain() && (item.risk == Risk::Corroborated || !self.args.corroborated));
            return Ok(Some(items));
        }
        let (question, approval) = if items.iter().all(|item| !item.needs_confirming()) {
            ("Approve? [y]es, [n]o, [q]uit", &["y", "yes"][..])
        } else {
            (
                "Approve only if you have confirmed it by other means. Type confirmed, or [n]o, [q]uit",
                &["confirmed"][..],
            )
        };
        loop {
            let mut answer = String::new();
            write!(io::stderr(), "{question}: ")?;
            let is_end = io::stdin().read_line(&mut answer)? == 0;
            match answer.trim().to_lowercase().as_str() {
                _ if is_end => return Ok(None),
                "q" | "quit" => return Ok(None),
                "" | "n" | "no" => return Ok(Some(Vec::new())),
                answer if approval.contains(&answer) => return Ok(Some(items)),
                _ => {}
            }
        }
    }

    /// Approves the files that were named on the command line. Nothing is added unless all of them can be approved.
    async fn named(&mut self) -> Result<Exit> {
        let is_key = |target: &&String| target.starts_with("0x") && !target.contains([':', '/']);
        let (keys, files): (Vec<_>, Vec<_>) = self.args.targets.iter().partition(is_key);
        let mut approvals = Vec::new();
        for target in files.into_iter().cloned().chain(self.args.record.iter().map(i64::to_string)) {
            approvals.push(match record_number(&target) {
                Ok(number) => self.gate.reviews.approval_of_record(number).await?,
                Err(_) => self.approval_of(target.parse().map_err(anyhow::Error::msg)?).await?,
            });
        }
        let mut lines = Vec::new();
        for approval in &approvals {
            let verdict = match &approval.once_old_enough {
                Some(later) if !self.args.no_wait && later.reason().is_some() => later,
                _ => &approval.today,
            };
            let name = &verdict.artifact;
            let cause = verdict.cause();
            let is_waiting = verdict.reason() == Some(Reason::TooNew);
            match (verdict.reason(), verdict.remedy_line()) {
                (Some(_), _) if !verdict.is_unavailable() && is_waiting != self.args.no_wait => {
                    let advice =
                        if is_waiting { "To lift the wait, add --no-wait" } else { "--no-wait would not allow it" };
                    note(&format!("{name}: {cause}. {advice}."));
                    return Ok(Exit::Negative);
                }
                (Some(_), Some(line)) if !is_waiting && approval.shown.as_ref().is_some_and(|shown| *shown != line) => {
                    note(&format!(
                        "{name} has changed since its denial, which offered: {}\nNow: {cause}. That needs: {line}\n\
                         Nothing was added. Review it with `sealgate policy approve`, or request the file again.",
                        approval.shown.as_deref().unwrap_or_default()
                    ));
                    return Ok(Exit::Negative);
                }
                (None, _) => note(&format!("{name} is allowed already.")),
                _ if verdict.is_unavailable() => bail!("{name} cannot be judged: {cause}"),
                (Some(_), Some(line)) if self.args.confirmed || !verdict.needs_confirming() => {
                    lines.push((line, verdict))
                }
                (Some(_), line) => {
                    let unconfirmed = "If you have confirmed the file by other means, add --confirmed".to_owned();
                    note(&format!(
                        "{name}: {cause}. {}",
                        line.map_or(verdict.remedy().unwrap_or_default(), |_| unconfirmed)
                    ));
                    return Ok(Exit::Negative);
                }
            }
        }
        let pending = if lines.is_empty() && keys.is_empty() {
            Vec::new()
        } else {
            self.pending(None, Patience::Decision).await?.proposals
        };
        let Some(of_keys) = self.items_of_keys(&keys, &pending)? else { return Ok(Exit::Negative) };
        of_keys.into_iter().try_for_each(|item| self.add_item(item))?;
        for (line, verdict) in &lines {
            let signer = verdict.untrusted_key().and(verdict.check.user_id());
            self.add(line, &signer.map_or_else(|| verdict.cause(), str::to_owned))?;
            let is_its_release = |item: &&Proposal| item.gathers_files && item.lines().any(|it| it == line);
            for item in pending.iter().filter(is_its_release).filter(|item| item.file_count > 1) {
                if item.is_plain() {
                    self.add_item(item)?;
                } else {
                    note("Other files of its item need a closer look. Review them with `sealgate policy approve`.");
                }
            }
        }
        self.tell_what_is_left(&Vec::from_iter(lines.iter().map(|(_, verdict)| *verdict)), &pending);
        Ok(Exit::Fine)
    }

    /// All that these keys are pending for. `None` if one of them cannot be approved.
    fn items_of_keys<'i>(&self, keys: &[&String], pending: &'i [Proposal]) -> Result<Option<Vec<&'i Proposal>>> {
        let mut all = Vec::new();
        for key in keys {
            let key: Fingerprint = key.parse().map_err(anyhow::Error::msg)?;
            ensure!(key.is_whole(), "the key ID {key} can be forged; give the whole fingerprint");
            let items = pending.iter().filter(|item| item.line.is_some() && item.key_in_question() == Some(&key));
            let items = Vec::from_iter(items);
            items.iter().for_each(|item| describe("Pending", item));
            if items.is_empty() {
                note(&format!("Nothing is pending for {key}."));
                return Ok(None);
            }
            if !self.args.confirmed && items.iter().any(|item| item.needs_confirming()) {
                note("\nNothing was added. If you have confirmed the key by other means, add --confirmed.");
                return Ok(None);
            }
            all.extend(items);
        }
        Ok(Some(all))
    }

    /// A file's line trusts its key for one artifact, so the next build may stop at another.
    fn tell_what_is_left(&self, approved: &[&Verdict], pending: &[Proposal]) {
        for key in BTreeSet::from_iter(approved.iter().filter_map(|verdict| verdict.untrusted_key())) {
            let items = pending.iter().filter(|item| item.new_key() == Some(key));
            let left = items.filter(|item| !item.lines().all(|line| self.added.iter().any(|added| added == line)));
            let mut names: BTreeSet<_> =
                left.flat_map(|item| &item.files).map(|it| naming::artifact(&it.artifact)).collect();
            for verdict in approved.iter().filter(|verdict| verdict.untrusted_key() == Some(key)) {
                names.remove(&naming::artifact(&verdict.artifact));
            }
            if !names.is_empty() {
                note(&format!(
                    "The key is still pending for {}. To allow it in all their groups, run: sealgate policy approve{} {key}",
                    printable(&Vec::from_iter(names).join(", ")),
                    self.gate.verifier.data_dir_flag()
                ));
            }
        }
    }

    /// For the bytes that were last requested, or else for those that upstream has.
    async fn approval_of(&self, artifact: Artifact) -> Result<Approval> {
        if let Some(approval) = self.gate.reviews.approval_of_last_request(&artifact).await? {
            return Ok(approval);
        }
        let verdict = check::verdict(self.gate.clone(), artifact, None, false).await;
        Ok(Approval { shown: None, ..self.gate.reviews.approval(verdict).await? })
    }

    fn add_item(&mut self, item: &Proposal) -> Result<()> {
        item.lines().try_for_each(|line| self.add(line, &item.remark()))
    }

    fn add(&mut self, line: &str, remark: &str) -> Result<()> {
        if self.added.iter().any(|added| added == line) {
            return Ok(());
        }
        let who = self
            .args
            .by
            .clone()
            .or_else(|| ["SUDO_USER", "USER", "LOGNAME"].iter().find_map(|name| std::env::var(name).ok()));
        let who = who.unwrap_or_else(|| format!("user {}", rustix::process::getuid().as_raw()));
        let comment = format!("approved by {who} on {} UTC: {remark}", clock::now().format("%Y-%m-%d %H:%M"));
        let written = format!("{line} # {}\n", printable(comment.trim_end_matches([':', ' '])));
        map_file::append(&self.file, &written, &self.gate.services.settings.limits)?;
        self.added.push(line.to_owned());
        Ok(say!("{}", written.trim_end())?)
    }
}
