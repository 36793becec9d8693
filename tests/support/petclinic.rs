//! The files that spring-petclinic asks for, at an upstream that has their dates, eight days after the newest.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::{Corpus, Server, World, variable};

const DAY: Duration = Duration::from_secs(86_400);

pub struct Petclinic {
    pub world: World,
    asked: Vec<String>,
}

impl Petclinic {
    /// A signer whom the reference keyring lacks has no history in the corpus either, so those files are left out.
    pub fn new() -> Self {
        let world = World::local();
        let folder = PathBuf::from(variable("TEST_PETCLINIC"));
        let rows = Corpus::rows("petclinic");
        let date_of =
            |row: &Value| Some(humantime::parse_rfc3339(&format!("{}T00:00:00Z", row["date"].as_str()?)).unwrap());
        let newest = rows.iter().filter_map(date_of).max().unwrap();
        let mut versions = BTreeMap::<&str, BTreeSet<String>>::new();
        for row in &rows {
            let path = row["path"].as_str().unwrap();
            let signature = format!("{path}.asc");
            let age = date_of(row).map_or(5 * 365 * DAY, |date| newest.duration_since(date).unwrap()) + 8 * DAY;
            for file in [path, &signature] {
                world.origin.date(file, &httpdate::fmt_http_date(SystemTime::now() - age));
            }
            let [_, version, module] = path.rsplitn(3, '/').collect::<Vec<_>>()[..] else { panic!("{path}") };
            versions.entry(module).or_default().insert(format!("<version>{version}</version>"));
        }
        for (module, versions) in versions {
            let list = String::from_iter(versions);
            let metadata = format!("<metadata><versioning><versions>{list}</versions></versioning></metadata>");
            world.origin.put(&format!("{module}/maven-metadata.xml"), metadata);
        }
        world.origin.serve_folder(&folder);
        Corpus::stock(&world.keyserver);
        world.set_toml("keys.lookups_per_second", "1000").set("policy.min_age", "7d");
        let asked = rows.iter().filter(|row| row["asked"] != false && row["keyAtHand"] != false);
        Self { asked: asked.map(|row| row["path"].as_str().unwrap().to_owned()).collect(), world }
    }

    /// Asks for every file, and returns the pending items.
    pub fn pending_items(&self, gate: &Server) -> Vec<Value> {
        for path in &self.asked {
            let answer = gate.get(path);
            assert!([200, 403].contains(&answer.status), "{path}: {}", answer.phrase);
        }
        gate.admin("api/v1/pending").json()["items"].as_array().unwrap().clone()
    }
}
