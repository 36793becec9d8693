//! Has Maven use the gate alone, through copies of its settings files and a new local repository.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow};

use crate::doors::cli::output::note;
use crate::io::upstream::home_of;
use crate::pure::base::text::{self, printable};
use crate::pure::maven::settings::with_only_mirror;

const MIRROR: &str = "sealgate-run";
const USER: [&str; 2] = ["-s", "--settings"];
const GLOBAL: [&str; 4] = ["-gs", "--global-settings", "-is", "--install-settings"];
const PROJECT: [&str; 2] = ["-ps", "--project-settings"];
const LOCAL: &str = "maven.repo.local";

/// Arguments from one place. What the gate must set is taken out of them.
struct Arguments(Vec<OsString>);

/// Returns the command, and the IDs of the mirrors that it no longer uses.
pub fn command(program: &Path, arguments: &[OsString], url: &str, scratch: &Path) -> Result<(Command, Vec<String>)> {
    let mut typed = Arguments(arguments.to_vec());
    let mut variable = Arguments::of(&env::var("MAVEN_ARGS").unwrap_or_default());
    let project = project_folder(&typed);
    let config = project.as_ref().and_then(|folder| std::fs::read(folder.join(".mvn/maven.config")).ok());
    let mut config = Arguments::of_config(&text::decode(&config.unwrap_or_default()), project.as_deref());
    let mut named =
        |flags: &[&str]| [&mut variable, &mut typed, &mut config].map(|it| it.take(flags)).into_iter().flatten().next();

    let (user, global, of_project) = (named(&USER), named(&GLOBAL), named(&PROJECT));
    let home = home_of(program)
        .filter(|home| home.join("conf").is_dir())
        .or_else(|| env::var_os("MAVEN_HOME").map(PathBuf::from));
    let is_wrapper = program.file_name().is_some_and(|name| name == "mvnw");
    let home = home.filter(|_| !is_wrapper);
    // Only Maven 4 reads a project's settings, and knows their flag.
    let is_4 = home.as_ref().is_some_and(|home| home.join("conf/maven-system.properties").exists());
    let files = [
        ("-s", user, user_home(&typed).map(|home| home.join(".m2/settings.xml"))),
        (if is_4 { "-is" } else { "-gs" }, global, home.map(|home| home.join("conf/settings.xml"))),
        ("-ps", of_project, project.filter(|_| is_4).map(|folder| folder.join(".mvn/settings.xml"))),
    ];

    let (mut command, mut mirrors) = (Command::new(program), Vec::new());
    for (flag, named, usual) in files {
        let (is_named, is_users) = (named.is_some(), flag == "-s");
        let file = named.map(PathBuf::from).or(usual.filter(|file| file.exists())).unwrap_or_default();
        let bytes = if file.as_os_str().is_empty() { Ok(Vec::new()) } else { std::fs::read(&file) };
        let bytes = bytes.with_context(|| format!("cannot read Maven's settings {}", file.display()))?;
        let rewritten = with_only_mirror(&bytes, is_users.then_some((MIRROR, url)));
        let rewritten = rewritten.map_err(|flaw| anyhow!("{}: {flaw}", file.display()))?;
        if is_users || is_named || !rewritten.mirrors.is_empty() {
            let copy = scratch.join(format!("settings{flag}.xml"));
            std::fs::write(&copy, rewritten.xml)?;
            command.arg(flag).arg(copy);
        }
        mirrors.extend(rewritten.mirrors);
    }
    if variable.take_property(LOCAL) | typed.take_property(LOCAL) {
        note(&format!("sealgate: {LOCAL} is left out, as the gate has not seen the files there."));
    }
    // Maven 3.9 and 4 can chain further local repositories to it.
    command
        .arg(format!("-D{LOCAL}={}", scratch.join("repository").display()))
        .args([".head", ".tail"].map(|end| format!("-D{LOCAL}{end}=")));
    command.args(typed.0).env("MAVEN_ARGS", variable.0.join(" ".as_ref()));
    Ok((command, mirrors))
}

/// The files that Maven took from a repository other than the gate.
pub fn strays(scratch: &Path) -> Vec<String> {
    let files = walkdir::WalkDir::new(scratch.join("repository")).into_iter().flatten();
    let notes = files
        .filter(|file| file.file_name() == "_remote.repositories")
        .filter_map(|file| std::fs::read(file.path()).ok());
    let stray = |line: &str| {
        let (file, repository) = line.strip_suffix('=')?.split_once('>')?;
        (!repository.is_empty() && !repository.starts_with(MIRROR))
            .then(|| printable(&format!("{file} from {repository}")).into_owned())
    };
    notes.flat_map(|note| text::decode(&note).lines().filter_map(stray).collect::<Vec<_>>()).collect()
}

impl Arguments {
    fn of(text: &str) -> Self {
        Self(text.split_whitespace().map(OsString::from).collect())
    }

    fn of_config(text: &str, project: Option<&Path>) -> Self {
        let (lines, folder) =
            (text.lines().filter(|line| !line.starts_with('#')), project.unwrap_or(Path::new(".")).to_string_lossy());
        let names = ["${session.rootDirectory}", "${maven.multiModuleProjectDirectory}"];
        let word = |word: &str| names.iter().fold(word.to_owned(), |word, name| word.replace(name, &folder)).into();
        Self(lines.flat_map(str::split_whitespace).map(word).collect())
    }

    /// Takes an option out, in any spelling, and returns its first value.
    fn take(&mut self, flags: &[&str]) -> Option<OsString> {
        let (mut value, mut rest) = (None, std::mem::take(&mut self.0).into_iter());
        while let Some(argument) = rest.next() {
            let joined = |flag: &&str| {
                let joined = argument.to_str()?.strip_prefix(flag)?;
                // `-sadp` is another option.
                joined
                    .strip_prefix('=')
                    .or(Some(joined).filter(|it| flag.len() == 2 && it.contains(['.', '/'])))
                    .map(OsString::from)
            };
            match if flags.iter().any(|flag| argument == *flag) { rest.next() } else { flags.iter().find_map(joined) } {
                Some(found) => value = value.or(Some(found)),
                None => self.0.push(argument),
            }
        }
        value
    }

    /// Takes out the properties whose name has this start, and tells whether there was one.
    fn take_property(&mut self, name: &str) -> bool {
        let (before, mut rest) = (self.0.len(), std::mem::take(&mut self.0).into_iter().peekable());
        let starts =
            |argument: &OsString, start: &str| argument.to_string_lossy().starts_with(&format!("{start}{name}"));
        while let Some(argument) = rest.next() {
            let is_split =
                (argument == "-D" || argument == "--define") && rest.next_if(|next| starts(next, "")).is_some();
            if !is_split && !starts(&argument, "-D") && !starts(&argument, "--define=") {
                self.0.push(argument);
            }
        }
        self.0.len() < before
    }
}

/// The nearest folder that has `.mvn`, from that of the POM.
fn project_folder(typed: &Arguments) -> Option<PathBuf> {
    let start = std::path::absolute(Arguments(typed.0.clone()).take(&["-f", "--file"]).unwrap_or(".".into())).ok()?;
    start.ancestors().find(|folder| folder.join(".mvn").is_dir()).map(Path::to_owned)
}

/// Where Java is told that it is; else `HOME`, if that has settings; else the account's, which Java goes by.
fn user_home(typed: &Arguments) -> Option<PathBuf> {
    let options =
        Arguments::of(&["JAVA_TOOL_OPTIONS", "MAVEN_OPTS"].map(|name| env::var(name).unwrap_or_default()).join(" "));
    let told = options
        .0
        .iter()
        .chain(&typed.0)
        .rev()
        .find_map(|it| it.to_str()?.strip_prefix("-Duser.home=").map(PathBuf::from));
    let of_account = || {
        let (accounts, uid) =
            (std::fs::read_to_string("/etc/passwd").ok()?, rustix::process::getuid().as_raw().to_string());
        let account = accounts.lines().find(|account| account.split(':').nth(2) == Some(&uid))?;
        account.split(':').nth(5).map(PathBuf::from)
    };
    told.or_else(|| env::home_dir().filter(|home| home.join(".m2/settings.xml").exists())).or_else(of_account)
}
