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
        saved::get_json(sql, SAVED_AS)
    }

    pub fn save(&self, sql: &mut Sql) -> Result<()> {
        saved::set_json(sql, SAVED_AS, self)
    }
}
