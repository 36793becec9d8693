//! What Maven would be told without `sealgate run`: its variables, options, properties and settings files.

use std::collections::HashMap;
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use regex::{Captures, Regex};

use super::arguments::Arguments;
use super::script;
use super::version::MavenVersion;
use crate::io::upstream::installation::home_of;
use crate::pure::base::text;
use crate::pure::maven::properties;

pub struct Invocation {
    /// The environment after Maven's `mavenrc` files have run.
    pub variables: HashMap<OsString, OsString>,
    pub typed: Arguments,
    pub maven_args: Arguments,
    /// `MAVEN_CONFIG`, if the program is a wrapper that passes it on.
    pub wrapper_args: Option<Arguments>,
    /// `.mvn/maven.config`.
    config: Arguments,
    /// The project's root: the nearest folder that has `.mvn`, at or above that of the POM.
    pub root: PathBuf,
    /// The Maven installation that the program belongs to, if that can be found out.
    pub home: Option<PathBuf>,
    /// `None` if it cannot be found out.
    pub version: Option<MavenVersion>,
    properties: HashMap<String, String>,
}

/// A settings file that an option names.
pub struct Named {
    pub file: PathBuf,
    /// The option is on the command line, so a Maven that the build starts does not get it.
    pub is_typed: bool,
}

impl Invocation {
    pub fn read(program: &Path, arguments: &[OsString], scratch: &Path) -> Result<Self> {
        let variables = after_rc_files()?;
        let typed = Arguments(arguments.to_vec());
        let variable = |name: &str| {
            Arguments::of_variable(&variables.get(OsStr::new(name)).cloned().unwrap_or_default().to_string_lossy())
        };
        let pom = std::path::absolute(typed.value(&["-f", "--file"]).unwrap_or(".".into()))?;
        let top = if pom.is_dir() { pom } else { pom.parent().unwrap_or(&pom).to_owned() };
        let root = top.ancestors().find(|folder| folder.join(".mvn").is_dir()).unwrap_or(&top).to_owned();
        let [config, jvm_config] = ["maven.config", "jvm.config"].map(|name| read_text(&root.join(".mvn").join(name)));

        let is_wrapper = program.file_name().is_some_and(|name| name == "mvnw");
        let home = home_of(program).filter(|home| home.join("conf").is_dir());
        let home = home.or_else(|| variables.get(OsStr::new("MAVEN_HOME")).map(PathBuf::from)).filter(|_| !is_wrapper);
        let wrapper_args =
            (is_wrapper && read_text(program).contains("MAVEN_CONFIG")).then(|| variable("MAVEN_CONFIG"));
        let version = if is_wrapper && (wrapper_args.is_some() || !script::is_unknown(program)) {
            MavenVersion::of_wrapper(program)
        } else if script::is_unknown(program) {
            script::try_out(program, &variables, &default_home(), scratch)?
        } else {
            home.as_deref().and_then(MavenVersion::of_installation)
        };
        let maven_args = variable("MAVEN_ARGS");
        let config = Arguments::of_config(&config, version);

        // Each source overrides those before it.
        let for_java = [variable("JAVA_TOOL_OPTIONS"), Arguments::words(&jvm_config), variable("MAVEN_OPTS")];
        let sources = for_java.iter().chain([&config, &maven_args]).chain(&wrapper_args).chain([&typed]);
        let mut properties: HashMap<_, _> = sources.flat_map(Arguments::properties).collect();
        properties.entry("user.home".into()).or_insert_with(|| default_home().to_string_lossy().into_owned());
        for (name, folder) in [
            ("session.topDirectory", &top),
            ("session.rootDirectory", &root),
            ("maven.multiModuleProjectDirectory", &root),
        ] {
            properties.insert(name.into(), folder.to_string_lossy().into_owned());
        }
        let mut invocation =
            Self { variables, typed, maven_args, wrapper_args, config, root, home, version, properties };
        if version.is_some_and(|version| version >= MavenVersion(4, 0)) {
            invocation.add_property_files();
        }
        Ok(invocation)
    }

    /// Adds the files of properties that Maven 4 reads, the one that wins first.
    fn add_property_files(&mut self) {
        let folders = [self.root.join(".mvn"), self.user_home().join(".m2")];
        for name in ["maven.properties", "maven-user.properties", "maven-system.properties"] {
            for folder in &folders {
                self.add_defaults(&properties::parse(&read_text(&folder.join(name))));
            }
        }
    }

    /// Removes a settings option from every source that can be changed, and returns the file that Maven would have
    /// read.
    pub fn take_settings(&mut self, flags: &[&str]) -> Option<Named> {
        let of_variables = [self.maven_args.take(flags), self.wrapper_args.as_mut().and_then(|it| it.take(flags))];
        let of_variable = of_variables.into_iter().flatten().next();
        let typed = self.typed.take(flags);
        let path =
            |value: OsString| value.to_str().map_or_else(|| PathBuf::from(&value), |text| self.expand(text).into());
        let is_typed = of_variable.is_none() && typed.is_some();
        let value = of_variable.or(typed).or_else(|| self.config.value(flags))?;
        Some(Named { file: path(value), is_typed })
    }

    /// Adds the properties of settings profiles, which options override.
    pub fn add_defaults(&mut self, properties: &[(String, String)]) {
        for (name, value) in properties {
            self.properties.entry(name.clone()).or_insert_with(|| value.clone());
        }
    }

    pub fn property(&self, name: &str) -> Option<String> {
        self.properties.get(name).map(|value| self.expand(value))
    }

    pub fn user_home(&self) -> PathBuf {
        self.property("user.home").unwrap_or_default().into()
    }

    /// Fills in `${name}`, `${env.NAME}` and Maven 4's `${name:-default}`. What is not defined stays as it is.
    pub fn expand(&self, text: &str) -> String {
        let value = |found: &Captures| {
            let (name, default) = found[1].split_once(":-").unwrap_or((&found[1], &found[0]));
            let variable = name.strip_prefix("env.").and_then(|name| self.variables.get(OsStr::new(name))?.to_str());
            let property = self.properties.get(name.strip_prefix("cli.").unwrap_or(name)).map(String::as_str);
            variable.or(property).unwrap_or(default).to_owned()
        };
        Regex::new(r"\$\{([^}]*)\}")
            .map_or_else(|_| text.to_owned(), |names| names.replace_all(text, value).into_owned())
    }
}

/// Runs the `mavenrc` files as Maven's launcher would, since they can set any option. The launcher is then told to
/// skip them, so that they cannot undo what `run` has set.
fn after_rc_files() -> Result<HashMap<OsString, OsString>> {
    let own = env::var_os("HOME").map(|home| Path::new(&home).join(".mavenrc"));
    let mut files: Vec<PathBuf> =
        ["/usr/local/etc/mavenrc".into(), "/etc/mavenrc".into()].into_iter().chain(own).collect();
    files.retain(|file| file.is_file() && env::var_os("MAVEN_SKIP_RC").is_none_or(|skip| skip.is_empty()));
    if files.is_empty() {
        return Ok(env::vars_os().collect());
    }
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", r#"for file; do set -a; . "$file" >&2; set +a; done; exec /usr/bin/env -0"#, "mvn"]).args(&files);
    let output = shell.stdin(Stdio::null()).stderr(Stdio::inherit()).output().context("cannot run /bin/sh")?;
    let names = Vec::from_iter(files.iter().map(|file| file.display().to_string())).join(" or ");
    ensure!(output.status.success() && !output.stdout.is_empty(), "{names} ended before Maven could start");
    let pair = |entry: &[u8]| {
        let (name, value) = entry.split_at(entry.iter().position(|byte| *byte == b'=')?);
        Some((OsStr::from_bytes(name).to_owned(), OsStr::from_bytes(&value[1..]).to_owned()))
    };
    Ok(output.stdout.split(|byte| *byte == 0).filter_map(pair).collect())
}

/// The user's home folder: `HOME` if that has Maven settings, or else the account's home, which is what Java uses.
fn default_home() -> PathBuf {
    let of_account = || {
        let accounts = std::fs::read_to_string("/etc/passwd").ok()?;
        let uid = rustix::process::getuid().as_raw().to_string();
        let account = accounts.lines().find(|account| account.split(':').nth(2) == Some(&uid))?;
        account.split(':').nth(5).map(PathBuf::from)
    };
    let with_settings = env::home_dir().filter(|home| home.join(".m2/settings.xml").exists());
    with_settings.or_else(of_account).or_else(env::home_dir).unwrap_or_default()
}

/// Reads a text file. A missing file reads as empty.
fn read_text(file: &Path) -> String {
    text::decode(&std::fs::read(file).unwrap_or_default()).into_owned()
}
