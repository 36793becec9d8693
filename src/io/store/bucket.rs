//! The S3 bucket that replicas share.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::client::{HttpClient, HttpConnector};
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::io::AsyncWriteExt;

use crate::io::disk::{Spool, Staged};
use crate::io::net::{Net, client_builder};
use crate::io::settings::StorageSettings;
use crate::pure::base::digest::Sha256;

const PART: usize = 8 << 20;

pub struct Bucket {
    store: Arc<dyn ObjectStore>,
    prefix: String,
}

/// Gives S3 the same roots and proxy as every other server.
#[derive(Debug)]
struct Connector(reqwest::Client);

impl Bucket {
    /// What the settings leave out comes from the usual `AWS_*` variables, or from the machine's role.
    pub fn new(settings: &StorageSettings, net: &Net) -> Result<Self> {
        let client = client_builder(net.tls()?)
            .connect_timeout(Duration::from_secs(5))
            .read_timeout(Duration::from_secs(30))
            .build()?;
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(settings.s3_bucket.clone().unwrap_or_default())
            // Not every service has `DeleteObjects`, and objects are deleted one by one anyway.
            .with_disable_bulk_delete(true)
            .with_http_connector(Connector(client))
            .with_retry(RetryConfig {
                max_retries: 2,
                retry_timeout: Duration::from_secs(15),
                ..RetryConfig::default()
            });
        if let Some(endpoint) = &settings.s3_endpoint {
            let url = url::Url::parse(endpoint).ok().filter(url::Url::has_host);
            url.context("storage.s3_endpoint is not a URL like https://s3.example.com")?;
            builder = builder.with_endpoint(endpoint).with_allow_http(true);
        }
        if let Some(region) = &settings.s3_region {
            builder = builder.with_region(region);
        }
        if let Some(id) = &settings.s3_access_key_id {
            builder = builder.with_access_key_id(id);
        }
        if let Some(secret) = &settings.s3_secret_access_key {
            builder = builder.with_secret_access_key(secret.expose());
        }
        Ok(Self { store: Arc::new(builder.build().context("the S3 settings")?), prefix: settings.s3_prefix.clone() })
    }

    pub async fn put(&self, sha256: Sha256, file: &Path) -> Result<()> {
        let mut writer = BufWriter::with_capacity(self.store.clone(), self.key(sha256), PART).with_max_concurrency(2);
        let mut reader = tokio::io::BufReader::with_capacity(256 << 10, tokio::fs::File::open(file).await?);
        if let Err(error) = tokio::io::copy_buf(&mut reader, &mut writer).await {
            let _ = writer.abort().await;
            return Err(error).context("cannot write to the S3 bucket");
        }
        writer.shutdown().await.context("cannot write to the S3 bucket")
    }

    pub async fn get(&self, sha256: Sha256, mut spool: Spool) -> Result<Option<Staged>> {
        let mut chunks = match self.store.get(&self.key(sha256)).await {
            // S3 answers 403 for a missing object unless the caller may list the bucket. Bad credentials show at the
            // next put.
            Err(object_store::Error::NotFound { .. } | object_store::Error::PermissionDenied { .. }) => {
                return Ok(None);
            }
            found => found.context("cannot read from the S3 bucket")?.into_stream(),
        };
        while let Some(chunk) = chunks.try_next().await.context("cannot read from the S3 bucket")? {
            spool.write(&chunk).await?;
        }
        spool.finish().await.map(Some)
    }

    pub async fn remove(&self, sha256: Sha256) -> Result<()> {
        match self.store.delete(&self.key(sha256)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            done => done.context("cannot delete from the S3 bucket"),
        }
    }

    pub async fn holds_any(&self) -> bool {
        let folder = format!("{}/blobs", self.prefix).into();
        self.store.list(Some(&folder)).try_next().await.is_ok_and(|first| first.is_some())
    }

    fn key(&self, sha256: Sha256) -> object_store::path::Path {
        format!("{}/blobs/{sha256}", self.prefix).into()
    }
}

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}
