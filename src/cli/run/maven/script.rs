//! Tries a script that stands in Maven's place, to learn which Maven it starts and whether it can be guarded.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

use super::home;
use super::version::MavenVersion;
use crate::io::disk::real_path;

const ABSENT: &str = "absent-settings.xml";

/// Whether the program is neither Maven's own launcher nor the Maven wrapper.
pub fn is_unknown(program: &Path) -> bool {
    real_path(program).is_some_and(|real| !real.with_file_name("m2.conf").exists() && !real.ends_with("mvnw"))
}

/// Fails if the script passes its own `--settings`, since Maven obeys the first. The test names a file that does not
/// exist: Maven complains about it only if no other came first.
pub fn try_out(
    program: &Path,
    variables: &HashMap<OsString, OsString>,
    user_home: &Path,
    scratch: &Path,
) -> Result<Option<MavenVersion>> {
    // The script may drop its arguments, so the home folder keeps Maven offline too.
    let stand_in = scratch.join("offline-home");
    let repository = scratch.join("offline-repository");
    home::stand_in(user_home, &stand_in, "<settings><offline>true</offline></settings>", &repository)?;
    let mut java_options = variables.get(OsStr::new("MAVEN_OPTS")).cloned().unwrap_or_default();
    java_options.push(format!(" -Duser.home={} -Dmaven.repo.local={}", stand_in.display(), repository.display()));

    let mut command = Command::new(program);
    command.env_clear().envs(variables).env("MAVEN_SKIP_RC", "1").env("MAVEN_ARGS", "").env("MAVEN_OPTS", java_options);
    command.args(["-B", "-V", "-o", "-s"]).arg(scratch.join(ABSENT)).stdin(Stdio::null());
    let Ok(output) = command.output() else { return Ok(None) };
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ensure!(
        said.contains(ABSENT) || !said.contains("[ERROR]"),
        "{} gives Maven --settings of its own, which would take the build around the gate. Run Maven itself and \
         name those settings: sealgate run -- /path/to/mvn -s FILE",
        program.display()
    );
    Ok(MavenVersion::of_output(&said))
}
