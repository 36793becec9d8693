//! The SQL for the lines that reviewers have added. Each change belongs in one transaction with its event.

use anyhow::Result;

use super::db::{Row, Sql, params};
use crate::pure::keysmap::stored::StoredLine;

const SELECT: &str = "SELECT id, line, reason, added_by, added FROM stored_lines";

/// The record of the last change.
pub fn version(sql: &mut Sql) -> Result<i64> {
    sql.number("SELECT amount FROM totals WHERE name = 'stored-lines'", &[])
}

/// The oldest first.
pub fn all(sql: &mut Sql) -> Result<Vec<StoredLine>> {
    sql.all(&format!("{SELECT} ORDER BY id"), &[], read)
}

pub fn get(sql: &mut Sql, id: i64) -> Result<Option<StoredLine>> {
    sql.first(&format!("{SELECT} WHERE id = $1"), params![id], read)
}

/// The line's ID is the record of its event.
pub fn add(sql: &mut Sql, line: &StoredLine) -> Result<()> {
    sql.insert("stored_lines", 5, params![line.id, &line.line, &line.reason, &line.added_by, line.added_at])?;
    set_version(sql, line.id)
}

pub fn remove(sql: &mut Sql, id: i64, record: i64) -> Result<()> {
    sql.execute("DELETE FROM stored_lines WHERE id = $1", params![id])?;
    set_version(sql, record)
}

fn set_version(sql: &mut Sql, record: i64) -> Result<()> {
    sql.execute("UPDATE totals SET amount = $1 WHERE name = 'stored-lines'", params![record]).map(drop)
}

fn read(row: Row) -> Result<StoredLine> {
    Ok(StoredLine {
        id: row.int(0)?,
        line: row.string(1)?,
        reason: row.string(2)?,
        added_by: row.string(3)?,
        added_at: row.time(4)?,
    })
}
