//! The banner that `serve` prints at its start: its addresses, its protection, and the Maven settings to paste.

use std::path::Path;

use super::output::{note, say};
use crate::gate::Gate;
use crate::gate::maps::{self, RECOMMENDED};
use crate::io::settings::LogFormat;
use crate::pure::base::text::shell_word;
use crate::pure::policy::Mode;

pub fn print(gate: &Gate, repository: &str, admin: &str, flags: &str) {
    let settings = &gate.services.settings;
    let text = compose(gate, repository, admin, flags);
    // If standard output carries the audit stream, nothing but JSON lines may be written there.
    match (settings.audit.stream.as_deref() == Some(Path::new("-")), settings.log.format) {
        (false, _) => drop(say!("{text}")),
        (true, LogFormat::Text) => note(&text),
        (true, LogFormat::Json) => {}
    }
}

fn compose(gate: &Gate, repository: &str, admin: &str, flags: &str) -> String {
    let services = &gate.services;
    let settings = &gate.services.settings;
    let mut text = format!("sealgate {} is ready.\n\n", env!("CARGO_PKG_VERSION"));
    let mut row = |name: &str, value: &str| text += &format!("  {name:13}{value}\n");
    row("Repository", &format!("{repository}/maven2/"));
    row("Why blocked", &format!("{repository}/denials"));
    row("Review page", &format!("{admin}/"));
    for upstreams in services.upstreams.get().iter() {
        let origin = upstreams.found_in.as_ref().map(|source| format!(" (Central, from {source})")).unwrap_or_default();
        upstreams.all.iter().for_each(|upstream| row("Upstream", &format!("{}{origin}", upstream.name)));
    }
    gate.maps.names().into_iter().for_each(|name| row("Keys map", name));
    let servers = services.keys.server_names().join(", ");
    row("Key servers", if servers.is_empty() { "none" } else { &servers });
    let shared = if settings.storage.postgres_url.is_some() { "PostgreSQL and S3, with a local cache in " } else { "" };
    row("Data", &format!("{shared}{}", settings.data_dir.display()));
    row(
        "Mode",
        match settings.mode {
            Mode::Enforce => "enforce",
            Mode::Trial => "trial: builds will run code that nobody has approved",
            Mode::Audit => "audit: only deny lines and known malware block a file",
        },
    );

    let url = match repository
        .split_once("://")
        .zip(repository.rsplit_once(':'))
        .filter(|_| settings.listen.ip().is_unspecified())
    {
        Some(((scheme, _), (_, port))) => format!("{scheme}://THIS-HOST:{port}"),
        None => repository.to_owned(),
    };
    text += &format!(
        "
Put this in the <settings> of ~/.m2/settings.xml:

  <localRepository>${{user.home}}/.m2/sealgate</localRepository>
  <mirrors>
    <mirror>
      <id>central</id>
      <mirrorOf>*</mirrorOf>
      <url>{url}/maven2/</url>
    </mirror>
  </mirrors>
"
    );
    if settings.clients.has_credentials() {
        let server = "<server><id>central</id><username>NAME</username><password>SECRET</password></server>";
        text += &format!("  <servers>\n    {server}\n  </servers>\n");
    }
    text += "\nWith Maven 3.10 or 4, trusted checksums need another mirror ID: see examples/maven/settings-3.10.xml.\n";
    if gate.maps.sources().any(|source| source.name == maps::DEFAULT) {
        let data = format!("--data-dir {}", shell_word(&settings.data_dir.to_string_lossy()));
        let min_age = if settings.origins.min_age.is_none() { " --min-age 7d" } else { "" };
        text += &format!(
            "
Signers are not yet pinned: a good signature by any key passes, an impostor's too.
Recommended: stop new signers and young unsigned files, and let new releases wait. It needs no map to review:

  sealgate serve {data}{flags} --keys-map {RECOMMENDED}{min_age}

Or pin every signer. Run your builds, then:

  sealgate policy suggest {data} > keys.list
  sealgate serve {data}{flags} --keys-map keys.list
"
        );
    }
    text
}
