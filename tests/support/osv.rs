//! Small OSV records, and exports of them.

use serde_json::{Value, json};

use super::zip_of;

/// A record that affects every version of `group:artifact` below 2.0. Its alias is `CVE-` and its ID.
pub fn advisory(id: &str, severity: &str, package: &str) -> Value {
    let ranges = json!([{ "type": "ECOSYSTEM", "events": [{ "introduced": "0" }, { "fixed": "2.0" }] }]);
    json!({
        "id": id,
        "aliases": [format!("CVE-{id}")],
        "summary": "A <script>stranger's</script>\ntext",
        "affected": [{ "package": { "ecosystem": "Maven", "name": package }, "ranges": ranges }],
        "database_specific": { "severity": severity },
    })
}

pub fn export(records: &[Value]) -> Vec<u8> {
    let files =
        Vec::from_iter(records.iter().map(|it| (format!("{}.json", it["id"].as_str().unwrap()), it.to_string())));
    zip_of(&Vec::from_iter(files.iter().map(|(name, json)| (name.as_str(), json.as_bytes()))))
}
