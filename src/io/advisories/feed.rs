//! One source of advisories, and how to tell that it has not changed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use hyper::header;
use serde::{Deserialize, Serialize};

use super::export::Export;
use crate::io::disk::{self, Staging};
use crate::io::net::{Endpoint, Net, OutgoingRequest, Reply};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::settings::Size;
use crate::pure::base::digest::Sha256;

const OSV: &str = "https://osv-vulnerabilities.storage.googleapis.com/Maven/all.zip";

pub struct Feed {
    /// The absolute path, or the address without credentials or query.
    pub name: String,
    place: Place,
}

enum Place {
    Url(Box<Endpoint>),
    Path(PathBuf),
}

/// What a feed was like when it was last read. For a path, `etag` is a digest of its files' sizes and times.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Validators {
    etag: Option<String>,
    last_modified: Option<String>,
}

impl Feed {
    pub fn new(source: &str, net: &Arc<Net>, staging: &Staging) -> Result<Self> {
        let source = if source.trim() == "osv" { OSV } else { source.trim() };
        if source.contains("://") {
            let endpoint = Endpoint::new(net, staging, source, &METRICS.feed)?;
            return Ok(Self { name: endpoint.name().into(), place: Place::Url(Box::new(endpoint)) });
        }
        let path = std::path::absolute(source)?;
        Ok(Self { name: path.display().to_string(), place: Place::Path(path) })
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.place, Place::Url(_))
    }

    /// `None` if it is as it was.
    pub async fn read(&self, known: Validators, limit: Size) -> Result<Option<(Export, Validators)>> {
        match &self.place {
            Place::Url(endpoint) => fetch(endpoint, known, limit).await,
            Place::Path(path) => {
                let path = path.clone();
                work::blocking(move || {
                    let found = Validators { etag: Some(stamp(&path)?), last_modified: None };
                    if found.etag == known.etag {
                        return Ok(None);
                    }
                    let export = Export::of_path(&path, limit)?;
                    ensure!(found.etag == Some(stamp(&path)?), "it changed while it was read");
                    Ok(Some((export, found)))
                })
                .await
            }
        }
    }
}

async fn fetch(endpoint: &Endpoint, known: Validators, limit: Size) -> Result<Option<(Export, Validators)>> {
    let request = OutgoingRequest { is_artifact: true, ..OutgoingRequest::new("", limit, "limits.advisories") }
        .unless_unchanged(known.etag.as_deref(), known.last_modified.as_deref());
    let is_conditional = !request.headers.is_empty();
    let fetched = match endpoint.get(request).await? {
        Reply::Found(fetched) => *fetched,
        Reply::NotModified if is_conditional => return Ok(None),
        _ => bail!("its server does not have it"),
    };
    let text = |name| Some(fetched.headers.get(name)?.to_str().ok()?.to_owned());
    let found = Validators { etag: text(header::ETAG), last_modified: text(header::LAST_MODIFIED) };
    let zip = fetched.body.finish().await?;
    work::blocking(move || Ok(Some((Export::of_zip(zip.reader()?, limit)?, found)))).await
}

fn stamp(root: &Path) -> Result<String> {
    let mut listing = String::new();
    for entry in disk::walk(root) {
        let entry = entry?;
        let seen = entry.metadata()?;
        listing += &format!("{} {} {:?}\n", entry.path().display(), seen.len(), seen.modified()?);
    }
    Ok(Sha256::of(listing.as_bytes()).to_string())
}
