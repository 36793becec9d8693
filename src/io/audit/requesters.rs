//! Tells a client or a team that took nothing from one whose name was mistyped.

use anyhow::Result;

use super::{BadFilter, Filter};
use crate::io::store::db::Sql;
use crate::pure::base::team::Team;
use crate::pure::base::text::quoted;

/// An error if no record has this team. Ask only for a team that no client has today.
pub fn unknown_team(sql: &mut Sql, team: &Team) -> Result<Option<BadFilter>> {
    let is_known = has_any(sql, &Filter { team: Some(team.clone()), ..Filter::default() })?;
    Ok((!is_known).then(|| BadFilter(format!("no client and no record has the team {team}"))))
}

/// A sentence to put beside an empty answer, if the filter's client is nowhere in the trail.
pub fn note_on_client(sql: &mut Sql, filter: &Filter) -> Result<Option<String>> {
    let Some(client) = filter.resolved()?.client else { return Ok(None) };
    let note = format!(
        "The trail has no record at all of the client {}. The filter takes one name, address or block.",
        quoted(&client)
    );
    Ok((!has_any(sql, &Filter { client: Some(client), ..Filter::default() })?).then_some(note))
}

fn has_any(sql: &mut Sql, filter: &Filter) -> Result<bool> {
    let mut is_found = false;
    sql.each("SELECT body FROM visitors", &[], |row| {
        is_found = is_found || filter.wants_requester(&row.json(0)?);
        Ok(())
    })?;
    Ok(is_found)
}
