//! Guesses what was meant by coordinates that no upstream has.

use std::sync::Arc;

use crate::gate::Gate;
use crate::io::runtime::work;
use crate::pure::base::text::{closest, printable};
use crate::pure::maven::MetadataKind;
use crate::pure::maven::{Artifact, Coordinates, MetadataPath, metadata};

pub async fn hint(gate: &Arc<Gate>, artifact: &Artifact) -> String {
    let asked = &artifact.coordinates;
    let pom = Coordinates { extension: "pom".into(), classifier: None, ..asked.clone() };
    if let Some(other) = pom.to_string().parse::<Artifact>().ok().filter(|_| pom != *asked)
        && gate
            .artifacts
            .get(&other, &gate.services.settings.mode.into())
            .await
            .is_some_and(|cached| cached.verdict.sha256.is_some())
    {
        return format!("no upstream has this file, but that version has a POM; for a parent or a BOM, write {pom}");
    }
    let listed = match gate.metadata.get(&MetadataPath::versions_of(asked), None).await {
        Ok(Some(found)) => {
            work::parsing(found.content.len(), move || {
                Ok(metadata::versions(MetadataKind::Metadata, found.content.reader()?)?)
            })
            .await
        }
        _ => Ok(Vec::new()),
    };
    let listed = listed.unwrap_or_default();
    let others = || listed.iter().rev().map(String::as_str).filter(|version| *version != asked.version);
    match (closest(&asked.version, others().take(5000)), others().next()) {
        (Some(near), _) => format!("no upstream has this file; did you mean version {}?", printable(near)),
        (None, Some(last)) => format!("no upstream has this file; the last version listed is {}", printable(last)),
        (None, None) => "no upstream has this file; check the group, the artifact and the version".into(),
    }
}
