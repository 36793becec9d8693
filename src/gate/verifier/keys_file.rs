//! Builds `<version>/pgp/KEYS` from the keys that signed that version's allowed files. Upstream is not asked.

use std::collections::BTreeMap;

use super::Verifier;
use crate::io::keystore::Related;
use crate::io::store::files;
use crate::pure::base::outage::Outage;
use crate::pure::base::text::printable;
use crate::pure::pgp::Status;
use crate::pure::policy::Decision;

impl Verifier {
    /// `None` if no file of that version is both cached and allowed by its signature.
    pub async fn keys_file(&self, folder: String) -> Result<Option<Vec<u8>>, Outage> {
        let db = &self.db;
        let mut signers = BTreeMap::new();
        for artifact in db.read_async(move |sql| files::in_folder(sql, &folder)).await? {
            let Some(checked) = self.check_stored(&artifact, true).await? else { continue };
            let verdict = self.decide(&checked);
            if let (Decision::Allowed, Status::Valid, Some(key)) =
                (verdict.decision, verdict.check.status, verdict.check.signer())
            {
                // A user ID must not be able to open an armoured block of its own.
                let user_id = printable(verdict.check.user_id().unwrap_or_default()).replace("-----", "- - -");
                signers.insert(key.clone(), user_id);
            }
        }
        let export = db.read_async(move |sql| {
            let mut file = Vec::new();
            for (key, user_id) in &signers {
                for (_, armored) in Related::read(sql, key)?.export()?.into_iter().filter(|(name, _)| name == key) {
                    file.extend([format!("pub {key}\nuid {user_id}\n\n").as_bytes(), &armored, b"\n"].concat());
                }
            }
            Ok(file)
        });
        Ok(Some(export.await?).filter(|file| !file.is_empty()))
    }
}
