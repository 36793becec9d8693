//! Maven's options from one source: the command line, a variable, or a file in `.mvn`.

use std::ffi::OsString;

use super::version::MavenVersion;

#[derive(Clone, Default)]
pub struct Arguments(pub Vec<OsString>);

impl Arguments {
    /// Splits an environment variable into words. They are not unquoted, so that the variable can be put together
    /// again.
    pub fn of_variable(text: &str) -> Self {
        Self(text.split_whitespace().map(OsString::from).collect())
    }

    /// Splits `maven.config` as this Maven does. For an unknown one, a line that starts with a whole option and a space
    /// shows that the file is meant for Maven 3.8, since later ones reject it.
    pub fn of_config(text: &str, version: Option<MavenVersion>) -> Self {
        let starts_with_option = |line: &str| {
            line.trim()
                .split_once(char::is_whitespace)
                .is_some_and(|(first, _)| first.starts_with('-') && !first.contains('='))
        };
        let is_split_at_spaces = match version {
            Some(version) => version < MavenVersion(3, 9),
            None => text.lines().any(starts_with_option),
        };
        if is_split_at_spaces { Self::words(text) } else { Self::lines(text) }
    }

    /// Splits a file at white space, as Maven 3.8 reads `maven.config` and as every Maven reads `jvm.config`.
    pub fn words(text: &str) -> Self {
        let lines = text.lines().filter(|line| !line.starts_with('#'));
        Self(lines.flat_map(str::split_whitespace).map(unquoted).collect())
    }

    /// Splits a file into lines, as Maven 3.9 and 4 read `maven.config`. An argument may then contain spaces.
    fn lines(text: &str) -> Self {
        Self(
            text.lines()
                .map(str::trim)
                .filter(|line| !line.is_empty() && !line.starts_with('#'))
                .map(unquoted)
                .collect(),
        )
    }

    /// The first value of an option.
    pub fn value(&self, flags: &[&str]) -> Option<OsString> {
        self.clone().take(flags)
    }

    /// Removes an option, in any spelling, and returns its first value.
    pub fn take(&mut self, flags: &[&str]) -> Option<OsString> {
        let mut value = None;
        let mut rest = std::mem::take(&mut self.0).into_iter();
        while let Some(argument) = rest.next() {
            let joined = |flag: &&str| {
                let joined = argument.to_str()?.strip_prefix(flag)?;
                // What follows a short flag is its value only if it looks like a path: `-sadp` is another option, not
                // `-s adp`.
                let is_value = |it: &&str| !flag.starts_with("--") && it.contains(['.', '/']);
                joined.strip_prefix('=').or(Some(joined).filter(is_value)).map(OsString::from)
            };
            match if flags.iter().any(|flag| argument == *flag) { rest.next() } else { flags.iter().find_map(joined) } {
                Some(found) => value = value.or(Some(found)),
                None => self.0.push(argument),
            }
        }
        value
    }

    /// The properties that the arguments define, in order. One with no value is `true`.
    pub fn properties(&self) -> Vec<(String, String)> {
        self.clone().take_properties("")
    }

    /// Removes and returns the properties whose name starts with `start`.
    pub fn take_properties(&mut self, start: &str) -> Vec<(String, String)> {
        let mut taken = Vec::new();
        let mut rest = std::mem::take(&mut self.0).into_iter().peekable();
        while let Some(argument) = rest.next() {
            let text = argument.to_string_lossy().into_owned();
            let definition = match text.as_str() {
                "-D" | "--define" => rest.next_if(|next| next.to_string_lossy().starts_with(start)),
                _ => ["-D", "--define="]
                    .iter()
                    .find_map(|flag| text.strip_prefix(flag))
                    .filter(|it| it.starts_with(start))
                    .map(Into::into),
            };
            match definition.as_ref().map(|it| it.to_string_lossy()) {
                Some(it) => taken.push(
                    it.split_once('=')
                        .map_or((it.to_string(), "true".into()), |(name, value)| (name.into(), value.into())),
                ),
                None => self.0.push(argument),
            }
        }
        taken
    }

    /// The arguments joined into the value of an environment variable.
    pub fn joined(&self) -> OsString {
        self.0.join(" ".as_ref())
    }
}

fn unquoted(word: &str) -> OsString {
    word.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(word).into()
}
