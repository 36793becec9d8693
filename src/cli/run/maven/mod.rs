//! `sealgate run` for Maven. Copies of the settings files and a new local repository make Maven use only the gate, and
//! `audit` checks afterwards that it did.

mod arguments;
mod audit;
mod checksums;
mod home;
mod invocation;
mod script;
mod version;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow};
use checksums::RepositoryKeys;
use invocation::Invocation;
use version::MavenVersion;

use super::tool::{Inspection, ServedFiles, Tool};
use crate::cli::output::note;
use crate::pure::base::text::{self, count, printable};
use crate::pure::maven::settings::{GateMirrors, MavenSettings, Mirror};

const USER: [&str; 2] = ["-s", "--settings"];
const GLOBAL: [&str; 4] = ["-gs", "--global-settings", "-is", "--install-settings"];
const PROJECT: [&str; 2] = ["-ps", "--project-settings"];
const LOCAL: &str = "maven.repo.local";
/// With one of these options, Maven prints something and resolves nothing.
const NO_BUILD: [&str; 8] =
    ["-v", "--version", "-h", "--help", "-emp", "--encrypt-master-password", "-ep", "--encrypt-password"];
const MAX_SHOWN: usize = 20;
/// How far a file's modification time may lag behind the clock: one tick of the kernel.
const TICK: Duration = Duration::from_millis(20);

pub struct Maven {
    repository: PathBuf,
    project: PathBuf,
    started: SystemTime,
    /// How many entries `run` itself has put in the local repository, if it has made that folder.
    own_entries: Option<usize>,
    is_build: bool,
}

/// The user, project and global settings, and `~/.m2/settings.xml`, which a Maven that the build starts would read.
struct SettingsFiles {
    user: SettingsFile,
    project: SettingsFile,
    global: SettingsFile,
    usual: MavenSettings,
}

struct SettingsFile {
    settings: MavenSettings,
    named_by: NamedBy,
}

/// How Maven comes to read a settings file.
#[derive(PartialEq)]
enum NamedBy {
    /// It is in the default place.
    Nothing,
    /// An option on the command line, which a Maven that the build starts does not get.
    CommandLine,
    /// An option in a variable or in `.mvn/maven.config`, which such a Maven gets too.
    Environment,
}

impl Maven {
    /// `has_upstream` says whether the gate was given an upstream, which may be the mirror in Maven's settings.
    pub fn prepare(
        program: &Path,
        arguments: &[OsString],
        url: &str,
        scratch: &Path,
        has_upstream: bool,
    ) -> Result<(Self, Command)> {
        let mut maven = Invocation::read(program, arguments, scratch)?;
        let files = SettingsFiles::take_from(&mut maven)?;
        let repository = scratch.join("repository");
        let active = [&files.user, &files.project, &files.global].map(|file| &file.settings);
        let mirrors: Vec<&Mirror> = active.iter().flat_map(|settings| &settings.mirrors).collect();
        let unused: Vec<&str> = mirrors.iter().filter(|mirror| !mirror.is_blocked).map(|mirror| mirror.id()).collect();
        if !unused.is_empty() && !has_upstream {
            let unused = printable(&unused.join(", ")).into_owned();
            note(&format!(
                "sealgate: Maven's settings have the mirror {unused}, which is not used. To guard it, pass --upstream."
            ));
        }

        active.iter().for_each(|settings| maven.add_defaults(&settings.properties));
        let usual = maven
            .property(LOCAL)
            .or_else(|| Some(maven.expand(active.iter().find_map(|it| it.local_repository.as_ref())?)));
        let usual = std::path::absolute(usual.map_or_else(|| maven.user_home().join(".m2/repository"), PathBuf::from))?;
        let keys = RepositoryKeys::new(&maven, Mirror::of_central(&mirrors));
        let for_checksums = checksums::carry_over(&maven, &keys, &usual, &repository, scratch)?;
        let sources = [&mut maven.maven_args, &mut maven.typed].into_iter().chain(&mut maven.wrapper_args);
        if sources.map(|source| source.take_properties(LOCAL).len()).sum::<usize>() > 0 {
            note(&format!("sealgate: {LOCAL} is left out, as the gate has not seen the files there."));
        }

        let mut bound_servers = Vec::new();
        if maven.version.is_none_or(|version| version >= MavenVersion(3, 10)) {
            bound_servers.extend(active.iter().flat_map(|settings| &settings.servers).map(String::as_str));
        }
        let way_out =
            GateMirrors { others: &mirrors, central_id: &keys.central, bound_servers: &bound_servers }.xml(url);
        let stand_in = scratch.join("home");
        home::stand_in(&maven.user_home(), &stand_in, &files.usual.with_mirrors(&way_out), &repository)?;
        let (mut options, mut inherited) = files.write_copies(&maven, &way_out, scratch)?;
        // Maven 3.9 and 4 can chain further local repositories behind the main one, so that chain is emptied.
        let local =
            [format!("-D{LOCAL}={}", repository.display()), format!("-D{LOCAL}.head="), format!("-D{LOCAL}.tail=")];
        inherited.extend(local.iter().cloned());
        options.extend(local.iter().cloned().chain([format!("-Duser.home={}", maven.user_home().display())]));

        let java_options = format!("-Duser.home={} {}", stand_in.display(), local[0]);
        let mut command = command_with(program, &maven, &inherited, &java_options);
        command.args(options).args(&maven.typed.0).args(for_checksums);
        let is_build = !maven.typed.0.iter().any(|argument| NO_BUILD.iter().any(|flag| argument == flag));
        let own_entries = repository.read_dir().map(Iterator::count).ok();
        Ok((
            Self { repository, project: maven.root, started: SystemTime::now() - TICK, own_entries, is_build },
            command,
        ))
    }
}

impl Tool for Maven {
    fn inspect(&self, served: &ServedFiles) -> Result<Inspection> {
        let mut inspection = Inspection::default();
        let strays = audit::strays(&self.repository, &self.project, self.started, served)?;
        let listed =
            |files: &[String]| files.iter().take(MAX_SHOWN).map(|file| format!("\n  {file}")).collect::<String>();
        if !strays.resolved.is_empty() {
            inspection.gaps.push(format!(
                "Maven took {} around the gate:{}\nThe likely cause is a wrapper or a plugin that gives Maven --settings of \
                 its own, or a mirror in the wrapper's own Maven. Name those settings to sealgate run, as in \
                 `sealgate run -- mvn -s FILE`, or remove the mirror.",
                count(strays.resolved.len(), "file"),
                listed(&strays.resolved)
            ));
        }
        if !strays.others.is_empty() {
            inspection
                .warnings
                .push(format!("a plugin fetched these itself, and they are not guarded:{}", listed(&strays.others)));
        }
        // Maven creates its local repository even if it downloads nothing.
        if self.is_build && self.repository.read_dir().map(Iterator::count).ok() <= self.own_entries {
            inspection.doubts.push(format!(
                "Maven did not use the local repository that sealgate gave it, so nothing shows where its files came from. \
                 The likely cause is a wrapper that sets -D{LOCAL} itself."
            ));
        }
        let pom = text::decode(&std::fs::read(self.project.join("pom.xml")).unwrap_or_default()).into_owned();
        inspection.has_file_repository = regex::Regex::new(r"<url>\s*(file:|\$\{project\.baseUri)")?.is_match(&pom);
        Ok(inspection)
    }
}

impl SettingsFiles {
    fn take_from(maven: &mut Invocation) -> Result<Self> {
        let usual = maven.user_home().join(".m2/settings.xml");
        let global = maven.home.as_ref().map(|home| home.join("conf/settings.xml"));
        // Maven 3 reads no settings in a project.
        let project = (maven.home.is_none() || is_maven_4(maven)).then(|| maven.root.join(".mvn/settings.xml"));
        let mut take = |flags: &[&str], default: Option<PathBuf>| {
            let named = maven.take_settings(flags);
            let named_by = match &named {
                None => NamedBy::Nothing,
                Some(named) if named.is_typed => NamedBy::CommandLine,
                Some(_) => NamedBy::Environment,
            };
            read_settings(named.map(|it| it.file).or(default.filter(|it| it.exists())))
                .map(|settings| SettingsFile { settings, named_by })
        };
        let user = take(&USER, Some(usual.clone()))?;
        let project = take(&PROJECT, project)?;
        let global = take(&GLOBAL, global)?;
        // If the usual file is broken, the user may have named another for that very reason.
        let usual = read_settings(Some(usual)).or_else(|_| read_settings(None))?;
        Ok(Self { user, project, global, usual })
    }

    /// Writes copies of the settings files that point to the gate. Returns the options that name the copies, and those
    /// of them that a Maven started by the build must get too.
    fn write_copies(&self, maven: &Invocation, way_out: &str, scratch: &Path) -> Result<(Vec<String>, Vec<String>)> {
        let mut options = Vec::new();
        let mut inherited = Vec::new();
        let global_flag = if is_maven_4(maven) { "-is" } else { "-gs" };
        for (flag, file, mirrors) in
            [("-s", &self.user, way_out), (global_flag, &self.global, ""), ("-ps", &self.project, "")]
        {
            // The mirrors in the user's copy beat all others, so another file needs a copy only for its proxies.
            let is_known_to_maven = flag != "-ps" || is_maven_4(maven);
            if flag == "-s" || file.named_by != NamedBy::Nothing || (file.settings.has_proxies && is_known_to_maven) {
                let copy = scratch.join(format!("settings{flag}.xml"));
                std::fs::write(&copy, file.settings.with_mirrors(mirrors))?;
                let option = [flag.to_owned(), copy.display().to_string()];
                inherited.extend(option.iter().filter(|_| file.named_by == NamedBy::Environment).cloned());
                options.extend(option);
            }
        }
        Ok((options, inherited))
    }
}

fn is_maven_4(maven: &Invocation) -> bool {
    maven.home.as_ref().is_some_and(|home| home.join("conf/maven-system.properties").exists())
}

fn read_settings(file: Option<PathBuf>) -> Result<MavenSettings> {
    let Some(file) = file else { return MavenSettings::read(b"").map_err(anyhow::Error::msg) };
    let bytes = std::fs::read(&file).with_context(|| format!("cannot read Maven's settings {}", file.display()))?;
    MavenSettings::read(&bytes).map_err(|flaw| anyhow!("{}: {flaw}", file.display()))
}

/// The command without arguments, and with the environment variables that reach every Maven in the build.
fn command_with(program: &Path, maven: &Invocation, options: &[String], java_options: &str) -> Command {
    let mut command = Command::new(program);
    let variable = |name: &str| maven.variables.get(OsStr::new(name)).cloned();
    let mut maven_args = maven.maven_args.clone();
    let mut maven_opts = variable("MAVEN_OPTS").unwrap_or_default();
    maven_args.0.extend(options.iter().map(OsString::from));
    maven_opts.push(format!(" {java_options}"));
    command.env_clear().envs(&maven.variables).env("MAVEN_SKIP_RC", "1");
    command.env("MAVEN_ARGS", maven_args.joined()).env("MAVEN_OPTS", maven_opts);
    // The wrapper keeps the Mavens that it has downloaded there, which must outlast the run.
    command.env("MAVEN_USER_HOME", variable("MAVEN_USER_HOME").unwrap_or_else(|| maven.user_home().join(".m2").into()));
    command.envs(maven.wrapper_args.as_ref().map(|arguments| ("MAVEN_CONFIG", arguments.joined())));
    command
}
