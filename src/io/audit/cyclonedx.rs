//! The files that were served, as a CycloneDX bill of materials.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::{Record, RequestKind};
use crate::io::runtime::clock;
use crate::io::store::db::Sql;
use crate::io::store::files;
use crate::io::upstream::central_url;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::inert_json;
use crate::pure::maven::Coordinates;
use crate::pure::pgp::Status;
use crate::pure::policy::{Decision, Provider};

const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Memory grows with files and clients, not with records.
#[derive(Default)]
pub struct Bom {
    files: BTreeMap<(String, Sha256), Served>,
    /// What it says about itself, each with its name after `sealgate:`.
    pub properties: Vec<(&'static str, String)>,
}

struct Served {
    artifact: Coordinates,
    /// The upstream that provided the file. Records of data formats 1 and 3 do not name it.
    upstream: Option<Provider>,
    clients: BTreeSet<String>,
    signer: Option<Fingerprint>,
    status: Status,
    /// `would-deny` if it was ever served without approval.
    decision: Decision,
}

impl Bom {
    /// A HEAD counts, since Gradle sends only that for a file that it has.
    pub fn add(&mut self, record: &Record) {
        let is_of_file = !matches!(record.requester.request, Some(RequestKind::Checksum | RequestKind::Signature));
        let served = record.verdict().filter(|verdict| is_of_file && verdict.decision.is_served());
        let Some((verdict, sha256)) = served.and_then(|verdict| Some((verdict, verdict.sha256?))) else { return };
        let new = || Served {
            artifact: verdict.artifact.clone(),
            upstream: None,
            clients: BTreeSet::new(),
            signer: verdict.check.signer().cloned(),
            status: verdict.check.status,
            decision: verdict.decision,
        };
        let file = self.files.entry((verdict.path.clone(), sha256)).or_insert_with(new);
        file.decision = file.decision.max(verdict.decision);
        file.upstream = file.upstream.take().or_else(|| verdict.upstream.clone());
        file.clients.extend(Some(record.requester.name()).filter(|name| !name.is_empty()));
    }

    /// Fills in the upstream from the stored file, for each component whose records do not name one.
    pub fn add_upstreams(&mut self, sql: &mut Sql) -> anyhow::Result<()> {
        for ((path, sha256), file) in self.files.iter_mut().filter(|(_, file)| file.upstream.is_none()) {
            let stored = files::get(sql, path)?.filter(|stored| stored.evidence.sha256() == *sha256);
            file.upstream = stored.map(|stored| Provider { url: stored.evidence.upstream, central: false });
        }
        Ok(())
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let tool = json!({ "type": "application", "name": "sealgate", "version": env!("CARGO_PKG_VERSION") });
        let mut metadata =
            json!({ "timestamp": clock::now().format("%Y-%m-%dT%H:%M:%SZ"), "tools": { "components": [tool] } });
        if !self.properties.is_empty() {
            metadata["properties"] = self.properties.iter().map(|(name, value)| property(name, value)).collect();
        }
        write!(
            out,
            r#"{{"bomFormat":"CycloneDX","specVersion":"1.5","version":1,"metadata":{metadata},"components":["#
        )?;
        let central = central_url();
        for (index, ((path, sha256), file)) in self.files.iter().enumerate() {
            let joint = if index == 0 { "" } else { "," };
            write!(out, "{joint}\n{}", inert_json(&file.component(path, sha256, central.as_deref()).to_string()))?;
        }
        writeln!(out, "\n]}}")
    }
}

impl Served {
    fn component(&self, path: &str, sha256: &Sha256, central: Option<&str>) -> Value {
        // A package URL with no repository means Central.
        let other = self.upstream.as_ref().filter(|it| !it.central && Some(it.url.as_str()) != central);
        let Coordinates { group, artifact, version, .. } = &self.artifact;
        let clients = self.clients.iter().map(|client| property("client", client));
        let signer = self.signer.as_ref().map(|key| property("signer", key));
        let verdict = [property("status", self.status.name()), property("decision", self.decision.name())];
        let properties = [property("path", path)].into_iter().chain(clients).chain(signer).chain(verdict);
        json!({
            "type": "library",
            "bom-ref": format!("{path}#{sha256}"),
            "group": group,
            "name": artifact,
            "version": version,
            "purl": package_url(&self.artifact, other.map(|upstream| &upstream.url)),
            "hashes": [{ "alg": "SHA-256", "content": sha256 }],
            "properties": properties.collect::<Vec<_>>(),
        })
    }
}

fn property(name: &str, value: impl ToString) -> Value {
    json!({ "name": format!("sealgate:{name}"), "value": value.to_string() })
}

fn package_url(
    Coordinates { group, artifact, extension, version, classifier, .. }: &Coordinates,
    repository: Option<&String>,
) -> String {
    let encode = |text: &String| utf8_percent_encode(text, ENCODED).to_string();
    let classifier = classifier.as_ref().map(|name| format!("classifier={}&", encode(name))).unwrap_or_default();
    let repository = repository.map(|url| format!("repository_url={}&", encode(url))).unwrap_or_default();
    let [group, artifact, version, extension] = [group, artifact, version, extension].map(encode);
    format!("pkg:maven/{group}/{artifact}@{version}?{classifier}{repository}type={extension}")
}
