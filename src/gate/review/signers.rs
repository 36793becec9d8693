//! Whom the active map trusts for what, and when each signer was last used.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;

use super::Reviews;
use crate::io::store::{group_signers, requested_files};
use crate::pure::keysmap::Groups;
use crate::pure::maven::Artifact;
use crate::pure::review::{TrustedSigner, names_a_signer, trusted_signers};

impl Reviews {
    /// Those that mention each of these words.
    pub async fn signers(&self, words: &str) -> Result<Vec<TrustedSigner>> {
        let mut signers = self.all_signers().await?;
        if !words.is_empty() {
            self.add_user_ids(&mut signers).await?;
            signers.retain(|signer| signer.mentions(words));
        }
        Ok(signers)
    }

    /// Looks up the stored keys of the signers that no served file has named.
    pub async fn add_user_ids(&self, signers: &mut [TrustedSigner]) -> Result<()> {
        for signer in signers {
            let Some(key) = signer.key.as_ref().filter(|_| signer.user_id.is_none()) else { continue };
            let known = match self.keys.known(key).await {
                // A key that is too costly to read must not stop the list.
                Err(outage) if !outage.is_temporary() => continue,
                known => known?,
            };
            signer.is_key_known = known.summary().is_some();
            signer.user_id = known.summary().and_then(|summary| summary.user_id()).map(Into::into);
        }
        Ok(())
    }

    async fn all_signers(&self) -> Result<Vec<TrustedSigner>> {
        let map = Arc::new(self.maps.active().map.for_all_teams());
        let set = self.pending_set().await?;
        let list = self.db.read_cancellable(move |sql| {
            let signers = group_signers::all(sql)?;
            let mut served =
                Vec::from_iter(signers.values().map(|it| (it.path.clone(), &it.signed_by, it.last_served)));
            // One file stands for all of its group and signers, unless a line tells the group's files apart.
            let narrow =
                Groups::of(map.rules().filter(|rule| names_a_signer(rule) && !rule.pattern.is_for_whole_groups()));
            for group in BTreeSet::from_iter(signers.values().map(|it| &it.group).filter(|it| narrow.may_include(it))) {
                for file in requested_files::in_group(sql, group)? {
                    served.extend(
                        signers.get(&file.signers).map(|it| (file.path, &it.signed_by, file.times.last_served)),
                    );
                }
            }
            let served = served.into_iter().filter_map(|(path, signed_by, time)| {
                Some((Artifact::from_path(&path)?.coordinates, signed_by, time?))
            });
            Ok(trusted_signers(&map, served, &set.revoked_keys))
        });
        list.await
    }
}
