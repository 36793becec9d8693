//! `run --receipt`: the files that one build was served, as a CycloneDX bill of materials.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::gate::Gate;
use crate::io::audit::export::{Exporter, Format};
use crate::io::audit::{Filter, query};

pub struct Receipt {
    path: PathBuf,
}

impl Receipt {
    /// Writes the receipt of a build that never ran, so that no earlier one is taken for this one.
    pub fn prepare(path: &Path) -> Result<Self> {
        let receipt = Self { path: path.into() };
        Exporter::new(receipt.create()?, Format::Cyclonedx)
            .with_properties(vec![("build", "failed".into())])
            .finish()?;
        Ok(receipt)
    }

    /// `own` selects the build's records. `code` is the exit code of `run`.
    pub async fn write(self, gate: &Gate, own: Filter, code: u8) -> Result<()> {
        let mut properties = vec![
            ("build", if code == 0 { "succeeded" } else { "failed" }.to_owned()),
            ("exit-code", code.to_string()),
            ("run", own.client.clone().unwrap_or_default()),
            ("mode", gate.services.settings.mode.to_string()),
            ("map", gate.maps.active().digest.to_string()),
        ];
        properties.extend(gate.services.settings.team.iter().map(|team| ("team", team.to_string())));
        let file = self.create()?;
        let write = gate.services.store.db.read_async(move |sql| {
            properties.push(("trail-head", query::head(sql)?.to_string()));
            let mut exporter = Exporter::new(BufWriter::new(file), Format::Cyclonedx).with_properties(properties);
            exporter.search(sql, &own)?;
            Ok(exporter.finish()?)
        });
        write.await.map(drop).with_context(|| format!("cannot write the receipt {}", self.path.display()))
    }

    /// The build may have removed the folder, as `mvn clean` does with `target`.
    fn create(&self) -> Result<File> {
        let folder = self.path.parent().map_or(Ok(()), std::fs::create_dir_all);
        folder
            .and_then(|()| File::create(&self.path))
            .with_context(|| format!("cannot write the receipt {}", self.path.display()))
    }
}
