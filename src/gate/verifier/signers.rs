//! Adds the histories of a file's signers to its checked evidence. `history` finds each.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::{HistorySource, Verifier};
use crate::gate::maps::ActiveMap;
use crate::io::runtime::generations::Validity;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::evidence::Evidence;
use crate::pure::keysmap::Value;
use crate::pure::pgp::SignatureCheck;
use crate::pure::policy::{CheckedEvidence, Mode, Reason, SignerHistory};

type Histories = HashMap<(String, Fingerprint), Arc<OnceCell<SignerHistory>>>;

/// The stored histories that one review has looked up, by group and key.
#[derive(Clone, Default)]
pub struct HistoryMemo(Arc<Mutex<Histories>>);

impl Verifier {
    /// Adds the signers' histories to a file that was checked earlier, if its verdict under `map` depends on them.
    pub async fn add_histories(
        &self,
        checked: &mut CheckedEvidence,
        map: &Arc<ActiveMap>,
        source: HistorySource,
    ) -> Result<()> {
        self.read_histories(checked, None, map, source, &mut self.generations.validity()).await
    }

    /// Has upstream tell who else has signed a file's artifact. Returns the history of `key`, if that has one.
    pub(in crate::gate) async fn search(
        &self,
        file: &CheckedEvidence,
        key: Option<&Fingerprint>,
    ) -> Result<SignerHistory> {
        if let Some(key) = key.filter(|key| file.checks.iter().any(|check| check.establishable_key() == Some(key))) {
            return self.history(file, key, HistorySource::StoreThenUpstream).await;
        }
        let survey = self.histories.survey(file, &self.maps.active()).await;
        Ok(survey.map_or_else(SignerHistory::Unknown, |()| SignerHistory::Nothing))
    }

    /// One key's history in a file's group, whatever the map says.
    async fn history(&self, file: &CheckedEvidence, key: &Fingerprint, source: HistorySource) -> Result<SignerHistory> {
        if !file.checks.iter().any(|check| check.establishable_key() == Some(key)) {
            return Ok(SignerHistory::Nothing);
        }
        self.histories.find((file, None), key, &self.maps.active(), source, &mut self.generations.validity()).await
    }

    pub(super) async fn read_histories(
        &self,
        checked: &mut CheckedEvidence,
        own: Option<&Evidence>,
        map: &Arc<ActiveMap>,
        source: HistorySource,
        validity: &mut Validity,
    ) -> Result<()> {
        if !map.map.says(&checked.artifact.coordinates, is_established) {
            return Ok(());
        }
        let keys: BTreeSet<_> = checked.checks.iter().filter_map(SignatureCheck::establishable_key).cloned().collect();
        checked.histories = keys.into_iter().map(|key| (key, SignerHistory::Nothing)).collect();
        for index in 0..checked.histories.len() {
            // The signer is looked into during cooling-off too, so that the review can tell whether it needs a line.
            let verdict = self.policy(map, Mode::Enforce).decide(&checked.without_wait());
            if matches!(verdict.reason(), None | Some(Reason::Vulnerable)) || verdict.is_forbidden() {
                break;
            }
            // One request pays for one search of upstream, however many keys have signed the file.
            let source = if index == 0 && verdict.may_need_history() { source } else { HistorySource::Store };
            let history =
                self.histories.find((checked, own), &checked.histories[index].0, map, source, validity).await?;
            checked.histories[index].1 = history;
        }
        Ok(())
    }

    pub(in crate::gate) async fn add_stored_histories(
        &self,
        checked: &mut CheckedEvidence,
        memo: &HistoryMemo,
    ) -> Result<()> {
        if self.maps.active().map.for_all_teams().says(&checked.artifact.coordinates, is_established) {
            let keys =
                BTreeSet::from_iter(checked.checks.iter().filter_map(SignatureCheck::establishable_key).cloned());
            for key in keys {
                let history = self.stored_history(checked, &key, memo).await?;
                checked.histories.push((key, history));
            }
        }
        Ok(())
    }

    pub(in crate::gate) async fn stored_history(
        &self,
        file: &CheckedEvidence,
        key: &Fingerprint,
        memo: &HistoryMemo,
    ) -> Result<SignerHistory> {
        if !file.checks.iter().any(|check| check.establishable_key() == Some(key)) {
            return Ok(SignerHistory::Nothing);
        }
        let cell = memo.0.lock().entry((file.artifact.coordinates.group.clone(), key.clone())).or_default().clone();
        cell.get_or_try_init(|| self.history(file, key, HistorySource::Store)).await.cloned()
    }
}

fn is_established(value: &Value) -> bool {
    *value.bare() == Value::Established
}
