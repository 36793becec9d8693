//! The result of the last `audit verify`, kept for the overview and the metrics. It is not part of the chain.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::io::store::db::Sql;
use crate::io::store::saved;
use crate::pure::base::time::Time;

const SAVED_AS: &str = "last-verification";

#[derive(Serialize, Deserialize)]
pub struct LastVerification {
    pub time: Time,
    pub intact: bool,
    /// The records that were checked, or the first flaw.
    pub detail: String,
}

impl LastVerification {
    pub fn read(sql: &mut Sql) -> Result<Option<Self>> {
        Ok(saved::get(sql, SAVED_AS)?.and_then(|json| serde_json::from_slice(&json).ok()))
    }

    pub fn save(&self, sql: &mut Sql) -> Result<()> {
        saved::set(sql, SAVED_AS, &serde_json::to_vec(self)?)
    }
}
