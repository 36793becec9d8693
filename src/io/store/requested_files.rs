//! The SQL for the facts about each content that a client has asked for. The review works from these, not from the
//! trail.

use std::collections::BTreeSet;
use std::collections::hash_map::{Entry, HashMap};

use anyhow::Result;

use super::db::{Row, Sql, Value, digest_or_empty, params};
use super::{files, group_signers};
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;
use crate::pure::evidence::Evidence;
use crate::pure::policy::Verdict;
use crate::pure::review::facts::{FileFacts, GroupSigners, RequestTimes, SignedBy, Teams};

const COLUMNS: &str =
    "id, path, sha256, signers, released, first_denied, last_denied, first_served, last_served, last_requested, teams";

/// Requests for one file that all got the same verdict.
pub struct Requests {
    pub verdict: Verdict,
    /// The verdict's ID in the trail.
    pub payload: i64,
    /// The number of the last of their records. A new row gets it as its ID.
    pub record: i64,
    pub times: RequestTimes,
    pub teams: Teams,
}

/// Takes in requests, which must be in the order of their records. Returns the payloads that are no longer the last
/// verdicts of their files, each with the teams whose requests have displaced it.
pub fn note(sql: &mut Sql, all: &[Requests]) -> Result<Vec<(i64, Teams)>> {
    let paths = Vec::from_iter(BTreeSet::from_iter(all.iter().map(|it| it.verdict.path.as_str())));
    let mut rows = HashMap::<String, Vec<(FileFacts, i64)>>::new();
    let statement = format!("SELECT {COLUMNS}, payload FROM requested_files WHERE path IN ({{among}})");
    sql.each_among(&statement, &Vec::from_iter(paths.iter().copied().map(Value::from)), |row| {
        rows.entry(row.string(1)?).or_default().push((read(&row)?, row.int(11)?));
        Ok(())
    })?;
    let is_new = |it: &&Requests| {
        rows.get(&it.verdict.path).is_none_or(|rows| rows.iter().all(|(row, _)| row.sha256 != it.verdict.sha256))
    };
    let stored = files::get_all(sql, &Vec::from_iter(all.iter().filter(is_new).map(|it| &*it.verdict.path)))?;

    let mut displaced = Vec::new();
    let mut groups = HashMap::<Sha256, GroupSigners>::new();
    for requests in all {
        let verdict = &requests.verdict;
        let at_path = rows.entry(verdict.path.clone()).or_default();
        let sha256 = verdict.sha256.filter(|_| !verdict.is_unavailable());
        if sha256.is_none() && at_path.iter().any(|(row, _)| row.sha256.is_some()) {
            continue;
        }
        if sha256.is_some() {
            for (undecided, _) in at_path.extract_if(.., |(row, _)| row.sha256.is_none()) {
                remove(sql, undecided.id)?;
            }
        }
        let signers = note_signers(&mut groups, requests)?;
        match at_path.iter_mut().find(|(row, _)| row.sha256 == sha256) {
            Some((row, payload)) => {
                row.times = row.times.merged(requests.times);
                update(sql, row, requests)?;
                if !requests.teams.is_subset(&row.teams) {
                    row.teams.extend(requests.teams.iter().cloned());
                    let statement = "UPDATE requested_files SET teams = $2, changed = $3 WHERE id = $1";
                    sql.execute(statement, params![row.id, &joined(&row.teams), requests.record])?;
                }
                if *payload != requests.payload {
                    displaced.push((std::mem::replace(payload, requests.payload), requests.teams.clone()));
                    replace_verdict(sql, row.id, &signers, requests)?;
                }
            }
            None => {
                let evidence = stored.get(&verdict.path).map(|file| &file.evidence);
                let released = evidence.filter(|it| Some(it.sha256()) == sha256).and_then(Evidence::released);
                let path = verdict.path.clone();
                let row = FileFacts {
                    id: requests.record,
                    path,
                    sha256,
                    signers,
                    released,
                    times: requests.times,
                    teams: requests.teams.clone(),
                };
                insert(sql, &row, requests)?;
                at_path.push((row, requests.payload));
            }
        }
    }
    for (id, signers) in &groups {
        group_signers::put(sql, id, signers)?;
    }
    Ok(displaced)
}

fn note_signers(groups: &mut HashMap<Sha256, GroupSigners>, requests: &Requests) -> Result<Sha256> {
    let verdict = &requests.verdict;
    let signers = GroupSigners {
        signed_by: SignedBy::of(verdict),
        group: verdict.artifact.group.to_ascii_lowercase(),
        path: verdict.path.clone(),
        last_served: requests.times.last_served,
    };
    let id = group_signers::id_of(&signers)?;
    match groups.entry(id) {
        Entry::Occupied(known) if known.get().last_served >= signers.last_served => {}
        entry => drop(entry.insert_entry(signers)),
    }
    Ok(id)
}

fn insert(sql: &mut Sql, row: &FileFacts, requests: &Requests) -> Result<()> {
    let Requests { verdict, payload, record, times, teams } = requests;
    let teams = joined(teams);
    let group = verdict.artifact.group.to_ascii_lowercase();
    let artifact = verdict.artifact.artifact.to_ascii_lowercase();
    let values = params![
        row.id,
        &row.path,
        digest_or_empty(&row.sha256),
        &group,
        &artifact,
        &row.signers,
        row.released,
        times.first_denied,
        times.last_denied,
        times.first_served,
        times.last_served,
        times.last_requested,
        *payload,
        *record,
        times.last_denied.and(Some(*record)),
        &teams,
    ];
    sql.insert("requested_files", values.len(), values)?;
    sql.insert("last_verdicts", 2, params![row.id, &serde_json::to_string(verdict)?])
}

fn update(sql: &mut Sql, row: &FileFacts, requests: &Requests) -> Result<()> {
    let RequestTimes { first_denied, last_denied, first_served, last_served, last_requested } = row.times;
    sql.execute(
        "UPDATE requested_files SET first_denied = $2, last_denied = $3, first_served = $4, last_served = $5,
         last_requested = $6, denied_record = COALESCE($7, denied_record) WHERE id = $1",
        params![
            row.id,
            first_denied,
            last_denied,
            first_served,
            last_served,
            last_requested,
            requests.times.last_denied.and(Some(requests.record))
        ],
    )?;
    Ok(())
}

fn replace_verdict(sql: &mut Sql, id: i64, signers: &Sha256, requests: &Requests) -> Result<()> {
    let statement = "UPDATE requested_files SET signers = $2, payload = $3, changed = $4 WHERE id = $1";
    sql.execute(statement, params![id, signers, requests.payload, requests.record])?;
    let json = serde_json::to_string(&requests.verdict)?;
    sql.execute("UPDATE last_verdicts SET verdict = $2 WHERE id = $1", params![id, &json]).map(drop)
}

fn remove(sql: &mut Sql, id: i64) -> Result<()> {
    sql.execute("DELETE FROM requested_files WHERE id = $1", params![id])?;
    sql.execute("DELETE FROM last_verdicts WHERE id = $1", params![id]).map(drop)
}

/// Forgets the files that nobody has asked for since `cutoff`, that were never served, and that have no stored
/// evidence.
pub fn forget_unstored(sql: &mut Sql, cutoff: Time) -> Result<()> {
    let statement = "SELECT id FROM requested_files WHERE last_requested < $1 AND last_served IS NULL
                     AND (octet_length(sha256) = 0 OR NOT EXISTS (SELECT 1 FROM files WHERE path = requested_files.path))";
    sql.all(statement, params![cutoff], |row| row.int(0))?.into_iter().try_for_each(|id| remove(sql, id))?;
    let statement = "DELETE FROM group_signers WHERE last_served IS NULL AND NOT EXISTS
                     (SELECT 1 FROM requested_files WHERE group_id = group_signers.group_id AND signers = group_signers.id)";
    sql.execute(statement, &[]).map(drop)
}

/// The files of a group, which is in lower case, in the order of their paths.
pub fn in_group(sql: &mut Sql, group: &str) -> Result<Vec<FileFacts>> {
    let mut files = matching(sql, "group_id", group)?;
    files.sort_by(|a, b| (&a.path, a.sha256).cmp(&(&b.path, b.sha256)));
    Ok(files)
}

/// The files of every group that have this artifactId, which is in lower case.
pub fn of_artifact(sql: &mut Sql, artifact: &str) -> Result<Vec<FileFacts>> {
    matching(sql, "artifact_id", artifact)
}

/// Calls `each` for the files that have been served and have one of these artifactIds, which are in lower case.
pub fn each_served(sql: &mut Sql, artifacts: &[&str], mut each: impl FnMut(FileFacts)) -> Result<()> {
    let statement =
        format!("SELECT {COLUMNS} FROM requested_files WHERE artifact_id IN ({{among}}) AND first_served IS NOT NULL");
    sql.each_among(&statement, &Vec::from_iter(artifacts.iter().copied().map(Value::from)), |row| {
        read(&row).map(&mut each)
    })
}

pub fn with_digest(sql: &mut Sql, sha256: &Sha256) -> Result<Vec<FileFacts>> {
    sql.all(&format!("SELECT {COLUMNS} FROM requested_files WHERE sha256 = $1"), params![sha256], |row| read(&row))
}

pub fn at_path(sql: &mut Sql, path: &str) -> Result<Vec<FileFacts>> {
    matching(sql, "path", path)
}

fn matching(sql: &mut Sql, column: &str, value: &str) -> Result<Vec<FileFacts>> {
    sql.all(&format!("SELECT {COLUMNS} FROM requested_files WHERE {column} = $1"), params![value], |row| read(&row))
}

pub fn count(sql: &mut Sql) -> Result<usize> {
    Ok(sql.number("SELECT COUNT(*) FROM requested_files", &[])?.try_into()?)
}

/// The last verdicts of the files with these IDs.
pub fn verdicts(sql: &mut Sql, ids: &[i64]) -> Result<HashMap<i64, Verdict>> {
    let mut found = HashMap::new();
    let ids = Vec::from_iter(ids.iter().copied().map(Value::from));
    sql.each_among("SELECT id, verdict FROM last_verdicts WHERE id IN ({among})", &ids, |row| {
        found.insert(row.int(0)?, row.json(1)?);
        Ok(())
    })?;
    Ok(found)
}

/// Who has asked for the files with these IDs.
pub fn teams(sql: &mut Sql, ids: &[i64]) -> Result<HashMap<i64, Teams>> {
    let mut found = HashMap::new();
    let ids = Vec::from_iter(ids.iter().copied().map(Value::from));
    sql.each_among("SELECT id, teams FROM requested_files WHERE id IN ({among})", &ids, |row| {
        found.insert(row.int(0)?, split(row.text(1)?));
        Ok(())
    })?;
    Ok(found)
}

/// The last record that brought a file a new verdict, or a new team.
pub fn last_change(sql: &mut Sql) -> Result<i64> {
    sql.number("SELECT MAX(changed) FROM requested_files", &[])
}

/// The IDs of the files whose last verdict came after this record.
pub fn changed_after(sql: &mut Sql, record: i64) -> Result<Vec<i64>> {
    sql.all("SELECT id FROM requested_files WHERE changed > $1", params![record], |row| row.int(0))
}

/// The files that were denied after this record, each with the ID of its last verdict in the trail.
pub fn denied_after(sql: &mut Sql, record: i64) -> Result<Vec<(FileFacts, i64)>> {
    let statement = format!("SELECT {COLUMNS}, payload FROM requested_files WHERE denied_record > $1");
    sql.all(&statement, params![record], |row| Ok((read(&row)?, row.int(11)?)))
}

/// Whether the trail had been pruned when these facts were first taken from it, and the stored files have yet to fill
/// in.
pub fn may_lack_stored_files(sql: &mut Sql) -> Result<bool> {
    Ok(sql.number("SELECT amount FROM totals WHERE name = 'files-without-records'", &[])? == 1)
}

pub fn note_complete(sql: &mut Sql) -> Result<()> {
    sql.execute("UPDATE totals SET amount = 0 WHERE name = 'files-without-records'", &[]).map(drop)
}

/// The next paths after `after` whose stored bytes were once allowed or denied, and have no row here.
pub fn lacking_stored_files(sql: &mut Sql, after: &str) -> Result<Vec<String>> {
    let statement = "SELECT path FROM files WHERE path > $1 AND (pinned = sha256 OR denied_since IS NOT NULL)
                     AND NOT EXISTS (SELECT 1 FROM requested_files WHERE path = files.path AND sha256 = files.sha256)
                     ORDER BY path LIMIT 200";
    sql.all(statement, params![after], |row| row.string(0))
}

/// An ID below that of every row, for one that has no record.
pub fn unused_id(sql: &mut Sql) -> Result<i64> {
    Ok(sql.number("SELECT MIN(id) FROM requested_files", &[])?.min(0) - 1)
}

fn read(row: &Row) -> Result<FileFacts> {
    let time = |column| row.optional(column, Row::time);
    Ok(FileFacts {
        id: row.int(0)?,
        path: row.string(1)?,
        sha256: row.digest_or_empty(2)?,
        signers: row.digest(3)?,
        released: time(4)?,
        times: RequestTimes {
            first_denied: time(5)?,
            last_denied: time(6)?,
            first_served: time(7)?,
            last_served: time(8)?,
            last_requested: row.time(9)?,
        },
        teams: split(row.text(10)?),
    })
}

fn joined(teams: &Teams) -> String {
    Vec::from_iter(teams.iter().map(|team| team.as_ref().map(ToString::to_string).unwrap_or_default())).join(",")
}

fn split(teams: &str) -> Teams {
    teams.split(',').map(|name| name.parse().ok()).collect()
}
