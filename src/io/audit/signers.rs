//! Finds the records of every file that a key has signed, with what is known of keys and signatures today.
//!
//! A record names its signers as they were known then. Since then a subkey's primary key may have been imported, and
//! upstream may have added a signature to the same bytes.

use std::collections::HashMap;

use anyhow::Result;

use super::Summary;
use crate::io::store::db::{Sql, params};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::evidence::Evidence;

pub struct Signers {
    /// The wanted key, and the IDs of its subkeys.
    keys: Vec<Fingerprint>,
    /// For each path, the stored bytes that one of those keys has signed.
    signed: HashMap<String, Vec<Sha256>>,
}

impl Signers {
    /// Reading the stored signatures takes a pass over all files. A search of only the newest records sets `with_files`
    /// to false.
    pub fn read(sql: &mut Sql, wanted: &Fingerprint, with_files: bool) -> Result<Self> {
        let mut found = Self { keys: vec![wanted.clone()], signed: HashMap::new() };
        let statement = "SELECT name, key_id FROM key_ids WHERE name IN (SELECT name FROM key_ids WHERE key_id = $1)";
        sql.each(statement, params![wanted.key_id()], |row| {
            let is_primary = row.text(0)?.parse().is_ok_and(|primary| wanted.overlaps(&primary));
            let subkey = row.text(1)?.parse::<Fingerprint>().ok().filter(|key| key.key_id() != wanted.key_id());
            found.keys.extend(subkey.filter(|_| is_primary));
            Ok(())
        })?;
        if with_files {
            sql.each(
                "SELECT path, evidence FROM files UNION ALL SELECT path, evidence FROM files_aside",
                &[],
                |row| {
                    let json = row.text(1)?;
                    if found.keys.iter().any(|key| json.contains(key.key_id())) {
                        let evidence: Evidence = row.json(1)?;
                        if evidence.issuers().any(|issuer| found.has(issuer)) {
                            found.signed.entry(row.string(0)?).or_default().push(evidence.sha256());
                        }
                    }
                    Ok(())
                },
            )?;
        }
        Ok(found)
    }

    /// Whether the payload itself names one of the keys.
    pub fn are_named_in(&self, payload: &Summary) -> bool {
        let may_match = |text: &&str| self.keys.iter().any(|key| text.contains(key.key_id()));
        let mut named = payload.other_keys.split(' ').chain([payload.signer]).filter(may_match);
        named.any(|text| text.parse().is_ok_and(|key| self.has(&key)))
    }

    /// The stored bytes at a path that one of the keys has signed.
    pub fn signed_at(&self, path: &str) -> &[Sha256] {
        self.signed.get(path).map_or(&[], Vec::as_slice)
    }

    fn has(&self, key: &Fingerprint) -> bool {
        self.keys.iter().any(|own| own.overlaps(key))
    }
}
