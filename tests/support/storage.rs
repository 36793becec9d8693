//! A world's share of the PostgreSQL and S3 servers that the environment names.

use super::{Answer, RUNTIME, client};

#[derive(Clone)]
pub struct Storage {
    /// Selects a schema of this world's own.
    pub postgres_url: String,
    pub endpoint: String,
    name: String,
}

impl Storage {
    pub fn from_environment() -> Option<Self> {
        let (url, endpoint) =
            (std::env::var("TEST_POSTGRES_URL").ok()?, std::env::var("TEST_S3_ENDPOINT").expect("TEST_S3_ENDPOINT"));
        let name = format!("world{:x}", fastrand::u64(..));
        let storage = Self { postgres_url: format!("{url}?options=-c%20search_path%3D{name}"), endpoint, name };
        storage.execute(&format!("CREATE SCHEMA {}", storage.name));
        assert_eq!(Answer::to(client(None).put(format!("{}/{}", storage.endpoint, storage.name))).status, 200);
        Some(storage)
    }

    pub fn settings(&self) -> [(&'static str, &str); 5] {
        [
            ("storage.postgres_url", &self.postgres_url),
            ("storage.s3_bucket", &self.name),
            ("storage.s3_endpoint", &self.endpoint),
            ("storage.s3_access_key_id", "test"),
            ("storage.s3_secret_access_key", "test"),
        ]
    }

    pub fn execute(&self, statements: &str) {
        RUNTIME.block_on(async { self.connect().await.batch_execute(statements).await.unwrap() });
    }

    pub fn number(&self, statement: &str) -> i64 {
        RUNTIME.block_on(async { self.connect().await.query_one(statement, &[]).await.unwrap().get(0) })
    }

    async fn connect(&self) -> tokio_postgres::Client {
        let (client, connection) = tokio_postgres::connect(&self.postgres_url, tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        client
    }
}
